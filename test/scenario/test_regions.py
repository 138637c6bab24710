"""Each shape's depth and gap against plain geometry, at rest and in motion."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path

from stl_pi2 import InputError
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import variable
from stl_pi2.scenario.document import read_document
from stl_pi2.scenario.regions import read_region

XYZ = tuple(map(variable, "xyz"))
SEEDS = st.integers(0, 2**32 - 1)
LAWS = settings(max_examples=15, deadline=None, derandomize=True)


def region(text):
    return read_region(read_document(text, "test"))


def depth_and_gap(shape, points, time=0.0, axes=3):
    terms = [shape.depth(XYZ[:axes]), shape.gap(XYZ[:axes])]
    return Function(terms, "xyz")(np.transpose(points).astype(float), time=time)


def distance_to_outline(corners, points):
    """By brute force, to within 0.005."""
    rim = np.linspace(corners, np.roll(corners, -1, axis=0), 1500).reshape(-1, 2)
    return np.linalg.norm(points[:, None, :2] - rim, axis=2).min(axis=1)


def star(random):
    """Return a polygon that is most often concave."""
    count = random.integers(4, 12)
    turns = 2 * np.pi * (np.arange(count) + random.uniform(0, 0.9, count)) / count
    return random.uniform(0.3, 4, (count, 1)) * np.column_stack([np.cos(turns), np.sin(turns)])


@LAWS
@given(SEEDS, st.booleans(), st.booleans())
def test_a_polygons_depth_is_the_signed_distance_in_either_winding(seed, clockwise, closed):
    random = np.random.default_rng(seed)
    corners, points = star(random), random.uniform(-5, 5, (40, 3))
    points[: len(corners), 1] = corners[:, 1]  # rays through corners are the hard case
    listed = corners[:: -1 if clockwise else 1].tolist()
    shape = region(f"polygon: {listed + listed[:closed]}")
    signs = np.where(Path(corners).contains_points(points[:, :2]), 1, -1)
    depth, gap = depth_and_gap(shape, points)
    assert depth == pytest.approx(signs * distance_to_outline(corners, points), abs=0.005)
    assert (gap == -depth).all()
    x, y = shape.solid().outline.T
    assert (x * np.roll(y, -1) - y * np.roll(x, -1)).sum() > 0


def test_a_comb_with_level_edges_and_a_corner_in_the_middle_of_one():
    corners = [
        [0, 0],
        [2, 0],
        [5, 0],
        [5, 2],
        [4, 2],
        [4, 1],
        [3, 1],
        [3, 2],
        [2, 2],
        [2, 1],
        [0, 1],
    ]
    points = [[-1, 1, 0], [2.5, 1, 0], [3.5, 2, 0], [4.5, 1, 0], [6, 0, 0], [1, 1, 0], [1, 2, 0]]
    depth, _ = depth_and_gap(region(f"polygon: {corners}"), points)
    assert depth == pytest.approx([-1, 0.5, -0.5, 0.5, -1, 0, -1])


@LAWS
@given(SEEDS)
def test_the_gap_to_a_box_or_a_sphere_is_the_distance_to_its_nearest_point(seed):
    random = np.random.default_rng(seed)
    low, points = random.uniform(-2, 0, 3), random.uniform(-3, 3, (60, 3))
    high = low + random.uniform(0.5, 3, 3)
    x, y, z = np.column_stack([low, high]).tolist()
    depth, gap = depth_and_gap(region(f"box: {{x: {x}, y: {y}, z: {z}}}"), points)
    outside = np.linalg.norm(points - points.clip(low, high), axis=1)
    assert depth == pytest.approx(np.minimum(points - low, high - points).min(axis=1))
    assert gap == pytest.approx(np.where(outside > 0, outside, -depth))
    ball = region(f"sphere: {{center: {low.tolist()}, radius: 1.5}}")
    assert depth_and_gap(ball, points)[1] == pytest.approx(
        np.linalg.norm(points - low, axis=1) - 1.5
    )


def test_a_planar_region_has_no_top_and_a_planar_robot_is_on_the_ground():
    high = [[0.5, 0.5, 100]]
    for text in ("circle: {center: [0.5, 0.5], radius: 0.5}", "box: {x: [0, 1], y: [0, 1]}"):
        assert depth_and_gap(region(text), high)[0] == pytest.approx([0.5])
    shelf = region("box: {x: [0, 1], y: [0, 1], z: [2, 3]}")
    assert depth_and_gap(shelf, high, axes=2)[1] == pytest.approx([2])


SHAPES = [
    "circle: {center: [0, 0], radius: 1}",
    "box: {x: [-1, 1], y: [-2, 2]}",
    "polygon: [[-1, -1], [1, -1], [0, 0], [1, 1], [-1, 1]]",
    "sphere: {center: [0, 0, 1], radius: 1}",
]


@LAWS
@given(SEEDS, st.sampled_from(SHAPES), st.floats(0, 12))
def test_waypoints_carry_any_shape_along_straight_lines(seed, text, time):
    random = np.random.default_rng(seed)
    rows = random.uniform(-3, 3, (random.integers(1, 6), 3))
    rows[:, 0] = np.cumsum(random.uniform(0.1, 3, len(rows)))
    shift = [*(np.interp(time, rows[:, 0], axis) for axis in rows[:, 1:].T), 0]
    still, moving = region(text), region(f"{text}\nwaypoints: {rows.tolist()}")
    points = random.uniform(-4, 4, (30, 3))
    assert depth_and_gap(moving, points, time) == pytest.approx(
        depth_and_gap(still, points - shift)
    )
    assert moving.solid(time).outline == pytest.approx(still.solid().outline + shift[:2])
    assert moving.moves == (len(rows) > 1) and not still.moves


@pytest.mark.parametrize(
    "text",
    [
        "circle: {center: [1 + 0.5*t, 2], radius: 0.5}",
        "circle: {center: [[0, 1, 2], [10, 6, 2]], radius: 0.5}",
        "circle: {center: [3, 2], radius: t/8}",
        "box: {x: [0.5 + t/2, 1.5 + t/2], y: [0, 4]}",
        "polygon: [[0.5 + t/2, 0], [9, 0], [9, 4], [0.5 + t/2, 4]]",
    ],
)
def test_a_regions_place_may_depend_on_the_time(text):
    shape = region(text)
    assert depth_and_gap(shape, [[3, 2, 0]], time=4.0)[0] == pytest.approx([0.5])
    assert shape.moves and shape.solid(4.0).bounds[0] == pytest.approx(2.5)


def test_a_door_may_grow_from_nothing_and_shrink_to_it():
    closing, opening = (region(f"box: {{x: [0, 1], y: {y}}}") for y in ("[0, t]", "[t, 1]"))
    assert closing.solid(0.0).bounds[2:] == (0, 0) and closing.solid(2.0).bounds[2:] == (0, 2)
    assert opening.solid(3.0).bounds[2:] == (2, 2)
    assert depth_and_gap(opening, [[0.5, 2, 0]], time=3.0)[0] < 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("polygon: [[0, 0], [1, 1], [1, 0], [0, 1]]", r"crosses itself: the edge from \(0, 0\)"),
        ("polygon: [[0, 0], [2, 0], [2, 2], [1, 0], [0, 2]]", "crosses itself"),
        ("polygon: [[0, 0], [3, 0], [2, 0], [2, 2]]", "crosses itself"),
        ("polygon: [[0, 0], [0.1, 0.3], [0.3, 0.9]]", "has no area"),
        ("polygon: [[0, 0], [1, 1], [0, 0]]", "3 to 200 different corners, found 2"),
        ("polygon: [[0, 0, 0], [1, 1, 0], [0, 1, 0]]", "expected a list of 2"),
        ("sphere: {center: [0, 0], radius: 1}", "expected a list of 3"),
        ("circle: {center: [[1, 0, 0], [1, 2, 2]], radius: 1}", "later than the one before"),
        ("circle: {center: [[0, 0], [1, 2]], radius: 1}", "expected a list of 3"),
        ("circle: {center: [1/t, 0], radius: 1}", "not a finite number at t = 0"),
        ("circle: {center: [t + r.x, 0], radius: 1}", "r.x"),
        ("waypoints: [[0, 0, 0]]", "a region is one"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(InputError, match=message):
        region(text)
