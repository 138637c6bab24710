"""A positive formula's deadlines: how far ahead they lie, and the formula with other ones."""

from __future__ import annotations

import dataclasses
import functools
import math

from stl_pi2.logic.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Interval,
    Junction,
    Truth,
    Until,
    Windowed,
    clauses,
    is_temporal,
    look_ahead,
    predicates,
    with_operands,
)
from stl_pi2.logic.readings import closed_term
from stl_pi2.logic.terms import TIME
from stl_pi2.scenario.problem import Problem

_AFTERMATH = 0.5  # of the time to the last deadline
_MOST_HASTE = 0.25  # of a window: the most by which its deadline is brought forward


@functools.lru_cache(maxsize=8)
def task_duration(problem: Problem) -> float:
    """Return about how long the task keeps the robots busy, however much longer the horizon is."""
    deadline = last_deadline(problem.positive_task) or math.inf
    return min(problem.horizon, (1 + _AFTERMATH) * deadline)


def last_deadline(task: Formula) -> float:
    """Return the seconds after which a positive formula asks only for what must always hold.

    That can be planned a stretch at a time. It is infinite if something is owed until the end,
    as it is by a condition that changes with the time: a region may yet come the robots' way.
    """
    if isinstance(task, Always) and task.interval.end == math.inf:
        lasting = _is_invariant(task.operand)
        return task.interval.start + last_deadline(task.operand) if lasting else math.inf
    inner = max(map(last_deadline, task.operands), default=0.0)
    return inner + task.interval.end if isinstance(task, Windowed | Until) else inner


def _is_invariant(formula: Formula) -> bool:
    if isinstance(formula, And | Always):
        return all(map(_is_invariant, formula.operands))
    timed = any(TIME.name in closed_term(part.term).variables for part in predicates(formula))
    return not (timed or is_temporal(formula))


def period(task: Formula) -> float:
    """Return the longest time that a rule such as `always eventually[0,T]` allows; else 0."""
    rules = (clause for clause in clauses(task) if isinstance(clause, Always))
    return max((look_ahead(rule.operand) for rule in rules), default=0.0)


def within(task: Formula, seconds: float) -> Formula:
    """Return what falls due in the first seconds of a longer task."""
    due = []
    for clause in clauses(task):
        if isinstance(clause, Always):
            end = min(clause.interval.end, seconds - look_ahead(clause.operand))
            if clause.interval.start <= end:
                due.append(with_window(clause, clause.interval.start, end))
        elif not isinstance(clause, Eventually) or last_deadline(clause) <= seconds:
            due.append(clause)
    return And(tuple(due)) if due else Truth(True)


def hastened(task: Formula, seconds: float, outermost: bool = True) -> Formula:
    """Bring every deadline forward, and the start of each appointment."""
    inner = isinstance(task, Junction) and outermost
    task = with_operands(task, [hastened(part, seconds, inner) for part in task.operands])
    if isinstance(task, Eventually | Until):
        start, end = task.interval.start, task.interval.end
        return with_window(task, start, end - min(seconds, _MOST_HASTE * (end - start)))
    if isinstance(task, Always) and outermost:
        start, end = task.interval.start, task.interval.end
        return with_window(task, start - min(seconds, _MOST_HASTE * start), end)
    return task


def postponed(task: Formula, seconds: float, outermost: bool = True) -> Formula:
    """Put off every deadline, and each appointment."""
    inner = isinstance(task, Junction) and outermost
    task = with_operands(task, [postponed(part, seconds, inner) for part in task.operands])
    if isinstance(task, Eventually | Until):
        return with_window(task, task.interval.start, task.interval.end + seconds)
    if isinstance(task, Always) and outermost and not is_rule(task):
        return with_window(task, task.interval.start + seconds, task.interval.end + seconds)
    return task


def is_rule(clause: Formula) -> bool:
    """Say whether a clause lasts, as opposed to a stay at a set time or an errand."""
    if not isinstance(clause, Always):
        return False
    return clause.interval == Interval() or is_temporal(clause.operand)


def with_window(operator: Windowed | Until, start: float, end: float) -> Formula:
    return dataclasses.replace(operator, interval=Interval(start, end))
