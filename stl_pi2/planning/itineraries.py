"""Turns what a schedule demands of one robot into legs on the floor map."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.encounters import Encounters
from stl_pi2.planning.floor_map import FloorMap
from stl_pi2.planning.schedule import Demand
from stl_pi2.planning.task_tree import Node

_LOOKS_ALONG_A_WAY = 2000  # a door that is thinner than this share of it is left to the optimiser


class Leg(NamedTuple):
    """From one cell to the next at which the robot has to be. Times are in knots."""

    source: int
    target: int
    avoiding: frozenset[Node]
    distance: float  # with tolls for what it cannot avoid
    stay: float  # the least time at the source
    departs: float
    arrives: float
    earliest: float  # the window of the arrival
    latest: float


class Itinerary(NamedTuple):
    legs: list[Leg]
    miss: float  # how far the targets are from meeting their demands, in the model's units


class Sketch(NamedTuple):
    """The last three have an entry for each robot with a position."""

    demands: list[Demand]
    settles: float | None
    legs: dict[int, list[Leg]]
    ways: dict[int, list[Array]]  # the corners of each leg, (corners, axes)
    paths: dict[int, Array]  # (knots, axes)


def along(corners: Array) -> Array:
    """Return the distance from the first corner of a way to each."""
    return np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())


def points_at(corners: Array, distances: Array) -> Array:
    reached = along(corners)
    return np.stack([np.interp(distances, reached, axis) for axis in corners.T], axis=-1)


class Router:
    """`standing` has, for each robot, the conditions that hold throughout in every schedule."""

    def __init__(
        self, floor: FloorMap, encounters: Encounters, standing: list[frozenset[Node]]
    ) -> None:
        self.floor, self._encounters, self.standing = floor, encounters, standing
        self._allows = functools.cache(lambda node, cell: bool(floor.allowed(node)[cell]))
        self._blocks = functools.cache(self._is_in_the_way)
        self._way = functools.cache(self._shortest_way)
        self._target = functools.cache(
            lambda robot, nodes: floor.target(robot, nodes | standing[robot])
        )

    def itinerary(self, robot: int, demands: Iterable[Demand]) -> Itinerary:
        here, allows = self.floor.starts[robot], self._allows
        if here is None:
            return Itinerary([], 0.0)
        ordered = sorted(demands, key=lambda demand: demand.first)
        legs, missed, arrived = [], 0.0, 0.0
        for node, now, _, early, late in ordered:
            if allows(node, here):
                continue
            begun = [d for d in ordered if d.first <= now and d.last >= arrived]
            there, miss = self._target(robot, frozenset(d.node for d in begun if d.last >= now))
            leg = self._leg(robot, begun, here, there, arrived, now)
            legs.append(leg._replace(earliest=now - early, latest=now + late))
            missed, here, arrived = missed + miss, there, now
        return Itinerary(legs, missed)

    def onward(
        self, robot: int, demands: Iterable[Demand], here: int, there: int, arrived: float
    ) -> Leg:
        """Return a leg that no demand asks for, after the last that one does."""
        own = [d for d in demands if robot in self.floor.movers(d.node) and d.last >= arrived]
        return self._leg(robot, own, here, there, arrived, math.inf)

    def _leg(
        self, robot: int, begun: list[Demand], here: int, there: int, arrived: float, now: float
    ) -> Leg:
        allows, departs, stay = self._allows, arrived, 0.0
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
        avoiding, distance = self._way(robot, here, there, closed)
        return Leg(here, there, avoiding, distance, stay, departs, now, earliest=0.0, latest=now)

    def _shortest_way(
        self, robot: int, source: int, target: int, closed: frozenset[Node]
    ) -> tuple[frozenset[Node], float]:
        """Avoid only what turns out to be in the way: each set of obstacles costs a search."""
        floor, avoiding = self.floor, self.standing[robot]
        while hit := [n for n in closed - avoiding if self._blocks(n, source, target, avoiding)]:
            avoiding = avoiding.union(hit)
        if not avoiding:
            return avoiding, math.dist(floor.points[source], floor.points[target])
        return avoiding, float(floor.paths(target, avoiding).distance[source])

    def _is_in_the_way(
        self, node: Node, source: int, target: int, avoiding: frozenset[Node]
    ) -> bool:
        corners = self._corners(source, target, avoiding)
        distances = np.linspace(0, along(corners)[-1], _LOOKS_ALONG_A_WAY)
        places = dict.fromkeys(self._encounters.robots_in(node), points_at(corners, distances).T)
        return not places or bool((self._encounters.depth(node, places, np.zeros(())) > 0).any())

    def _corners(self, source: int, target: int, avoiding: frozenset[Node]) -> Array:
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
