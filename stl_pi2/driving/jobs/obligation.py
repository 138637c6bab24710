"""A formula that the robots owe from some moment on: a job's, or a standing rule."""

from __future__ import annotations

import dataclasses
import math

from stl_pi2.arrays import Array
from stl_pi2.driving.task_progress import ROUNDING, TaskProgress
from stl_pi2.logic.formula import (
    Always,
    Eventually,
    Formula,
    Interval,
    Truth,
    Until,
    is_temporal,
    predicates,
    walk,
    with_operands,
)
from stl_pi2.planning.remainder import restarted
from stl_pi2.scenario.problem import Problem

ENDLESS = 2**40  # steps


def last_sample(site: Problem, time: float) -> float:
    """Return the latest multiple of `dt`. All clocks start on one, so that all share samples."""
    return site.dt * math.floor(time / site.dt + 1e-6)


def counted_from(site: Problem, formula: Formula, time: float) -> Formula:
    """Return the formula for a clock that starts at `time`: t in its terms becomes t + time."""
    return restarted(
        dataclasses.replace(site, task=formula), time, site.start, site.start_inputs
    ).task


def robots_named(site: Problem, formula: Formula) -> frozenset[str]:
    names = {name for predicate in predicates(formula) for name in predicate.term.variables}
    return frozenset(r.name for r in site.robots if names & {*r.state_names, *r.input_names})


def lacks_a_deadline(node: Formula) -> bool:
    return isinstance(node, Eventually | Until) and node.interval.end == math.inf


def recurs(node: Formula) -> bool:
    """Say whether it is an `always` without end that may ask for something new at any time."""
    return isinstance(node, Always) and node.interval.end == math.inf and is_temporal(node.operand)


def count_without_deadline(formula: Formula) -> int:
    return sum(map(lacks_a_deadline, walk(formula)))


def with_deadlines(formula: Formula, seconds: float) -> Formula:
    """Allow this long for all that has no deadline. Steps that follow each other share it."""
    if lacks_a_deadline(formula):
        share = seconds / _steps_in_a_row(formula)
        formula = _closed_after(formula, share)
        seconds -= share
    return with_operands(formula, [with_deadlines(part, seconds) for part in formula.operands])


def without_deadlines(formula: Formula) -> Formula:
    """Return what a positive formula asks for once, at whatever time."""
    if recurs(formula):
        return Truth(True)
    formula = with_operands(formula, [without_deadlines(part) for part in formula.operands])
    return _closed_after(formula, math.inf) if isinstance(formula, Eventually | Until) else formula


def _steps_in_a_row(formula: Formula) -> int:
    return lacks_a_deadline(formula) + max(map(_steps_in_a_row, formula.operands), default=0)


def with_an_end(formula: Formula, seconds: float) -> Formula:
    """End what recurs after this long, or the horizon would cut its last windows to nothing."""
    if recurs(formula):
        return _closed_after(formula, seconds)
    return with_operands(formula, [with_an_end(part, seconds) for part in formula.operands])


def _closed_after(node: Formula, seconds: float) -> Formula:
    assert isinstance(node, Always | Eventually | Until)
    start = node.interval.start
    return dataclasses.replace(
        node, interval=Interval(start, max(round(start + seconds, 9), start))
    )


class Obligation:
    """Monitors a formula for some steps from `origin`. Its terms read the server's clock."""

    def __init__(self, site: Problem, formula: Formula, origin: float, steps: int) -> None:
        self.formula = formula
        self.robots = robots_named(site, formula)
        problem = dataclasses.replace(site, task=counted_from(site, formula, origin), steps=steps)
        self.progress = TaskProgress(problem, origin)

    @property
    def is_lost(self) -> bool:
        return self.progress.monitor.high < self.progress.floor

    def owed(self, time: float, state: Array) -> Formula:
        """Return what is left at the last sample or a later one, with the robots in a state."""
        progress = self.progress
        if time > progress.last_sample_time + progress.problem.dt / 2:
            progress = progress.followed_by([(time, state)])
        owed = progress.owed(progress.attainable - ROUNDING, time)
        return counted_from(progress.problem, owed, time - progress.origin)
