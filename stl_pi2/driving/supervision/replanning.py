"""Plans a window: from the old plan if that will do, else by a new search."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterator

from stl_pi2.driving.supervision.window_planner import (
    FEWEST_STEPS,
    LEAST_RESERVE,
    Candidate,
    Request,
    WindowPlanner,
)
from stl_pi2.driving.task_progress import ROUNDING
from stl_pi2.planning.planner import Budget

_SEARCH = Budget(refine=False, retime=True, routes=8, finalists=2)
_LAST_AIM = 0.2  # of the task's margin, when all of it cannot be kept


def replan(request: Request, reserve: float, search: bool = True) -> Candidate | None:
    """Return the first plan that keeps what is left of the margin, or else the best one."""
    if len(request.guess.inputs) < FEWEST_STEPS:
        return None
    best = None
    for candidate in filter(None, _candidates(request, reserve, search)):
        if not request.tuning.drift.is_believed_along(candidate.plan):
            return replan(_with_frozen_drift(request), reserve, search)
        if best is None or candidate.robustness > best.robustness:
            best = candidate
        if best.robustness >= request.task.attainable - ROUNDING:
            break
    return best


def _candidates(request: Request, reserve: float, search: bool) -> Iterator[Candidate | None]:
    """Try ever harder, and then for less."""
    margin = request.task.problem.min_robustness
    planner = WindowPlanner(request, margin)
    best = next(planner.plan(planner.guess, reserve, Budget()))
    yield planner.candidate(best, reserve)

    if search:
        planner.allow_for_detours()
        for rank, plans in enumerate(planner.plan(best, LEAST_RESERVE, _SEARCH)):
            if not rank or plans.merit[0] < best.merit[0]:  # the first merit was in other units
                best = plans
            yield planner.with_reserve(plans, reserve)

    if margin > 0:
        planner = WindowPlanner(request, _LAST_AIM * margin)
        planner.allow_for_detours()
        yield planner.refine(best.states[: len(planner.guess)], LEAST_RESERVE)


def _with_frozen_drift(request: Request) -> Request:
    """Reckon with curved drift as it is along the old plan, wherever the new one leads."""
    drift = request.tuning.drift
    curved = drift.believed_along(request.guess) - drift.affine.along(request.guess)
    tuning = copy.copy(request.tuning)
    tuning.drift = drift.affine
    return dataclasses.replace(request, tuning=tuning, residual=request.residual + curved)
