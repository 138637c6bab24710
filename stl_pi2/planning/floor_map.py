"""A grid over the plane, with shortest paths around whatever a robot must avoid."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import And, Predicate
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import substitute, variable
from stl_pi2.planning.objective import Objective
from stl_pi2.planning.task_tree import Node

_SIDE = 64  # cells
_TOLL = 300.0  # for crossing a forbidden cell; finite, so that there always is a path
_WALL_TOLL, _BERTH_TOLL = 3000.0, 2.0
_MOVES = ((0, 1), (1, 0), (1, 1), (1, -1))


@dataclass(frozen=True, eq=False)
class Paths:
    """The way from every cell to one cell."""

    distance: Array
    next_cell: Array

    def walk(self, cell: int) -> list[int]:
        cells = [cell]
        while self.next_cell[cells[-1]] >= 0:
            cells.append(int(self.next_cell[cells[-1]]))
        return cells


class FloorMap:
    """Knows the conditions that depend on one robot's position alone. All answers are cached."""

    def __init__(self, objective: Objective, effort: int) -> None:
        """More `effort` gives finer cells, and room for longer detours."""
        side = _SIDE + 32 * min(effort, 3)
        self._model, self._levels = objective.model, objective.levels[:, -1]
        self._steps, self._effort = objective.steps, effort
        problem, scales = self._model.problem, self._model.scales
        length = scales.units.length
        low, high = scales.landmarks.min(axis=0), scales.landmarks.max(axis=0)
        corners = np.array([region.bounds for region in problem.regions.values()]).reshape(-1, 2, 2)
        reach = max(robot.reach(problem.horizon) for robot in problem.robots)
        room = min(length * (1.5, 5.0, 1.0, 20.0)[effort % 4], reach / 2)
        ridges = [wall.ridge for wall in self._model.walls.values()]
        corners = np.concatenate([corners.swapaxes(1, 2).reshape(-1, 2), *ridges])
        corners = np.clip(corners, low - room, high + room)
        known = np.concatenate([scales.landmarks, corners])
        # An obstacle that is a formula, and not a region, may reach beyond all that is known.
        border = length * (0.15, 0.15, 1.0, 0.15, 3.0)[effort % 5]
        axes = np.linspace(known.min(axis=0) - border, known.max(axis=0) + border, side)
        self.points = np.stack(np.meshgrid(*axes.T, indexing="ij"), axis=-1).reshape(-1, 2)
        self._half_cell = float(np.hypot(*(axes[1] - axes[0]))) / 2 / length
        cells = np.arange(side * side).reshape(side, side)
        padded = np.pad(cells, 1, constant_values=-1)
        ends = [padded[1 + i : side + 1 + i, 1 + j : side + 1 + j].ravel() for i, j in _MOVES]
        edges = np.stack([np.repeat(cells.ravel(), len(_MOVES)), np.stack(ends, axis=1).ravel()])
        self._edges = edges[:, edges[1] >= 0]
        self._lengths = np.hypot(*(self.points[self._edges[0]] - self.points[self._edges[1]]).T)
        self.starts = [self.nearest(start) for start in problem.start[scales.positions]]
        self._together = {
            name: variable(axis)
            for robot in problem.robots
            for name, axis in zip(robot.state_names[:2], "xy", strict=True)
        }
        self.robot_of = functools.cache(self._robot_of)
        self.movers = functools.cache(self._movers)
        self._in_plane = functools.cache(self._compile)
        self._cell_depth = functools.cache(lambda node: self._depth(node, self.points))
        self.shortfall = functools.cache(self._shortfall)
        self.wall_toll = functools.cache(self._wall_toll)
        self.allowed = functools.cache(self._allowed)
        self.target = functools.cache(self._target)
        self.paths = functools.cache(self._paths)

    def nearest(self, point: Array, among: Array | bool = True) -> int:
        return int(np.where(among, np.hypot(*(self.points - point).T), np.inf).argmin())

    def _robot_of(self, node: Node) -> int | None:
        """Return the robot whose position alone decides the node, if there is one."""
        names = {name for i in node.literals for name in self._model.literals[i].variables}
        if names and not node.temporal:
            for index, robot in enumerate(self._model.problem.robots):
                if names <= set(robot.state_names[:2]):
                    return index
        return None

    def _movers(self, node: Node) -> list[int]:
        """Return the robots to route by the node. For their midpoint, all of them may travel."""
        if (robot := self.robot_of(node)) is not None:
            return [robot]
        if node.kind is Predicate and self._effort % 2:
            on_positions = self._model.literals[node.literal].variables <= self._together.keys()
            if on_positions and np.ptp(self._cell_depth(node)) > self._half_cell:
                return sorted(self._model.literal_robots[node.literal])
        return []

    def _shortfall(self, node: Node) -> Array:
        """Return how far each cell is from meeting the node, in the model's units."""
        return np.maximum(self._cell_depth(node), 0)

    def _compile(self, literal: int) -> Function:
        """Return the literal as a function of one point, at which all its robots stand."""
        return Function([substitute(self._model.literals[literal], self._together)], "xy")

    def _depth(self, node: Node, points: Array) -> Array:
        """Return the shortfall at any points, and the room to spare as a negative one."""
        if node.kind is Predicate:
            values = self._in_plane(node.literal)(points.T)[0]
            depth = self._levels[node.literal] - values / self._model.literal_scales[node.literal]
            return np.clip(np.nan_to_num(depth, nan=1.0), -1e6, 1e6).T
        parts = [self._depth(child, points) for child in node.children]
        if node.kind is And:
            return np.max([*parts, np.full(points.shape[:-1], -1e6)], axis=0)
        return np.min([*parts, np.ones(points.shape[:-1])], axis=0)

    def _wall_toll(self, node: Node) -> Array:
        """Return a toll on edges that cross a thin wall, or pass so near that knots would."""
        walls = [wall for literal, wall in self._model.walls.items() if literal in node.literals]
        if not walls:
            return np.zeros(len(self._lengths))
        thinnest = min(walls, key=lambda wall: wall.half_width)
        at_ends = self._cell_depth(node)[self._edges].max(axis=0)
        near = np.flatnonzero(at_ends > -2 * self._half_cell)
        first, second = self.points[self._edges[:, near], None]
        count = 2 + int(min(4 * self._half_cell / thinnest.half_width, 64))
        along = first + np.linspace(0, 1, count)[:, None] * (second - first)
        toll = _BERTH_TOLL * np.clip(1 + at_ends * self._steps / thinnest.route, 0, 1) ** 2
        inside = np.clip(self._depth(node, along).max(axis=1) / thinnest.depth, 0, 1)
        toll[near] += _WALL_TOLL * inside**4
        return toll

    def _allowed(self, node: Node) -> Array:
        """Return the cells that may hold a point that meets the node."""
        return self.shortfall(node) <= self._half_cell

    def _target(self, robot: int, nodes: frozenset[Node]) -> tuple[int, float]:
        """Return the cell nearest the robot's start that best meets all nodes, and its miss."""
        shortfall = np.max([self.shortfall(node) for node in nodes], axis=0)
        cell = self.nearest(self.points[self.starts[robot]], shortfall <= shortfall.min())
        return cell, max(0.0, float(shortfall[cell]) - self._half_cell)

    def _paths(self, cell: int, nodes: frozenset[Node]) -> Paths:
        shortfall = np.max([np.zeros(len(self.points)), *map(self.shortfall, nodes)], axis=0)
        highest = _TOLL * max(self._effort, 1) ** 2
        toll = 1 + highest * np.minimum(shortfall / (2 * self._half_cell), 1) ** 2
        weights = self._lengths * (toll[self._edges[0]] + toll[self._edges[1]]) / 2
        weights += self._lengths * np.max([0 * weights, *map(self.wall_toll, nodes)], axis=0)
        graph = sparse.csr_matrix((weights, tuple(self._edges)), shape=(len(toll), len(toll)))
        return Paths(*dijkstra(graph, directed=False, indices=cell, return_predecessors=True))
