"""What a schedule would cost, roughly, and the timing at which that is least."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from stl_pi2.guide.controller import controller_of
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.routing.itineraries import Itinerary, Router
from stl_pi2.planning.routing.pacing import even_arrivals, has_inertia
from stl_pi2.planning.routing.schedule import Agenda, Choices, Demand, Schedule
from stl_pi2.planning.routing.splines import Spline
from stl_pi2.planning.witnesses import IMPOSSIBLE, Node

_OVERSPEED = 30.0  # the price of each length that is out of reach
_CORNERING = 0.95  # a way on the grid is about this much longer than it need be
_SHORTEST_LEG = 0.3  # knots


class Outline(NamedTuple):
    """A schedule for some robots, with their ways."""

    estimate: float  # of the cost in the model's units, with much more for what cannot be done
    cost: float  # that cost alone. Differences are measured by it: the rest may be unavoidable
    schedule: Schedule
    itineraries: dict[int, Itinerary]

    def is_within(self, share: float, of: Outline) -> bool:
        """Say whether the estimate exceeds another's by at most this share of its cost."""
        return self.estimate <= of.estimate + share * of.cost

    @property
    def stops(self) -> Hashable:
        """Each robot's target cells in order, as a key."""
        return tuple(tuple(leg.target for leg in own.legs) for own in self.itineraries.values())


class Team(NamedTuple):
    """Robots whose choices touch, with their part of the task."""

    robots: frozenset[int]
    agenda: Agenda


