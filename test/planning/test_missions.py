"""Missions are judged by where the robots go, and not by the planner's own account."""

import dataclasses
import itertools
import math
import types

import numpy as np
import pytest
from mission_cases import PLACES, UNICYCLE, building, longest_gap, patrol, times_in, with_store

import stl_pi2
from stl_pi2.logic.task_monitor import TaskMonitor
from stl_pi2.planning.missions import stretches
from stl_pi2.planning.missions.reading import NoMission
from stl_pi2.planning.missions.site import Site
from stl_pi2.planning.missions.timetable import plan_timetable
from stl_pi2.planning.planner import Planner
from stl_pi2.planning.remainder import restarted
from stl_pi2.scenario.loading import parse_scenario

BATTERY = with_store("0.1*docked*(1 - level) - 0.002 - 0.02*v^2", 0.6)
BIN = with_store("0.5*sqrt(v^2 + 0.0001) - 0.3*docked*level", 12)


def learnt(scenario):
    run = stl_pi2.learn(scenario)
    assert run.satisfied
    return run.verdict.states


def planned(scenario, **options):
    window = Planner.next_window(scenario.problem, math.inf, **options)
    states = window.guess[:, 0].T
    assert not window.late
    assert scenario.problem.score(states, window.inputs[:, 0].T)[1] >= 0.05
    return states


def test_a_long_patrol_goes_round_at_the_slowest_pace_that_is_in_time(tmp_path):
    path = learnt(building(tmp_path, patrol(60, 600), 600))[:, :2]
    assert all(longest_gap(path, place) <= 60.25 for place in PLACES)
    # A lap through the centres is 28 m.
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).sum() < 10 * 28


def test_a_stretch_survives_a_coarse_solution_that_has_lost_its_way(tmp_path, monkeypatch):
    def stays_at_the_start_once(objective, states, *_):
        monkeypatch.undo()
        return types.SimpleNamespace(states=states[..., :1].repeat(states.shape[2], axis=2))

    monkeypatch.setattr(stretches, "optimise", stays_at_the_start_once)
    path = planned(building(tmp_path, patrol(60, 120), 120))[:, :2]
    assert all(longest_gap(path, place) <= 60.25 for place in PLACES)


@pytest.mark.parametrize(
    ("robot", "rule", "low", "high"),
    [(BATTERY, "r.level >= 0.2", 0.2, 1), (BIN, "r.level <= 25", 0, 25)],
)
def test_a_store_is_refilled_at_a_station_that_the_task_does_not_name(
    tmp_path, robot, rule, low, high
):
    states = learnt(building(tmp_path, f"{patrol(80, 240)} and always {rule}", 240, **robot))
    assert all(longest_gap(states[:, :2], place) <= 80.25 for place in PLACES)
    assert low <= states[:, 3].min() and states[:, 3].max() <= high
    assert np.linalg.norm(states[:, :2] - [6, 1], axis=1).min() < 0.6


def test_a_one_way_corridor_is_gone_round(tmp_path):
    task = "eventually inside(r, b) and always (inside(r, south) -> r.v*cos(r.theta) <= 0.06)"
    south = {"south": {"box": {"x": [4, 8], "y": [-1, 4]}}}
    assert learnt(building(tmp_path, task, 40, regions=south))[:, 1].max() > 5


def test_a_slow_zone_gets_the_time_that_it_takes(tmp_path):
    task = "eventually[0,20] inside(r, b) and always (inside(r, slow) -> r.v <= 0.35)"
    slow = {"slow": {"box": {"x": [4, 8], "y": [-1, 9]}}}
    states = planned(building(tmp_path, task, 20, regions=slow))
    assert 0.25 * np.count_nonzero(np.abs(states[:, 0] - 6) < 2) >= 4 / 0.35


def test_a_moving_place_is_followed_round_a_corner(tmp_path):
    walk = np.array([[0, 4.2, 1.5], [15, 10.5, 1.5], [27, 10.5, 6.5], [80, 1.5, 6.5]])
    person = {"person": {"circle": {"center": walk.tolist(), "radius": 0.2}}}
    scenario = building(tmp_path, "always (0.2 <= clear(r, person) <= 1.2)", 80, regions=person)
    states = learnt(scenario)
    there = [np.interp(0.25 * np.arange(len(states)), walk[:, 0], axis) for axis in walk.T[1:]]
    assert np.abs(np.linalg.norm(states[:, :2] - np.transpose(there), axis=1) - 1.15).max() <= 0.5


def test_two_robots_share_a_patrol_that_is_too_long_for_one(tmp_path):
    robots = {"r": UNICYCLE | {"start": [2, 3, 1.5]}, "s": UNICYCLE | {"start": [10, 3, 1.5]}}
    either = "eventually[0,22] (inside(r, p) or inside(s, p))"
    task = f"all(always[0,60] {either} for p in regions)"
    states = learnt(building(tmp_path, task, 82, robots=robots))
    for place in PLACES:
        assert min(longest_gap(states[:, i : i + 2], place) for i in (0, 3)) <= 22.25


