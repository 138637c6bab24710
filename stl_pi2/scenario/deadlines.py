"""How far ahead a task asks for anything new."""

from __future__ import annotations

import functools
import math

from stl_pi2.logic.formula import Always, And, Formula, Until, Windowed, is_temporal, predicates
from stl_pi2.logic.readings import closed_term
from stl_pi2.logic.terms import TIME
from stl_pi2.scenario.problem import Problem

_AFTERMATH = 0.5  # of the time to the last deadline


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
