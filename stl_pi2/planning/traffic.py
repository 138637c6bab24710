"""Makes robots take turns: to wait, to hurry, or to pull aside, for each other or for a region.

Newton's method cannot find these: it only pushes apart what is too close. Here the robots first
go in an order of priority, each at the best timing along its way that keeps clear of those before
it. If clashes remain, each in turn takes the best timing given all others'. Time spent where
another robot ever needs to be then gets dearer, so that all of them clear such places.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array, resample
from stl_pi2.planning.crowd import Crowd
from stl_pi2.planning.itineraries import Router, Sketch, along, points_at
from stl_pi2.planning.lay_bys import LayBys, Trip
from stl_pi2.planning.objective import Objective
from stl_pi2.planning.pacing import is_inert
from stl_pi2.planning.timing import CLASH, best_timing, track_of

_HASTE = 15.0  # the price of a whole horizon for which a robot keeps those after it waiting
_CONGESTION = (1.0, 4.0, 12.0, 30.0)  # in each round: the price of a whole horizon in the way
_ALL_GIVE_WAY = 10.0  # from this congestion on, also the robots that have no clash themselves
_GENTLEST, _HALVINGS = 0.1, 4  # of the search for a common share of the top speeds
_FAVOUR = 0.25  # the spread of the priorities, as a logarithm


class _Terms(NamedTuple):
    """On which a robot chooses its timing."""

    congestion: float = 0.0
    later: frozenset[int] = frozenset()  # the robots that will give way to it
    haste: float = 0.0
    share: float = 1.0  # of its top speed


class Traffic:
    """The traffic of one sketch."""

    def __init__(self, objective: Objective, router: Router, sketch: Sketch) -> None:
        self._problem, self._knots, self._sketch = objective.model.problem, objective.steps, sketch
        self._crowd = Crowd(objective, router, sketch)
        self._lay_bys = LayBys(router, sketch, self._crowd)
        self._trips: dict[int, Trip] = {}  # of the robots that give way, the last in line first

    def resolved(self, random: np.random.Generator, hasty: bool) -> Sketch | None:
        """Return the sketch with fewer clashes, or None if it has none.

        If they are `hasty`, the robots with priority get out of the others' way at once.
        """
        crowd, problem = self._crowd, self._problem
        for robot in reversed(self._by_priority(crowd.clashing(), random)):
            # Those who come first have to park beyond the others' ways.
            if (trip := self._join(robot)).parks:
                way = np.vstack(trip.ways)
                crowd.paths[robot] = points_at(way, np.linspace(0, along(way)[-1], crowd.looks)).T
        if not self._trips:
            return None
        self._queue(hasty)
        self._negotiate()
        paths = {robot: resample(path, self._knots + 1).T for robot, path in crowd.paths.items()}
        for robot, trip in self._trips.items():
            if trip.parks and is_inert(problem.robots[robot], problem.horizon):
                paths[robot] = self._lay_bys.coasting(robot, paths[robot])
        return self._sketch._replace(paths=paths)

    def _by_priority(self, robots: list[int], random: np.random.Generator) -> list[int]:
        """Those with a short way are soonest gone. If time has a price, the long ways decide it."""
        lengths = [along(self._sketch.paths[robot])[-1] for robot in robots]
        reaches = [self._problem.robots[robot].reach(self._problem.horizon) for robot in robots]
        order = np.argsort(random.lognormal(0, _FAVOUR, len(robots)) * lengths / reaches)
        return [robots[i] for i in (order if self._sketch.settles is None else order[::-1])]

    def _join(self, robot: int) -> Trip:
        trip = self._lay_bys.with_parking(robot)
        if trip.legs:
            self._trips[robot] = trip
        return trip

    def _queue(self, hasty: bool) -> None:
        """Send the robots one after another; in haste, at the least speed that gets all through."""
        crowd, order = self._crowd, list(reversed(self._trips))
        terms = {
            robot: _Terms(later=frozenset(order[rank + 1 :]), haste=_HASTE if hasty else 0.0)
            for rank, robot in enumerate(order)
        }
        before = dict(crowd.paths)
        # Some clashes are there at any speed.
        bearable = {
            robot: self._go_or_pull_aside(robot, terms[robot]) + CLASH / 3 for robot in order
        }
        if not hasty or self._sketch.settles is not None:
            return
        slow, fast, best = _GENTLEST, 1.0, crowd.paths
        for _ in range(_HALVINGS):
            share, crowd.paths = math.sqrt(slow * fast), dict(before)
            if all(self._go(r, terms[r]._replace(share=share)) <= bearable[r] for r in order):
                fast, best = share, crowd.paths
            else:
                slow = share
        crowd.paths = best

    def _negotiate(self) -> None:
        pulled_aside: set[int] = set()
        for congestion in _CONGESTION:
            if not (clashing := self._crowd.clashing()):
                return
            for robot in sorted(set(clashing) - set(self._trips)):
                self._join(robot)
            for robot in list(self._trips):
                clashes = self._crowd.clashes(robot).any()
                if clashes and robot not in pulled_aside:
                    pulled_aside.add(robot)
                    self._go_or_pull_aside(robot, _Terms(congestion))
                elif clashes or congestion >= _ALL_GIVE_WAY:
                    self._go(robot, _Terms(congestion))

    def _go(self, robot: int, terms: _Terms) -> float:
        """Give the robot its best timing, and return the cost."""
        cost, self._crowd.paths[robot], _ = self._timed(robot, self._trips[robot], terms)
        return cost

    def _go_or_pull_aside(self, robot: int, terms: _Terms) -> float:
        trip = self._trips[robot]
        least, path, clash = self._timed(robot, trip, terms)
        for other in [] if clash is None else self._lay_bys.detours(robot, trip, clash):
            cost, other_path, _ = self._timed(robot, other, terms)
            if cost < least - (CLASH / 2 if self._trips[robot] is trip else 0):
                least, path, self._trips[robot] = cost, other_path, other
        self._crowd.paths[robot] = path
        return least

    def _timed(self, robot: int, trip: Trip, terms: _Terms) -> tuple[float, Array, float | None]:
        """Return the least cost, the path, and how far the robot gets before any clash."""
        crowd, moments, settles = self._crowd, self._crowd.moments, self._sketch.settles
        track = track_of(*trip, moments=moments, knots=self._knots)
        taken, wanted = crowd.taken(robot, track.points, terms.later)
        blocking = np.logical_or.accumulate(wanted[::-1])[::-1]
        blocking[-1] = False  # there it can do no more
        tolls = (terms.congestion * taken.any(axis=0) + terms.haste * blocking) / moments
        length = sum(along(way)[-1] for way in self._sketch.ways[robot]) or track.travelled[-1]
        energy_price = moments / (length or 1.0) ** 2
        if settles is not None:  # these prices make the schedule's own finish the best
            tolls[: track.done] += 1 / moments
            energy_price *= (settles / self._knots) ** 2
        seconds = np.linspace(0, self._problem.horizon, moments + 1)
        reach = [self._problem.robots[robot].reach(time) for time in seconds]
        longest = np.interp(track.travelled, reach[1:], np.diff(reach))  # it has gathered speed
        longest = np.minimum(longest, terms.share * (reach[-1] - reach[-2]))
        longest = np.maximum(longest, np.diff(track.travelled).max())  # a step spans whole points
        cost, visited = best_timing(track, taken, tolls, longest, energy_price)
        steps = zip(taken, visited, visited[1:], strict=False)
        clashes = (track.travelled[to] for row, at, to in steps if row[at : to + 1].any())
        return cost, resample(track.points[visited].T, crowd.looks), next(clashes, None)
