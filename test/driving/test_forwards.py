"""Robots go forwards, unless the task needs them to reverse or it saves much."""

import functools

import numpy as np
import pytest
import yaml
from driving_cases import drive
from lagging_bodies import Flaws, drive_body

import stl_pi2
from stl_pi2.driving.homing import Homing
from stl_pi2.errors import InputError
from stl_pi2.robot_io.mobile_base import MobileBase
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.simulation.engine import NumpyEngine

UNICYCLE = {"model": "unicycle", "start": [0, 0, 0], "max_speed": 1, "max_turn_rate": 2}
OWN = {
    "states": ["x", "y", "theta"],
    "inputs": {"v": 1, "omega": 2},
    "weights": {"v": 1, "omega": 0},
    "rates": ["v*cos(theta)", "v*sin(theta)", "omega"],
}
BEHIND = "eventually always dist(bot, [-4, 0.5]) <= 0.3"
THERE_AND_BACK = (
    "always[7,10] dist(bot, [3, 0]) <= 0.1 and always[17,20] dist(bot, [0, 0.5]) <= 0.1"
)


@functools.cache
def learnt(task, horizon=20, own=False, **keys):
    robot = {"model": "own", "start": [0, 0, 0]} if own else UNICYCLE | keys
    document = {"horizon": horizon, "dt": 0.1, "robots": {"bot": robot}, "task": task}
    document |= {"min_robustness": 0.05} | ({"models": {"own": OWN}} if own else {})
    run = stl_pi2.learn(parse_scenario(yaml.safe_dump(document)))
    assert run.satisfied
    return run


def advances(states):
    x, y, heading = states.T
    return np.diff(x) * np.cos(heading[:-1]) + np.diff(y) * np.sin(heading[:-1])


def reversed_share(states):
    moves = advances(states)
    return -moves[moves < 0].sum() / np.abs(moves).sum()


@pytest.mark.parametrize("own", [False, True])
def test_a_plan_turns_round_where_that_is_free(own):
    assert reversed_share(learnt(THERE_AND_BACK, own=own).verdict.states) < 0.02


def test_learning_keeps_the_optimum_and_the_driver_turns_round():
    run = learnt(BEHIND)
    assert run.cost == pytest.approx((np.hypot(4, 0.5) - 0.25) ** 2 / 20, rel=0.006)
    flawed = drive_body(run, stl_pi2.Driver(run), Flaws(command_rate=20, lag=0.1), substeps=2)[0]
    for episode in (drive(run, stl_pi2.Driver(run)), flawed):
        assert episode.verdict.satisfied and reversed_share(episode.states) < 0.02


@pytest.mark.parametrize(
    ("task", "horizon"),
    [
        ("eventually bot.x <= -2 and always abs(bot.theta) <= 0.5", 6),
        ("eventually bot.x <= -0.5", 2),
    ],
    ids=["needed", "saves_much"],
)
def test_the_driver_reverses_where_it_has_cause(task, horizon):
    run = learnt(task, horizon)
    episode = drive(run, stl_pi2.Driver(run))
    assert episode.verdict.satisfied and reversed_share(episode.states) > 0.9


def test_a_robot_that_is_spun_round_turns_back():
    def spin(time, state):
        state[2] += 3.0 * (abs(time - 2) < 0.01)

    run = learnt("eventually always dist(bot, [4, 0.5]) <= 0.3")
    episode = drive(run, stl_pi2.Driver(run), spin)
    assert episode.verdict.satisfied and reversed_share(episode.states) < 0.02


@pytest.mark.parametrize("limit", [0, 0.1])
def test_the_limit_on_reversing_holds_in_plans_and_after_a_push(limit):
    def push(time, state):
        state[:2] += np.array([-2.0, 0.5]) * (abs(time - 5) < 0.01)

    run = learnt(BEHIND, 10, max_reverse_speed=limit)
    assert advances(run.verdict.states).min() >= -limit * 0.1 - 1e-12
    episode = drive(run, stl_pi2.Driver(run), push)
    assert episode.verdict.satisfied and episode.inputs[:, 0].min() >= -limit


def test_a_plan_uses_all_of_the_limit_that_it_needs():
    task = "eventually bot.x <= -1.9 and always abs(bot.theta) <= 0.1"
    speeds = learnt(task, 10, max_reverse_speed=0.2).verdict.inputs[:, 0]
    assert -0.2 <= speeds.min() < -0.19


def test_a_robot_that_cannot_reverse_drives_home_forwards():
    run = learnt(BEHIND, 10, max_reverse_speed=0)
    scenario, states = run.scenario, [run.verdict.states[-1]]
    base = MobileBase(scenario.problem.robots[0], scenario.wiring.robots[0])
    homing = Homing(scenario.problem, [base], run.verdict.states, run.verdict.inputs)
    engine = NumpyEngine(scenario.problem, scenario.plant)
    for time in np.arange(0, 30, 0.05):
        if (inputs := homing(time, states[-1])) is None:
            break
        states.append(engine.step(states[-1], inputs, 0.05, 0.0))
    x, y, heading = states[-1]
    assert inputs is None and np.hypot(x, y) < 0.1 and np.cos(heading) > 0.99
    assert advances(np.array(states)).min() > -1e-12


@pytest.mark.parametrize("limit", [-0.1, 1.5])
def test_a_limit_out_of_range_is_refused(limit):
    with pytest.raises(InputError, match="robots.bot.max_reverse_speed: must be at"):
        learnt(BEHIND, max_reverse_speed=limit)
