"""The simulated lidar, against marching along each beam in small steps."""

import math

import numpy as np
import pytest
from matplotlib.path import Path

from stl_pi2.scenario.maps import OccupancyMap
from stl_pi2.simulation.lidar import Lidar

STEP = 0.001
L_SHAPE = np.array([[0, 0], [1, 0], [1, 0.3], [0.3, 0.3], [0.3, 1], [0, 1]])


def is_solid(points, floor, discs, polygon):
    row, column = (np.floor(part).astype(int) for part in floor.to_grid(*points.T))
    walls = np.pad(floor.cells != 0, 1, constant_values=True)
    solid = walls[np.clip(row, -1, 40) + 1, np.clip(column, -1, 50) + 1]
    for x, y, radius in discs:
        solid |= np.hypot(*(points - (x, y)).T) < radius
    return solid | Path(polygon).contains_points(points)


@pytest.mark.parametrize("seed", range(6))
def test_each_beam_ends_at_the_first_solid_thing(seed):
    random = np.random.default_rng(seed)
    cells = random.choice([0, 100, -1], (40, 50), p=[0.97, 0.02, 0.01]).astype(np.int8)
    floor = OccupancyMap(cells, 0.1, (-1.0, 0.5, random.uniform(-3, 3)))
    places = np.column_stack(floor.to_world(*random.uniform(8, 32, (2, 40))))
    discs = np.column_stack([places[:8], random.uniform(0.05, 0.3, 8)])
    scene = (floor, discs, L_SHAPE + places[8])
    pose = (*places[9:][~is_solid(places[9:], *scene)][0], random.uniform(-7, 7))
    lidar = Lidar(90, [math.tau, 4.7][seed % 2], max_range=2.0)

    ranges = lidar.scan(pose, floor, discs, [scene[2]])

    assert np.isfinite(ranges).any()
    for angle, reach in zip(lidar.angles + pose[2], ranges, strict=True):
        along = np.append(np.arange(0, min(reach, 2.0) - 1e-6, STEP), min(reach + 1e-7, 2.0))
        solid = is_solid(pose[:2] + np.outer(along, [np.cos(angle), np.sin(angle)]), *scene)
        assert not solid[:-1].any()
        assert solid[-1] == np.isfinite(reach)


def test_no_beam_slips_through_a_corner():
    room = OccupancyMap(np.zeros((4, 4), np.int8), 0.5, (-1.0, -1.0, 0.0))
    assert Lidar(8).scan((0, 0, 0), room) == pytest.approx([1, math.sqrt(2)] * 4)


def test_noise_has_its_deviation_and_repeats_with_the_seed():
    room = OccupancyMap(np.zeros((4, 4), np.int8), 1.0, (-2.0, -2.0, 0.0))
    exact = Lidar(2000).scan((0, 0, 0), room)
    first, again, other = (Lidar(2000, noise=0.02, seed=s).scan((0, 0, 0), room) for s in (1, 1, 2))
    assert np.std(first - exact) == pytest.approx(0.02, rel=0.1)
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
