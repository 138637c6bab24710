"""Long tasks: only the next stretch is planned, and calls are answered as they come."""

import dataclasses

import numpy as np
import pytest

import stl_pi2
from benchmarks.shift import Shift, drive_shift
from stl_pi2.driving.events import Event, EventLog
from stl_pi2.logic.parser import parse_formula
from stl_pi2.scenario.deadlines import within
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.world import World

YARD = """
horizon: 120
dt: 0.5
models:
  amr:
    states: [x, y, theta, charge]
    inputs: {v: 1.0, omega: 1.5}
    weights: [1, 0.001]
    where: {docked: "0.5*(1 + tanh((0.6 - sqrt(x^2 + y^2 + 0.0001))/0.1))"}
    rates: [v*cos(theta), v*sin(theta), omega, 0.08*docked*(1 - charge) - 0.002 - 0.01*v^2]
robots: {r: {model: amr, start: [0, 0, 0, 0.7]}}
regions:
  a: {circle: {center: [7, 0], radius: 0.5}}
  b: {circle: {center: [1, 5], radius: 0.5}}
  desk: {circle: {center: [6, 5], radius: 0.5}}
signals: {call: false}
task: >
  all(always eventually[0,100] inside(r, s) for s in [a, b])
  and always r.charge >= 0.2 and always (call -> eventually[0,50] inside(r, desk))
min_robustness: 0.05
"""


@pytest.mark.slow
def test_the_first_minutes_of_an_endless_shift():
    shift = parse_scenario(YARD)
    run = stl_pi2.learn(parse_scenario(YARD.replace("always eventually", "eventually")))
    endless = dataclasses.replace(shift, problem=dataclasses.replace(shift.problem, steps=10**12))
    driver = stl_pi2.Driver(run, background=False, world=World(endless.problem))
    troubles = Shift(between_calls=100, between_holds=100, hold=3, stretch=120)
    seen = next(drive_shift(endless, driver, troubles))
    assert not driver.lost and seen.calls and seen.holds
    assert seen.longest_gap <= 100 and seen.longest_answer <= 50 and seen.least_charge >= 0.2


def test_an_endless_patrol_is_planned_a_window_at_a_time():
    scenario = parse_scenario(
        """
horizon: 100
dt: 1
robots: {r: {model: integrator, start: [0, 0], max_speed: 1}}
task: all(always eventually[0,100] dist(r, [x, 0]) <= 1 for x in [0, 20])
min_robustness: 0.05
"""
    )
    world = World(dataclasses.replace(scenario.problem, steps=10**12))
    driver, path = stl_pi2.Driver(stl_pi2.learn(scenario), world=world), [np.zeros(2)]
    for second in range(600):
        path.append(path[-1] + driver(second, path[-1]))
    for x in (0, 20):
        there = np.flatnonzero(np.hypot(*(np.array(path) - [x, 0]).T) <= 0.95)
        assert np.diff([0, *there, 600]).max() <= 96
    assert not driver.events and len(driver.plans) == 1 and driver.plan.start > 400


@pytest.mark.parametrize("steps", [100, 10**12])
def test_a_short_press_is_answered_by_a_robot_that_has_nothing_else_to_do(steps):
    scenario = parse_scenario(
        """
horizon: 20
dt: 0.2
robots: {r: {model: integrator, start: [0, 0], max_speed: 1}}
signals: {call: false}
task: always (call -> eventually[0,8] dist(r, [3, 0]) <= 0.3)
min_robustness: 0.05
"""
    )
    world = World(dataclasses.replace(scenario.problem, steps=steps))
    driver, path = stl_pi2.Driver(stl_pi2.learn(scenario), world=world), [np.zeros(2)]
    for step in range(90):
        driver.update_signal("call", 0.2 * step, step == 20)
        path.append(path[-1] + 0.2 * driver(0.2 * step, path[-1]))
    away = np.hypot(*(np.array(path) - [3, 0]).T)
    assert not driver.lost and away[20] == pytest.approx(3) and away[:59].min() <= 0.25


def test_a_deadline_that_a_person_brings_is_met_by_a_robot_that_is_on_its_plan():
    scenario = parse_scenario(
        """
horizon: 15
dt: 0.25
robots: {r: {model: integrator, start: [0, 0], max_speed: 1}}
regions: {people: {tracked: {radius: 0.25}}}
task: always (clear(r, people) <= 5 -> eventually[0,5] r.x >= 2)
min_robustness: 0.05
"""
    )
    driver, path = stl_pi2.Driver(stl_pi2.learn(scenario)), [np.zeros(2)]
    for time in np.arange(0, 7, 0.25):
        driver.update_tracks("people", time, {1: (0, 4.5)} if time >= 2 else {})
        path.append(path[-1] + 0.25 * driver(time, path[-1]))
    assert not driver.lost and np.max(path, axis=0)[0] >= 2


def test_a_stretch_has_only_what_falls_due_in_it():
    task = (
        "always eventually[0,30] x >= 1 and always x <= 9 and always[500,600] x <= 0"
        " and eventually[0,80] x >= 2 and eventually[0,800] x >= 3"
    )
    due = (
        "always[0,70] eventually[0,30] x >= 1 and always[0,100] x <= 9 and eventually[0,80] x >= 2"
    )
    assert within(parse_formula(task), 100) == parse_formula(due)


def test_the_event_log_keeps_only_the_latest():
    log = EventLog()
    for second in range(3000):
        log.note(Event("waited", second, second + 0.5))
    assert len(log.events) == 1000 and log.events[-1].start == 2999
