"""Turns what is left of a task into a problem that the planner can take."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import (
    Always,
    And,
    Formula,
    Interval,
    Or,
    Predicate,
    Until,
    Windowed,
    with_operands,
)
from stl_pi2.logic.progression import joined
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.terms import TIME, Term, substitute
from stl_pi2.logic.timeline import Grid
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots import Robot
from stl_pi2.scenario.robots.custom import Custom


def restarted(problem: Problem, now: float, state: Array, inputs: Array) -> Problem:
    """Return the problem from `state`, just after `inputs`, with the terms' time 0 at `now`.

    Its task's windows must count from `now` already.
    """

    def later(term: Term) -> Term:
        return substitute(term, {TIME.name: TIME + now}) if TIME.name in term.variables else term

    def robot_from(robot: Robot, own_states: slice, own_inputs: slice) -> Robot:
        if isinstance(robot, Custom):
            rates = tuple(map(later, robot.dynamics.rates))
            dynamics = dataclasses.replace(robot.dynamics, rates=rates)
            robot = dataclasses.replace(robot, dynamics=dynamics)
        start, before = tuple(state[own_states].tolist()), tuple(inputs[own_inputs].tolist())
        return dataclasses.replace(robot, start=start, start_inputs=before)

    cost = dataclasses.replace(problem.cost, running=later(problem.cost.running))
    if cost.settling is not None:
        cost = dataclasses.replace(cost, settling=_with_terms(cost.settling, later))
    robots = tuple(map(robot_from, problem.robots, problem.state_slices, problem.input_slices))
    task = _with_terms(problem.task, later)
    return dataclasses.replace(problem, robots=robots, task=task, cost=cost, parts={})


def pinned(task: Formula, signals: Signals, first: int, now: float) -> Formula:
    """Return a positive task from sample `first` on as plain stretches, timed from `now`.

    Each `or`, `eventually` and `until` is settled as `signals` meet it best. A plan on a finer
    grid could otherwise meet an `eventually` between two samples, where no verdict sees it.
    """
    grid = signals.timeline
    assert isinstance(grid, Grid)
    needed: dict[Formula, set[int]] = {}
    for condition, sample in _witnesses(task, signals, grid):
        if sample >= first:
            needed.setdefault(condition, set()).add(sample)
    stretches = []
    for condition, samples in needed.items():
        for start in sorted(sample for sample in samples if sample - 1 not in samples):
            end = start
            while end + 1 in samples:
                end += 1
            window = Interval(start * grid.step - now, end * grid.step - now)
            stretches.append(Always(condition, window))
    return joined(And, stretches)


def _witnesses(task: Formula, signals: Signals, grid: Grid) -> Iterator[tuple[Formula, int]]:
    """Yield each predicate with each sample at which the task's robustness rests on it."""
    waiting = [(task, 0)]
    seen = set()
    while waiting:
        formula, sample = waiting.pop()
        if (id(formula), sample) in seen:
            continue
        seen.add((id(formula), sample))
        if isinstance(formula, Predicate):
            yield formula, sample
        elif isinstance(formula, And):
            waiting += [(part, sample) for part in formula.parts]
        elif isinstance(formula, Or):
            values = [signals.over_time(part)[sample] for part in formula.parts]
            waiting.append((formula.parts[np.argmax(values)], sample))
        elif isinstance(formula, Windowed | Until):
            opens, closes = grid.window(formula.interval)
            window = range(sample + opens, min(sample + closes + 1, grid.samples))
            goal = formula.operands[-1]
            if isinstance(formula, Always) or not window:
                waiting += [(goal, other) for other in window]
                continue
            reached = signals.over_time(goal)[sample:]
            if isinstance(formula, Until):
                held = np.minimum.accumulate(signals.over_time(formula.left)[sample:])
                reached = np.minimum(reached, held)
            best = window[np.argmax(reached[opens : opens + len(window)])]
            waiting.append((goal, best))
            if isinstance(formula, Until):
                waiting += [(formula.left, other) for other in range(sample, best + 1)]


def _with_terms(formula: Formula, change: Callable[[Term], Term]) -> Formula:
    if isinstance(formula, Predicate):
        return Predicate(change(formula.term), formula.text)
    return with_operands(formula, [_with_terms(part, change) for part in formula.operands])
