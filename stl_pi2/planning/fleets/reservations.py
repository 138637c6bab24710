"""A reservation table: where the robots of a sketch are when, and where each is in the way."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array, resample
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.routing.itineraries import Router, Sketch
from stl_pi2.planning.routing.schedule import Demand
from stl_pi2.stopping import poll

_MOST_MOMENTS = 120  # at which a robot can change its speed; up to two for each knot
_LOOKS = 2  # at the others from one moment to the next, so that none slips past unseen
ROOM = 5e-3  # of a condition's range, that a place out of the way has to spare


class ReservationTable:
    """A robot's rules are the lasting conditions on it that involve the time or another robot."""

    def __init__(self, objective: Objective, router: Router, sketch: Sketch) -> None:
        self._knots = objective.steps
        self._conditions = router.conditions
        self.moments = min(2 * self._knots, max(_MOST_MOMENTS, self._knots))
        self.looks = _LOOKS * self.moments + 1
        self._seconds = np.linspace(0, objective.model.problem.horizon, self.looks)
        self.paths = {  # each (axes, looks)
            robot: resample(path.T, self.looks) for robot, path in sketch.paths.items()
        }
        self._rules: dict[int, list[Demand]] = {robot: [] for robot in self.paths}
        for demand in sketch.demands:
            lasts = demand.last - demand.first
            chosen = demand.early + demand.late
            is_wall = lasts >= self._knots and router.floor.movers(demand.node)
            if lasts and not chosen and not is_wall:
                for robot in self._conditions.robots_in(demand.node):
                    self._rules[robot].append(demand)

    def clashing(self) -> list[int]:
        """Return the robots that break a rule at some time."""
        return [robot for robot in self.paths if self.clashes(robot).any()]

    def clashes(self, robot: int) -> Array:
        """Say for each look whether the robot breaks a rule."""
        poll()
        broken = np.zeros(self.looks, dtype=bool)
        for rule in self._rules[robot]:
            depths = self._conditions.depth(rule.node, self.paths, self._seconds)
            broken[self._when(rule)] |= depths[self._when(rule)] > 0
        return broken

    def taken(self, robot: int, points: Array, later: frozenset[int]) -> tuple[Array, Array]:
        """Say where the robot would break a rule from each moment to the next, (moments, points).

        The `later` robots are left out of that. Also say which points they will need.
        """
        taken = np.zeros((self.looks, len(points)), dtype=bool)
        wanted = np.zeros(len(points), dtype=bool)
        for rule in self._rules[robot]:
            broken = self._depths(robot, rule, points, self._when(rule)) > 0
            if later.isdisjoint(self._conditions.robots_in(rule.node)):
                taken[self._when(rule)] |= broken
            else:
                wanted |= broken.any(axis=0)
        return np.logical_or.reduce(taken[1:].reshape(-1, _LOOKS, len(points)), axis=1), wanted

    def out_of_the_way(self, robot: int, points: Array) -> Array:
        """Return the indices of the points at which the robot could stand all the time."""
        free = np.arange(len(points))
        for rule in self._rules[robot]:
            when = self._when(rule)
            depths = self._depths(robot, rule, points[free], slice(when.start, when.stop, _LOOKS))
            free = free[depths.max(axis=0, initial=-np.inf) < -ROOM]
        return free

    def _when(self, rule: Demand) -> slice:
        per_knot = (self.looks - 1) / self._knots
        return slice(round(rule.first * per_knot), round(rule.last * per_knot) + 1)

    def _depths(self, robot: int, rule: Demand, points: Array, looks: slice) -> Array:
        """Return how far the robot would be from keeping a rule, (looks, points)."""
        poll()
        involved = self._conditions.robots_in(rule.node)
        places = {other: self.paths[other][:, looks, None] for other in involved}
        places[robot] = points.T[:, None]
        return self._conditions.depth(rule.node, places, self._seconds[looks, None])
