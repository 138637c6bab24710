"""Robots among things that their plan does not know of, judged by what was really there."""

import functools
import math

import numpy as np
import pytest

import stl_pi2
from stl_pi2.replaying import Hold, drive_simulated
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.simulation.engine import NumpyEngine

ROBOTS = {
    "unicycle": "unicycle, start: [0, 0, 0], max_speed: 1, max_turn_rate: 2, radius: 0.2",
    "integrator": "integrator, start: [0, 0], max_speed: 1, radius: 0.2",
    "double_integrator": "double_integrator, start: [0, 0], max_acceleration: 1.5, radius: 0.2",
    "outline": "unicycle, start: [0, 0, 0], max_speed: 1, max_turn_rate: 2, max_reverse_speed: 0, "
    "max_acceleration: 2, footprint: [[0.3, 0.15], [-0.1, 0.15], [-0.1, -0.15], [0.3, -0.15]]",
    "car": "car, start: [0, 0, 0, 0], radius: 0.2",
}
TRIP = """
horizon: 20
dt: 0.1
models:
  car:
    states: [x, y, theta, v]
    inputs: {accelerate: 1.5, steer: 1.5}
    rates: [v*cos(theta), v*sin(theta), v*steer, accelerate]
robots: {bot: {model: ROBOT}}
regions:
  goal: {circle: {center: [5, 0], radius: 0.5}}
  clutter: {sensed: {}}
  people: {tracked: {radius: 0.25}}
task: eventually[0,19] always inside(bot, goal)
min_robustness: 0.03
plant: {lidar: {beams: 240, range: 4, noise: 0.005}}
"""
CORRIDOR = "eventually[0,19] always inside(bot, goal) and always abs(bot.y) <= 0.6"


def box(left, right, bottom, top):
    return {"box": {"x": [left, right], "y": [bottom, top]}}


@functools.cache
def learnt(robot="unicycle", **overrides):
    run = stl_pi2.learn(parse_scenario(TRIP.replace("ROBOT", ROBOTS[robot]), overrides=overrides))
    assert run.satisfied
    return run


def drive(run, **plant):
    changes = {f"plant.{key}": value for key, value in plant.items()}
    return drive_simulated(run, scenario=parse_scenario(run.scenario.text, overrides=changes))


def assert_met(driven):
    assert driven.verdict.robustness >= 0.03, [str(event) for event in driven.events]
    assert "lost" not in [event.kind for event in driven.events]


@pytest.mark.parametrize("robot", ROBOTS)
def test_it_goes_round_a_box_that_only_the_lidar_shows(robot):
    driven = drive(learnt(robot), obstacles={"box": box(2, 2.8, -0.5, 0.4)})
    assert_met(driven)
    if robot in ("unicycle", "outline"):
        assert driven.inputs[:, 0].min() > -0.05


def test_with_nothing_in_its_way_it_drives_as_if_it_had_no_sensors():
    aside = drive(learnt(), obstacles={"box": box(2, 3, 1, 2)})
    assert np.array_equal(aside.states, drive(learnt()).states)


def test_it_finds_its_way_out_of_a_dead_end_that_it_could_not_see():
    walls = [box(3.5, 3.6, -1.5, 1.5), box(1.5, 3.6, 1.4, 1.5), box(1.5, 3.6, -1.5, -1.4)]
    driven = drive(learnt(), obstacles=dict(zip("abc", walls, strict=True)), lidar={"range": 2})
    assert_met(driven)
    assert np.abs(driven.states[:, 1]).max() > 1.7


def test_it_stops_at_another_place_in_a_goal_that_is_partly_taken():
    assert_met(drive(learnt(), obstacles={"box": box(4.3, 4.85, -0.3, 0.3)}))


def test_a_detour_leaves_out_no_stop_and_cuts_none_short():
    posts = {"before": box(0.9, 1.1, -0.1, 0.1), "after": box(3.1, 3.5, -0.4, 0.4)}
    assert_met(drive(learnt(task=DWELL), obstacles=posts))


DWELL = (
    "eventually[0,8] always[0,5] dist(bot, [2, 0]) <= 0.4 "
    "and eventually[0,19] always inside(bot, goal)"
)


def test_it_keeps_its_stop_while_someone_passes_close_by():
    walk = [[5, 2, 5], [9, 2, 0.62], [11, 2, 0.62], [15, 2, 5]]
    assert_met(drive(learnt(task=DWELL), tracks={"people": {"ann": walk}}))


def test_a_stop_that_is_given_up_for_someone_is_reported():
    driven = drive(learnt(task=DWELL), tracks={"people": {"ann": [[6, 2, 4], [14, 2, -4]]}})
    assert driven.verdict.robustness < 0 and "lost" in [event.kind for event in driven.events]


def test_it_stops_beside_someone_who_stands_in_its_goal():
    assert_met(drive(learnt(), tracks={"people": {"ann": [[0, 4.7, 0], [20, 4.7, 0]]}}))


