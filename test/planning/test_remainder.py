"""What is left of a task holds on the rest of an episode just when the task holds on all of it."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from logic.random_formulas import formulas

from stl_pi2.logic.formula import Truth
from stl_pi2.logic.parser import parse_formula
from stl_pi2.logic.task_monitor import TaskMonitor
from stl_pi2.planning.remainder import pinned, restarted
from stl_pi2.scenario.deadlines import postponed
from stl_pi2.scenario.loading import parse_scenario

PROBLEM = parse_scenario(
    """
horizon: 6
dt: 0.5
robots: {a: {model: integrator, start: [0, 0], max_speed: 1}}
task: always a.x >= 0
"""
).problem
ATOMS = [
    parse_formula(text, PROBLEM.vocabulary) for text in ("a.x >= 0", "a.y >= 0", "a.x >= t/3 - 2")
]


def problem_of(task):
    if isinstance(task, str):
        task = parse_formula(task, PROBLEM.vocabulary)
    return dataclasses.replace(PROBLEM, task=task)


def wandering(seed):
    random = np.random.default_rng(seed)
    return random.normal(size=2) + np.cumsum(random.normal(size=(PROBLEM.steps + 1, 2)), axis=0)


def robustness(problem, states):
    return problem.score(states, np.zeros((problem.steps, 2)))[1]


def rest_of(problem, task, states, sample):
    rest = dataclasses.replace(problem, task=task, steps=problem.steps - sample)
    return restarted(rest, sample * problem.dt, states[sample], np.zeros(2))


def remaining_task(problem, past, level, now):
    monitor = TaskMonitor(problem.positive_task, problem.predicates, problem.grid)
    for values in past:
        monitor.update(values)
    return monitor.owed(level, now)


@pytest.mark.slow
@settings(max_examples=150)
@given(formulas([*ATOMS * 3, Truth(True)]), st.integers(0, 99), st.integers(0, 11))
def test_the_remainder_holds_just_when_the_task_does(task, seed, sample):
    problem, states = problem_of(task), wandering(seed)
    past = problem.predicate_values(states[: sample + 1])
    for level in (-0.5, 0.3):
        rest = rest_of(problem, remaining_task(problem, past, level, sample * 0.5), states, sample)
        assert (robustness(rest, states[sample:]) >= level) == (
            robustness(problem, states) >= level
        )


@pytest.mark.slow
@settings(max_examples=60)
@given(formulas(ATOMS), st.integers(0, 99))
def test_pinned_stretches_have_the_tasks_robustness(task, seed):
    problem, states = problem_of(task), wandering(seed)
    whole = robustness(problem, states)
    if np.isfinite(whole):
        stretches = pinned(
            problem.positive_task, problem.signals(problem.positive_task, states), 0, 0.0
        )
        assert robustness(problem_of(stretches), states) == whole


@pytest.mark.parametrize(
    ("task", "left"),
    [
        ("eventually[0,5] a.x >= 1 and eventually[0,4] a.y >= 1", "eventually[0.5,2] (a.y >= 1)"),
        ("eventually[0,3] always[0,2] a.x >= 1", "always[0,1] (a.x >= 1) or eventually[0.5,1]"),
        ("always[0,4] (a.x >= 1 implies eventually[0,3] a.y >= 1)", "eventually[0.5,2] (a.y >= 1)"),
        ("eventually[0,2] a.y >= 1", "false"),
    ],
)
def test_only_what_is_open_is_left(task, left):
    problem, states = problem_of(task), np.array([[0, 0], [0, 0], [2, 0], [2, 0], [2, 0.0]])
    text = str(remaining_task(problem, problem.predicate_values(states), 0.0, 2.0))
    assert text.startswith(left)
    assert text.count("a.") <= 3


def test_postponing_moves_deadlines_and_appointments_but_not_the_rules():
    task = "eventually[1,2] always[0,1] a.x >= 1 and always[3,4] a.y >= 1 and always a.y >= 0"
    later = "eventually[1,5] always[0,1] a.x >= 1 and always[6,7] a.y >= 1 and always a.y >= 0"
    assert postponed(problem_of(task).task, 3) == problem_of(later).task
