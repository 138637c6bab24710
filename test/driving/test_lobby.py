"""The shipped example with a lidar, checked against its own file by plain geometry."""

import numpy as np
import pytest
import yaml

import stl_pi2
from stl_pi2.replaying import drive_simulated
from stl_pi2.scenario.loading import config_folder

RADIUS, PERSON = 0.2, 0.25


@pytest.fixture(scope="module")
def run():
    return stl_pi2.learn("lobby")


def to_crate(plant, x, y):
    (left, right), (near, far) = plant["obstacles"]["crate"]["box"].values()
    return np.hypot(x - np.clip(x, left, right), y - np.clip(y, near, far)) - RADIUS


def to_people(plant, times, x, y):
    gaps = []
    for when, px, py in map(np.transpose, plant["tracks"]["people"].values()):
        gap = np.hypot(x - np.interp(times, when, px), y - np.interp(times, when, py))
        gaps.append(np.where((when[0] <= times) & (times <= when[-1]), gap, np.inf))
    return np.min(gaps, axis=0) - RADIUS - PERSON


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_the_cart_goes_round_the_crate_and_slows_for_people(run, seed):
    plant = yaml.safe_load((config_folder() / "lobby.yaml").read_text())["plant"]
    assert to_crate(plant, *run.verdict.states.T[:2]).min() < 0, "the learnt path is blocked"

    episode = drive_simulated(run, seed=seed)
    (x, y, _), speeds = episode.states.T, episode.inputs[:, 0]
    people = to_people(plant, episode.times, x, y)
    assert episode.satisfied
    assert np.hypot(x[-10:] - 9, y[-10:] - 4).max() < 0.4
    assert min(to_crate(plant, x, y).min(), people.min()) > 0.1
    near = people[:-1] <= 1
    assert near.sum() > 10 and speeds[near].max() <= 0.3 < np.median(speeds[~near])
