"""Makes robots take turns: to wait, to hurry, or to pull aside, for each other or for a region.

Newton's method cannot find these: it only pushes apart what is too close. Here the robots first
go in an order of priority, each at the best timing along its way that keeps clear of those before
it. Then each in turn takes the best timing given all others'. While clashes remain, time spent
where another robot ever needs to be gets dearer, so that all of them clear such places.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.itineraries import Leg, Router, Sketch, along, points_at
from stl_pi2.planning.objective import Objective, resample
from stl_pi2.planning.schedule import Demand
from stl_pi2.planning.timing import CLASH, best_timing, track_of
from stl_pi2.stopping import poll

_MOMENTS_PER_KNOT, _MOST_MOMENTS = 2, 120
_LOOKS = 2  # at the others within a step, so that none slips past unseen
_CONGESTION = (1.0, 4.0, 12.0, 30.0)  # in each round: the price of a whole horizon in the way
_HASTE = 20.0  # the price of a whole horizon for which a robot keeps those after it waiting
_FAVOUR = 0.25  # the spread of the priorities, as a logarithm
_AHEAD = 0.9  # of the way to a lay-by, how much is saved if it lies straight ahead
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
        for rank, robot in enumerate(order):
            later, haste = frozenset(order[rank + 1 :]), _HASTE if hasty else 0.0
            self._paths[robot] = self._timed(robot, trips[robot], 0.0, later, haste).path
        pulled_aside: set[int] = set()
        for round_, congestion in enumerate(_CONGESTION):
            clashing = self._clashing()
            if not clashing and (round_ or not hasty):
                break
            for robot in clashing:
                if robot not in trips and (trip := self._with_parking(robot)).legs:
                    trips[robot] = trip
                    order.append(robot)
            for robot in reversed(order):
                best = self._timed(robot, trips[robot], congestion)
                self._paths[robot] = best.path
                if robot not in pulled_aside and self._clashes(robot).any():
                    pulled_aside.add(robot)
                    for other in list(self._with_lay_bys(robot, best.trip)):
                        timed = self._timed(robot, other, congestion)
                        best = timed if timed.cost < best.cost - CLASH / 2 else best
                trips[robot], self._paths[robot] = best.trip, best.path
        paths = {robot: resample(path, self._knots + 1).T for robot, path in self._paths.items()}
        return self._sketch._replace(paths=paths)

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
        """Say where the robot would break a rule in each step, (steps, points), and where ever.

        The first leaves out the `later` robots.
        """
        taken = np.zeros((len(self._seconds), len(points)), dtype=bool)
        ever = np.zeros(len(points), dtype=bool)
        for rule in self._rules[robot]:
            poll()
            when = self._when(rule)
            broken = self._depths(robot, rule, points, when) > 0
            ever |= broken.any(axis=0)
            if later.isdisjoint(self._encounters.robots_in(rule.node)):
                taken[when] |= broken
        return np.logical_or.reduce(taken[1:].reshape(-1, _LOOKS, len(points)), axis=1), ever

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
    ) -> _Timed:
        moments, settles = self._moments, self._sketch.settles
        track = track_of(*trip, moments=moments, knots=self._knots)
        taken, ever = self._taken(robot, track.points, later)
        tolls = (congestion * ever + haste * np.logical_or.accumulate(ever[::-1])[::-1]) / moments
        length = sum(along(way)[-1] for way in self._sketch.ways[robot]) or track.travelled[-1]
        energy_price = moments / (length or 1.0) ** 2
        if settles is not None:  # these prices make the schedule's own finish the best
            tolls[: track.done] += 1 / moments
            energy_price *= (settles / self._knots) ** 2
        reach = [self._problem.robots[robot].reach(time) for time in self._seconds[::_LOOKS]]
        longest = np.interp(track.travelled, reach[1:], np.diff(reach))  # it has gathered speed
        longest = np.maximum(longest, np.diff(track.travelled).max()) + 1e-300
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
        distances = router.distances(cell, router.standing[robot])
        if ways and along(ways[-1])[-1]:  # of two lay-bys about as near, take the one ahead
            heading = ways[-1][-1] - ways[-1][-min(len(ways[-1]), 4)]
            ahead = (router.floor.points[:, : len(place)] - place) @ heading
            distances = distances - _AHEAD * ahead / (np.linalg.norm(heading) or 1.0)
        refuge = self._refuge(robot, np.argsort(distances, kind="stable"))
        if refuge is None:
            return trip
        arrived = legs[-1].arrives if legs else 0.0
        leg = router.onward(robot, sketch.demands, cell, refuge, arrived)
        if leg.stay >= self._knots:
            return trip
        way = np.vstack([place, router.points(leg)[1:, : len(place)]])
        return _Trip([*legs, leg], [*ways, way], len(legs))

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
