import sqlite3

import numpy as np
import pytest

pytest.importorskip("rosbags")

from rosbags import rosbag1, rosbag2  # noqa: E402
from rosbags.typesys import Stores, get_types_from_msg, get_typestore  # noqa: E402

from benchmarks.bag_writing import (  # noqa: E402
    NS,
    header,
    message,
    odometry,
    pose,
    transform,
    twist,
)
from stl_pi2.errors import InputError  # noqa: E402
from stl_pi2.monitor.monitoring import score_trace  # noqa: E402
from stl_pi2.monitor.trace import TraceOptions  # noqa: E402
from stl_pi2.results.verdict import Verdict  # noqa: E402
from stl_pi2.scenario.loading import parse_scenario  # noqa: E402

EPOCH = 1_712_345_678 * NS + 1
STEP = NS // 10
PAIR = """
horizon: 2
dt: 0.1
robots:
  bot: {model: unicycle, start: [1, 2, 3], max_speed: 1, max_turn_rate: 1}
  puck: {model: double_integrator, start: [0, 0], max_acceleration: 1}
regions:
  goal: {circle: {center: [0.2, 1.6], radius: 0.5}}
  walker: {circle: {center: [2 - t, 3], radius: 0.2}}
task: >
  eventually[0,1.5] always inside(bot, goal) and always (outside(bot, walker) and puck.vx < 1)
  and always (bot.theta > 2.5 and bot.v > 0.2 and dist(bot, puck) > 0.3)
"""
ONE = """
horizon: 1
dt: 0.1
robots: {bot: {model: integrator, start: [0, 0], max_speed: 9}}
task: eventually bot.x > 0
"""
STILL = (0, 0, 0, 0)


def wired(text=ONE, **robot):
    return parse_scenario(text, overrides={"ros.robots.bot": robot})


def moving(count=11, topic="/bot/odom", late=0):
    """Odometry along x at 1 m/s."""
    for k in range(count):
        stamp = EPOCH + k * STEP
        yield stamp + late, topic, odometry(stamp, (k / 10, 0, 0, 0), (1, 0, 0, 0))


def last(name, path, scenario=None):
    return score_trace(f"always {name} > 0", path, scenario).evaluation.trace.variables[name][-1]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_any_field_can_be_named(bag, monitor, storage):
    scans = [
        message("sensor_msgs/LaserScan", header(EPOCH + k * STEP), *[0.0] * 7, ranges, ranges[:0])
        for k, ranges in enumerate(np.array([[9, 4, np.inf], [9, 2, np.inf]], np.float32))
    ]
    path = bag(
        [
            *moving(),
            *((EPOCH + k * STEP, "/front/scan", scan) for k, scan in enumerate(scans)),
            (EPOCH, "/docked", message("std_msgs/Bool", False)),
            (EPOCH + 7 * STEP, "/docked", message("std_msgs/Bool", True)),
            (EPOCH, "/mode", message("std_msgs/String", "auto")),
        ],
        storage,
    )
    for name in ("/bot/odom.pose.pose.position.x", "bot.odom.pose.pose.position.x", "position.x"):
        assert score_trace(f"always[0,500ms] {name} <= 2", path).robustness == 1.5
    assert score_trace("always dist(bot_odom.pose.pose.position, [4, 4]) > 0", path).robustness == 5
    assert score_trace("always /front/scan/ranges[1] > 0.5", path).robustness == 1.5
    formula = "always (docked.data and mode.data == 'auto' -> position.x > 0.5)"
    status, out, err = monitor(formula, next(path.glob("bag*.*")))
    assert status == 0 and "robustness 0.2," in out and "t = 1712345678.700000001 s." in out
    assert "keeps its last value" in err
    assert "message 1 on /front/scan: it has no ranges[3]" in monitor("ranges[3] > 0", path)[2]
    assert "unknown name" in monitor("always front_scan.ranges > 3", path)[2]
    assert "is text" in monitor("mode.data > 0", path)[2]
    assert "did you mean 'docked.data'" in monitor("docked.date", path)[2]


