"""A localiser that is off, and scans that tell by how much."""

import math

import numpy as np
import pytest

from stl_pi2.robot_io.frames import compose_poses, origin_of_frame
from stl_pi2.robot_io.scan_matching import ScanMatcher
from stl_pi2.scenario.maps.occupancy import FREE, OCCUPIED, OccupancyMap
from stl_pi2.simulation.lidar import Lidar

ODOMETRY = np.array([7.0, -3.0, 0.0, 2.0])


def hall(length=8.0, width=5.0):
    """Its walls are two cells thick, with free cells behind them."""
    cells = np.full((round(width * 20) + 24, round(length * 20) + 24), FREE, np.int8)
    cells[10:-10, 10:-10] = OCCUPIED
    cells[12:-12, 12:-12] = FREE
    return OccupancyMap(cells, 0.05, (-0.6, -0.6, 0.0))


def matched(matcher, floor, truth, error, discs=None, times=(0.0, 0.2, 0.4, 0.6, 0.8)):
    lidar = Lidar(noise=0.02)
    for time in times:
        ranges = lidar.scan(truth[[0, 1, 3]], floor, discs)
        angles, ranges = lidar.angles[np.isfinite(ranges)], ranges[np.isfinite(ranges)]
        hits = ranges * [np.cos(angles), np.sin(angles)]
        matcher.add(time, ODOMETRY, origin_of_frame(ODOMETRY, truth + error), hits)
    return compose_poses(matcher.correction, ODOMETRY) - truth


@pytest.mark.parametrize("seed", range(8))
def test_the_pose_is_found_among_things_that_the_map_does_not_show(seed):
    random, floor = np.random.default_rng(seed), hall()
    truth = np.array([random.uniform(2, 6), random.uniform(2, 3), 0, random.uniform(-9, 9)])
    bearings, away = random.uniform(0, math.tau, 5), 0.3 * np.exp(1j * seed)
    discs = np.c_[truth[0] + 1.5 * np.cos(bearings), truth[1] + 1.5 * np.sin(bearings), [0.25] * 5]
    matcher = ScanMatcher(floor)
    left = matched(matcher, floor, truth, np.array([away.real, away.imag, 0, 0.05]), discs)
    assert left == pytest.approx(np.zeros(4), abs=0.02)
    assert matcher.largest_shift == pytest.approx(0.3, abs=0.03)


def test_along_a_corridor_the_localiser_decides():
    floor, truth = hall(length=40, width=2), np.array([20.0, 1, 0, 0.3])
    left = matched(ScanMatcher(floor), floor, truth, np.array([0.2, 0.2, 0, 0]))
    assert left == pytest.approx([0.2, 0, 0, 0], abs=0.02)


@pytest.mark.parametrize("real", [hall(4.4, 3.4), None], ids=["another room", "open ground"])
def test_scans_that_do_not_fit_give_the_pose_back_to_the_localiser(real):
    floor, truth, error = hall(), np.array([3.7, 2.7, 0, 0]), np.array([0.1, -0.2, 0, 0.02])
    matcher = ScanMatcher(floor)
    matched(matcher, floor, truth, error)
    left = matched(matcher, real, truth, error, times=np.arange(1, 3, 0.2))
    assert left == pytest.approx(error, abs=0.005)


def test_a_localiser_that_is_told_another_place_is_believed_at_once():
    floor, truth, error = hall(), np.array([2.0, 2, 0, 0]), np.array([3.0, 1.5, 0, 1])
    matcher = ScanMatcher(floor)
    matched(matcher, floor, truth, 0 * error)
    assert matched(matcher, floor, truth, error, times=[0.95]) == pytest.approx(error)
