"""What a schedule would cost, roughly, and the timing at which that is least."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.routing.itineraries import Itinerary, Leg, Router
from stl_pi2.planning.routing.pacing import even_arrivals, has_inertia, with_inertia
from stl_pi2.planning.routing.schedule import Agenda, Choices, Demand, Schedule
from stl_pi2.planning.witnesses import Node

_IMPOSSIBLE = 1e3  # the price of an empty window, and of a target one length off
_OVERSPEED = 30.0  # the price of each length that is out of reach
_TRESPASS = 1.0  # the price of each length of toll
_CORNERING = 0.95  # a way on the grid is about this much longer than it need be
_SHORTEST_LEG = 0.3  # knots


class Outline(NamedTuple):
    """A schedule for some robots, with their ways."""

    estimate: float  # of the cost in the model's units, with much more for what cannot be done
    cost: float  # that cost alone. Differences are measured by it: the rest may be unavoidable
    schedule: Schedule
    itineraries: dict[int, Itinerary]

    def is_within(self, share: float, of: Outline) -> bool:
        return self.estimate <= of.estimate + share * of.cost

    @property
    def stops(self) -> Hashable:
        return tuple(tuple(leg.target for leg in own.legs) for own in self.itineraries.values())


class Team(NamedTuple):
    robots: frozenset[int]
    agenda: Agenda


class CostEstimator:
    """Estimates from the lengths of the ways alone, so that thousands of schedules can be tried."""

    def __init__(self, objective: Objective, router: Router, random: np.random.Generator) -> None:
        model, problem = objective.model, objective.model.problem
        self._router, self._floor, self._problem = router, router.floor, problem
        self._random = random
        self._end, self._step = objective.steps, objective.step
        self._length = model.scales.units.length
        self._price = problem.cost.settling_weight / model.cost_scale  # of a second
        effort = max(1 - self._price * problem.horizon / 2, model.least_effort)
        self._effort = effort / len(problem.robots)
        self.moved_by = functools.cache(self._robots_moved_by)
        self._has_inertia = [has_inertia(robot, problem.horizon) for robot in problem.robots]

    def _robots_moved_by(self, node: Node) -> frozenset[int]:
        if not node.temporal and (movers := self._floor.movers(self._floor.frozen(node, 0.0))):
            return frozenset(movers)
        return frozenset[int]().union(*map(self.moved_by, node.children))

    def outline(self, team: Team, wished: Choices) -> Outline:
        schedule = Schedule(team.agenda, self._floor, wished, self._random)
        demands: dict[int, list[Demand]] = {robot: [] for robot in sorted(team.robots)}
        for demand in map(self._router.placed, schedule.demands):
            for robot in self._floor.movers(demand.node):
                demands[robot].append(demand)
        itineraries = {robot: self._router.itinerary(robot, own) for robot, own in demands.items()}
        cost, penalty = 0.0, _IMPOSSIBLE * schedule.impossible
        if team.agenda.settling is not None:
            settles = self._end if schedule.settles is None else schedule.settles
            cost += self._price * self._step * settles
        for robot, (legs, miss) in itineraries.items():
            penalty += _IMPOSSIBLE * miss
            for leg, length in zip(legs, self._lengths(robot, legs), strict=True):
                knots = max(leg.arrives - leg.departs, _SHORTEST_LEG)
                cost += self._energy(robot, length, knots, legs[-1].arrives)
                penalty += self.out_of_reach(robot, leg.distance, knots)
                penalty += _TRESPASS * leg.toll / self._length
        return Outline(cost + penalty, cost, schedule, itineraries)

    def _lengths(self, robot: int, legs: list[Leg]) -> list[float]:
        if self._has_inertia[robot]:
            return with_inertia(legs, self._floor.points)
        return [leg.distance for leg in legs]

    def _energy(self, robot: int, length: float, knots: float, whole_trip: float) -> float:
        """Estimate a leg's energy. With inertia, haste over the whole trip costs more."""
        haste = (self._end / max(whole_trip, knots)) ** 2 if self._has_inertia[robot] else 1.0
        return self._effort * (length / self._length) ** 2 * self._end / knots * haste

    def out_of_reach(self, robot: int, distance: float, knots: float) -> float:
        beyond = _CORNERING * distance - self._problem.robots[robot].reach(knots * self._step)
        return _OVERSPEED * max(beyond, 0.0) / self._length

    def _whole_trip(self, robot: int, legs: list[Leg], finish: float) -> float:
        """Estimate the cost of all legs at one speed, whatever their windows."""
        knots = max(finish - sum(leg.stay for leg in legs), _SHORTEST_LEG)
        lengths = self._lengths(robot, legs)
        pace = knots / (sum(lengths) or 1.0)
        beyond = (
            self.out_of_reach(robot, leg.distance, pace * length)
            for leg, length in zip(legs, lengths, strict=True)
        )
        return self._energy(robot, sum(lengths), knots, finish) + sum(beyond)

    def least(self, outline: Outline) -> float:
        """Return less than any timing of these stops could be estimated at."""
        return sum(
            self._whole_trip(robot, legs, self._end)
            + _TRESPASS * sum(leg.toll for leg in legs) / self._length
            for robot, (legs, _) in outline.itineraries.items()
        )

    def _finish(self, outline: Outline) -> float:
        """Return when to be done, where time has a price. The total is convex in it."""

        def total(finish: float) -> float:
            trips = outline.itineraries.items()
            travel = sum(self._whole_trip(robot, own.legs, finish) for robot, own in trips)
            return travel + self._price * self._step * finish

        low, high = 0.0, float(self._end)
        while high - low > _SHORTEST_LEG:
            middle = (low + high) / 2
            low, high = (low, middle) if total(middle) < total(middle + 1e-3) else (middle, high)
        return high

    def paced(self, team: Team, outline: Outline) -> Outline:
        """Return the outline with its instants moved for an even pace, unless that is worse."""
        finish = self._end if outline.schedule.settles is None else self._finish(outline)
        paced = self.retimed(team, outline, dict.fromkeys(team.robots, finish), 0.0)
        return paced if paced.estimate <= outline.estimate else outline

    def retimed(
        self, team: Team, outline: Outline, finishes: Mapping[int, float], shake: float
    ) -> Outline:
        warps = {}
        for robot, (legs, _) in outline.itineraries.items():
            if legs:
                old, new = [0.0], [0.0]
                lengths = self._lengths(robot, legs)
                if shake:
                    lengths = (lengths * self._random.lognormal(0, shake, len(legs))).tolist()
                for leg, arrives in zip(
                    legs, even_arrivals(legs, lengths, finishes[robot]), strict=True
                ):
                    old += [leg.departs, leg.arrives]
                    new += [min(new[-1] + leg.stay, arrives), arrives]
                warps[robot] = old, new
        instants = dict(outline.schedule.choices.instants)
        for node, times in instants.items():
            # An instant that several robots share waits for the last of them.
            own = [np.interp(times, *warps[r]).tolist() for r in self.moved_by(node) if r in warps]
            if own:
                instants[node] = [max(options) for options in zip(*own, strict=True)]
        return self.outline(team, outline.schedule.choices._replace(instants=instants))
