"""Costmaps, and Dijkstra's shortest paths on them round whatever a robot must avoid.

What is forbidden only costs a toll, so that there always is a path. Work is kept by the condition
on a point, whoever stands there, so robots with the same obstacles share it.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import And, Predicate
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import ONE, TIME, Term, constant, fold, substitute, variable
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.routing.dijkstra import Graph
from stl_pi2.planning.routing.floor_grids import floor_grid
from stl_pi2.planning.witnesses import Node
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.roadmap import Roadmap, narrowest_along
from stl_pi2.scenario.scales import ways_of
from stl_pi2.scenario.segments import least_along
from stl_pi2.stopping import poll

# Tolls, as multiples of an edge's length.
_TOLL = 300.0  # well inside an obstacle
_WALL_TOLL = 3000.0  # through the middle of one, however thin
_BERTH_TOLL = 2.0  # along a thin wall, where steps between knots would cut through its end
_MAP_BERTH_TOLL = 0.3  # along a map's wall; more would turn routes away from narrow doors
_FINEST = 1 / 64  # of a cell: thinner walls may go unseen
_FAR = 1e6  # in the model's units
_KEPT_ROOM = 0.75  # of the room to spare along a way, by its short cuts
_KEPT_GRAPHS = 64  # each takes about a megabyte


def knots_wanted(problem: Problem) -> int:
    """Return the number of steps at which first guesses on the map do not cut through corners."""
    if problem.map is None:
        return 0
    ways = ways_of(problem)
    wanted = 0.0
    for robot in ways.robots:
        clearance = ways.clearance_of(robot)
        wanted = max(wanted, ways.route(robot) / (2 * (clearance + ways.berth(clearance))))
    return math.ceil(wanted)


@dataclass(frozen=True, eq=False)
class Paths:
    """The way from every cell to one cell."""

    distance: Array
    next_cell: Array
    shortened: Callable[[tuple[int, ...]], list[int]]

    def walk(self, cell: int, taut: bool = True) -> list[int]:
        """Return the cells on the way. A `taut` one on a map skips those that it can see past."""
        cells = [cell]
        while self.next_cell[cells[-1]] >= 0:
            cells.append(int(self.next_cell[cells[-1]]))
        return list(self.shortened(tuple(cells))) if taut else cells


class _Condition:
    """What one point has to meet. Its depth is the shortfall, and below 0 the room to spare."""

    def __init__(self, depth: Term, grid: Roadmap) -> None:
        self._function = Function([depth], "xyz"[: grid.points.shape[1]])
        self._grid = grid
        self.clearance: float | None = None  # if all it asks for is this distance to the map
        self.berth = 0.0  # the room to keep from a thin wall, in the model's units
        self.depths = self._at(grid.points)
        self.shortfall = np.maximum(self.depths, 0)

    def _at(self, points: Array) -> Array:
        depths = self._function(np.moveaxis(points, -1, 0))[0]
        return np.clip(np.nan_to_num(depths, nan=1.0), -_FAR, _FAR)

    @cached_property
    def _slope(self) -> float:
        first, last = self.depths[self._grid.edges]
        return float(np.max(np.abs(last - first) / self._grid.lengths, initial=0))

    def deepest(self, cells: Array) -> Array:
        """Return the greatest shortfall on the lines between pairs of cells, (2, pairs)."""
        ends = self._grid.points[cells]
        finest = _FINEST * self._grid.spacing
        room = -self.depths[cells]
        levels = (-np.inf, 0.0)
        return -least_along(lambda at: -self._at(at), ends, room, levels, self._slope, finest)

    @cached_property
    def wall_toll(self) -> Array:
        """A toll on each edge that goes about as deep as any next to it."""
        edges = self._grid.edges
        toll = np.zeros(len(self._grid.lengths))
        at_ends = np.maximum(*self.depths[edges])
        near = np.flatnonzero(at_ends > -self._slope * self._grid.lengths / 2)
        deepest = self.deepest(edges[:, near])
        around = np.full(len(self.depths), 1 / _FAR)
        np.maximum.at(around, edges[:, near].ravel(), np.tile(deepest, 2))
        toll[near] = _WALL_TOLL * (deepest / np.maximum(*around[edges[:, near]])) ** 4
        if self.berth:
            toll += _BERTH_TOLL * np.clip(1 + at_ends / self.berth, 0, 1) ** 2
        return toll


class FloorMap:
    """Knows the conditions that depend on one robot's position alone. All answers are cached.

    A cell is an index into `points`. They have a height if any robot has one.
    """

    def __init__(self, objective: Objective, effort: int) -> None:
        """More `effort` gives finer cells, and room for longer detours."""
        self._model = objective.model
        self._levels = objective.conditions.levels[:, -1]
        self._steps = objective.steps
        self._effort = effort
        problem = self._model.problem
        length = self._model.scales.units.length
        self._grid = floor_grid(self._model, effort)
        self._ways = None if self._grid.narrowest is None else ways_of(problem)
        self.points = self._grid.points
        self.spacing = self._grid.spacing / math.sqrt(2)
        self.nearest = self._grid.nearest
        self._half_cell = self._near = self._grid.spacing / 2 / length
        if self._ways:  # any farther off, and a cell could be behind a wall
            self._near = min(
                self._near, min(map(self._ways.clearance_of, self._ways.robots)) / length
            )
        self.starts = [self._start(index) for index in range(len(problem.robots))]
        self._owners = {a.name: i for i, robot in enumerate(problem.robots) for a in robot.position}
        self._together = {
            coordinate.name: variable(axis)
            for robot in problem.robots
            for coordinate, axis in zip(robot.position, "xyz", strict=False)
        }
        self._times: dict[Node, float] = {}
        self._conditions: dict[Term, _Condition] = {}
        self._condition = functools.cache(self._new_condition)
        self._edges = Graph(self._grid.edges, len(self._grid.points))
        self._graph = functools.lru_cache(_KEPT_GRAPHS)(self._new_graph)
        self._shared_paths = functools.cache(self._new_paths)
        self._shortened = functools.cache(self._shorten)
        self.robot_of = functools.cache(self._robot_of)
        self.movers = functools.cache(self._movers)
        self.frozen = functools.cache(self._frozen)
        self.allowed = functools.cache(self._allowed)
        self.target = functools.cache(self._target)
        self.paths = functools.cache(self._paths)

    def _start(self, index: int) -> int | None:
        problem = self._model.problem
        robot = problem.robots[index]
        start = np.zeros(3)
        if not robot.position:
            return None
        start[: len(robot.position)] = problem.start[problem.position_rows[index]]
        if self._ways:
            start[:2] = self._ways.floor.lattice_points(self._ways.start_of(robot))
        return self.nearest(start)

    def _frozen(self, node: Node, seconds: float) -> Node:
        """Return a node for the condition as it is at that time."""
        frozen = dataclasses.replace(node)
        self._times[frozen] = seconds
        return frozen

    def _placed_by(self, node: Node) -> set[int]:
        """Return the robots whose positions decide the node; none if anything else has a say."""
        names = {name for i in node.literals for name in self._model.route_literals[i].variables}
        if node in self._times:
            names.discard(TIME.name)
        if node.temporal or not names <= self._owners.keys():
            return set()
        return {self._owners[name] for name in names}

    def _robot_of(self, node: Node) -> int | None:
        """Return the robot whose position alone decides the node, if there is one."""
        robots = self._placed_by(node)
        return robots.pop() if len(robots) == 1 else None

    def _movers(self, node: Node) -> list[int]:
        """Return the robots to route by the node. For their midpoint, all of them may travel."""
        robots = sorted(self._placed_by(node))
        if len(robots) <= 1:
            return robots
        together = node.kind is Predicate and self._effort % 2
        return robots if together and np.ptp(self._condition(node).depths) > self._half_cell else []

    def shortfall(self, node: Node) -> Array:
        """Return how far each cell is from meeting the node, in the model's units."""
        return self._condition(node).shortfall

    def _allowed(self, node: Node) -> Array:
        """Return the cells at or next to which a point may meet the node."""
        return self.shortfall(node) <= self._near

    def _target(self, robot: int, nodes: frozenset[Node]) -> tuple[int, float]:
        """Return the cell nearest the robot's start that best meets all nodes, and its miss."""
        shortfall = np.max([self.shortfall(node) for node in nodes], axis=0)
        start = self.starts[robot] or 0
        best = shortfall <= shortfall.min()
        if self._ways:
            walls = frozenset(node for node in nodes if self._condition(node).clearance)
            cell = int(np.where(best, self.paths(start, walls).distance, np.inf).argmin())
        else:
            cell = self.nearest(self.points[start], best)
        return cell, max(0.0, float(shortfall[cell]) - self._half_cell)

    def _paths(self, cell: int, nodes: frozenset[Node]) -> Paths:
        return self._shared_paths(cell, frozenset(map(self._condition, nodes)))

    def _new_condition(self, node: Node) -> _Condition:
        now = {TIME.name: constant(self._times[node])} if node in self._times else {}
        depth = self._depth(node, self._together | now)
        if depth not in self._conditions:
            poll()
            condition = self._conditions[depth] = _Condition(depth, self._grid)
            if self._ways and node.kind is Predicate:
                condition.clearance = self._ways.clearance_in(self._model.literals[node.literal])
            walls = [
                wall for literal, wall in self._model.walls.items() if literal in node.literals
            ]
            condition.berth = max((wall.route / self._steps for wall in walls), default=0.0)
        return self._conditions[depth]

    @cached_property
    def _scales(self) -> list[float]:
        """The literals' scales. They are measured at random, so those alike take the first's."""
        model = self._model
        firsts = dict[Term, float]()
        scales = model.literal_scales.tolist()
        for index, literal in enumerate(model.route_literals):
            if self._ways and self._ways.clearance_in(literal):
                scales[index] = model.scales.units.length
            elif len(model.literal_robots[index]) == 1:
                scales[index] = firsts.setdefault(
                    substitute(literal, self._together), scales[index]
                )
        return scales

    def _depth(self, node: Node, point: dict[str, Term]) -> Term:
        """Return the node's depth as a term of one point, at which all its robots stand."""
        if node.kind is Predicate:
            literal = substitute(self._model.route_literals[node.literal], point)
            return (float(self._levels[node.literal]) - literal) * (1 / self._scales[node.literal])
        parts = [self._depth(child, point) for child in node.children]
        return (
            fold("max", [constant(-_FAR), *parts])
            if node.kind is And
            else fold("min", [ONE, *parts])
        )

    def _clearance(self, conditions: Iterable[_Condition]) -> float:
        assert self._ways
        least = min(map(self._ways.clearance_of, self._ways.robots))
        return max([least, *(condition.clearance or least for condition in conditions)])

    def _new_graph(self, conditions: frozenset[_Condition]) -> Array:
        grid = self._grid
        others = [c for c in conditions if c.clearance is None]
        shortfall = np.max([np.zeros(len(self.points)), *(c.shortfall for c in others)], axis=0)
        highest = _TOLL * max(self._effort, 1) ** 2
        by_cell = highest * np.minimum(shortfall / (2 * self._half_cell), 1) ** 2
        toll = 1 + (by_cell[grid.edges[0]] + by_cell[grid.edges[1]]) / 2
        toll += functools.reduce(np.maximum, (c.wall_toll for c in others), np.zeros(1))
        if self._ways and grid.narrowest is not None:
            clearance = self._clearance(conditions)
            spare = (grid.narrowest - clearance) / self._ways.berth(clearance)
            toll += np.where(spare < 0, _WALL_TOLL, _MAP_BERTH_TOLL * np.maximum(1 - spare, 0) ** 2)
        return self._edges.weighed(grid.lengths * toll)

    def _new_paths(self, cell: int, conditions: frozenset[_Condition]) -> Paths:
        poll()
        distance, next_cell = self._edges.paths(self._graph(conditions), cell)
        if (cut_off := np.isinf(distance)).any():  # in another part of the map
            straight = np.linalg.norm(self.points[cut_off] - self.points[cell], axis=1)
            distance[cut_off] = _WALL_TOLL * straight
            next_cell[cut_off] = cell
        return Paths(distance, next_cell, functools.partial(self._shortened, conditions))

    def _shorten(self, conditions: frozenset[_Condition], way: tuple[int, ...]) -> list[int]:
        """Go straight to the farthest cell that is no harder to reach so than along the way.

        Of equally short ways over a grid, most pass some pillar on the wrong side.
        """
        if not self._ways or len(way) < 3:
            return list(way)
        cells = np.array(way)
        clearance = self._clearance(conditions)
        floor = self._ways.floor
        roomy = clearance + self._ways.berth(clearance)
        others = [condition for condition in conditions if condition.clearance is None]
        steps = np.stack([cells[:-1], cells[1:]])
        room = narrowest_along(floor, self.points[steps], 0.0, roomy)
        kept = [0]
        room = np.minimum(room, clearance + _KEPT_ROOM * (room - clearance))
        while (here := kept[-1]) < len(way) - 1:
            lines = np.stack([np.full(len(way) - 1 - here, way[here]), cells[here + 1 :]])
            wanted = np.minimum.accumulate(room[here:])
            fine = narrowest_along(floor, self.points[lines], wanted, wanted) >= wanted
            for condition in others:
                fine[fine] = condition.deepest(lines[:, fine]) <= 0
            kept.append(here + 1 + int(np.flatnonzero(fine).max(initial=0)))
        return cells[kept].tolist()
