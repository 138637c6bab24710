"""Turns what a schedule demands of one robot into legs on the floor map."""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array, along
from stl_pi2.logic.formula import Always, And
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.routing.floor_map import FloorMap
from stl_pi2.planning.routing.place_conditions import PlaceConditions
from stl_pi2.planning.routing.schedule import Demand, nearest_knot
from stl_pi2.planning.witnesses import Node

_NARROW = 3.0  # times its length: the most that a way costs on the floor map if it is only narrow
_LOOKS_ALONG_A_WAY = 1000  # a door that is thinner than this share of it is left to the optimiser


class Leg(NamedTuple):
    """From one cell to the next at which the robot has to be. Times are in knots."""

    source: int
    target: int
    avoiding: frozenset[Node]
    distance: float
    toll: float  # for what it cannot avoid, as a further distance
    stay: float  # the least time at the source
    departs: float
    arrives: float
    earliest: float  # the window of the arrival
    latest: float


class Itinerary(NamedTuple):
    """One robot's legs, in order."""

    legs: list[Leg]
    miss: float  # how far the targets are from meeting their demands, in the model's units
    rests: bool = False  # whether the robot has to stay at its last stop


class Sketch(NamedTuple):
    """The last three have an entry for each robot with a position."""

    demands: list[Demand]
    settles: float | None
    legs: dict[int, list[Leg]]
    ways: dict[int, list[Array]]  # the corners of each leg, (corners, axes)
    paths: dict[int, Array]  # (knots, axes)

    @property
    def stops(self) -> Hashable:
        """Each robot's target cells in order, as a key."""
        return tuple(tuple(leg.target for leg in legs) for legs in self.legs.values())


def points_at(corners: Array, distances: Array) -> Array:
    """Return the points that lie these distances along a way, in its unit of length."""
    reached = along(corners)
    return np.stack([np.interp(distances, reached, axis) for axis in corners.T], axis=-1)


class Router:
    """Knows the task's clauses and the ways between their places. It keeps what it has found."""

    def __init__(self, objective: Objective, effort: int) -> None:
        floor = self.floor = FloorMap(objective, effort)
        self.conditions = PlaceConditions(objective)
        self._step = objective.step
        self.throughout: list[Demand] = []  # the conditions that hold from start to end
        self.clauses: list[Demand] = []  # and all other parts of the task
        self._split(objective.task, 0, 0, objective.steps)
        standing = self.standing = [frozenset[Node]() for _ in floor.starts]
        for demand in self.throughout:
            for robot in floor.movers(demand.node):
                standing[robot] |= {demand.node}
        self._allows = functools.cache(lambda node, cell: bool(floor.allowed(node)[cell]))
        self._corners = functools.cache(self._find_corners)
        self._blocks = functools.cache(self._is_in_the_way)
        self._way = functools.cache(self._shortest_way)
        self._target = functools.cache(
            lambda robot, nodes: floor.target(robot, nodes | standing[robot])
        )

    def _split(self, node: Node, first: int, last: int, end: int) -> None:
        if node.kind in (And, Always):
            for child in node.children:
                self._split(child, first + node.first, last + node.last, end)
        elif first == 0 and last >= end and not node.temporal:
            self.throughout.append(Demand(node, 0, end))
        else:
            self.clauses.append(Demand(node, first, last))

    def placed(self, demand: Demand) -> Demand:
        """A place that moves is to be reached where it is as the demand begins."""
        if not demand.first or not self.conditions.reads_time(demand.node):
            return demand
        frozen = self.floor.frozen(demand.node, nearest_knot(demand.first) * self._step)
        return demand._replace(node=frozen, last=demand.first)

    def itinerary(self, robot: int, demands: Iterable[Demand]) -> Itinerary:
        """Return a leg to each demand that the robot does not meet where it then is."""
        here = self.floor.starts[robot]
        allows = self._allows
        if here is None:
            return Itinerary([], 0.0)
        ordered = sorted(demands, key=lambda demand: demand.first)
        legs = []
        missed = 0.0
        arrived = 0.0
        rests = False
        for node, now, last, early, late in ordered:
            if allows(node, here):
                continue
            begun = [d for d in ordered if d.first <= now and d.last >= arrived]
            there, miss = self._target(robot, frozenset(d.node for d in begun if d.last >= now))
            leg = self._leg(robot, begun, here, there, arrived, now)
            legs.append(leg._replace(earliest=now - early, latest=now + late))
            missed = missed + miss
            here = there
            arrived = now
            rests = last > now
        return Itinerary(legs, missed, rests)

    def onward(
        self, robot: int, demands: Iterable[Demand], here: int, there: int, arrived: float
    ) -> Leg:
        """Return a leg that no demand asks for, after the last that one does."""
        own = [d for d in demands if robot in self.floor.movers(d.node) and d.last >= arrived]
        return self._leg(robot, own, here, there, arrived, math.inf)

    def _leg(
        self, robot: int, begun: list[Demand], here: int, there: int, arrived: float, now: float
    ) -> Leg:
        allows = self._allows
        departs = arrived
        stay = 0.0
        for other in begun:
            if other.last < now and not allows(other.node, there):
                departs = max(departs, other.last)
                held = other.last - max(other.first, arrived)
                stay = max(stay, held, other.last - other.early - arrived)
        closed = frozenset(
            other.node
            for other in begun
            if other.first < now and other.last > departs
            if allows(other.node, here) and allows(other.node, there)
        )
        avoiding, distance, toll = self._way(robot, here, there, closed)
        return Leg(
            here, there, avoiding, distance, toll, stay, departs, now, earliest=0.0, latest=now
        )

    def _shortest_way(
        self, robot: int, source: int, target: int, closed: frozenset[Node]
    ) -> tuple[frozenset[Node], float, float]:
        """Avoid only what turns out to be in the way: each set of obstacles costs a search."""
        floor = self.floor
        avoiding = self.standing[robot]
        while hit := [n for n in closed - avoiding if self._blocks(n, source, target, avoiding)]:
            avoiding = avoiding.union(hit)
        distance = float(along(self._corners(source, target, avoiding))[-1])
        tolled = floor.paths(target, avoiding).distance[source] if avoiding else 0.0
        return avoiding, distance, max(float(tolled) - _NARROW * distance, 0.0)

    def _is_in_the_way(
        self, node: Node, source: int, target: int, avoiding: frozenset[Node]
    ) -> bool:
        corners = self._corners(source, target, avoiding)
        distances = np.linspace(0, along(corners)[-1], _LOOKS_ALONG_A_WAY)
        places = dict.fromkeys(self.conditions.robots_in(node), points_at(corners, distances).T)
        return not places or bool((self.conditions.depth(node, places, np.zeros(())) > 0).any())

    def _find_corners(self, source: int, target: int, avoiding: frozenset[Node]) -> Array:
        floor = self.floor
        return floor.points[
            floor.paths(target, avoiding).walk(source) if avoiding else [source, target]
        ]

    def points(self, leg: Leg, via: int | None = None) -> Array:
        """Return the corners of a leg's way, (points, axes)."""
        if via is None:
            return self._corners(leg.source, leg.target, leg.avoiding)
        back, onward = (self._corners(via, end, leg.avoiding) for end in (leg.source, leg.target))
        return np.vstack([back[::-1], onward[1:]])

    def distances(self, cell: int, avoiding: frozenset[Node]) -> Array:
        """Return how far every cell is from one."""
        if avoiding:
            return self.floor.paths(cell, avoiding).distance
        return np.linalg.norm(self.floor.points - self.floor.points[cell], axis=1)
