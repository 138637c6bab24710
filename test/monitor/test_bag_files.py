"""Sound bags in awkward forms are read, and what cannot be read is given its true reason."""

import importlib.util
import sqlite3
import struct
import sys
import zlib

import numpy as np
import pytest
import yaml

pytest.importorskip("rosbags")

import lz4.frame  # noqa: E402
from rosbags import rosbag1, rosbag2  # noqa: E402
from rosbags.typesys import Stores, get_typestore  # noqa: E402

from benchmarks.bag_writing import NS, TYPES, message  # noqa: E402
from stl_pi2.errors import InputError  # noqa: E402
from stl_pi2.monitor.bags.formats.base import zstd  # noqa: E402
from stl_pi2.monitor.monitoring import score_trace  # noqa: E402

EPOCH = 1_712_345_678 * NS
FLOAT = "std_msgs/msg/Float64"
SPEEDS = [(EPOCH + k * NS, value) for k, value in enumerate([0.25, 0.25, 0.75, 0.25])]
SLOW = "always /speed.data < 1"
CDR = b"\0\1\0\0"
HASH = "RIHS01_" + 64 * "0"


def is_read(path):
    score = score_trace(SLOW, path)
    return (score.robustness, score.samples, score.clauses[0].time) == (0.25, 4, EPOCH / NS + 2)


def write_ros2(path, storage="SQLITE3", compression=None, others=(), data=CDR + bytes(8)):
    """`others` are further topics with one message: the name, the type and its definition."""
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        speed = writer.add_connection("/speed", FLOAT, typestore=TYPES)
        for topic, kind, text in others:
            writer.write(writer.add_connection(topic, kind, msgdef=text, rihs01=HASH), EPOCH, data)
        for time, value in SPEEDS:
            writer.write(
                speed, time, TYPES.serialize_cdr(message("std_msgs/Float64", value), FLOAT)
            )
    return path


def write_ros1(path, speeds=SPEEDS, others=()):
    with rosbag1.Writer(path) as writer:
        speed = writer.add_connection("/speed", FLOAT, typestore=get_typestore(Stores.ROS1_NOETIC))
        for topic, kind, text in others:
            other = writer.add_connection(topic, kind, msgdef=text, md5sum=32 * "a")
            writer.write(other, EPOCH, bytes(24))
        for time, value in speeds:
            writer.write(speed, time, struct.pack("<d", value))
    return path


def write_mcap(path, profile="ros2", chunk="", summary=True, other=None):
    """A file without message indexes. `other` is a topic's encoding and its schema."""

    def sized(*parts, form="<I"):
        return b"".join(struct.pack(form, len(part)) + part for part in parts)

    def record(opcode, body):
        return bytes([opcode]) + sized(body, form="<Q")

    def channel(key, topic, encoding, *schema):
        texts = sized(topic, encoding, b"")
        about = record(3, struct.pack("<H", key) + sized(*schema))
        return about + record(4, struct.pack("<HH", key, key) + texts)

    def sent(key, time, data):
        return record(5, struct.pack("<HIQQ", key, 0, time, time) + data)

    ros1 = profile == "ros1"
    forms = (
        (b"ros1", b"std_msgs/Float64", b"ros1msg") if ros1 else (b"cdr", FLOAT.encode(), b"ros2msg")
    )
    channels = channel(1, b"/speed", *forms, b"float64 data")
    channels += channel(2, b"/other", *other) if other else b""
    data = channels + (sent(2, EPOCH, b"{}") if other else b"")
    data += b"".join(sent(1, t, CDR * (not ros1) + struct.pack("<d", x)) for t, x in SPEEDS)
    if chunk is not None:
        packed = {"lz4": lz4.frame.compress, "zstd": zstd().compress}.get(chunk, bytes)(data)
        head = struct.pack("<QQQI", EPOCH, SPEEDS[-1][0], len(data), zlib.crc32(data))
        data = record(6, head + sized(chunk.encode()) + sized(packed, form="<Q"))
    magic = b"\x89MCAP0\r\n"
    data = magic + record(1, sized(profile.encode(), b"test")) + data + record(15, bytes(4))
    counts = sized(struct.pack("<HQHQ", 1, len(SPEEDS), 2, 1)[: 20 if other else 10])
    tail = channels + record(11, bytes(42) + counts) if summary else b""
    path.write_bytes(
        data + tail + record(2, struct.pack("<QQI", len(data) * summary, 0, 0)) + magic
    )
    return path


