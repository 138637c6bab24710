"""The distance field and the roadmap, against brute force on random maps."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_maps import distances_to
from scipy import ndimage

from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import variable
from stl_pi2.scenario.maps import distances
from stl_pi2.scenario.maps.occupancy import OccupancyMap
from stl_pi2.scenario.maps.quadtree import build_roadmap, ways_from

SEEDS = st.integers(0, 2**32 - 1)


def random_map(random, side):
    """Specks, and thin walls with gaps, in a turned frame."""
    walls = random.random(random.integers(side // 2, side, 2)) < random.choice([0, 0.003, 0.02])
    for _ in range(random.integers(8)):
        ends = random.uniform(-0.3, 1.3, (2, 2)) * walls.shape
        line = np.linspace(*ends, 4 * side).clip(0, np.subtract(walls.shape, 1)).astype(int)
        door = random.integers(len(line))
        walls[tuple(np.delete(line, slice(door, door + random.integers(30)), axis=0).T)] = True
    walls[: random.integers(3)], walls[-1, -1] = True, False
    origin = (*random.uniform(-9, 9, 2), random.uniform(-4, 4))
    return OccupancyMap(100 * walls.astype(np.int8), random.choice([0.03, 0.05, 1.0]), origin)


def gaps(floor, points):
    return Function([floor.gap((variable("x"), variable("y")))], "xy")(np.transpose(points))[0]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(SEEDS)
def test_the_field_is_close_to_the_true_clearance_and_never_above_it(seed):
    random = np.random.default_rng(seed)
    floor = random_map(random, 40)
    places = random.uniform(-1, np.add(floor.cells.shape, 1), (1000, 2))
    walls = np.pad(floor.cells != 0, 1, constant_values=True)
    true = distances_to(walls, places + 1) - distances_to(~walls, places + 1)
    turn = np.exp(1j * floor.origin[2]) * floor.resolution
    points = complex(*floor.origin[:2]) + turn * (places[:, 1] + 1j * places[:, 0])
    found = gaps(floor, np.column_stack([points.real, points.imag])) / floor.resolution
    assert (np.sign(found) == np.sign(true)).all()
    assert (found <= true + 1e-5)[true > 0].all()
    assert (true - found)[true > 0].max() < 0.4
    assert np.median(np.abs(true - found)) < 0.15


@settings(max_examples=30, deadline=None, derandomize=True)
@given(SEEDS)
def test_the_lattice_holds_scipys_distances_however_it_is_cut_into_strips(seed):
    random = np.random.default_rng(seed)
    free = random_map(random, random.choice([2, 9, 80])).cells == 0

    def to(cells):
        lattice = np.zeros([2 * size + 1 for size in cells.shape], dtype=bool)
        lattice[1::2, 1::2] = cells
        return ndimage.distance_transform_edt(~ndimage.maximum_filter(lattice, 3))[2:-2, 2:-2]

    expected = np.sqrt(np.maximum(to(~np.pad(free, 1)) ** 2 - 0.5, 0)) - to(np.pad(free, 1))
    with mock.patch.object(distances, "_STRIP_POINTS", int(random.choice([1, 999, 10**6]))):
        assert np.allclose(distances.signed_distances(free, 1.0), expected, atol=1e-4)


def test_a_corridor_is_as_wide_as_its_cells():
    for width in (10, 11):
        floor = OccupancyMap(np.zeros((width, 100), np.int8), 0.05, (0, 0, 0))
        assert gaps(floor, [[2.5, width * 0.025]])[0] == pytest.approx(width * 0.025, abs=1e-3)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(SEEDS)
def test_a_roadmap_connects_what_the_lattice_does_and_no_more(seed):
    random = np.random.default_rng(seed)
    floor = random_map(random, 100)
    clearances = np.sort(random.uniform(0.2, 3, 2)) * floor.resolution
    roomy = np.argwhere(floor.field.values >= clearances[-1])
    pins = roomy[random.integers(len(roomy), size=12)].T
    roadmap = build_roadmap(floor, clearances, 2 * clearances[-1], pins, across=4)
    points = floor.lattice_points(pins)
    for clearance in clearances:
        ways = ways_from(roadmap, points[0], clearance)
        reached = np.isfinite(ways[[roadmap.nearest(point) for point in points]])
        surely = ndimage.label(floor.field.values >= clearance)[0][tuple(pins)]
        hardly = floor.field.values >= clearance - floor.resolution / 8
        possibly = ndimage.label(hardly, np.ones((3, 3)))[0][tuple(pins)]
        assert reached[surely == surely[0]].all() and not reached[possibly != possibly[0]].any()
    along = np.linspace(*roadmap.points[roadmap.edges], 30)
    assert (floor.clearance(along) >= roadmap.narrowest - floor.resolution / 8).all()
