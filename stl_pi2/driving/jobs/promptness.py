"""Plans what has no deadline as soon as the robots can well do it.

The cheapest plan would take all the time that there is. So the planner is given deadlines from an
estimate of the ways. The Supervisor's own task has none, so a delay is no loss.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from stl_pi2.driving.jobs.obligation import count_without_deadline, robots_named, with_deadlines
from stl_pi2.driving.supervision.replanning import replan
from stl_pi2.driving.supervision.request import Request
from stl_pi2.driving.supervision.window_planner import Candidate
from stl_pi2.driving.task_progress import ROUNDING, TaskProgress
from stl_pi2.driving.tuning import fine_step
from stl_pi2.logic.formula import And, Formula, clauses, look_ahead
from stl_pi2.logic.progression import flattened
from stl_pi2.logic.readings import closed
from stl_pi2.planning.remainder import restarted
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots import Robot, Unicycle
from stl_pi2.scenario.scales import scales_of

CRUISING = 0.8  # of the top speed: the rest is for detours, and for catching up
_STRETCHES = (1.0, 1.5, 3.0, math.inf)  # of the estimated times: the first that a plan can keep


def plan_promptly(request: Request, search: bool = True, *, horizon: float) -> Candidate | None:
    """As `replan`, with at most `horizon` seconds for whatever has no deadline."""
    task = request.task
    owed = task.owed(task.attainable - ROUNDING, request.start)
    if not count_without_deadline(owed):
        return replan(request, search)
    rest = dataclasses.replace(task.problem, task=owed)
    rest = restarted(rest, request.start - task.origin, request.state, request.last_inputs)
    found = None
    for problem in _with_ever_later_deadlines(rest, horizon):
        timed = TaskProgress(problem, request.start).followed_by([])
        timed.record(request.start, request.state, request.last_inputs)
        own = dataclasses.replace(request, task=timed, dt=fine_step(problem))
        found = replan(own, search, task.attainable)
        if found is not None and found.robustness >= timed.attainable - ROUNDING:
            break
    if found is None:
        return None
    return dataclasses.replace(
        found, robustness=min(found.robustness, task.monitor.high), task=task
    )


def _with_ever_later_deadlines(rest: Problem, horizon: float) -> Iterator[Problem]:
    """Each robot's errands have a deadline of their own, so a long trip slows no other."""
    errands: dict[frozenset[str], list[Formula]] = {}
    others = []
    for clause in clauses(rest.task):
        if count_without_deadline(clause):
            errands.setdefault(robots_named(rest, clause), []).append(clause)
        else:
            others.append(clause)
    needed = {
        robots: _time_needed(rest, flattened(And, parts), robots, horizon)
        for robots, parts in errands.items()
    }
    for stretch in _STRETCHES:
        allowed = {robots: min(stretch * seconds, horizon) for robots, seconds in needed.items()}
        timed = [
            with_deadlines(part, rest.dt * math.ceil(allowed[robots] / rest.dt - 1e-6))
            for robots, parts in errands.items()
            for part in parts
        ]
        yield dataclasses.replace(rest, task=flattened(And, timed + others))
        if min(allowed.values()) == horizon:
            return


def _time_needed(rest: Problem, errands: Formula, robots: frozenset[str], horizon: float) -> float:
    """Estimate the seconds for some errands, if each of their places is as far as the farthest."""
    task = closed(errands, rest.min_robustness)
    way = scales_of(
        dataclasses.replace(rest, task=task, steps=round(horizon / rest.dt))
    ).units.length
    legs = [_leg_time(robot, way, horizon) for robot in rest.robots if robot.name in robots]
    places = count_without_deadline(errands)
    return places * max(legs, default=horizon) + (places > 1) * look_ahead(errands)


def _leg_time(robot: Robot, way: float, longest: float) -> float:
    """Return the seconds from rest to rest: twice the time to get half way, and to turn."""
    halves = np.geomspace(1e-3, 1, 200) * longest
    reached = (half for half in halves if robot.reach(half) >= way / 2)
    seconds = 2 * next(reached, longest) / CRUISING
    speeding_up = np.divide(robot.input_limits, robot.acceleration_limits)
    seconds += float(speeding_up[np.isfinite(speeding_up)].sum())
    if isinstance(robot, Unicycle):
        seconds += math.pi / robot.max_turn_rate
    return seconds
