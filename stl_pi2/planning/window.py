"""How far ahead a task asks for anything: the stretch of time that a plan has to cover."""

from __future__ import annotations

import functools
import math

from stl_pi2.scenario.deadlines import last_deadline
from stl_pi2.scenario.problem import Problem

_AFTERMATH = 0.5  # of the time to the last deadline


@functools.lru_cache(maxsize=8)
def task_duration(problem: Problem) -> float:
    """Return about how long the task keeps the robots busy, however much longer the horizon is."""
    deadline = last_deadline(problem.positive_task) or math.inf
    return min(problem.horizon, (1 + _AFTERMATH) * deadline)
