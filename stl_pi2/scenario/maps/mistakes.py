"""Refuses a start or a goal that the map rules out, and says why.

A goal is refused only if the task cannot do without it, and no place near it can be reached.
"""

from __future__ import annotations

import functools
import logging
from collections.abc import Mapping

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import Always, Formula, Or, Until, Windowed, clauses
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import tables_in
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.maps.occupancy import UNKNOWN, OccupancyMap
from stl_pi2.scenario.maps.places import Goal, least_clearance, place_for, reachable
from stl_pi2.scenario.maps.pyramid import Pyramid
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots import Robot
from stl_pi2.scenario.scales import ways_of

_HALVINGS = 8  # of the range in which the widest door's clearance lies
_ACROSS = 8  # leaves of a roadmap that only has to find a door
_SURROUNDINGS = 1e4  # times the map's size: a goal in millimetres, or of another map, is within it


def check_places(problem: Problem, fields: Mapping[str, Entry]) -> None:
    if not tables_in(predicate.term for predicate in problem.predicates):
        logging.getLogger("stl_pi2").warning(
            "warning: the map keeps no robot off its walls, since none has states named x and y"
        )
    for robot in ways_of(problem).robots:
        if fault := _start_fault(problem, ways_of(problem).floor, robot):
            entries = fields["robots"].named()[robot.name].named()
            raise next(entries[key] for key in entries if key.lower() == "start").error(fault)
    if fault := task_fault(problem):
        raise fields["task"].error(fault)


def task_fault(problem: Problem) -> str | None:
    """Return why the map rules the task out, if it does."""
    return _task_fault(problem, problem.positive_task, latest=0)


def _start_fault(problem: Problem, floor: OccupancyMap, robot: Robot) -> str | None:
    start = np.array(robot.start)[list(robot.position_indices[:2])]
    terms = floor.gap(robot.position), robot.clearance(floor.gap)
    gap, clearance = Function(terms, robot.state_names)(np.array(robot.start)).tolist()
    if clearance >= min(0.0, problem.min_robustness):
        return None
    if gap < 0:
        return f"{_text(start)} is {_ground(floor, start)}"
    if robot.footprint:
        return f"at {_text(start)} and this heading, the footprint touches a wall of the map"
    return f"{_text(start)} is {gap:.2g} m from a wall, but the radius is {robot.radius:g} m"


def _task_fault(problem: Problem, formula: Formula, latest: int) -> str | None:
    """Return why the formula cannot hold at any sample up to `latest`, if the map is the cause."""
    for robot, goal in ways_of(problem).goals_in(formula):
        if fault := _goal_fault(problem, robot, goal):
            return fault
    for part in clauses(formula):
        fault = None
        if isinstance(part, Or):
            faults = [_task_fault(problem, branch, latest) for branch in part.operands]
            fault = f"{faults[0]}; its alternatives are out of reach too" if all(faults) else None
        elif isinstance(part, Windowed | Until):
            opens, closes = problem.grid.window(part.interval)
            if not isinstance(part, Always):
                fault = _task_fault(problem, part.operands[-1], min(latest + closes, problem.steps))
            elif opens <= closes and latest + opens <= problem.steps:  # or it may ask for nothing
                fault = _task_fault(problem, part.operand, latest + opens)
        if fault:
            return fault
    return None


def _goal_fault(problem: Problem, robot: Robot, goal: Goal) -> str | None:
    ways, needed = ways_of(problem), robot.inscribed_radius + problem.min_robustness
    floor, start, clearance = ways.floor, ways.start_of(robot), ways.clearance_of(robot)
    find = functools.partial(place_for, floor, goal)
    if needed < 0 or goal.at_most(floor.lattice_points(start[:, None]))[0] >= 0:
        return None
    if floor.field.values[tuple(start)] < clearance:  # the start's own margin is the fault
        return None
    if find(reachable(floor, start, clearance)) is not None:
        return None
    subject = f"the goal '{goal.text}'"
    radius = f"{'inscribed ' if robot.footprint else ''}radius of {robot.inscribed_radius:g}"
    why = f"its {radius} and min_robustness of {problem.min_robustness:g}"
    if (place := find(Pyramid(floor.field.values >= clearance))) is not None:
        if not problem.between_samples:  # a step may then cross a wall
            return None
        door = _widest_door(floor, start, place, clearance)
        if door is None:
            return f"{subject} is walled off: no way leads there from the start of {robot.name}"
        return (
            f"{subject} is behind a door that is too narrow: the widest way there is "
            f"{2 * door[0]:.2f} m wide at {_text(door[1])}, and {robot.name} needs "
            f"{2 * needed:.3g} m for {why}"
        )
    if (point := _somewhere(floor, goal)) is None:
        return None  # it holds nowhere, with or without the map
    if floor.clearance(point) <= 0:
        return f"{subject}, at {_text(point)}, is {_ground(floor, point)}"
    return (
        f"{subject}, at {_text(point)}, is too near a wall of the map: "
        f"{robot.name} has to keep {needed:.3g} m away for {why}"
    )


def _widest_door(
    floor: OccupancyMap, start: Array, end: Array, too_wide: float
) -> tuple[float, Array] | None:
    """Return the clearance and the place of the narrowest point on the widest way, if any."""
    from stl_pi2.scenario.maps.quadtree import build_roadmap, widest_way  # brings in SciPy

    passable = least_clearance(floor, 0.0)
    if not reachable(floor, start, passable).at(0, end):
        return None
    roomy = too_wide
    for _ in range(_HALVINGS):
        tried = (passable + too_wide) / 2
        if reachable(floor, start, tried).at(0, end):
            passable = tried
        else:
            too_wide = tried
    # The roadmap takes no diagonal steps on the lattice, so it may need a little less.
    clearances = np.unique([least_clearance(floor, passable - floor.resolution / 2), passable])
    pins = np.column_stack([start, end])
    roadmap = build_roadmap(floor, clearances, roomy, pins, across=_ACROSS)
    way = widest_way(roadmap, *floor.lattice_points(pins))
    points = np.linspace(way[:-1], way[1:], 64).reshape(-1, 2)
    return too_wide, points[floor.clearance(points).argmin()]


def _somewhere(floor: OccupancyMap, goal: Goal) -> Array | None:
    """Return a point that meets the goal, on a free cell if there is one."""
    for among in (floor.field.values > 0, np.ones(floor.field.values.shape, dtype=bool)):
        if (place := place_for(floor, goal, Pyramid(among))) is not None:
            point = floor.lattice_points(place)
            if goal.at_most(point[None])[0] >= 0:
                return point
    middle = floor.lattice_points(np.array(floor.field.values.shape) / 2)
    return goal.point_near(middle, _SURROUNDINGS * max(floor.cells.shape) * floor.resolution)


def _ground(floor: OccupancyMap, point: Array) -> str:
    """Say what there is at a point that is not free."""
    cell = np.floor(floor.to_grid(*point))
    if (cell < 0).any() or (cell >= floor.cells.shape).any():
        rows, columns = floor.cells.shape
        x, y = floor.to_world(np.array([0, 0, rows, rows]), np.array([0, columns] * 2))
        return (
            f"outside the map, which spans x from {x.min():.4g} to {x.max():.4g} "
            f"and y from {y.min():.4g} to {y.max():.4g}"
        )
    if floor.cells[tuple(cell.astype(int))] == UNKNOWN:
        return "in unknown space on the map, which counts as a wall"
    return "in a wall of the map"


def _text(point: Array) -> str:
    return "({:g}, {:g})".format(*(point.round(2) + 0.0))
