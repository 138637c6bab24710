"""Makes robots take turns: to wait, to hurry, or to pull aside, for each other or for a region.

Newton's method cannot find these: it only pushes apart what is too close. Here the robots first
go in an order of priority, each at the best timing along its way that keeps clear of those before
it. If clashes remain, each in turn takes the best timing given all others', or a lay-by. Time spent
where another robot ever needs to be then gets dearer, so that all of them clear such places.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.itineraries import Leg, Router, Sketch, along, points_at
from stl_pi2.planning.objective import Objective, resample
from stl_pi2.planning.pacing import is_inert
from stl_pi2.planning.schedule import Demand
from stl_pi2.planning.timing import CLASH, best_timing, track_of
from stl_pi2.stopping import poll

_MOMENTS_PER_KNOT, _MOST_MOMENTS = 2, 120
_LOOKS = 2  # at the others within a step, so that none slips past unseen
_CONGESTION = (1.0, 4.0, 12.0, 30.0)  # in each round: the price of a whole horizon in the way
_HASTE = 15.0  # the price of a whole horizon for which a robot keeps those after it waiting
_GENTLEST, _HALVINGS = 0.1, 4  # of the search for a common share of the top speeds
_FAVOUR = 0.25  # the spread of the priorities, as a logarithm
_LAST_STRETCH = 0.1  # of a way: it gives the heading in which a robot would go on
_ROOM = 5e-3  # of a condition's range, that a lay-by has to spare
_STRETCHES = 4  # of a leg, in each of which a lay-by is tried
_CELLS_AT_ONCE, _MOST_CELLS = 256, 4096  # of the search for one


class _Trip(NamedTuple):
    legs: list[Leg]
    ways: list[Array]
    stops: int  # how many of the legs the task asks for


class _Timed(NamedTuple):
    cost: float
    trip: _Trip
    path: Array  # (axes, looks)


class Traffic:
    """The traffic of one sketch."""

    def __init__(self, objective: Objective, router: Router, sketch: Sketch) -> None:
        self._problem, self._knots = objective.model.problem, objective.steps
        self._router, self._encounters, self._sketch = router, router.encounters, sketch
        self._moments = min(_MOMENTS_PER_KNOT * self._knots, max(_MOST_MOMENTS, self._knots))
        looks = _LOOKS * self._moments + 1
        self._seconds = np.linspace(0, self._problem.horizon, looks)
        self._paths = {robot: resample(path.T, looks) for robot, path in sketch.paths.items()}
        self._rules: dict[int, list[Demand]] = {robot: [] for robot in self._paths}
        for demand in sketch.demands:
            lasts = demand.last - demand.first
            walled = lasts >= self._knots and router.floor.movers(demand.node)
            if lasts and not demand.early + demand.late and not walled:
                for robot in router.encounters.robots_in(demand.node):
                    self._rules[robot].append(demand)

    def resolved(self, random: np.random.Generator, hasty: bool) -> Sketch | None:
        """Return the sketch with fewer clashes, or None if it has none.

        If they are `hasty`, the robots with priority get out of the others' way at once.
        """
        order = self._by_priority(self._clashing(), random)
        trips: dict[int, _Trip] = {}
        for robot in reversed(order):  # those who come first park beyond the others' ways
            trips[robot] = self._with_parking(robot)
            if len(trips[robot].legs) > trips[robot].stops:
                way = np.vstack(trips[robot].ways)
                distances = np.linspace(0, along(way)[-1], len(self._seconds))
                self._paths[robot] = points_at(way, distances).T
        order = [robot for robot in order if trips[robot].legs]
        if not order:
            return None
        self._queue({robot: trips[robot] for robot in order}, hasty)
        pulled_aside: set[int] = set()
        for congestion in _CONGESTION:
            if not (clashing := self._clashing()):
                break
            for robot in clashing:
                if robot not in trips and (trip := self._with_parking(robot)).legs:
                    trips[robot] = trip
                    order.append(robot)
            for robot in reversed(order):
                if congestion < _CONGESTION[-2] and not self._clashes(robot).any():
                    continue
                best = self._timed(robot, trips[robot], congestion)
                self._paths[robot] = best.path
                if robot not in pulled_aside and self._clashes(robot).any():
                    pulled_aside.add(robot)
                    for other in list(self._with_lay_bys(robot, best.trip)):
                        timed = self._timed(robot, other, congestion)
                        best = timed if timed.cost < best.cost - CLASH / 2 else best
                trips[robot], self._paths[robot] = best.trip, best.path
        paths = {robot: resample(path, self._knots + 1).T for robot, path in self._paths.items()}
        for robot, trip in trips.items():
            parks = len(trip.legs) > trip.stops
            if parks and is_inert(self._problem.robots[robot], self._problem.horizon):
                paths[robot] = self._coasting(robot, paths[robot])
        return self._sketch._replace(paths=paths)

    def _coasting(self, robot: int, path: Array) -> Array:
        """A robot with inertia does not stop dead where it is out of the way, but at a wall."""
        moves = np.diff(path, axis=0)
        last = int(np.flatnonzero(moves.any(axis=1)).max(initial=0))  # may be only part of a step
        ray = path[last] + np.arange(len(path) - last)[:, None] * moves[last - 1]
        ray = self._before_walls(robot, resample(ray.T, _CELLS_AT_ONCE).T) if len(ray) > 1 else ray
        if not last or len(ray) < 2 or math.dist(*ray[[0, -1]]) < math.dist(path[last], path[-1]):
            return path
        gone = np.arange(len(path) - last) * np.linalg.norm(moves[last - 1])
        return np.vstack([path[:last], points_at(ray, gone)])

    def _before_walls(self, robot: int, ray: Array) -> Array:
        for node in self._router.standing[robot]:
            places = dict.fromkeys(self._encounters.robots_in(node), ray.T)
            blocked = self._encounters.depth(node, places, np.zeros(())) > _ROOM
            ray = ray[~np.logical_or.accumulate(blocked)]
        return ray

    def _queue(self, trips: dict[int, _Trip], hasty: bool) -> None:
        """Send the robots one after another; in haste, at the least speed that gets all through."""
        before, haste = dict(self._paths), _HASTE if hasty else 0.0

        bearable: dict[int, float] = {}  # some clashes are there at any speed

        def all_get_through(share: float) -> bool:
            self._paths, order = dict(before), list(trips)
            for rank, robot in enumerate(order):
                later = frozenset(order[rank + 1 :])
                timed = self._timed(robot, trips[robot], 0.0, later, haste, share)
                self._paths[robot] = timed.path
                if timed.cost > bearable.setdefault(robot, timed.cost + CLASH / 3):
                    return False
            return True

        all_get_through(1.0)
        if not hasty or self._sketch.settles is not None:
            return
        slow, fast, best = _GENTLEST, 1.0, self._paths
        for _ in range(_HALVINGS):
            share = math.sqrt(slow * fast)
            if all_get_through(share):
                fast, best = share, self._paths
            else:
                slow = share
        self._paths = best

    def _clashing(self) -> list[int]:
        return [robot for robot in self._paths if self._clashes(robot).any()]

    def _by_priority(self, robots: list[int], random: np.random.Generator) -> list[int]:
        """Those with a short way are soonest gone. If time has a price, the long ways decide it."""
        lengths = [along(self._sketch.paths[robot])[-1] for robot in robots]
        reaches = [self._problem.robots[robot].reach(self._problem.horizon) for robot in robots]
        order = np.argsort(random.lognormal(0, _FAVOUR, len(robots)) * lengths / reaches)
        return [robots[i] for i in (order if self._sketch.settles is None else order[::-1])]

    def _when(self, rule: Demand) -> slice:
        per_knot = (len(self._seconds) - 1) / self._knots
        return slice(round(rule.first * per_knot), round(rule.last * per_knot) + 1)

    def _clashes(self, robot: int) -> Array:
        """Say for each look whether the robot breaks a rule."""
        broken = np.zeros(len(self._seconds), dtype=bool)
        for rule in self._rules[robot]:
            poll()
            when = self._when(rule)
            broken[when] |= (self._encounters.depth(rule.node, self._paths, self._seconds) > 0)[
                when
            ]
        return broken

    def _depths(self, robot: int, rule: Demand, points: Array, looks: slice) -> Array:
        """Return how far the robot would be from keeping a rule, (looks, points)."""
        involved = self._encounters.robots_in(rule.node)
        places = {other: self._paths[other][:, looks, None] for other in involved}
        places[robot], seconds = points.T[:, None], self._seconds[looks, None]
        return self._encounters.depth(rule.node, places, seconds)

    def _taken(self, robot: int, points: Array, later: frozenset[int]) -> tuple[Array, Array]:
        """Say where the robot would break a rule in each step, (steps, points).

        The `later` robots are left out of that. Also say which points they will need.
        """
        taken = np.zeros((len(self._seconds), len(points)), dtype=bool)
        wanted = np.zeros(len(points), dtype=bool)
        for rule in self._rules[robot]:
            poll()
            when = self._when(rule)
            broken = self._depths(robot, rule, points, when) > 0
            if later.isdisjoint(self._encounters.robots_in(rule.node)):
                taken[when] |= broken
            else:
                wanted |= broken.any(axis=0)
        return np.logical_or.reduce(taken[1:].reshape(-1, _LOOKS, len(points)), axis=1), wanted

    def _never_taken(self, robot: int, points: Array) -> Array:
        """Return the indices of the points at which the robot is never in the way."""
        free = np.arange(len(points))
        for rule in self._rules[robot]:
            poll()
            when = self._when(rule)
            depths = self._depths(robot, rule, points[free], slice(when.start, when.stop, _LOOKS))
            free = free[depths.max(axis=0, initial=-np.inf) < -_ROOM]
        return free

    def _timed(
        self,
        robot: int,
        trip: _Trip,
        congestion: float,
        later: frozenset[int] = frozenset(),
        haste: float = 0.0,
        share: float = 1.0,
    ) -> _Timed:
        moments, settles = self._moments, self._sketch.settles
        track = track_of(*trip, moments=moments, knots=self._knots)
        taken, wanted = self._taken(robot, track.points, later)
        blocking = np.logical_or.accumulate(wanted[::-1])[::-1]
        tolls = (congestion * taken.any(axis=0) + haste * blocking) / moments
        length = sum(along(way)[-1] for way in self._sketch.ways[robot]) or track.travelled[-1]
        energy_price = moments / (length or 1.0) ** 2
        if settles is not None:  # these prices make the schedule's own finish the best
            tolls[: track.done] += 1 / moments
            energy_price *= (settles / self._knots) ** 2
        reach = [self._problem.robots[robot].reach(time) for time in self._seconds[::_LOOKS]]
        longest = np.interp(track.travelled, reach[1:], np.diff(reach))  # it has gathered speed
        longest = np.minimum(longest, share * (reach[-1] - reach[-2]))
        longest = np.maximum(longest, np.diff(track.travelled).max())  # a step spans whole points
        cost, visited = best_timing(track, taken, tolls, longest, energy_price)
        return _Timed(cost, trip, resample(track.points[visited].T, len(self._seconds)))

    def _with_parking(self, robot: int) -> _Trip:
        """Let the robot go on, after its last stop, to where it is in nobody's way."""
        router, sketch = self._router, self._sketch
        legs, ways = sketch.legs[robot], sketch.ways[robot]
        trip, place = _Trip(legs, ways, len(legs)), sketch.paths[robot][-1]
        if len(self._never_taken(robot, place[None])):
            return trip
        cell = legs[-1].target if legs else router.floor.starts[robot]
        assert cell is not None
        arrived = legs[-1].arrives if legs else 0.0
        ahead = self._ahead(robot, np.vstack(ways)) if ways else None
        if ahead is None:
            distances = router.distances(cell, router.standing[robot])
            refuge = self._refuge(robot, np.argsort(distances, kind="stable"))
        else:
            refuge = router.floor.nearest(ahead)
        if refuge is None:
            return trip
        leg = router.onward(robot, sketch.demands, cell, refuge, arrived)
        if leg.stay >= self._knots:
            return trip
        way = np.vstack([place, router.points(leg)[1:, : len(place)] if ahead is None else ahead])
        return _Trip([*legs, leg], [*ways, way], len(legs))

    def _ahead(self, robot: int, way: Array) -> Array | None:
        """Return the first place straight on from a way's end that is in nobody's way."""
        back = points_at(way, (1 - _LAST_STRETCH) * along(way)[-1])
        shares = np.linspace(0, 0.5 / _LAST_STRETCH, _CELLS_AT_ONCE)[1:, None]
        ray = self._before_walls(robot, way[-1] + shares * (way[-1] - back))
        free = self._never_taken(robot, ray)
        return ray[free[0]] if len(free) else None

    def _with_lay_bys(self, robot: int, trip: _Trip) -> Iterator[_Trip]:
        """Yield trips that pull aside on the leg of the first clash."""
        router, path = self._router, self._paths[robot]
        clash = int(self._clashes(robot).argmax())
        ends = np.cumsum([along(way)[-1] for way in trip.ways])
        index = min(int(np.searchsorted(ends, along(path.T)[clash])), len(ends) - 1)
        leg, way = trip.legs[index], trip.ways[index]
        back, onward = (router.distances(cell, leg.avoiding) for cell in (leg.source, leg.target))
        order = np.argsort(back + onward, kind="stable")
        progress = (1 + (back - onward)[order] / (onward[leg.source] or 1.0)) / 2
        stretches = np.clip((progress * _STRETCHES).astype(int), 0, _STRETCHES - 1)
        for stretch in range(_STRETCHES):
            if (refuge := self._refuge(robot, order[stretches == stretch])) is not None:
                between = router.points(leg, refuge)[1:-1, : way.shape[1]]
                ways = list(trip.ways)
                ways[index] = np.vstack([way[0], between, way[-1]])
                yield trip._replace(ways=ways)

    def _refuge(self, robot: int, cells: Sequence[int] | Array) -> int | None:
        """Return the first of the cells at which the robot is never in the way."""
        floor, axes = self._router.floor, len(self._paths[robot])
        open_cells = np.asarray(cells, dtype=int)
        for node in self._router.standing[robot]:
            open_cells = open_cells[floor.shortfall(node)[open_cells] == 0]
        for first in range(0, min(len(open_cells), _MOST_CELLS), _CELLS_AT_ONCE):
            tried = open_cells[first : first + _CELLS_AT_ONCE]
            if len(free := self._never_taken(robot, floor.points[tried, :axes])):
                return int(tried[free[0]])
        return None
