"""What a task that is not met says, and the verdict on a stay that the horizon cuts."""

import re

import numpy as np
import pytest
from mission_cases import building, patrol, times_in

import stl_pi2
from stl_pi2.planning.planner import why_not
from stl_pi2.results.verdict import Verdict
from stl_pi2.scenario.loading import parse_scenario

ZONES = {"east": {"box": {"x": [8, 13], "y": [-1, 9]}}}


def on_a_line(task, horizon=10, **more):
    robots = {"r": {"model": "integrator", "start": [0, 0], "max_speed": 1}}
    text = f"{{horizon: {horizon}, dt: 0.25, robots: {robots}, min_robustness: 0.05}}"
    return parse_scenario(text, overrides={"task": task} | more)


def test_a_deadline_comes_with_the_time_that_the_way_round_the_walls_needs(tmp_path):
    """The straight line is 4.9 m, and the way round the block 7.3 m."""
    task = "eventually[0,5.5] dist(r, [6, 5.8]) <= 0.3"
    reason = why_not(building(tmp_path, task, 30, block=(1.5, 9, 3, 5)).problem)
    assert "cannot be met in time: it allows 5.5 s" in reason
    assert 8.3 < float(re.search(r"needs about ([\d.]+) s", reason)[1]) < 10


@pytest.mark.parametrize(
    ("task", "words"),
    [
        ("eventually (inside(r, a) and eventually[0,5] inside(r, c))", "it allows 5 s"),
        ("eventually[10,12] inside(r, b) and eventually[10,14] inside(r, d)", "the way between"),
        ("eventually[0,20] inside(r, b) and always[0,25] outside(r, east)", "no place meets both"),
        ("always r.x <= 5 and eventually r.x >= 6", "cannot hold at the same time"),
        ("all(always eventually[0,30] inside(r, p) for p in [a, c])", "end a patrol"),
        (patrol(16, 60), "the way between"),
    ],
)
def test_a_cause_is_named(tmp_path, task, words):
    assert words in why_not(building(tmp_path, task, 60, regions=ZONES).problem)


@pytest.mark.parametrize(
    "task",
    [
        "eventually[0,7.5] inside(r, b)",
        "eventually[0,5.25] inside(r, east)",
        "eventually[0,3] inside(r, b) or eventually[0,30] inside(r, c)",
        "eventually[10,12] inside(r, b) and eventually[10,12] inside(r, east)",
        "eventually[0,40] inside(r, b) and always[0,25] outside(r, east)",
        "always[0,10] r.x <= 5 and eventually r.x >= 6",
        patrol(30, 60),
        "eventually[0,5] (inside(r, a) and always[0,30] r.v <= 0.8 and F[0,25] inside(r, b))",
        "eventually[0,5] (inside(r, a) and always outside(r, d)) and F[10,50] inside(r, b)",
    ],
)
def test_a_task_that_can_just_be_met_is_not_refused(tmp_path, task):
    assert why_not(building(tmp_path, task, 60, regions=ZONES).problem) is None


def test_a_run_that_is_not_met_says_what_to_do_next():
    once = {"learning.searches": 1}
    far = stl_pi2.learn(on_a_line("eventually[0,3] dist(r, [5, 0]) <= 0.2", **once))
    assert "r needs about 4.8" in str(far)
    assert far.summary()["advice"] in str(far)
    three = "all(eventually dist(r, p) <= 0.2 for p in [[3, 0], [-3, 0], [0, 3]])"
    assert "may have missed" in str(stl_pi2.learn(on_a_line(three, **once)))
    published = stl_pi2.learn(on_a_line(three, **{"learning.iterations": 1}), method="paper")
    assert not published.satisfied and "may have missed" not in str(published)


def test_a_stay_is_whole_where_it_can_be(tmp_path):
    task = "eventually (always[0,3] inside(r, a) and eventually always[0,3] inside(r, b))"
    run = stl_pi2.learn(building(tmp_path, task, 25))
    assert run.satisfied and not run.verdict.cut_windows and not run.advice
    assert np.ptp(times_in(run.verdict.states[:, :2], "b")) >= 3


def test_a_stay_is_cut_if_it_must_be_and_the_verdict_says_so():
    run = stl_pi2.learn(on_a_line("eventually always[0,3] dist(r, [5, 0]) <= 0.2", horizon=6))
    assert run.satisfied
    assert "only because the horizon cuts a window short" in str(run)
    assert len(run.summary()["cut_windows"]) == 1


@pytest.mark.parametrize(
    ("task", "is_cut"),
    [
        ("eventually always[0,2] r.x >= 7.9", False),
        ("eventually always[0,2.25] r.x >= 7.9", True),
        ("eventually always r.x >= 9.9", False),
        ("always[0,10] r.x >= -1", False),
        ("not eventually[0,12] r.x >= 11", True),
    ],
)
def test_which_verdicts_rest_on_a_cut_window(task, is_cut):
    states = np.column_stack([np.linspace(0, 10, 41), np.zeros(41)])
    verdict = Verdict.of(on_a_line(task).problem, states, np.diff(states, axis=0) / 0.25)
    assert verdict.satisfied
    assert bool(verdict.cut_windows) == is_cut