@pytest.mark.parametrize("name", ["ros1.bag", "compressed"])
def test_a_type_of_ones_own_in_a_ros_1_bag_or_a_compressed_one(tmp_path, name):
    types, kind = get_typestore(Stores.EMPTY), "farm/msg/Herd"
    types.register(get_types_from_msg("uint8 legs\nfloat32[2] place", "farm/msg/Cow"))
    types.register(get_types_from_msg("Cow[] cows", kind))
    cows = [types.types["farm/msg/Cow"](4, np.array([k, 2 * k], np.float32)) for k in range(3)]
    if name == "ros1.bag":
        writer, serialised = rosbag1.Writer(tmp_path / name), types.serialize_ros1
    else:
        writer, serialised = rosbag2.Writer(tmp_path / name, version=9), types.serialize_cdr
        writer.set_compression(rosbag2.CompressionMode.FILE, rosbag2.CompressionFormat.ZSTD)
    with writer:
        connection = writer.add_connection("/herd", kind, typestore=types)
        writer.write(connection, EPOCH, serialised(types.types[kind](cows), kind))
    formula = "herd.cows[2].place[1] + cows[0].legs > 0"
    assert score_trace(formula, tmp_path / name).robustness == 8


def test_only_the_named_topics_are_decoded(bag):
    path = bag([*moving(), *moving(topic="/other")], "sqlite3")
    with sqlite3.connect(next(path.glob("*.db3"))) as database:
        database.execute("UPDATE messages SET data = x'00010000' WHERE topic_id = 2")
    assert last("/bot/odom.pose.pose.position.x", path) == 1
    with pytest.raises(InputError, match="damaged"):
        last("/other.pose.pose.position.x", path)


def test_a_bag_without_type_definitions_is_read_as_humble_wrote_it(bag):
    path = bag(moving(), "sqlite3")
    with sqlite3.connect(next(path.glob("*.db3"))) as database:
        database.execute("DELETE FROM message_definitions")
    assert last("position.x", path) == 1


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("share", [0, 0.001, 0.3, 0.9, 0.999])
def test_a_truncated_bag_is_named_as_such(bag, monitor, storage, share):
    path = bag(moving(200), storage)
    file = next(path.glob("bag*.*"))
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    for source in (path, file):
        status, out, err = monitor("always position.x < 99", source)
        assert (status, out) == (2, "") and "truncated or damaged" in err and err.count("\n") == 1
    (path / "metadata.yaml").unlink()
    assert "ros2 bag reindex" in monitor("always position.x < 99", path)[2]


def test_lost_messages_and_nan_are_refused(bag, monitor):
    path = bag(moving(), "sqlite3")
    with sqlite3.connect(next(path.glob("*.db3"))) as database:
        database.execute("DELETE FROM messages WHERE id > 8")
    assert "3 of the messages on /bot/odom are missing" in monitor("position.x < 9", path)[2]
    nan = EPOCH + NS * 2, "/bot/odom", odometry(EPOCH + NS * 2, (np.nan, 0, 0, 0))
    assert (
        "message 12 on /bot/odom" in monitor("position.x < 9", bag([*moving(), nan], name="n"))[2]
    )


def test_an_episode_in_a_longer_bag_scores_as_the_episode(bag):
    scenario = parse_scenario(PAIR)
    problem, times = scenario.problem, scenario.problem.grid.times
    heading = 3 + 0.4 * times  # it passes π
    x, y = 1 + 1.5 * (np.sin(heading) - np.sin(3)), 2 - 1.5 * (np.cos(heading) - np.cos(3))
    states = np.column_stack([x, y, heading, 0.1 * times**2, 0 * x, 0.2 * times, 0 * x])
    inputs = np.tile([0.6, 0.4, 0.2, 0], (problem.steps, 1))
    wall, messages = EPOCH + 10**7, []  # stamps are in simulated time, and the bag's are not
    for k in range(-15, 35):
        state = states[max(k, 0)] if k <= 20 else np.zeros(7)  # afterwards it is carried away
        stamp, heard = 5 * NS + k * STEP, wall + k * STEP
        sideways = (0, -state[5], 0, 0)  # the puck faces north
        messages.append((heard, "/bot/odom", odometry(stamp, (*state[:2], 0, state[2]))))
        messages.append(
            (heard, "/puck/odom", odometry(stamp, (*state[3:5], 0, np.pi / 2), sideways))
        )
        if 0 <= k <= 20:
            messages.append(
                (heard + 10**6, "/bot/cmd_vel", twist((0.6, 0, 0, 0.4) if k < 20 else STILL))
            )
    score, verdict = (
        score_trace("task", bag(messages), scenario),
        Verdict.of(problem, states, inputs),
    )
    assert {c.clause: c.robustness for c in score.clauses} == pytest.approx(
        {c.clause: c.robustness for c in verdict.clauses}
    )
    assert score.satisfied and "from the first command, at t = 5 s" in score.warnings[0]
    assert "for up to 0.101 s" in score.warnings[1] and len(score.warnings) == 2