def edit_metadata(path, change):
    whole = yaml.safe_load((path / "metadata.yaml").read_text())
    change(whole["rosbag2_bagfile_information"])
    (path / "metadata.yaml").write_text(yaml.safe_dump(whole))


@pytest.mark.parametrize(
    "form",
    [{}, {"profile": ""}, {"profile": "ros1"}, {"summary": False}]
    + [{"chunk": chunk} for chunk in (None, "lz4", "zstd")],
    ids=str,
)
def test_each_form_of_mcap_is_read(tmp_path, form):
    assert is_read(write_mcap(tmp_path / "a.mcap", **form))


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        ((b"json", b"Note", b"jsonschema", b"{}"), "is encoded as 'json'"),
        ((b"protobuf", b"a.Note", b"protobuf", b"\xff\xfe"), "is encoded as 'protobuf'"),
        ((b"cdr", b"nav2_msgs/action/Spin_FeedbackMessage", b"unknown", b""), "no definition"),
        ((b"cdr", b"a/msg/Note", b"ros2msg", b"wstring x"), "wstring"),
    ],
)
def test_a_foreign_topic_in_mcap_spoils_only_itself(tmp_path, other, reason):
    path = write_mcap(tmp_path / "a.mcap", other=other)
    assert is_read(path)
    with pytest.raises(InputError, match=f"/other .*{reason}"):
        score_trace("always /other.x > 0", path)


def test_a_wrong_checksum_is_damage_and_a_strange_compression_is_not(tmp_path, monitor):
    path = write_mcap(tmp_path / "a.mcap")
    path.write_bytes(path.read_bytes().replace(struct.pack("<d", 0.75), struct.pack("<d", 0.25)))
    assert "damaged (a chunk fails its checksum)" in monitor(SLOW, path)[2]
    err = monitor(SLOW, write_mcap(tmp_path / "b.mcap", chunk="brotli"))[2]
    assert "'brotli' is neither zstd nor lz4" in err and "damaged" not in err
    path.write_text("t,speed\n0,1\n")
    assert "is not in MCAP, SQLite or ROS 1's format" in monitor(SLOW, path)[2]


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_a_service_or_a_clashing_type_spoils_nothing(tmp_path, monitor, storage):
    clash = "std_msgs/Float64 x\n" + 80 * "=" + "\nMSG: std_msgs/Float64\nint64 other\n"
    others = [
        ("/dock/_service_event", "farm/srv/Dock_Event", "int32 bay\n---\nbool ok\n"),
        ("/clash", "farm/msg/Clash", clash),
    ]
    path = write_ros2(tmp_path / "bag", storage, others=others)
    assert is_read(path) and score_trace("/clash.x.other < 1", path).satisfied
    assert "the events of a service" in monitor("/dock/_service_event.info.event_type > 0", path)[2]


def test_a_topic_below_an_unreadable_one_is_read(tmp_path):
    others = [
        ("/eye", "farm/msg/Eye", "Lens lens"),
        ("/eye/aim", "farm/msg/Aim", "int32 x\nint32 y"),
    ]
    path = write_ros2(tmp_path / "bag", others=others)
    assert score_trace("dist(/eye/aim, [3, 4]) > 0", path).robustness == 5


def test_a_partial_definition_in_a_ros_1_bag_spoils_nothing(tmp_path):
    others = [("/panel", "farm/msg/Panel", "farm/Knob knob\n")]
    assert is_read(write_ros1(tmp_path / "a.bag", others=others))


@pytest.mark.parametrize(
    "change",
    [
        lambda about: about.update(storage_identifier=""),  # as Humble reindexes
        lambda about: about["topics_with_message_count"][0]["topic_metadata"].update(
            offered_qos_profiles="- {history: 3, depth: 0, reliability: 1, durability: 2}"
        ),
        lambda about: about.update(version=3, relative_file_paths=["bag/bag.db3"]),
        lambda about: about.update(version=99),
    ],
)
def test_the_files_count_and_not_how_the_metadata_describes_them(tmp_path, change):
    edit_metadata(write_ros2(tmp_path / "bag"), change)
    assert is_read(tmp_path / "bag") and not score_trace(SLOW, tmp_path / "bag").warnings


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
@pytest.mark.parametrize("compression", ["FILE", "MESSAGE"])
def test_a_compressed_bag_is_read_without_its_metadata(tmp_path, storage, compression):
    path = write_ros2(tmp_path / "bag", storage, compression)
    assert is_read(path)
    (path / "metadata.yaml").write_text("")
    assert is_read(path)
    (path / "metadata.yaml").unlink()
    assert is_read(path) and is_read(next(path.iterdir()))
    assert "its end may be missing" in score_trace(SLOW, path).warnings[0]