def test_robots_take_turns_at_a_place_with_room_for_one(tmp_path):
    robots = {"r": UNICYCLE | {"start": [3, 1, 0]}, "s": UNICYCLE | {"start": [3, 2, 0]}}
    task = "all(eventually always[0,5] dist(q, [10.5, 1.5]) <= 0.2 for q in robots)"
    states = planned(building(tmp_path, task, 30, robots=robots))
    there = [np.linalg.norm(states[:, i : i + 2] - PLACES["b"], axis=1) <= 0.15 for i in (0, 3)]
    assert min(own.sum() for own in there) > 20 and not (there[0] & there[1]).any()


def test_stops_come_in_the_order_that_the_formula_asks_for(tmp_path):
    task = "eventually (inside(r, c) and eventually[5,20] inside(r, a))"
    task += " and (outside(r, b) until inside(r, d)) and eventually inside(r, b)"
    path = planned(building(tmp_path, task, 70))[:, :2]
    assert times_in(path, "d").min() < times_in(path, "b").min()
    assert any(5 <= a - c <= 20 for a in times_in(path, "a") for c in times_in(path, "c"))


def test_the_order_of_a_tour_is_the_shortest():
    points = np.random.default_rng(0).uniform(0, 10, (7, 2)).round(1)
    visits = " and ".join(f"eventually dist(r, {point}) <= 0.1" for point in points.tolist())
    robots = "{r: {model: integrator, start: [0, 0], max_speed: 1}}"
    scenario = parse_scenario(f"{{horizon: 100, dt: 1, robots: {robots}, task: '{visits}'}}")

    def length(stops):
        return np.linalg.norm(np.diff([[0, 0], *stops], axis=0), axis=1).sum()

    found = [visit.stop.entry for visit in plan_timetable(Site(scenario.problem)).visits]
    assert length(found) < 1.03 * min(map(length, itertools.permutations(points)))


def test_a_patrol_may_start_at_one_of_its_places(tmp_path):
    robots = {"r": UNICYCLE | {"start": [*PLACES["a"], 0]}}
    small = {name: {"circle": {"center": at, "radius": 0.1}} for name, at in PLACES.items()}
    problem = building(tmp_path, patrol(90, 400), 400, robots=robots, regions=small).problem
    table = plan_timetable(Site(problem))
    assert table.site.starts[0] in [visit.stop.entry for visit in table.visits]
    assert not table.late


def test_time_in_hand_brings_a_stop_forward(tmp_path):
    scenario = building(tmp_path, "eventually[0,30] inside(r, b)", 30)
    assert times_in(planned(scenario)[:, :2], "b").min() > 28
    assert 16 < times_in(planned(scenario, time_in_hand=10)[:, :2], "b").min() <= 20


def test_the_next_window_is_the_same_however_long_the_mission_is(tmp_path):
    short = building(tmp_path, "true", 10).problem
    windows = []
    for horizon in (3600, 3_600_000):
        task = stl_pi2.logic.parser.parse_formula(patrol(60, horizon), short.vocabulary)
        problem = dataclasses.replace(short, steps=4 * horizon).with_task(task & short.task)
        windows.append(Planner.next_window(problem, 60))
    assert windows[0].problem.horizon == pytest.approx(60, abs=15)
    assert np.array_equal(windows[0].guess, windows[1].guess)


def test_window_after_window_keeps_the_battery_and_the_deadlines(tmp_path):
    """Each window is far shorter than a round, so it has to respect what comes after it."""
    task = f"{patrol(80, 200)} and always r.level >= 0.2"
    problem = building(tmp_path, task, 200, **BATTERY).problem
    monitor = TaskMonitor(problem.positive_task, problem.predicates, problem.grid)
    states = problem.start[None]
    monitor.update(problem.predicate_values(states)[0])
    while (done := len(states) - 1) < problem.steps:
        owed = monitor.owed(0.05, done * problem.dt)
        rest = dataclasses.replace(problem, task=owed, steps=problem.steps - done)
        window = Planner.next_window(restarted(rest, 0.0, states[-1], np.zeros(2)), 30, 3.0)
        ahead = window.guess[:, 0].T[1:]
        for values in problem.predicate_values(ahead):
            monitor.update(values)
        states = np.vstack([states, ahead])
    assert all(longest_gap(states[:, :2], place) <= 80.25 for place in PLACES)
    assert states[:, 3].min() >= 0.2


@pytest.mark.parametrize(
    "task",
    [
        "always (inside(r, a) -> eventually[0,20] inside(r, b))",
        "eventually r.theta >= 1",
        "always eventually[3,3] inside(r, a)",
    ],
)
def test_what_is_no_list_of_stops_is_left_to_the_search(tmp_path, task):
    problem = building(tmp_path, task, 30).problem
    with pytest.raises(NoMission):
        plan_timetable(Site(problem))
    assert Planner.next_window(problem, 10) is None