def test_without_commands_the_options_place_the_episode(bag):
    path, scenario = bag(moving(40)), wired()
    assert score_trace("task", path, scenario).robustness == 3.9
    options = TraceOptions(start=1.05, end=2.05)
    assert score_trace("task", path, scenario, options).robustness == pytest.approx(2.05)


def test_the_wiring_names_the_topic_and_the_frame(bag, monitor):
    path = bag(moving(topic="/odom"))
    turned = wired(namespace="", odom_frame="start", heading=np.pi / 2, look_ahead=0.25)
    assert last("bot.y", path, turned) == pytest.approx(1)
    assert last("bot.x", path, turned) == pytest.approx(0)
    assert "set ros.robots.robot.odom" in monitor("task", path, "--scenario", "simple")[2]
    assert last("bot.x", bag(moving(topic="/site/bot/odom"), name="spaced"), wired()) == 1


def test_robots_are_in_the_map_frame_if_the_bag_has_it(bag):
    links = [
        (EPOCH - NS, "/tf_static", transform(0, "floor", "odom", (0, 1, 0, 0))),
        (EPOCH, "/tf", transform(EPOCH + NS, "map", "floor", (5, 0, 0, 0))),
        (EPOCH + 3 * STEP, "/tf", transform(EPOCH, "base_link", "wheel", (7, 7, 0, 1))),
        (EPOCH + 5 * STEP, "/tf", transform(EPOCH + 2 * NS, "map", "floor", (5, 0, 0, np.pi / 2))),
    ]
    path = bag([*moving(), *links])
    for scenario in (wired(), wired(map_frame="map")):
        found = score_trace("always bot.x > bot.y", path, scenario).evaluation.trace.variables
        assert found["bot.x"][-11:][[0, 4, 5, 10]] == pytest.approx([5, 5.4, 4, 4])
        assert found["bot.y"][-11:][[0, 4, 5, 10]] == pytest.approx([1, 1, 0.5, 1])
    assert last("bot.x", path, wired(map_frame="odom")) == 1
    with pytest.raises(InputError, match="no transform world → odom"):
        last("bot.x", path, wired(map_frame="world"))


CRATE = """
horizon: 20
dt: 0.1
robots: {bot: {model: unicycle, start: [0, 0, 0], max_speed: 1, max_turn_rate: 2, radius: 0.11}}
regions: {crate: {circle: {center: [3.5, 0], radius: 0.2}}}
task: always clear(bot, crate)
"""


def localised(speed, reported, child="base_link", tf_late=0):
    """TF has the base going along x, and the odometry has `reported` of that."""
    for t in range(21):
        stamp, x = EPOCH + t * NS, speed * t
        content = odometry(stamp, reported(x))
        content.child_frame_id = child
        yield stamp, "/tf", transform(stamp + NS, "map", "odom", STILL)
        yield stamp + tf_late, "/tf", transform(stamp, "odom", "base_link", (x, 0, 0, 0))
        yield stamp + 1000, "/bot/odom", content


