"""Makes every plan of the Driver: first the cheapest, then room and time in hand on top of it."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from stl_pi2.arrays import Array
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.supervision.request import Request
from stl_pi2.driving.supervision.retiming import SHARES_IN_HAND, Retiming, time_in_hand
from stl_pi2.driving.supervision.window_planner import Candidate, WindowPlanner
from stl_pi2.driving.supervision.windows import (
    LEAST_STEPS,
    Window,
    is_long,
    next_stretch,
    remainder,
    rest_of,
)
from stl_pi2.driving.tuning import TRIP
from stl_pi2.planning.planner import Budget, Planner
from stl_pi2.planning.plans import Plans
from stl_pi2.scenario.deadlines import hastened, period
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.reversing import reversing_robots

_FEWEST_STEPS = 3  # with fewer left, a plan has nothing to choose
_SEARCH = Budget(refine=False, retime=True, routes=8, finalists=2)
_LAST_AIM = 0.2  # of the task's margin, when all of it cannot be kept
_FOR_TIME = 0.5  # of the allowance; room has the rest, and all that time does not need
_OF_LIMITS = 0.96  # that a plan uses, if it can: the rest is for feedback
_LEAST_ROOM = 0.7  # of all: if turning round leaves the allowance less, a robot rather reverses
# After each plan that costs too much, room shrinks by such a power of the excess, and time by 2.
_BACKING_OFF = (0.3, 0.8, 1.2, 2.0, 2.0)


class _Attempt(NamedTuple):
    """A plan with nothing to spare, and what may be spent on it."""

    candidate: Candidate | None
    problem: Problem
    allowance: float = 0.0
    for_time: float = 0.0  # the part of that which may buy time in hand
    reference: Candidate | None = None  # whose cost they are shares of, if not the candidate's


def replan(request: Request, search: bool = True, aim: float | None = None) -> Candidate | None:
    """Return a plan that keeps what is left of the margin, or of a higher `aim`; else the best."""
    aim = request.task.problem.min_robustness if aim is None else aim
    rest = remainder(request, aim)
    problem = next_stretch(rest, request)
    if problem.steps < _FEWEST_STEPS:
        return None
    best = None
    for attempt in _cheapest(request, rest, problem, aim, search):
        if (found := attempt.candidate) is None:
            continue
        if not request.tuning.drift.is_believed_along(found.plan):
            return replan(_with_frozen_drift(request), search, aim)
        if found.robustness >= problem.min_robustness:
            roomy, share = _with_room(request, attempt, aim)
            old = attempt.reference
            if share < _LEAST_ROOM and old and _turns_round(problem, old, found):
                return _with_room(request, attempt._replace(candidate=old), aim)[0]
            return roomy
        if best is None or found.robustness > best.robustness:
            best = found
    return best


def _cheapest(
    request: Request, rest: Problem, problem: Problem, aim: float, search: bool
) -> Iterator[_Attempt]:
    """Try the old order at up to full speed, then a timetable, then a search, and last for less."""
    allowance, for_time = request.allowance, _FOR_TIME * request.allowance
    if long := is_long(rest, request):  # only a timetable knows what to leave for later
        seconds = max(TRIP * request.tuning.time_scale, LEAST_STEPS * rest.dt)
        yield _by_timetable(request, rest, seconds, aim, for_time)
        if request.plan and (old := rest_of(request.plan, rest, request)):
            yield _refined(request, Retiming(request, old).calmest(), aim, allowance)

    retiming = Retiming(request, problem)
    planner = WindowPlanner(request, retiming.calmest(), aim)
    unchanged = planner.judge(planner.window.guess)
    if unchanged is not None and unchanged.robustness < problem.min_robustness:
        unchanged = None
    # No pace of the old path puts time in hand on a patrol, whose last round has a set time.
    patrols = not long and for_time * period(problem.positive_task) > 0
    for share in SHARES_IN_HAND if patrols and retiming.will_do else ():
        sooner = hastened(problem.positive_task, share * time_in_hand(problem, for_time))
        window = replace(planner.window, problem=replace(problem, task=sooner))
        if problem.map is None:
            found = _refined(request, window, aim, allowance)
        else:
            found = _by_timetable(request, window.problem, math.inf, aim, for_time=0.0)
        if unchanged is None:
            yield found._replace(allowance=allowance - for_time)
        elif found.candidate and found.candidate.cost <= _dearer(unchanged, allowance):
            yield found._replace(reference=unchanged)
    best: Plans | Array = planner.guess
    if retiming.will_do or not search:
        best = next(planner.plan(best, Budget()))
        yield _Attempt(planner.candidate(best), problem, allowance, for_time, unchanged)
        yield _Attempt(unchanged, problem, allowance, for_time)
    if search and problem.map is not None and not long:
        yield _by_timetable(request, problem, math.inf, aim, for_time)
    if search:
        planner.allow_for_detours()
        merit = math.inf  # the first was in other units
        for plans in planner.plan(best, replace(_SEARCH, retime=request.plan is not None)):
            if plans.merit[0] < merit:
                best, merit = plans, plans.merit[0]
            yield _Attempt(planner.candidate(plans), problem, allowance, for_time)

    if aim > 0 and isinstance(best, Plans):
        aim *= _LAST_AIM
        lower = replace(next_stretch(remainder(request, aim), request), steps=problem.steps)
        planner = WindowPlanner(request, replace(planner.window, problem=lower), aim)
        planner.allow_for_detours()
        plans = next(planner.plan(best.states[: len(planner.guess)], Budget()))
        yield _Attempt(planner.candidate(plans), lower)


def _by_timetable(
    request: Request, whole: Problem, seconds: float, aim: float, for_time: float
) -> _Attempt:
    """Plan the first seconds of a mission, if the task is one, with its time in hand."""
    in_hand = time_in_hand(whole, for_time)
    found = Planner.next_window(whole, seconds, in_hand, request.tuning.drift.fit)
    if found is None:
        return _Attempt(None, whole)
    guess = Plan(request.start, whole.dt, found.guess[:, 0].T, found.inputs[:, 0].T)
    window = Window(found.problem, guess, request.residual(guess.times[:-1]))
    return _refined(request, window, aim, request.allowance - for_time)


def _refined(request: Request, window: Window, aim: float, allowance: float) -> _Attempt:
    planner = WindowPlanner(request, window, aim)
    plans = next(planner.plan(planner.guess, Budget()))
    return _Attempt(planner.candidate(plans), window.problem, allowance)


def _turns_round(problem: Problem, old: Candidate, new: Candidate) -> bool:
    before, after = (reversing_robots(problem, one.plan.states.T) for one in (old, new))
    return len(after) < len(before)


def _dearer(candidate: Candidate, share: float) -> float:
    return candidate.cost + share * abs(candidate.cost)


def _with_room(request: Request, attempt: _Attempt, aim: float) -> tuple[Candidate, float]:
    """Spend the allowance, and say what share of the room it buys. Time in hand gives way first."""
    cheapest, problem, allowance, for_time, reference = attempt
    assert cheapest is not None
    budget = _dearer(reference or cheapest, allowance) - cheapest.cost
    along = replace(request, plan=cheapest.plan, reached=request.start, disturbance=0.0)
    share, of_limits = 1.0, _OF_LIMITS
    for power in _BACKING_OFF if allowance and budget >= 0 else ():
        retiming = Retiming(along, problem, time_in_hand(problem, for_time), of_limits**2)
        planner = WindowPlanner(along, retiming.with_time_in_hand(for_time), aim)
        roomy = planner.with_room(share, of_limits)
        if roomy and not along.tuning.drift.is_believed_along(roomy.plan):
            along = _with_frozen_drift(along)
        elif roomy is None or roomy.robustness < problem.min_robustness:
            share *= 1.0 if of_limits < 1 else 0.3
            of_limits, for_time = 1.0, 0.0  # the task needs all the speed that there is
        elif (spent := roomy.cost - cheapest.cost) <= budget:
            return roomy, share
        elif budget:
            affordable = max(0.9 * budget / spent, 0.25)  # any dearer is the optimiser's failure
            share *= affordable**power
            for_time *= affordable**2
            of_limits = 1 - (1 - of_limits) * affordable
        else:
            break
    return cheapest, 0.0


def _with_frozen_drift(request: Request) -> Request:
    """Reckon with curved drift as it is along the old plan, wherever the new one leads."""
    tuning = copy.copy(request.tuning)
    tuning.drift = tuning.drift.affine
    return replace(request, tuning=tuning)
