import math

import numpy as np
import pytest

from stl_pi2.robot_io.delay_referee import DelayReferee
from stl_pi2.robot_io.frames import compose_poses
from stl_pi2.robot_io.odometry import OdometryPredictor

TICK, LATE = 1 / 30, 12  # the stamps are this many ticks late


def weaving(time):
    return np.array([0.4 + 0.2 * math.sin(2 * time), 0, 0, math.sin(3 * time)])


def speeding_up(time):
    return np.array([0.15 * time, 0, 0, 0])


def refuted_at(command, is_late, every, obeys, lag, noise):
    """Return when the delay is refuted, for a base that is held for its first second."""
    odometer, random = OdometryPredictor(), np.random.default_rng(0)
    referee, poses, twist = DelayReferee(odometer), [np.zeros(4)] * (LATE + 1), np.zeros(4)
    for tick in range(240):
        now = tick * TICK
        if tick % every == 0:
            pose = poses[-1 - LATE * is_late] + random.normal(0, noise, 4)
            odometer.add(now - LATE * TICK, now, pose, None)
            if referee.refutes(LATE * TICK):
                return now
        odometer.command(now, command(now))
        twist = (now >= 1) * (twist + TICK / (TICK + lag) * (obeys * command(now) - twist))
        poses.append(compose_poses(poses[-1], TICK * twist))
    return math.inf


@pytest.mark.parametrize("command", [weaving, speeding_up])
@pytest.mark.parametrize("every", [1, 10])
@pytest.mark.parametrize(("obeys", "lag", "noise"), [(1, 0, 0), (0.95, 0.1, 0.002)])
def test_a_clock_that_is_behind_soon_shows(command, every, obeys, lag, noise):
    assert refuted_at(command, False, every, obeys, lag, noise) < 2.5


@pytest.mark.parametrize("command", [weaving, speeding_up])
@pytest.mark.parametrize("every", [1, 10])
@pytest.mark.parametrize(("obeys", "lag", "noise"), [(1, 0, 0), (0.7, 0, 0), (0.9, 0.3, 0.003)])
def test_a_true_delay_stands(command, every, obeys, lag, noise):
    assert refuted_at(command, True, every, obeys, lag, noise) == math.inf