@pytest.mark.parametrize("tf_late", [0, STEP])
@pytest.mark.parametrize("wiring", [{}, {"map_frame": "map"}])
def test_the_pose_is_that_of_tf_and_not_of_raw_odometry(bag, wiring, tf_late):
    path = bag(localised(0.25, lambda x: (x, 0.15 * x, 0, 0.1 * x), tf_late=tf_late))
    assert score_trace("task", path, wired(CRATE, **wiring)).robustness == pytest.approx(-0.31)


@pytest.mark.parametrize("base_on_tf", [True, False])
def test_the_odometry_of_a_camera_is_moved_to_the_base(bag, base_on_tf):
    messages = [
        (heard, topic, content)
        for heard, topic, content in localised(0.1545, lambda x: (x + 0.3, 0, 0, 2), "camera")
        if base_on_tf or topic != "/tf" or content.transforms[0].child_frame_id == "odom"
    ]
    mount = EPOCH + NS, "/tf_static", transform(0, "base_link", "camera", (0.3, 0, 0, 2))
    score = score_trace("task", bag([*messages, mount]), wired(CRATE, map_frame="map"))
    assert score.robustness == pytest.approx(0.1)


def test_transforms_are_found_in_two_namespaces_and_the_robots_own_come_first(bag):
    def link(topic, parent, child, x):
        return EPOCH, topic, transform(EPOCH, parent, child, (x, 0, 0, 0))

    shared = [
        *moving(),
        link("/bot/tf_static", "base_link", "laser", 0.1),
        link("/tf", "map", "odom", 5),
    ]
    assert score_trace("always bot.x < 5.5", bag(shared), wired()).robustness == -0.5
    assert (
        last("bot.x", bag([*shared, link("/bot/tf", "map", "odom", 2)], name="own"), wired()) == 3
    )


def test_a_pose_topic_corrects_odometry_or_stands_in_for_it(bag):
    def poses(*steps):
        for k in steps:
            stamp = EPOCH + k * STEP
            content = message(
                "geometry_msgs/PoseStamped", header(stamp), pose((3 + k / 5, 0, 0, 0))
            )
            yield stamp, "/bot/mocap", content

    corrected = bag([*moving(), *poses(0, 5)])
    assert last("bot.x", corrected, wired(pose="mocap")) == pytest.approx(4.5)
    puck = ONE.replace("integrator", "double_integrator").replace("max_speed", "max_acceleration")
    alone = bag(poses(*range(11)), name="alone")
    assert last("bot.vx", alone, wired(puck, pose="mocap", odom="")) == pytest.approx(2)
    with pytest.raises(InputError, match="neither odometry nor cmd_vel carries 'bot.ax'"):
        last("bot.ax", corrected, wired(puck))


