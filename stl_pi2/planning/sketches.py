"""First guesses: a schedule, and for each robot a path on the floor map that keeps to it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.floor_map import FloorMap
from stl_pi2.planning.objective import Objective
from stl_pi2.planning.schedule import Demand, Schedule
from stl_pi2.planning.task_tree import Node

_TRIES_PER_CHOICE = 12
_MOST_TRIES = 300


class Leg(NamedTuple):
    source: int
    target: int
    departs: int
    arrives: int
    avoiding: frozenset[Node]


class Sketcher:
    def __init__(self, objective: Objective, effort: int, random: np.random.Generator) -> None:
        self._objective, self._random = objective, random
        self._model, self._problem = objective.model, objective.model.problem
        self._floor = FloorMap(objective, effort)
        self._length = self._model.scales.units.length

    def sketch(self, count: int) -> tuple[Array, Array]:
        """Return trajectories, the most promising first, and the witnesses of their schedules."""
        found = sorted((self._improved_schedule() for _ in range(count)), key=lambda pair: pair[0])
        schedules = [schedule for _, schedule in found]
        # The more promising half comes twice, by the shortest paths and by detours.
        schedules = schedules[: count // 3] + schedules[: count - count // 3]
        states = np.stack(
            [
                self._trajectory(schedule, i >= max(count // 3, 1))
                for i, schedule in enumerate(schedules)
            ],
            axis=1,
        )
        witnesses = self._objective.witnesses(states)
        stretches: dict[Node, Array] = {}
        for row, schedule in enumerate(schedules):
            for node, first, last in schedule.demands:
                when = stretches.setdefault(node, np.zeros(states.shape[1:], dtype=bool))
                when[row, first : last + 1] = True
        for node, when in stretches.items():
            witnesses.require(node, when)
        return states, witnesses.needed

    def _improved_schedule(self) -> tuple[float, Schedule]:
        """Climb from a random schedule, briefly, so that different climbs end differently."""
        random = self._random
        best = Schedule(self._objective, self._floor, {}, random)
        least = self._estimate(best)
        for _ in range(min(_TRIES_PER_CHOICE * len(best.genes), _MOST_TRIES)):
            genes, keys = dict(best.genes), list(best.genes)
            picked = [keys[int(random.random() * len(keys))] for _ in range(2)]
            if random.random() < 0.15:
                genes[picked[0]], genes[picked[1]] = genes[picked[1]], genes[picked[0]]
            else:
                spread = 0.1 if random.random() < 0.5 else 0.5
                for key in picked[: 1 + (random.random() < 0.4)]:
                    genes[key] = min(max(genes[key] + spread * random.normal(), 0.0), 0.999999)
            tried = Schedule(self._objective, self._floor, genes, random)
            estimate = self._estimate(tried)
            if estimate <= least:
                best, least = tried, estimate
        return least, best

    def _estimate(self, schedule: Schedule) -> float:
        """Return roughly the cost in the model's units, with much more for what cannot be done."""
        problem, step = self._problem, self._objective.step
        price = problem.cost.settling_weight / self._model.cost_scale
        estimate = price * step * schedule.settles + 1e3 * schedule.impossible
        effort = max(1 - price * problem.horizon / 2, 0.05) / len(problem.robots)
        for robot, (legs, miss) in zip(problem.robots, self._itineraries(schedule), strict=True):
            estimate += 1e3 * miss
            for leg in legs:
                distance = self._floor.paths(leg.target, leg.avoiding).distance[leg.source]
                seconds = max(leg.arrives - leg.departs, 0.3) * step
                estimate += effort * (distance / self._length) ** 2 * problem.horizon / seconds
                estimate += 30 * max(0.0, 0.95 * distance - robot.reach(seconds)) / self._length
        return estimate

    def _itineraries(self, schedule: Schedule) -> list[tuple[list[Leg], float]]:
        demands: list[list[Demand]] = [[] for _ in self._problem.robots]
        for demand in sorted(schedule.demands, key=lambda demand: demand.first):
            for robot in self._floor.movers(demand.node):
                demands[robot].append(demand)
        return [self._itinerary(robot, own) for robot, own in enumerate(demands)]

    def _itinerary(self, robot: int, demands: list[Demand]) -> tuple[list[Leg], float]:
        """Return the legs between places where the robot has to be, and how much they miss."""
        allowed = self._floor.allowed
        legs, missed, here, free = [], 0.0, self._floor.starts[robot], 0
        for node, now, _ in demands:
            if allowed(node)[here]:
                continue
            begun = [demand for demand in demands if demand.first <= now]
            binding = frozenset(demand.node for demand in begun if demand.last >= now)
            there, miss = self._floor.target(robot, binding)
            for other, _, last in begun:
                if free < last < now and not allowed(other)[there]:
                    free = last
            avoiding = frozenset(
                other
                for other, first, last in begun
                if first < now and last > free and allowed(other)[here] and allowed(other)[there]
            )
            legs.append(Leg(here, there, free, now, avoiding))
            missed, here, free = missed + miss, there, now
        return legs, missed

    def _trajectory(self, schedule: Schedule, detours: bool) -> Array:
        random, knots = self._random, np.arange(self._objective.steps + 1)
        # Robots that must stay together have to pass an obstacle on the same side.
        shared = random.normal(size=2) if random.random() < 0.6 else None
        parts = []
        for robot, (legs, _) in zip(self._problem.robots, self._itineraries(schedule), strict=True):
            path = np.tile(robot.start[:2], (len(knots), 1))
            for leg in legs:
                aside = random.normal(size=2) if shared is None else shared
                detour = detours and random.random() < max(0.5, 1 / len(legs))
                points = self._points(leg, aside if detour else None)
                along = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
                departs = min(leg.departs, leg.arrives - 1)
                done = np.clip((knots - departs) / (leg.arrives - departs), 0, 1)
                done = done ** np.exp(0.25 * random.normal() * detours) * along[-1]
                later = knots > max(departs, 0)
                for axis in (0, 1):
                    path[later, axis] = np.interp(done[later], along, points[:, axis])
            # A slight bow breaks symmetries, such as two robots that meet head on.
            bow = np.sin(np.pi * knots / knots[-1])[:, None] * random.normal(size=2)
            path += 0.004 * self._length * bow
            parts.append(robot.follow(path, self._objective.step, random.random() < 0.5))
        return np.hstack(parts).T

    def _points(self, leg: Leg, aside: Array | None) -> Array:
        floor = self._floor
        onward = floor.paths(leg.target, leg.avoiding)
        if aside is None:
            return floor.points[onward.walk(leg.source)]
        back = floor.paths(leg.source, leg.avoiding)
        direct = onward.distance[leg.source]
        middle = (floor.points[leg.source] + floor.points[leg.target]) / 2
        via = floor.nearest(
            middle + 0.4 * direct * aside, back.distance + onward.distance <= 1.5 * direct
        )
        return floor.points[back.walk(via)[::-1] + onward.walk(via)[1:]]
