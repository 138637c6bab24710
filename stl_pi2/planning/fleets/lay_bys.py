"""Places where a robot can pull aside on its way, or park after it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array, along
from stl_pi2.planning.fleets.reservations import ROOM, ReservationTable
from stl_pi2.planning.routing.itineraries import Leg, Router, Sketch, points_at

_LAST_STRETCH = 0.1  # of a way: it gives the heading in which a robot would go on
_FARTHEST_ON = 0.5  # of a way
_STRETCHES = 4  # of a leg, in each of which a lay-by is looked for
_AT_ONCE = 256  # places that are looked at
_MOST_CELLS = 4096


class Trip(NamedTuple):
    """One robot's legs, with the corners of each."""

    legs: list[Leg]
    ways: list[Array]
    stops: int  # how many of the legs the task asks for

    @property
    def parks(self) -> bool:
        return len(self.legs) > self.stops


class LayBys:
    """Extends and bends the trips of one sketch to places that are out of the way."""

    def __init__(self, router: Router, sketch: Sketch, table: ReservationTable) -> None:
        self._router = router
        self._sketch = sketch
        self._table = table

    def with_parking(self, robot: int) -> Trip:
        """Return the robot's trip. It may go on after its last stop, to be out of the way."""
        router = self._router
        sketch = self._sketch
        legs = sketch.legs[robot]
        ways = sketch.ways[robot]
        path = sketch.paths[robot]
        trip = Trip(legs, ways, len(legs))
        cell = legs[-1].target if legs else router.floor.starts[robot]
        if cell is None or len(self._table.out_of_the_way(robot, path[-1:])):
            return trip
        ahead = self._ahead(robot, np.vstack(ways)) if ways else None
        if ahead is None:
            distances = router.distances(cell, router.standing[robot])
            refuge = self._refuge(robot, np.argsort(distances, kind="stable"))
        else:
            refuge = router.floor.nearest(ahead)
        if refuge is None:
            return trip
        leg = router.onward(robot, sketch.demands, cell, refuge, legs[-1].arrives if legs else 0.0)
        if leg.stay >= len(path) - 1:
            return trip
        onward = router.points(leg)[1:, : path.shape[1]] if ahead is None else ahead
        return Trip([*legs, leg], [*ways, np.vstack([path[-1], onward])], len(legs))

    def detours(self, robot: int, trip: Trip, travelled: float) -> list[Trip]:
        """Return trips that pull aside on the leg where the robot has `travelled` so far."""
        router = self._router
        ends = np.cumsum([along(way)[-1] for way in trip.ways])
        index = min(int(np.searchsorted(ends, travelled)), len(ends) - 1)
        leg = trip.legs[index]
        way = trip.ways[index]
        trips = []
        back, onward = (router.distances(cell, leg.avoiding) for cell in (leg.source, leg.target))
        order = np.argsort(back + onward, kind="stable")
        progress = (1 + (back - onward)[order] / (onward[leg.source] or 1.0)) / 2
        stretches = np.clip((progress * _STRETCHES).astype(int), 0, _STRETCHES - 1)
        for stretch in range(_STRETCHES):
            if (refuge := self._refuge(robot, order[stretches == stretch])) is not None:
                between = router.points(leg, refuge)[1:-1, : way.shape[1]]
                ways = list(trip.ways)
                ways[index] = np.vstack([way[0], between, way[-1]])
                trips.append(trip._replace(ways=ways))
        return trips

    def coasting(self, robot: int, path: Array) -> Array:
        """A robot with inertia does not stop dead as soon as it is out of the way."""
        moves = np.diff(path, axis=0)
        last = int(np.flatnonzero(moves.any(axis=1)).max(initial=0))  # may be only part of a step
        steps = np.arange(len(path) - last)
        ray = self._up_to_a_wall(robot, path[last], steps[-1] * moves[last - 1])
        if not last or len(ray) < 2 or math.dist(ray[0], ray[-1]) < math.dist(path[last], path[-1]):
            return path
        return np.vstack([path[:last], points_at(ray, steps * np.linalg.norm(moves[last - 1]))])

    def _ahead(self, robot: int, way: Array) -> Array | None:
        """Return the first place straight on from a way's end that is out of the way."""
        heading = way[-1] - points_at(way, (1 - _LAST_STRETCH) * along(way)[-1])
        ray = self._up_to_a_wall(robot, way[-1], _FARTHEST_ON / _LAST_STRETCH * heading)
        free = self._table.out_of_the_way(robot, ray)
        return ray[free[0]] if len(free) else None

    def _up_to_a_wall(self, robot: int, place: Array, move: Array) -> Array:
        ray = np.linspace(place, place + move, _AT_ONCE)
        conditions = self._router.conditions
        for node in self._router.standing[robot]:
            places = dict.fromkeys(conditions.robots_in(node), ray.T)
            blocked = conditions.depth(node, places, np.zeros(())) > ROOM
            ray = ray[~np.logical_or.accumulate(blocked)]
        return ray

    def _refuge(self, robot: int, cells: Array) -> int | None:
        """Return the first of the cells that is open to the robot, and out of the way."""
        floor = self._router.floor
        axes = len(self._table.paths[robot])
        for node in self._router.standing[robot]:
            cells = cells[floor.shortfall(node)[cells] == 0]
        for first in range(0, min(len(cells), _MOST_CELLS), _AT_ONCE):
            tried = cells[first : first + _AT_ONCE]
            if len(free := self._table.out_of_the_way(robot, floor.points[tried, :axes])):
                return int(tried[free[0]])
        return None
