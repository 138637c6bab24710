"""Conditions on places and the time, for one robot anywhere while the others keep their paths."""

from __future__ import annotations

import functools

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import And, Predicate
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import TIME
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.witnesses import Node

Places = dict[int, Array]  # for some robots (axes, ...); the other axes broadcast


class PlaceConditions:
    """Evaluates the nodes of the task that read only positions and the time."""

    def __init__(self, objective: Objective) -> None:
        self._model = objective.model
        self._levels = objective.levels[:, -1]
        problem = self._model.problem
        self._names = [[problem.state_names[row] for row in own] for own in problem.position_rows]
        self._known = {TIME.name}.union(*self._names)
        self.robots_in = functools.cache(self._robots_in)
        self.reads_time = functools.cache(self._reads_time)
        self._function = functools.cache(self._compile)

    def _robots_in(self, node: Node) -> frozenset[int]:
        """Return the robots of a condition that reads only places and the time, or else none."""
        model = self._model
        if node.temporal or any(
            model.route_literals[i].variables - self._known for i in node.literals
        ):
            return frozenset()
        return frozenset[int]().union(*(model.literal_robots[i] for i in node.literals))

    def _reads_time(self, node: Node) -> bool:
        return any(TIME.name in self._model.route_literals[i].variables for i in node.literals)

    def _compile(self, literal: int) -> tuple[list[int], Function]:
        robots = sorted(self._model.literal_robots[literal])
        names = (self._names[robot] for robot in robots)
        return robots, Function([self._model.route_literals[literal]], [], *names)

    def depth(self, node: Node, places: Places, seconds: Array) -> Array:
        """Return how far the node is from holding, in the model's units; room is negative."""
        if node.kind is not Predicate:
            parts = (self.depth(child, places, seconds) for child in node.children)
            if node.kind is And:
                return functools.reduce(np.maximum, parts, np.array(-np.inf))
            return functools.reduce(np.minimum, parts, np.array(np.inf))
        robots, function = self._function(node.literal)
        own = [places[robot] for robot in robots]
        shapes = [part.shape[1:] for part in own] + [seconds.shape] * function.timed
        values = function(np.empty((0, *np.broadcast_shapes(*shapes))), *own, time=seconds)[0]
        return self._levels[node.literal] - values / self._model.literal_scales[node.literal]
