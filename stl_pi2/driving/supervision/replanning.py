"""Makes every plan of the Driver: first the cheapest, then room and time in hand on top of it."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Iterator

from stl_pi2.arrays import Array
from stl_pi2.driving.supervision.request import Request
from stl_pi2.driving.supervision.retiming import Retiming, time_in_hand
from stl_pi2.driving.supervision.window_planner import Candidate, WindowPlanner
from stl_pi2.driving.supervision.windows import next_stretch, remainder
from stl_pi2.planning.planner import Budget
from stl_pi2.planning.plans import Plans
from stl_pi2.scenario.problem import Problem

_FEWEST_STEPS = 3  # with fewer left, a plan has nothing to choose
_SEARCH = Budget(refine=False, retime=True, routes=8, finalists=2)
_LAST_AIM = 0.2  # of the task's margin, when all of it cannot be kept
_FOR_TIME = 0.5  # of the allowance; room has the rest, and all that time does not need
_OF_LIMITS = 0.96  # that a plan uses, if it can: the rest is for feedback
_ATTEMPTS = 4  # at room that the allowance pays for


def replan(request: Request, search: bool = True, aim: float | None = None) -> Candidate | None:
    """Return a plan that keeps what is left of the margin, or of a higher `aim`; else the best."""
    task = request.task
    aim = task.problem.min_robustness if aim is None else aim
    problem = next_stretch(remainder(request, aim), request)
    if problem.steps < _FEWEST_STEPS:
        return None
    retiming = Retiming(request, problem)
    planner = WindowPlanner(request, retiming.calmest(), aim)
    best = unchanged = planner.judge(planner.window.guess)
    if unchanged is None or unchanged.robustness < problem.min_robustness:
        best = unchanged = None
    for candidate in filter(None, _cheapest(request, planner, retiming.will_do, search)):
        if not request.tuning.drift.is_believed_along(candidate.plan):
            return replan(_with_frozen_drift(request), search, aim)
        is_enough = candidate.robustness >= problem.min_robustness
        if is_enough or best is None or candidate.robustness > best.robustness:
            best = candidate
        if is_enough or unchanged:
            break
    if best is None or best.robustness < problem.min_robustness:
        return best
    cost = (unchanged or best).cost
    return _with_room(request, problem, aim, best, cost + request.allowance * abs(cost))


def _cheapest(
    request: Request, planner: WindowPlanner, old_order: bool, search: bool
) -> Iterator[Candidate | None]:
    """Try the old order, at up to full speed. Then try ever harder, and last for less."""
    best: Plans | Array = planner.guess
    if old_order or not search:
        best = next(planner.plan(best, Budget()))
        yield planner.candidate(best)

    if search:
        planner.allow_for_detours()
        budget = dataclasses.replace(_SEARCH, retime=request.plan is not None)
        merit = math.inf  # the first was in other units
        for plans in planner.plan(best, budget):
            if plans.merit[0] < merit:
                best, merit = plans, plans.merit[0]
            yield planner.candidate(plans)

    if planner.aim > 0 and isinstance(best, Plans):
        aim = _LAST_AIM * planner.aim
        lower = next_stretch(remainder(request, aim), request)
        lower = dataclasses.replace(lower, steps=planner.problem.steps)
        planner = WindowPlanner(request, dataclasses.replace(planner.window, problem=lower), aim)
        planner.allow_for_detours()
        yield planner.candidate(next(planner.plan(best.states[: len(planner.guess)], Budget())))


def _with_room(
    request: Request, problem: Problem, aim: float, cheapest: Candidate, most: float
) -> Candidate:
    """Spend up to a cost of `most`. Where that is too little, time in hand shrinks before room."""
    along = dataclasses.replace(request, plan=cheapest.plan, reached=request.start, disturbance=0.0)
    share, of_limits, for_time = 1.0, _OF_LIMITS, _FOR_TIME * request.allowance
    for _ in range(_ATTEMPTS if request.allowance and most >= cheapest.cost else 0):
        retiming = Retiming(along, problem, time_in_hand(problem, for_time), of_limits**2)
        planner = WindowPlanner(along, retiming.with_time_in_hand(for_time), aim)
        roomy = planner.with_room(share, of_limits)
        if roomy and not along.tuning.drift.is_believed_along(roomy.plan):
            along = _with_frozen_drift(along)
        elif roomy is None or roomy.robustness < problem.min_robustness:
            share *= 1.0 if for_time else 0.3
            of_limits, for_time = 1.0, 0.0  # the task needs all the speed that there is
        elif roomy.cost > most:
            affordable = 0.9 * (most - cheapest.cost) / (roomy.cost - cheapest.cost)
            if not affordable:
                break
            share *= affordable**0.7
            for_time *= affordable**2
            of_limits = 1 - (1 - of_limits) * affordable
        else:
            return roomy
    return cheapest


def _with_frozen_drift(request: Request) -> Request:
    """Reckon with curved drift as it is along the old plan, wherever the new one leads."""
    tuning = copy.copy(request.tuning)
    tuning.drift = tuning.drift.affine
    return dataclasses.replace(request, tuning=tuning)