def test_a_drone_and_a_model_of_ones_own(bag):
    text = """
    horizon: 1
    dt: 0.5
    models: {tank: {states: [level], inputs: {flow: 2}, rates: [flow]}}
    robots:
      bot: {model: integrator, start: [0, 0, 1], max_speed: 9}
      vat: {model: tank, start: [0]}
    regions: {ball: {sphere: {center: [0, 0, 3], radius: 0.75}}}
    task: eventually inside(bot, ball) and always[1,1] vat.level > 0.5 and always vat.flow < 1.25
    """

    def array(*data):
        layout = message("std_msgs/MultiArrayLayout", [], 0)
        return message("std_msgs/Float64MultiArray", layout, np.array(data, float))

    messages = [(EPOCH + k * NS // 2, "/vat/inputs", array(1 - k % 2)) for k in range(3)]
    for k in range(3):
        heard = EPOCH + k * NS // 2
        messages.append((heard, "/bot/odom", odometry(7 * NS + k * NS // 2, (0, 0, 1 + k, 0))))
        messages.append((heard, "/vat/state", array(k / 2, 7 + k / 2)))
    score = score_trace("task", bag(messages), parse_scenario(text))
    assert [clause.robustness for clause in score.clauses] == [0.25, 0.5, 0.75]


@pytest.mark.parametrize(("w", "variance"), [(0.0, 0.0), (1.0, 9999.0)])
def test_a_lost_pose_never_holds(bag, w, variance):
    lost = odometry(EPOCH + 2 * NS, STILL)
    lost.pose.pose.orientation.w, lost.pose.covariance[7] = w, variance
    with pytest.raises(InputError, match="message 12 on /bot/odom: the pose is lost"):
        last("bot.x", bag([*moving(), (EPOCH + 2 * NS, "/bot/odom", lost)]), wired())


def joint_states(stamp, **positions):
    numbers = np.array(list(positions.values()))
    content = header(stamp), list(positions), numbers, numbers[:0], numbers[:0]
    return stamp, "/joint_states", message("sensor_msgs/JointState", *content)


def test_two_publishers_of_joints_are_told_apart_by_name(bag, monitor):
    arm = [joint_states(EPOCH + k * STEP, shoulder=0.2, elbow=0.3) for k in range(9)]
    path = bag([*arm, *(joint_states(EPOCH + k * STEP + 9, finger=1.5) for k in range(2, 6))])
    assert score_trace("always /joint_states.shoulder.position < 1", path).robustness == 0.8
    apart = "always /joint_states.finger.position > /joint_states.elbow.position"
    assert score_trace(apart, path).robustness == 1.2
    each = "always all(/joint_states.{j}.position < 1 for j in [shoulder, finger])"
    assert score_trace(each, path).robustness == -0.5
    status, _, err = monitor("eventually /joint_states.position[0] > 1", path)
    assert status == 2 and "the names on /joint_states change" in err
    assert "did you mean 'elbow'" in monitor("/joint_states.elbo.position > 0", path)[2]


def test_links_on_tf_are_told_apart_by_their_child_frame(bag, monitor):
    links = [("odom", "base_link", 1), ("map", "odom", 5)] * 3
    path = bag(
        (EPOCH + k * STEP, "/tf", transform(EPOCH + k * STEP, parent, child, (x, 0, 0, 0)))
        for k, (parent, child, x) in enumerate(links)
    )
    status, _, err = monitor("eventually /tf.transforms[0].transform.translation.x > 4", path)
    assert status == 2 and "the frames on /tf change" in err
    by_name = "eventually /tf.base_link.transform.translation.x > 4"
    assert score_trace(by_name, path).robustness == -3


def test_the_least_range_of_a_scan(bag):
    def scan(k, *ranges):
        ranges = np.array(ranges, np.float32)
        content = header(EPOCH + k * STEP), *[0.0] * 5, 0.12, 3.5, ranges, ranges[:0]
        return EPOCH + k * STEP, "/scan", message("sensor_msgs/LaserScan", *content)

    path = bag([scan(0, np.inf, 2, 0), scan(1, np.nan, 0.15, np.inf), scan(2, 1, 1)])
    score = score_trace("always min(/scan.ranges) > 0.2", path)
    assert score.robustness == pytest.approx(-0.05) and not score.warnings
    assert score_trace("always min(ranges) > 0.2", path).warnings == [
        "'ranges' is taken to mean '/scan.ranges'"
    ]


def test_a_clause_beside_the_task_is_scored_on_the_whole_bag(bag):
    commands = [(EPOCH + k * STEP, "/bot/cmd_vel", twist((1, 0, 0, 0))) for k in range(10, 21)]
    path, scenario = bag([*moving(40), *commands]), wired()
    assert score_trace("task", path, scenario).robustness == 2
    for clause, robustness in ("always bot.x < 3", -0.9), ("always[0,0.5] bot.x < 1", 0.5):
        for formula in (clause, f"task and {clause}"):
            assert score_trace(formula, path, scenario).robustness == pytest.approx(robustness)


@pytest.mark.parametrize("first", ["joint_1", "joint1"])
def test_joints_that_are_spelt_alike_are_never_one_signal(bag, monitor, first):
    names = [first, *{"joint_1", "joint1"} - {first}] * 2
    path = bag(
        joint_states(EPOCH + k * STEP, **{name: float(name == "joint1")})
        for k, name in enumerate(names)
    )
    status, _, err = monitor("eventually /joint_states.joint_1.position > 0.5", path)
    assert status == 1 if first == "joint_1" else "could be 'joint1', 'joint_1'" in err
