"""Maps are read as map_server reads them, and travel with their scenario."""

import io
import shutil
import struct
import zlib

import numpy as np
import pytest
from PIL import Image
from sample_maps import boxes, describe, save_map

import stl_pi2
from stl_pi2 import InputError
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.loading import config_folder, parse_scenario
from stl_pi2.scenario.maps.files import read_map

GREYS = np.array([[0, 89, 90, 150], [205, 206, 254, 255]], dtype=np.uint8)
CELLS = [[-1, 0, 0, 0], [100, 100, -1, -1]]  # the lowest row comes first


def read(folder, image, **keys):
    (folder / "image").write_bytes(image)
    return read_map(Entry(describe(folder, "image", **keys).name, "test"), [folder], {})


def saved(image, kind="PNG", **options):
    file = io.BytesIO()
    (image if isinstance(image, Image.Image) else Image.fromarray(image)).save(
        file, kind, **options
    )
    return file.getvalue()


def with_palette():
    image = Image.fromarray(np.arange(8, dtype=np.uint8).reshape(2, 4)[::-1].copy())
    image.putpalette(GREYS[::-1].repeat(3).tolist())
    return image


def numbers(values):
    return " ".join(map(str, values.ravel())).encode()


WIDE, COLOUR = GREYS.astype(np.uint16) * 257, GREYS[..., None].repeat(3, axis=2)
FORMS = {
    "binary": b"P5\n4 2\n255\n" + GREYS.tobytes(),
    "comments": b"P5 # a\n# 9 9\n4\t2 # b\r255\n" + GREYS.tobytes() + b"\n",
    "windows": b"P5\r\n4 2\r\n255\r\n" + GREYS.tobytes(),
    "text": b"P2\r\n4 2\r\n255\r\n" + numbers(GREYS[0]) + b" # row\n" + numbers(GREYS[1]) + b"\n",
    "16 bits": b"P5 4 2 65535 " + WIDE.astype(">u2").tobytes(),
    "another white": b"P2 4 2 510 " + numbers(GREYS.astype(int) * 2),
    "ppm": b"P6 4 2 255 " + COLOUR.tobytes(),
    "png": saved(GREYS),
    "png of 16 bits": saved(WIDE),
    "colour": saved(COLOUR),
    "opaque": saved(np.dstack([COLOUR, np.full_like(GREYS, 255)])),
    "palette": saved(with_palette()),
    "bmp": saved(GREYS, "BMP"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_an_image_gives_the_same_cells(tmp_path, form):
    assert read(tmp_path, FORMS[form]).cells.tolist() == CELLS


def test_a_first_pixel_that_looks_like_white_space_is_a_pixel(tmp_path):
    assert read(tmp_path, b"P5 3 1 255\n\n#\xff").cells.tolist() == [[100, 100, 0]]


@pytest.mark.parametrize(
    ("greys", "keys", "cells"),
    [
        ([0, 49, 50, 255], {"negate": 1}, [0, 0, -1, 100]),
        ([0, 255], {"negate": True}, [0, 100]),
        ([0, 255], {"negate": None, "mode": "Trinary", "made_by": "me"}, [100, 0]),
        ([0, 127, 128], {"free_thresh": 0.5, "occupied_thresh": 0.5}, [100, 100, 0]),
        ([0, 150, 204, 205, 255], {"mode": "scale"}, [100, 100, 100, 0, 0]),
        ([0, 1, 100, 101, 255], {"mode": "raw", "negate": 1}, [0, 100, 100, -1, -1]),
    ],
)
def test_modes_and_thresholds(tmp_path, greys, keys, cells):
    assert read(tmp_path, saved(np.array([greys], np.uint8)), **keys).cells.tolist() == [cells]


@pytest.mark.parametrize("mode", ["trinary", "scale"])
@pytest.mark.parametrize(
    "image",
    [
        saved(np.array([[[254, 255], [255, 254]]], np.uint8)),
        saved(np.array([[[254, 254, 254, 255], [0, 0, 0, 0]]], np.uint8)),
        saved(np.array([[254, 255]], np.uint8), transparency=255),
        saved(with_palette().crop((2, 1, 4, 2)), transparency=3),
    ],
    ids=["grey", "colour", "key", "palette"],
)
def test_what_is_not_opaque_is_unknown(tmp_path, image, mode):
    assert read(tmp_path, image, mode=mode).cells.tolist() == [[0, -1]]


def test_a_colour_is_free_only_if_both_its_mean_and_its_brightness_are(tmp_path):
    colours = np.array([[[255, 255, 0], [255, 140, 255], [240, 250, 230]]], np.uint8)
    assert read(tmp_path, saved(colours)).cells.tolist() == [[-1, -1, 0]]


def test_unexplored_grey_that_reads_as_free_is_warned_of(tmp_path, caplog):
    read(tmp_path, FORMS["binary"])
    assert not caplog.text
    assert read(tmp_path, FORMS["binary"], free_thresh=0.25).cells[0, 0] == 0
    assert "grey 205" in caplog.text and "free_thresh: 0.196" in caplog.text


def png_of_size(width, height):
    header = b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0)
    return FORMS["png"][:12] + header + struct.pack(">I", zlib.crc32(header)) + FORMS["png"][33:]


@pytest.mark.parametrize(
    ("image", "keys", "message"),
    [
        (b"", {}, "is empty"),
        (FORMS["binary"][:-3], {}, "is truncated: it has 5 of its 4 × 2 pixels"),
        (FORMS["text"][:-5], {}, "is truncated"),
        (b"P2 4 2 255\n", {}, "it has 0 of its"),
        (b"P5 4", {}, "truncated or damaged"),
        (FORMS["png"][:45], {}, "truncated or damaged"),
        (b"P2 2 1 255 1 x", {}, "'x' among its numbers"),
        (b"P2 2 1 255 1 256", {}, "a value of 256"),
        (b"P5 0 2 255 ", {}, "has no pixels"),
        (b"<html>", {}, "is not a PGM, PNG or BMP"),
        (b"version https://git-lfs.github.com/spec/v1", {}, "git lfs pull"),
        (b"P5 20000 20000 255 ", {}, "20,000 × 20,000 pixels, past the limit"),
        (png_of_size(12_000, 12_000), {}, "past the limit"),
        (png_of_size(10**5, 10**5), {}, "the limit"),
        (b"P2 1 1 255 0", {}, "has no free cell"),
        (FORMS["png"], {"resolution": None}, "'resolution' is missing"),
        (FORMS["png"], {"resolution": 0}, r"floor.yaml:\d+: resolution: must be greater than 0"),
        (FORMS["png"], {"origin": [0, 0]}, "origin: expected a list of 3"),
        (FORMS["png"], {"mode": "ternary"}, "did you mean 'trinary'"),
        (FORMS["png"], {"free_thresh": 25}, "must be at most 1"),
        (FORMS["png"], {"free_thresh": 0.7}, "above occupied_thresh"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_map_gets_one_message(tmp_path, image, keys, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, image, **keys)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"floor.yaml:\d+: image: .*lost.pgm is missing"):
        stl_pi2.load_scenario("two_rooms", {"map": describe(tmp_path, "lost.pgm")})
    with pytest.raises(InputError, match="--set map: map: lost.yaml: cannot be read"):
        stl_pi2.load_scenario("two_rooms", {"map": "lost.yaml"})
    with pytest.raises(InputError, match="is an image; name the map's YAML file"):
        stl_pi2.load_scenario("two_rooms", {"map": "maps/rooms.png"})
    with pytest.raises(InputError, match="this is a map; write a scenario"):
        stl_pi2.load_scenario(tmp_path / "floor.yaml")


def test_a_map_that_is_set_is_found_from_here_or_from_the_scenario(tmp_path, monkeypatch):
    shipped = stl_pi2.load_scenario("two_rooms")
    save_map(tmp_path, np.ones((90, 150), bool), origin=[-1, -1, 0])
    monkeypatch.chdir(tmp_path)
    other = stl_pi2.load_scenario("two_rooms", {"map": "floor.yaml"})
    assert other.problem.map.cells.shape == (90, 150) and other.text != shipped.text
    assert stl_pi2.load_scenario("two_rooms", {"map": "maps/rooms.yaml"}).text == shipped.text
    assert stl_pi2.load_scenario("two_rooms", {"map": ""}).problem.map is None


def test_attachments_hold_the_whole_map(tmp_path):
    greys = np.where(boxes(8, 8, (0, 7.5, 0, 7.5)), 254, 205)
    greys[-1] = 0
    file = save_map(tmp_path, greys, origin=[-1e-5, -2, 0.3], resolution=0.07)
    loaded = stl_pi2.load_scenario("two_rooms", {"map": file})
    again = parse_scenario(loaded.text, attachments=loaded.attachments)
    assert (again.text, again.attachments) == (loaded.text, loaded.attachments)
    assert np.array_equal(again.problem.map.cells, loaded.problem.map.cells)
    assert (again.problem.map.origin, again.problem.map.resolution) == ((-1e-5, -2, 0.3), 0.07)


def test_a_run_keeps_its_map_and_does_not_resume_on_another(tmp_path):
    source, out = tmp_path / "maps", tmp_path / "run"
    shutil.copytree(config_folder() / "maps", source)
    overrides = {"map": source / "rooms.yaml", "learning.iterations": 1, "horizon": 2}
    overrides["task"] = "always turtlebot.x <= 1"
    options = {"out": out, "method": "paper", "engine": "numpy"}
    run = stl_pi2.learn(stl_pi2.load_scenario("two_rooms", overrides), **options)
    with Image.open(source / "rooms.png") as image:
        image.putpixel((100, 50), 0)
        image.save(source / "rooms.png")
    with pytest.raises(InputError, match="cannot resume: the run had another scenario"):
        stl_pi2.learn(stl_pi2.load_scenario("two_rooms", overrides), resume=True, **options)
    shutil.rmtree(source)
    assert stl_pi2.load_run(out).scenario.problem.map == run.scenario.problem.map
