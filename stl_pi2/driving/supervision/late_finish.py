"""Goes on after a miss: as few deadlines as possible are put off, and all others stand."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from stl_pi2.driving.supervision.replanning import replan
from stl_pi2.driving.supervision.request import Request
from stl_pi2.driving.supervision.retiming import Retiming
from stl_pi2.driving.supervision.window_planner import Candidate
from stl_pi2.driving.supervision.windows import next_stretch, remainder
from stl_pi2.driving.task_progress import TaskProgress
from stl_pi2.driving.tuning import TRIP
from stl_pi2.logic.formula import (
    Always,
    And,
    Formula,
    Until,
    Windowed,
    clauses,
    is_temporal,
    predicates,
)
from stl_pi2.logic.progression import flattened
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.timeline import Grid
from stl_pi2.planning.remainder import restarted
from stl_pi2.scenario.deadlines import is_rule, last_deadline, postponed, with_window
from stl_pi2.scenario.problem import Problem


def plan_late(request: Request) -> Candidate | None:
    """Return a plan with a task of its own, which begins at the request's start."""
    task = request.task
    rest = dataclasses.replace(
        task.problem,
        task=task.owed_despite_misses(request.start),
        dt=request.dt,
        steps=max(round((task.end - request.start) / request.dt), 0),
        between_samples=request.between_samples,
    )
    rest = restarted(rest, request.start - task.origin, request.state, request.last_inputs)
    parts = [_dated(part, rest.horizon) for part in clauses(rest.task)]
    for delays in _delays(request, rest, parts):
        late = _put_off(request, rest, parts, delays)
        if late.task.monitor.high >= task.floor:
            found = replan(late)
            if found is not None and found.robustness >= task.floor:
                return found
    return None


def _dated(part: Formula, horizon: float) -> Formula:
    """Give a clause the horizon as its deadline, since the horizon itself may be put off."""
    if isinstance(part, Windowed | Until) and not is_rule(part) and part.interval.end == math.inf:
        return with_window(part, part.interval.start, max(horizon, part.interval.start))
    return part


def _put_off(
    request: Request, rest: Problem, parts: list[Formula], delays: dict[int, float]
) -> Request:
    """Return the request for the rest, with the clauses at some indices some seconds later."""
    steps = {index: math.ceil(seconds / rest.dt) for index, seconds in delays.items()}
    longer = rest.steps
    for index, count in steps.items():
        due = min(last_deadline(parts[index]), rest.horizon)
        longer = max(longer, round(due / rest.dt) + count)
    later = [postponed(part, steps.get(index, 0) * rest.dt) for index, part in enumerate(parts)]
    # A call that is still on is answered by the deadline that has been put off.
    calling = {request.task.problem.predicates[index].text for index in request.task.callers}
    grace = rest.dt * max(steps.values(), default=0)
    for index, part in enumerate(later):
        is_called = calling & {own.text for own in predicates(part)}
        if is_called and isinstance(part, Always) and is_temporal(part.operand):
            later[index] = with_window(part, min(grace, part.interval.end), part.interval.end)
    problem = dataclasses.replace(rest, task=flattened(And, later), steps=longer)
    task = TaskProgress(problem, request.start)
    task.forgive()
    task.record(request.start, request.state, request.last_inputs)
    return dataclasses.replace(request, task=task)


def _delays(request: Request, rest: Problem, parts: list[Formula]) -> Iterator[dict[int, float]]:
    """Yield which clauses to put off, and by how much: the mildest choice first.

    The old order at full speed shows which are late. Another order may save all but the first.
    """
    time_scale = request.tuning.time_scale
    movable = [index for index, part in enumerate(parts) if not is_rule(part)]
    old_seconds = 0.0 if request.plan is None else max(request.plan.end - request.reached, 0.0)
    ample = old_seconds + TRIP * time_scale
    lateness = _lateness(
        _put_off(request, rest, parts, dict.fromkeys(movable, ample)), parts, ample
    )
    late = [index for index in movable if lateness[index]]
    # What holds from now until a set time is no deadline, unless it has been broken.
    movable = [index for index in movable if index in late or not _is_in_force(parts[index])]
    movable.sort(key=lambda index: (index not in late, last_deadline(parts[index])))

    if not late and request.task.monitor.high < request.task.floor:
        yield {}  # the miss is over
    counts = {len(late), len(movable), *(2**power for power in range(len(movable).bit_length()))}
    for count in sorted(counts - {0}):
        if count == len(late):
            # Of what the old plan never does, such as a new call, it says nothing.
            known = {index: lateness[index] for index in late if lateness[index] < ample}
            for slack in (1.0,) if len(known) == len(late) else (1.0, TRIP):
                yield {index: known.get(index, 0.0) + slack * time_scale for index in late}
        yield dict.fromkeys(movable[:count], ample)


def _is_in_force(part: Formula) -> bool:
    return isinstance(part, Always) and part.interval.start == 0


def _lateness(relaxed: Request, parts: list[Formula], most: float) -> list[float]:
    """Return about how late each clause is in the old order at full speed, in seconds."""
    task, problem = relaxed.task, relaxed.task.problem
    stretch = next_stretch(remainder(relaxed, problem.min_robustness), relaxed)
    future = task.ending_along(Retiming(relaxed, stretch).fastest()).future
    values = np.vstack([future[:1], future])
    by_predicate = dict(zip(problem.predicates, values.T, strict=True))
    signals = Signals(by_predicate, Grid(problem.dt, len(values)))

    def lateness(part: Formula) -> float:
        if signals.robustness(part) >= task.floor:
            return 0.0
        for seconds in np.geomspace(problem.dt, most, 16).tolist():
            # An infinite robustness rests on what comes after the old plan's end.
            if (robustness := signals.robustness(postponed(part, seconds))) >= task.floor:
                return seconds if robustness < math.inf else most
        return most

    return [lateness(part) for part in parts]
