"""Prioritized planning: robots wait, hurry or pull aside, for each other or for a moving region.

Newton's method cannot find these: it only pushes apart what is too close. Here the robots first
go in an order of priority, each at the best timing along its way that keeps clear of those before
it. If clashes remain, each in turn takes the best timing given all others'. Time spent where
another robot ever needs to be then gets dearer (negotiated congestion), so that all clear it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array, along, resample
from stl_pi2.planning.fleets.lay_bys import LayBys, Trip
from stl_pi2.planning.fleets.path_timing import CLASH, best_timing, track_of
from stl_pi2.planning.fleets.reservations import ReservationTable
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.routing.itineraries import Router, Sketch, points_at
from stl_pi2.planning.routing.pacing import JITTER, has_inertia

_HASTE = 15.0  # the price of the whole window for which a robot keeps those after it waiting
_CONGESTION = (1.0, 4.0, 12.0, 30.0)  # in each round: the price of the whole window in the way
_GENTLEST = 0.1  # of the top speeds: where the bisection for a common share of them begins
_HALVINGS = 4


class _Prices(NamedTuple):
    """By which a robot chooses its timing."""

    congestion: float = 0.0
    later: frozenset[int] = frozenset()  # the robots that will give way to it
    haste: float = 0.0
    share: float = 1.0  # of its top speed


class PrioritizedPlanner:
    """Retimes the robots of one sketch."""

    def __init__(self, objective: Objective, router: Router, sketch: Sketch) -> None:
        self._problem = objective.model.problem
        self._knots = objective.steps
        self._sketch = sketch
        self._table = ReservationTable(objective, router, sketch)
        self._lay_bys = LayBys(router, sketch, self._table)
        self._trips: dict[int, Trip] = {}  # of the robots that give way, the last in line first

    def resolved(self, random: np.random.Generator, hasty: bool) -> Sketch | None:
        """Return the sketch with fewer clashes, or None if it has none.

        If they are `hasty`, the robots with priority get out of the others' way at once.
        """
        table = self._table
        problem = self._problem
        for robot in reversed(self._by_priority(table.clashing(), random)):
            # Those who come first have to park beyond the others' ways.
            if (trip := self._join(robot)).parks:
                way = np.vstack(trip.ways)
                table.paths[robot] = points_at(way, np.linspace(0, along(way)[-1], table.looks)).T
        if not self._trips:
            return None
        self._queue(hasty)
        self._negotiate()
        paths = {robot: resample(path, self._knots + 1).T for robot, path in table.paths.items()}
        for robot, trip in self._trips.items():
            if trip.parks and has_inertia(problem.robots[robot], problem.horizon):
                paths[robot] = self._lay_bys.coasting(robot, paths[robot])
        return self._sketch._replace(paths=paths)

    def _by_priority(self, robots: list[int], random: np.random.Generator) -> list[int]:
        """Those with a short way are soonest gone. If time has a price, the long ways decide it."""
        lengths = [along(self._sketch.paths[robot])[-1] for robot in robots]
        reaches = [self._problem.robots[robot].reach(self._problem.horizon) for robot in robots]
        order = np.argsort(random.lognormal(0, JITTER, len(robots)) * lengths / reaches)
        return [robots[i] for i in (order if self._sketch.settles is None else order[::-1])]

    def _join(self, robot: int) -> Trip:
        trip = self._lay_bys.with_parking(robot)
        if trip.legs:
            self._trips[robot] = trip
        return trip

    def _queue(self, hasty: bool) -> None:
        """Send the robots one after another; in haste, at the least speed that gets all through."""
        table = self._table
        order = list(reversed(self._trips))
        prices = {
            robot: _Prices(later=frozenset(order[rank + 1 :]), haste=_HASTE if hasty else 0.0)
            for rank, robot in enumerate(order)
        }
        before = dict(table.paths)
        # Some clashes are there at any speed.
        bearable = {
            robot: self._go_or_pull_aside(robot, prices[robot]) + CLASH / 3 for robot in order
        }
        if not hasty or self._sketch.settles is not None:
            return
        slow = _GENTLEST
        fast = 1.0
        best = table.paths
        for _ in range(_HALVINGS):
            share = math.sqrt(slow * fast)
            table.paths = dict(before)
            if all(self._go(r, prices[r]._replace(share=share)) <= bearable[r] for r in order):
                fast = share
                best = table.paths
            else:
                slow = share
        table.paths = best

    def _negotiate(self) -> None:
        pulled_aside: set[int] = set()
        for congestion in _CONGESTION:
            if not (clashing := self._table.clashing()):
                return
            for robot in sorted(set(clashing) - set(self._trips)):
                self._join(robot)
            for robot in list(self._trips):
                clashes = self._table.clashes(robot).any()
                if clashes and robot not in pulled_aside:
                    pulled_aside.add(robot)
                    self._go_or_pull_aside(robot, _Prices(congestion))
                elif clashes or congestion in _CONGESTION[-2:]:  # in the end, all give way
                    self._go(robot, _Prices(congestion))

    def _go(self, robot: int, prices: _Prices) -> float:
        """Give the robot its best timing, and return the cost."""
        cost, self._table.paths[robot], _ = self._timed(robot, self._trips[robot], prices)
        return cost

    def _go_or_pull_aside(self, robot: int, prices: _Prices) -> float:
        trip = self._trips[robot]
        least, path, clash = self._timed(robot, trip, prices)
        for other in [] if clash is None else self._lay_bys.detours(robot, trip, clash):
            cost, other_path, _ = self._timed(robot, other, prices)
            if cost < least - (CLASH / 2 if self._trips[robot] is trip else 0):
                least = cost
                path = other_path
                self._trips[robot] = other
        self._table.paths[robot] = path
        return least

    def _timed(self, robot: int, trip: Trip, prices: _Prices) -> tuple[float, Array, float | None]:
        """Return the least cost, the path, and how far the robot gets before any clash."""
        table = self._table
        moments = self._table.moments
        settles = self._sketch.settles
        track = track_of(*trip, moments=moments, knots=self._knots)
        taken, wanted = table.taken(robot, track.points, prices.later)
        blocking = np.logical_or.accumulate(wanted[::-1])[::-1]
        blocking[-1] = False  # there it can do no more
        tolls = (prices.congestion * taken.any(axis=0) + prices.haste * blocking) / moments
        length = sum(along(way)[-1] for way in self._sketch.ways[robot]) or track.travelled[-1]
        energy_price = moments / (length or 1.0) ** 2
        if settles is not None:  # these prices make the schedule's own finish the best
            tolls[: track.done] += 1 / moments
            energy_price *= (settles / self._knots) ** 2
        seconds = np.linspace(0, self._problem.horizon, moments + 1)
        reach = [self._problem.robots[robot].reach(time) for time in seconds]
        longest = np.interp(track.travelled, reach[1:], np.diff(reach))  # it has gathered speed
        longest = np.minimum(longest, prices.share * (reach[-1] - reach[-2]))
        longest = np.maximum(longest, np.diff(track.travelled).max())  # a step spans whole points
        cost, visited = best_timing(track, taken, tolls, longest, energy_price)
        steps = zip(taken, visited, visited[1:], strict=False)
        clashes = (track.travelled[to] for row, at, to in steps if row[at : to + 1].any())
        return cost, resample(track.points[visited].T, table.looks), next(clashes, None)
