"""The next stretch of a task, as a problem for the planner. No window grows with the horizon."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

from stl_pi2.arrays import Array
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.supervision.request import Request
from stl_pi2.driving.task_progress import ROUNDING
from stl_pi2.driving.tuning import TRIP, Tuning
from stl_pi2.logic.calls import without_new_calls
from stl_pi2.logic.formula import Eventually, Formula, Until, clauses
from stl_pi2.logic.readings import closed
from stl_pi2.planning.remainder import restarted
from stl_pi2.scenario.deadlines import last_deadline, period, within
from stl_pi2.scenario.problem import Problem

_MOST_STEPS = 2500  # that are planned in one piece
LEAST_STEPS = 500  # that a long task is planned ahead


@dataclass(frozen=True, eq=False)
class Window:
    problem: Problem  # from the request's start, for a robustness of its `min_robustness`
    guess: Plan
    residual: Array  # along the guess, (steps, states): what the learnt drift leaves out


def foresight(problem: Problem) -> float:
    """Return the seconds that stay planned ahead in a long task that has no timetable."""
    return max(period(problem.positive_task), LEAST_STEPS * problem.dt)


def busy_seconds(problem: Problem, tuning: Tuning) -> float:
    """Return how far ahead all of a task is planned, within its horizon.

    One trip beyond the last deadline shows whether the robots can keep what must always hold. An
    own model may have no state to stay in, or a store that runs down, so it is never done.
    """
    if problem.feedback_names:
        return problem.horizon
    return min(problem.horizon, last_deadline(problem.positive_task) + TRIP * tuning.time_scale)


def remainder(request: Request, aim: float, owed: Formula | None = None) -> Problem:
    """Return all that is owed for a robustness of `aim`, or as much of it as the past allows."""
    task = request.task
    level = min(aim, task.monitor.high) - ROUNDING
    owed = task.owed(level, request.start) if owed is None else owed
    rest = dataclasses.replace(
        task.problem,
        task=closed(without_new_calls(owed, task.calls), level),
        dt=request.dt,
        steps=max(round((task.end - request.start) / request.dt), 0),
        min_robustness=level,
        between_samples=request.between_samples,
    )
    return restarted(rest, request.start - task.origin, request.state, request.last_inputs)


def is_long(rest: Problem, request: Request) -> bool:
    most = max(_MOST_STEPS * rest.dt, 2 * foresight(request.task.problem))
    return busy_seconds(rest, request.tuning) > most


def next_stretch(rest: Problem, request: Request) -> Problem:
    """Return all of a short remainder, and of a long one what falls due first.

    A far deadline waits while rules keep the robots busy. With none, the stretch reaches it.
    """
    task, seconds = rest.positive_task, busy_seconds(rest, request.tuning)
    if is_long(rest, request):
        least = 2 * foresight(request.task.problem)
        errands = [
            last_deadline(clause) + TRIP * request.tuning.time_scale
            for clause in clauses(task)
            if isinstance(clause, Eventually | Until) and clause.interval.start < least
        ]
        seconds = least if period(task) else min(max([least, *errands]), seconds)
        task = within(task, seconds) if seconds < rest.horizon else task
    return dataclasses.replace(rest, task=task, steps=round(seconds / rest.dt))


def rest_of(plan: Plan, rest: Problem, request: Request) -> Problem | None:
    """Return what falls due before an old plan ends, unless that is due to be renewed anyway."""
    steps = min(round((plan.end - request.start) / rest.dt), _MOST_STEPS)
    if 2 * steps <= min(len(plan.inputs), _MOST_STEPS):
        return None
    return dataclasses.replace(rest, task=within(rest.positive_task, steps * rest.dt), steps=steps)
