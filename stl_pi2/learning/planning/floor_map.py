"""A grid over the plane, with shortest paths around whatever a robot must avoid."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from stl_pi2.arrays import Array
from stl_pi2.learning.planning.objective import Objective
from stl_pi2.learning.planning.task_tree import Node
from stl_pi2.logic.formula import And, Predicate
from stl_pi2.logic.printing import Function

_SIDE = 64  # cells
_TOLL = 300.0  # for crossing a forbidden cell; finite, so that there always is a path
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
        problem, scales = self._model.problem, self._model.scales
        length = scales.units.length
        low, high = scales.landmarks.min(axis=0), scales.landmarks.max(axis=0)
        corners = np.array([region.bounds for region in problem.regions.values()]).reshape(-1, 2, 2)
        reach = max(robot.reach(problem.horizon) for robot in problem.robots)
        room = min(length * (1.5, 5.0, 1.0, 20.0)[effort % 4], reach / 2)
        corners = np.clip(corners.swapaxes(1, 2).reshape(-1, 2), low - room, high + room)
        known = np.concatenate([scales.landmarks, corners])
        axes = np.linspace(
            known.min(axis=0) - 0.15 * length, known.max(axis=0) + 0.15 * length, side
        )
        self.points = np.stack(np.meshgrid(*axes.T, indexing="ij"), axis=-1).reshape(-1, 2)
        self._half_cell = float(np.hypot(*(axes[1] - axes[0]))) / 2 / length
        cells = np.arange(side * side).reshape(side, side)
        padded = np.pad(cells, 1, constant_values=-1)
        ends = [padded[1 + i : side + 1 + i, 1 + j : side + 1 + j].ravel() for i, j in _MOVES]
        edges = np.stack([np.repeat(cells.ravel(), len(_MOVES)), np.stack(ends, axis=1).ravel()])
        self._edges = edges[:, edges[1] >= 0]
        self._lengths = np.hypot(*(self.points[self._edges[0]] - self.points[self._edges[1]]).T)
        self.starts = [self.nearest(start) for start in problem.start[scales.positions]]
        self.robot_of = functools.cache(self._robot_of)
        self.shortfall = functools.cache(self._shortfall)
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

    def _shortfall(self, node: Node) -> Array:
        """Return how far each cell is from meeting the node, in the model's units."""
        if node.kind is Predicate:
            model = self._model
            robot = model.problem.robots[self.robot_of(node) or 0]
            values = Function([model.literals[node.literal]], robot.state_names[:2])(self.points.T)
            shortfall = self._levels[node.literal] - values[0] / model.literal_scales[node.literal]
            return np.clip(np.nan_to_num(shortfall, nan=1.0), 0, 1e6)
        parts = [self.shortfall(child) for child in node.children]
        if node.kind is And:
            return np.max([*parts, np.zeros(len(self.points))], axis=0)
        return np.min([*parts, np.ones(len(self.points))], axis=0)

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
        toll = 1 + _TOLL * np.minimum(shortfall / (2 * self._half_cell), 1) ** 2
        weights = self._lengths * (toll[self._edges[0]] + toll[self._edges[1]]) / 2
        graph = sparse.csr_matrix((weights, tuple(self._edges)), shape=(len(toll), len(toll)))
        return Paths(*dijkstra(graph, directed=False, indices=cell, return_predecessors=True))
