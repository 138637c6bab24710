"""Room and time in hand, judged by where the robot really went."""

import functools

import numpy as np
import pytest
from driving_cases import kinds, learnt

import stl_pi2
from benchmarks.pose_error import ERROR, true_path
from stl_pi2 import Driver, InputError
from stl_pi2.replaying import Hold, Push, drive_simulated
from stl_pi2.scenario.loading import parse_scenario

TEXTS = {
    # A door with 0.1 m to spare on each side, and later a corner with all the room in the world.
    "door": """
horizon: 24
dt: 0.2
robots: {bot: {model: unicycle, start: [0, 1, 0], max_speed: 1, max_turn_rate: 2, radius: 0.2}}
regions:
  left: {box: {x: [2, 2.4], y: [0.3, 9]}}
  right: {box: {x: [2, 2.4], y: [-9, -0.3]}}
  shelf: {box: {x: [6, 7], y: [-9, 1]}}
  goal: {circle: {center: [10, 0], radius: 0.3}}
task: eventually inside(bot, goal) and always all(clear(bot, r) for r in [left, right, shelf])
min_robustness: 0.02
""",
    "rounds": """
horizon: 130
dt: 0.25
robots: {bot: {model: integrator, start: [0, 0], max_speed: 1}}
regions:
  a: {circle: {center: [8, 0], radius: 0.3}}
  b: {circle: {center: [4, 4], radius: 0.3}}
task: all(always[0,90] eventually[0,40] inside(bot, s) for s in [a, b])
min_robustness: 0.05
""",
    "stops": """
horizon: 30
dt: 0.25
robots: {bot: {model: integrator, start: [0, 0], max_speed: 1}}
task: >
  all(eventually always[0,3] dist(bot, [x, 0]) <= 0.3 for x in [4, 8])
  and always[29,30] dist(bot, [12, 0]) <= 0.3
min_robustness: 0.05
""",
    "appointment": """
horizon: 30
dt: 0.25
robots: {bot: {model: integrator, start: [0, 0], max_speed: 1}}
task: eventually[14,16] dist(bot, [3, 0]) <= 0.3 and eventually dist(bot, [3, 9]) <= 0.3
min_robustness: 0.05
""",
}


@functools.cache
def run_of(name):
    run = stl_pi2.learn(parse_scenario(TEXTS[name]))
    assert run.satisfied
    return run


def values_of(episode):
    return episode.scenario.problem.predicate_values(episode.states).T


def test_a_narrow_door_is_taken_in_its_middle_and_limits_nothing_else():
    episode = drive_simulated(run_of("door"))
    goal, left, right, shelf = values_of(episode)
    assert min(left.min(), right.min()) > 0.06 and shelf.min() > 0.3 and goal.max() > 0.2
    assert episode.verdict.cost <= 1.25 * run_of("door").cost


def test_a_replan_keeps_room_too():
    episode = drive_simulated(run_of("door"), [Push("bot", 8.0, (0.0, -2.0))])
    goal, _, _, shelf = values_of(episode)
    assert "replanned" in kinds(episode) and shelf.min() > 0.25 and goal.max() > 0.15


@pytest.mark.parametrize(("allowance", "latest"), [(0, 9.0), (0.1, 9.0), (0.25, 8.4), (0.5, 7.7)])
def test_the_allowance_bounds_the_cost_and_buys_time_in_hand(allowance, latest):
    run = learnt("integrator")
    episode = drive_simulated(run, allowance=allowance)
    arrival = episode.times[np.argmax(values_of(episode)[0] >= 0.05)]
    assert episode.satisfied and episode.verdict.cost <= (1.005 + allowance) * run.cost
    assert arrival <= latest + 1e-6 and (allowance or arrival == pytest.approx(9))


@pytest.mark.parametrize("allowance", [-0.1, np.nan, np.inf, "much"])
def test_a_bad_allowance_is_named(allowance):
    with pytest.raises(InputError, match="the allowance is a share of the cost"):
        Driver(learnt("integrator"), allowance=allowance)


@pytest.mark.slow
def test_with_the_pose_off_only_the_cheapest_plan_touches_a_wall():
    run = learnt("two_rooms")
    problem = run.scenario.problem

    def least_gap(allowance):
        errors = ERROR * np.array([[0, 1], [0, -1]])
        paths = [true_path(run, Driver(run, allowance=allowance), error) for error in errors]
        return problem.map.clearance(np.vstack(paths)).min() - problem.robots[0].radius

    assert least_gap(0) < 0 < least_gap(0.25)


def test_time_in_hand_leaves_no_appointment_early():
    episode = drive_simulated(run_of("appointment"), allowance=0.5)
    assert episode.satisfied and episode.times[np.argmax(values_of(episode)[1] >= 0.05)] < 29


def test_a_patrol_survives_a_hold_just_before_a_visit():
    run = run_of("rounds")
    there = (values_of(drive_simulated(run)) >= 0.05).any(axis=0)
    arrivals = 0.25 * np.flatnonzero(there[1:] & ~there[:-1])
    assert len(arrivals) >= 4
    assert all(drive_simulated(run, [Hold("bot", t - 0.25, 1.0)]).satisfied for t in arrivals[1:4])


def test_after_a_long_hold_the_old_order_is_driven_at_full_speed_with_whole_stops(monkeypatch):
    run = run_of("stops")
    monkeypatch.setattr("stl_pi2.planning.planner.Planner.search", None)
    monkeypatch.setattr("stl_pi2.planning.planner.Planner.retime", None)
    episode = drive_simulated(run, [Hold("bot", 1.0, 9.5)])
    assert episode.satisfied and "replanned" in kinds(episode)
