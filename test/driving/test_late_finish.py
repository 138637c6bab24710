"""With `finish_late`, a miss is recorded and all else is still done on time."""

import functools

import numpy as np
import pytest
from driving_cases import learnt

import stl_pi2
from stl_pi2.replaying import Hold, Push, drive_simulated
from stl_pi2.scenario.loading import parse_scenario

PLACES = """
horizon: 30
dt: 0.25
robots: {bot: {model: integrator, start: [0, 0], max_speed: 1}}
regions:
  a: {circle: {center: [4, 0], radius: 0.3}}
  b: {circle: {center: B, radius: 0.3}}
  people: {tracked: {radius: 0.25}}
signals: {call: false}
min_robustness: 0.05
"""


@functools.cache
def run_of(task, b="[4, 6]"):
    run = stl_pi2.learn(parse_scenario(f"{PLACES.replace('B', b)}task: {task}"))
    assert run.satisfied
    return run


def visits(episode, place):
    return episode.times[np.hypot(*(episode.states - place).T) <= 0.25]


def misses(events):
    return [event.detail for event in events if event.kind == "lost"]


def test_only_the_missed_deadline_is_put_off():
    run = run_of("eventually[0,8] inside(bot, a) and eventually[0,22] inside(bot, b)")
    episode = drive_simulated(run, [Hold("bot", 1.0, 7.0)], finish_late=True)
    assert all("inside(bot, a)" in miss for miss in misses(episode.events))
    assert 8 < visits(episode, [4, 0])[0] < 16 and visits(episode, [4, 6])[0] <= 22
    assert episode.times[-1] == 30


def test_a_missed_stop_waits_for_one_that_can_still_be_made():
    run = run_of("eventually[0,6] inside(bot, a) and eventually[0,14] inside(bot, b)", "[0, 3]")
    episode = drive_simulated(run, [Hold("bot", 0.5, 8.0)], finish_late=True)
    assert visits(episode, [0, 3])[0] <= 14 < visits(episode, [4, 0])[0]


def test_a_patrol_keeps_its_period_after_a_miss():
    run = run_of("all(always[0,20] eventually[0,10] inside(bot, s) for s in [a, b])", "[1, 0]")
    episode = drive_simulated(run, [Hold("bot", 1.0, 9.0)], finish_late=True)
    assert misses(episode.events)
    for place in ([4, 0], [1, 0]):
        times = visits(episode, place)
        assert np.diff(times[times >= 10]).max() <= 10 and times[-1] >= 20


def test_a_brush_is_recorded_once_and_the_robot_carries_on():
    run = run_of("eventually[0,12] inside(bot, a)")
    driver, state, path = stl_pi2.Driver(run, finish_late=True), np.zeros(2), []
    for time in np.arange(0, 12.1, 0.25):
        driver.update_tracks("people", time, {1: state + [0, 0.2]} if 3 <= time < 4 else {})
        path.append(state)
        state = state + 0.25 * driver(time, state)
    (miss,) = misses(driver.events)
    assert "people" in miss and "broken" in miss and not driver.finished
    assert np.hypot(*(np.array(path) - [4, 0]).T).min() <= 0.25


@pytest.mark.parametrize("seconds", [0.25, 4])
def test_a_call_that_cannot_be_answered_in_time_is_answered_late(seconds):
    run = run_of("always (call -> eventually[0,2] bot.x >= 4) and eventually[0,18] bot.y >= 1")
    driver, path = stl_pi2.Driver(run, finish_late=True), [np.zeros(2)]
    for time in np.arange(0, 18, 0.25):
        driver.update_signal("call", time, bool(1 <= time < 1 + seconds))
        path.append(path[-1] + 0.25 * driver(time, path[-1]))
    assert "call" in driver.lost and (np.max(path, axis=0) >= [4, 1]).all()


def test_a_robot_that_is_pushed_into_a_wall_leaves_it_and_keeps_the_rule():
    run = learnt("integrator")
    there = drive_simulated(run).states[30]
    push = Push("bot", 3.0, tuple([1.47, -0.3] - there))
    episode = drive_simulated(run, [push], finish_late=True)
    goal, wall = run.scenario.problem.predicate_values(episode.states).T
    assert misses(episode.events) == ["'always outside(bot, wall)' is broken"]
    assert wall[30] < 0 <= wall[42:].min() and goal[:91].max() >= 0.05


@pytest.mark.slow
def test_it_ends_for_a_robot_that_stays_held():
    episode = drive_simulated(
        run_of("eventually[0,8] inside(bot, a)"), [Hold("bot", 2.0, 1e6)], finish_late=True
    )
    assert misses(episode.events)[-1] == "it stays held or blocked" and 20 < episode.times[-1] < 100