def test_a_split_recording_is_read_whole_and_in_order(tmp_path, monitor):
    for part, speed in enumerate(SPEEDS, 8):
        write_ros1(tmp_path / f"run_2024-04-05-10-00-{part:02}_{part}.bag", [speed])
    assert is_read(tmp_path) and not score_trace(SLOW, tmp_path).warnings
    next(tmp_path.glob("*_10.bag")).unlink()
    assert "a file is missing between" in monitor(SLOW, tmp_path)[2]
    write_ros1(tmp_path / "another.bag")
    assert "are not one bag; name one" in monitor(SLOW, tmp_path)[2]
    write_ros2(tmp_path / "inner")
    assert "this folder is not a bag" in monitor(SLOW, tmp_path)[2]


def test_a_missing_file_and_an_empty_topic_are_named(tmp_path, monitor):
    path = write_ros2(tmp_path / "bag", others=[("/estop", "std_msgs/msg/Bool", "bool data")])
    with sqlite3.connect(path / "bag.db3") as database:
        database.execute("DELETE FROM messages WHERE topic_id = 2")
    assert is_read(path) and "/estop has no messages" in monitor("always not /estop.data", path)[2]
    (path / "bag.db3").unlink()
    assert "bag.db3 is missing" in monitor(SLOW, path)[2]


@pytest.fixture
def humble(tmp_path):
    """Its database has no definitions. /pack has two cells, and 24 V."""
    others = [("/pack", "farm/msg/Pack", "unused")]
    data = CDR + struct.pack("<dI2f", 24, 2, 12.5, 11.5)
    path = write_ros2(tmp_path / "bag", others=others, data=data)
    with sqlite3.connect(path / "bag.db3") as database:
        database.execute("DROP TABLE message_definitions")
    edit_metadata(path, lambda about: about.pop("ros_distro"))
    folder = tmp_path / "share/farm/msg"
    folder.mkdir(parents=True)
    (folder / "Pack.msg").write_text("# A battery\nfloat64 volts\nCell[] cells")
    (folder / "Cell.msg").write_text("std_msgs/Float32 from")
    return path


def test_a_type_that_humble_did_not_record_is_taken_from_msg_files(humble, monitor, monkeypatch):
    formula, share = "/pack.volts > min(/pack.cells.from.data)", humble.with_name("share")
    status, _, err = monitor(formula, humble)
    assert status == 2 and "no definition in the bag" in err and "Pack.msg" in err
    assert is_read(humble)
    assert "Cell.msg" in monitor(formula, humble, "--msg", share / "farm/msg/Pack.msg")[2]
    assert "robustness 12.5" in monitor(formula, humble, "--msg", share)[1]
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(humble.parent))
    assert "robustness 12.5" in monitor(formula, humble)[1]


@pytest.mark.parametrize(
    ("text", "problem"),
    [("float32 volts", "does not fit"), ("float64[9] volts", "does not fit"), ("?", "is no defin")],
)
def test_a_wrong_msg_file_is_blamed_and_not_the_bag(humble, monitor, saved, text, problem):
    formula = "/pack.volts[0] > 0" if "[" in text else "/pack.volts > 0"
    status, _, err = monitor(formula, humble, "--msg", saved(text, "Pack.msg"))
    assert status == 2 and problem in err and "Pack.msg" in err and "damaged" not in err


def test_msg_must_name_definitions(humble, monitor):
    assert "expected a .msg file" in monitor(SLOW, humble, "--msg", humble)[2]
    assert "no such file" in monitor(SLOW, humble, "--msg", "Absent.msg")[2]


def test_spare_bytes_as_rclpy_leaves_them_are_no_damage(tmp_path):
    data = CDR + np.array([7, np.nan]).tobytes()
    path = write_ros2(tmp_path / "bag", others=[("/b", "farm/msg/B", "float64 x")], data=data)
    assert score_trace("/b.x > 0", path).robustness == 7


@pytest.mark.parametrize("in_venv", [True, False])
def test_pip_is_advised_only_where_it_is_allowed(humble, monitor, monkeypatch, in_venv):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    monkeypatch.setattr(sys, "base_prefix", "/elsewhere" if in_venv else sys.prefix)
    status, _, err = monitor(SLOW, humble)
    assert status == 2 and ("pip install" in err, "python3-rosbags-pip" in err) == (
        in_venv,
        not in_venv,
    )