def test_a_detour_keeps_out_of_what_the_task_forbids():
    run = learnt(task="eventually[0,19] always inside(bot, goal) and always bot.y <= 0.5")
    assert_met(drive(run, obstacles={"box": box(2, 2.5, -1.5, 0.3)}))


def test_it_waits_at_a_door_and_goes_on_when_that_opens():
    door = box(2.5, 2.6, -1, 1) | {"waypoints": [[9, 2.55, 0], [10, 2.55, 2.5]]}
    wall = box(7, 7.1, -3, 3)  # a beam with no return is believed only as far as one has come back
    driven = drive(learnt(task=CORRIDOR), obstacles={"door": door, "wall": wall})
    assert_met(driven)
    assert "blocked" in [event.kind for event in driven.events]


def test_where_no_way_is_left_it_says_where_and_touches_nothing():
    driven = drive(learnt(task=CORRIDOR), obstacles={"door": box(2.5, 2.6, -1, 1)})
    (lost,) = [event for event in driven.events if event.kind == "lost"]
    assert "bot is blocked at (2." in lost.detail
    assert driven.states[:, 0].max() < 2.3 and not driven.inputs[-1].any()


@pytest.mark.parametrize(
    "walk",
    [
        [[0, 7, 0.05], [9, -2, 0.05]],  # head on
        [[0, -3, 0], [8, 7, 0.1]],  # from behind
        [[0, 1.5, 4], [10, 1.5, -4]],  # across
        [[0, 2.5, 0], [20, 2.5, 0]],  # stands
    ],
)
def test_it_keeps_clear_of_someone_who_does_not_look(walk):
    assert_met(drive(learnt(), tracks={"people": {"ann": walk}}))


def test_it_is_slow_before_it_is_near_people():
    rule = "always (clear(bot, people) <= 1 -> bot.v <= 0.15)"
    run = learnt(task=f"eventually[0,19] always inside(bot, goal) and {rule}")
    driven = drive(run, tracks={"people": {"ann": [[0, 6, 0.9], [12, -2, 0.9]]}})
    assert_met(driven)
    assert driven.inputs[:, 0].max() > 0.25


def test_two_robots_go_round_a_box_and_clear_of_each_other():
    other = "{model: integrator, start: [0, 1], max_speed: 1, radius: 0.2}"
    task = "eventually[0,19] always (inside(bot, goal) and dist(other, [5, 1.2]) <= 0.4)"
    run = learnt(**{"robots.other": other, "task": task})
    assert_met(drive(run, obstacles={"box": box(2, 2.5, -1.2, 0.3)}))


def test_two_robots_take_turns_at_a_door_that_no_map_shows():
    other = "{model: unicycle, start: [5, 1, 3.14], max_speed: 1, max_turn_rate: 2, radius: 0.2}"
    task = "eventually[0,19] always (inside(bot, goal) and dist(other, [0, 1]) <= 0.4)"
    run = learnt(**{"robots.other": other, "task": task})
    driven = drive(run, obstacles={"a": box(2.3, 2.7, -4, 0.1), "b": box(2.3, 2.7, 0.9, 5)})
    assert driven.verdict.robustness > 0


def bump_into(run, stops):
    """Drive with no sensors, on a floor where a robot cannot move to where `stops` says."""
    problem = run.scenario.problem
    driver, engine = stl_pi2.Driver(run), NumpyEngine(problem, run.scenario.plant)
    states = [problem.start]
    for time in problem.grid.times[:-1]:
        after = engine.step(states[-1], driver(time, states[-1]), problem.dt, 0.0)
        states.append(states[-1] if stops(*after[:2]) else after)
    return driver, np.array(states)


LONGER = {"horizon": 60, "task": "eventually[0,58] always inside(bot, goal)"}


def test_a_robot_that_is_stopped_by_something_unseen_backs_out_and_goes_round():
    driver, states = bump_into(learnt(**LONGER), lambda x, y: math.hypot(x - 1.5, y) < 0.35)
    assert not driver.lost and math.dist(states[-1, :2], (5, 0)) < 0.47
    assert (np.maximum.accumulate(states[:, 0]) - states[:, 0]).max() > 0.2


def test_a_robot_that_finds_no_way_past_something_unseen_says_where():
    driver, states = bump_into(learnt(**LONGER), lambda x, y: x > 1.5)
    assert "bot is blocked at (1." in driver.lost
    assert np.ptp(states[:, 1]) > 0.4  # it has tried other ways


@pytest.mark.parametrize("robot", ["unicycle", "double_integrator"])
def test_a_hold_that_ends_while_the_robot_tries_to_back_out_is_no_obstacle(robot):
    driven = drive_simulated(learnt(robot), [Hold("bot", 4, 7.8)])
    assert_met(driven)
    assert "blocked" in [event.kind for event in driven.events]
    assert np.abs(driven.states[:, 1]).max() < 0.1
