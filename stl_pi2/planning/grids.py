"""The grids on which plans are made, from the coarse one of the search to the scenario's own."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import Always, Eventually, Until, Windowed, clauses, predicates, walk
from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.routing.floor_map import knots_wanted
from stl_pi2.scenario.problem import Problem

KNOTS = 40  # at least, of a search
_MOST_KNOTS = 1.6  # times the fewest, so that windows can fall on knots
# Knots for each event. Each falls on a whole knot, so a leg at full speed loses half of one.
_PER_EVENT = 4
_PER_EVENT_IN_HASTE = 12
_MOST_FOR_EVENTS = 140
_UNEVEN = 0.05  # knots of misfit: the price of a grid that does not divide the steps
_LARGER = 0.1  # and of one twice the size
_MOST_FOR_DETAIL = 300  # knots, for the corners of a map or for an early deadline
_LEAST_BERTH = 0.005  # of a literal's range
_TO_MAKE_ROOM = 0.1  # of the task's duration, for a robot that starts closer than that
_BERTH_PER_STEP = 0.7  # of a mean step: about half of one near a zone


def coarse_steps(model: PlanningModel, effort: int) -> int:
    """Return a step count on which the task's windows begin and end as exactly as possible."""
    problem = model.problem
    fewest = KNOTS * (1 + min(effort + bool(model.walls), 3))
    per_event = _PER_EVENT if model.settling is None else _PER_EVENT_IN_HASTE
    for_events = min(per_event * _events_of_a_robot(model), _MOST_FOR_EVENTS)
    fewest = max(
        fewest,
        min(max(knots_wanted(problem), _for_deadlines(problem)), _MOST_FOR_DETAIL),
        for_events,
    )
    if problem.steps <= _MOST_KNOTS * fewest:
        return problem.steps
    timed = (node for node in walk(problem.task) if isinstance(node, Windowed | Until))
    ends = np.array([0, *(end for node in timed for end in problem.grid.window(node.interval))])
    options = np.arange(fewest, int(_MOST_KNOTS * fewest))
    places = options[:, None] * ends / problem.steps
    misfit = np.abs(places - places.round()).mean(axis=1) + _UNEVEN * (problem.steps % options > 0)
    return int(options[np.argmin(misfit + _LARGER * options / fewest)])


def has_many_steps(problem: Problem) -> bool:
    """Whether the grid of a search may leave out detail that the task needs."""
    return problem.steps > _MOST_FOR_DETAIL


def has_many_events(model: PlanningModel) -> bool:
    """Whether some robot has more events, with their repeats, than the coarsest grid holds."""
    return _PER_EVENT * _events_of_a_robot(model, repeats=True) >= KNOTS


def events_fit_a_search(model: PlanningModel) -> bool:
    """Whether the finest grid of a search holds them."""
    return _PER_EVENT * _events_of_a_robot(model, repeats=True) <= _MOST_FOR_EVENTS


def _for_deadlines(problem: Problem) -> int:
    """Return the steps at which the way to the earliest deadline has the knots of an event."""
    timed = (
        part for part in clauses(problem.positive_task) if isinstance(part, Eventually | Until)
    )
    earliest = min((part.interval.end for part in timed), default=math.inf)
    return math.ceil(_PER_EVENT * problem.horizon / max(earliest, problem.dt))


def _events_of_a_robot(model: PlanningModel, repeats: bool = False) -> int:
    """Return the most instants that the task picks for any one robot."""
    problem = model.problem
    counts = np.zeros(len(problem.robots))
    for clause in clauses(problem.task):
        lasts = min(clause.interval.end, problem.horizon) if isinstance(clause, Always) else 0.0
        for node in walk(clause):
            if isinstance(node, Eventually | Until):
                robots = {robot for own in predicates(node) for robot in model.robots_in(own.term)}
                counts[list(robots)] += 1 + repeats * lasts / max(node.interval.end, problem.dt)
    return int(counts.max())


def turn_literals(model: PlanningModel, steps: int) -> Array:
    """Say for each literal whether it is one robot's part in a lasting choice between robots."""
    turns = np.zeros(len(model.literals), dtype=bool)
    for node, when in model.task_on(steps).choices:
        lasts = when.stop - when.start > 1 and not node.temporal
        if lasts and len({model.literal_robots[i] for i in node.literals}) > 1:
            turns[list(node.literals)] = True
    return turns


def objective_on(model: PlanningModel, conditions: Conditions, steps: int) -> Objective:
    """Return an objective under which a robot that waits its turn at a zone keeps well out.

    Along the edge it would be in and out at once, for a penalty of next to nothing. And on a
    coarse grid, one robot could enter early in the step in which another leaves late.
    """
    berth = (
        _LEAST_BERTH
        + _BERTH_PER_STEP
        * (model.problem.horizon / steps - model.problem.dt)
        / model.scales.duration
    )
    room = np.minimum(model.problem.grid.times / (_TO_MAKE_ROOM * model.scales.duration), 1)
    least = berth * model.literal_scales[:, None] * room
    turns = turn_literals(model, steps)[:, None]
    levels = np.where(turns, np.maximum(conditions.levels, least), conditions.levels)
    # The start is what it is: a predicate that just holds there needs nothing to spare. The first
    # inputs are chosen, though, like any others.
    problem, inputs = model.problem, set(model.problem.input_names)
    chosen = np.array([bool(part.term.variables & inputs) for part in problem.predicates], bool)
    levels[: len(chosen), 0] = np.where(chosen, levels[: len(chosen), 1], problem.min_robustness)
    return Objective(model, dataclasses.replace(conditions, levels=levels), steps)
