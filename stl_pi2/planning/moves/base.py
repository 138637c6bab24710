"""What a move is given, with the steps that several moves share."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array, sample_at
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.plans import Plans
from stl_pi2.scenario.problem import Problem

_FOCUS = 0.65  # the chance of changing only a robot at fault, or only those of one event
_SAME_ROUTE = 0.15  # of a large change of each state


@dataclass(frozen=True, eq=False)
class Generation:
    """One round of the local search. A trajectory is (the problem's states, knots)."""

    objective: Objective
    plans: Plans  # the parents, the best first
    count: int  # about how many proposals will be optimised
    spread: float  # knots: about how far an event should move
    random: np.random.Generator
    tried: set[Hashable]  # what all rounds so far have tried
    rerouting: bool = True  # whether a move may leave the route, or only change its timing

    @property
    def problem(self) -> Problem:
        return self.objective.model.problem

    def trajectory(self, parent: int) -> Array:
        """Return a parent's states, without the optimiser's further rows."""
        return self.plans.states[: len(self.problem.start), parent]

    def parents(self, count: int) -> Iterator[int]:
        """Draw ranks, mostly the best."""
        for _ in range(count):
            yield int(len(self.plans.merit) * self.random.random() ** 3)

    def is_new(self, key: Hashable) -> bool:
        """Say whether something is yet to be tried, and note that it now has been."""
        new = key not in self.tried
        self.tried.add(key)
        return new

    def route_key(self, states: Array) -> Hashable:
        """Return a key that trajectories on about the same route share."""
        glimpses = states[: len(self.problem.start), :: max(self.objective.steps // 4, 1)]
        cell = _SAME_ROUTE * self.objective.model.scales.states[:, None]
        return np.floor(glimpses / cell + 0.5).tobytes()

    def plan_key(self, plans: Plans, index: int) -> Hashable:
        """Trajectories with the same witnesses on the same route lead to the same plan."""
        return np.packbits(plans.needed[:, index]).tobytes(), self.route_key(plans.states[:, index])

    def draw_shift(self) -> int:
        """Draw by how many knots to move an event: never 0, and often few."""
        size = abs(self.random.normal()) * self.spread * self.random.choice([0.3, 1.0])
        return max(1, round(size)) * int(self.random.choice([-1, 1]))

    def draw_robots(self, parent: int) -> frozenset[int]:
        """Draw whom to change: a robot that violates the task, those of one event, or all."""
        random = self.random
        robots_of = self.objective.model.literal_robots
        violated = np.flatnonzero(self.plans.violated[:, parent])
        at_fault = sorted({robot for literal in violated for robot in robots_of[literal]})
        if at_fault and random.random() < _FOCUS:
            return frozenset([at_fault[random.integers(len(at_fault))]])
        if len(timed := self._timed_literals(parent)) and random.random() < _FOCUS:
            return robots_of[random.choice(timed)]
        return frozenset(range(len(self.problem.robots)))

    def events(self, parent: int, robots: frozenset[int]) -> Array:
        """Return the knots at which something begins or ends to be asked of the robots."""
        robots_of = self.objective.model.literal_robots
        literals = [i for i in self._timed_literals(parent) if robots_of[i] & robots]
        needed = self.plans.needed[literals, parent]
        inner = np.zeros(needed.shape, dtype=bool)
        inner[:, 1:-1] = needed[:, :-2] & needed[:, 2:]
        return np.flatnonzero((needed & ~inner).any(axis=0)[1:]) + 1

    def _timed_literals(self, parent: int) -> Array:
        needed = self.plans.needed[:, parent]
        return np.flatnonzero(needed.any(axis=1) & ~needed.all(axis=1))

    def warped(self, states: Array, robots: Iterable[int], places: Array | None = None) -> Array:
        """Return a trajectory under a time warp, with velocities and headings made to fit."""
        warped = states.copy()
        for index in robots:
            rows = self.problem.state_slices[index]
            own = states[rows] if places is None else sample_at(states[rows], places)
            warped[rows] = self.problem.robots[index].retimed(own.T, self.objective.step).T
        return warped

    def step_lengths(self, states: Array, robots: Iterable[int]) -> Array:
        """Return how far the fastest of the robots goes on each step."""
        paths = (states[self.problem.position_rows[robot]] for robot in robots)
        lengths = [np.linalg.norm(np.diff(path), axis=0) for path in paths]
        return np.max([np.zeros(self.objective.steps), *lengths], axis=0)

    def is_free(self, states: Array, knot: int, robot: int) -> Array:
        """Say which of some states, (states, cases), keep a robot's own lasting conditions."""
        objective = self.objective
        model = self.objective.model
        own = np.array([robots == {robot} for robots in model.literal_robots], dtype=bool)
        lasting = model.task_on(objective.steps).fixed[:, knot] & own
        values = model.literal_values(states, time=knot * objective.step)
        return np.logical_and.reduce(values[lasting] >= 0, axis=0)


class Move(NamedTuple):
    """A `screened` move proposes plenty, and their merit before optimising picks among them.

    That merit says nothing of a move that leaves the route. All of its proposals are optimised.
    """

    propose: Callable[[Generation], Iterator[Array]]
    screened: bool