class CostEstimator:
    """Estimates from the lengths of the ways alone, so that thousands of schedules can be tried."""

    def __init__(self, objective: Objective, router: Router, random: np.random.Generator) -> None:
        model = objective.model
        problem = objective.model.problem
        self._router = router
        self._floor = router.floor
        self._problem = problem
        self._random = random
        self._end = objective.steps
        self._step = objective.step
        self._length = model.scales.units.length
        self._price = problem.cost.settling_weight / model.cost_scale  # of a second
        effort = problem.horizon * float(model.input_weights @ model.typical_inputs**2) / 2
        self._effort = effort / len(problem.robots)
        self.moved_by = functools.cache(self._robots_moved_by)
        self._has_inertia = [has_inertia(robot, problem.horizon) for robot in problem.robots]
        self._start_rates = controller_of(problem).rates(
            problem.start, problem.start_inputs, time=0.0
        )
        self._splines: dict[Hashable, Spline] = {}

    def _robots_moved_by(self, node: Node) -> frozenset[int]:
        if not node.temporal and (movers := self._floor.movers(self._floor.frozen(node, 0.0))):
            return frozenset(movers)
        return frozenset[int]().union(*map(self.moved_by, node.children))

    def outline(self, team: Team, wished: Choices) -> Outline:
        """Return the schedule that is nearest the wished choices, with its ways and estimate."""
        schedule = Schedule(team.agenda, self._floor, wished, self._random)
        demands: dict[int, list[Demand]] = {robot: [] for robot in sorted(team.robots)}
        for demand in map(self._router.placed, schedule.demands):
            for robot in self._floor.movers(demand.node):
                demands[robot].append(demand)
        itineraries = {robot: self._router.itinerary(robot, own) for robot, own in demands.items()}
        cost = 0.0
        penalty = IMPOSSIBLE * schedule.impossible
        if team.agenda.settling is not None:
            settles = self._end if schedule.settles is None else schedule.settles
            cost += self._price * self._step * settles
        for robot, itinerary in itineraries.items():
            durations = [max(leg.arrives - leg.departs, _SHORTEST_LEG) for leg in itinerary.legs]
            energy, overspeed = self._travel(
                robot, self._lengths(robot, itinerary, durations), durations
            )
            cost += energy
            penalty += overspeed + self._trespass(itinerary) + IMPOSSIBLE * itinerary.miss
        return Outline(cost + penalty, cost, schedule, itineraries)

    def _spline(self, robot: int, itinerary: Itinerary) -> Spline:
        """Each leg goes straight to its target, but as far as its way round obstacles is."""
        legs = itinerary.legs
        points = self._floor.points
        key = robot, itinerary.rests, *((leg.target, leg.distance, leg.stay > 0) for leg in legs)
        if key not in self._splines:
            moves = points[[leg.target for leg in legs]] - points[[leg.source for leg in legs]]
            straight = np.maximum(np.linalg.norm(moves, axis=1), 1e-300)
            stretch = np.maximum(
                _CORNERING * np.array([leg.distance for leg in legs]) / straight, 1
            )
            rests = np.array([*(leg.stay > 0 for leg in legs[1:]), itinerary.rests])
            rows = self._problem.position_rows[robot]
            velocity = np.zeros(points.shape[1])
            velocity[: len(rows)] = self._start_rates[rows] * self._step
            self._splines[key] = Spline(moves * stretch[:, None], rests, velocity)
        return self._splines[key]

    def _lengths(self, robot: int, itinerary: Itinerary, durations: list[float]) -> list[float]:
        """Return each leg's length; with inertia, that of a run from rest that is as hard."""
        if self._has_inertia[robot] and durations:
            return self._spline(robot, itinerary).equivalent_lengths(durations)
        return [leg.distance for leg in itinerary.legs]

    def _best_pace(self, robot: int, itinerary: Itinerary) -> tuple[list[float], list[float]]:
        """Return the legs' best durations, up to a common factor, and their lengths at those."""
        legs = itinerary.legs
        if not self._has_inertia[robot] or not legs:
            distances = [leg.distance for leg in legs]
            return distances, distances
        spline = self._spline(robot, itinerary)
        durations = spline.best_durations(self._end)
        return durations, spline.equivalent_lengths(durations)

    def _travel(
        self, robot: int, lengths: list[float], durations: list[float]
    ) -> tuple[float, float]:
        """Return the energy of some legs, and the price of what is out of reach on them."""
        # From rest, the length ℓ takes 3ℓ²/T³. The cost scale has an acceleration of 4L/T².
        factor, power = (3 / 16, 3) if self._has_inertia[robot] else (1.0, 1)
        energy = overspeed = 0.0
        for length, knots in zip(lengths, durations, strict=True):
            energy += (length / self._length) ** 2 * (self._end / knots) ** power
            overspeed += self.out_of_reach(robot, length, knots)
        return self._effort * factor * energy, overspeed

    def _trespass(self, itinerary: Itinerary) -> float:
        return sum(leg.toll for leg in itinerary.legs) / self._length

    def out_of_reach(self, robot: int, distance: float, knots: float) -> float:
        """Return the price of the part of a distance that the robot cannot cover in time."""
        beyond = _CORNERING * distance - self._problem.robots[robot].reach(knots * self._step)
        return _OVERSPEED * max(beyond, 0.0) / self._length

    def _whole_trip(self, robot: int, itinerary: Itinerary, finish: float) -> float:
        """Estimate the cost of all legs at their best pace, whatever their windows."""
        knots = max(finish - sum(leg.stay for leg in itinerary.legs), _SHORTEST_LEG)
        shares, lengths = self._best_pace(robot, itinerary)
        factor = knots / (sum(shares) or 1.0)
        return sum(self._travel(robot, lengths, [factor * share or knots for share in shares]))

    def least(self, outline: Outline) -> float:
        """Return less than any timing of these stops could be estimated at."""
        return sum(
            self._whole_trip(robot, itinerary, self._end) + self._trespass(itinerary)
            for robot, itinerary in outline.itineraries.items()
        )

    def _finish(self, outline: Outline) -> float:
        """Return when to be done, where time has a price. The total is convex in it."""

        def total(finish: float) -> float:
            trips = outline.itineraries.items()
            travel = sum(self._whole_trip(robot, own, finish) for robot, own in trips)
            return travel + self._price * self._step * finish

        low = 0.0
        high = float(self._end)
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
        """Pace each robot to be done at its knot in `finishes`, with log-normal noise `shake`."""
        warps = {}
        for robot, itinerary in outline.itineraries.items():
            if legs := itinerary.legs:
                old = [0.0]
                new = [0.0]
                lengths = self._best_pace(robot, itinerary)[0]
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
