"""Everything that the learner may know: g(x), the task and the cost, but not the plant."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import Formula, Predicate, predicates
from stl_pi2.logic.parser import Vocabulary
from stl_pi2.logic.positive_form import positive_form
from stl_pi2.logic.printing import Function
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.terms import ZERO, Term
from stl_pi2.logic.timeline import Grid
from stl_pi2.scenario.regions import Region
from stl_pi2.scenario.robots import Robot


@dataclass(frozen=True)
class Cost:
    """energy·∫‖u‖² + settling_weight·(time from which `settling` holds) + ∫running."""

    energy: float = 0.0
    settling: Formula | None = None
    settling_weight: float = 0.0
    running: Term = ZERO


@dataclass(frozen=True, eq=False)
class Problem:
    """States are arrays (samples, states, *batch), and inputs (steps, inputs, *batch)."""

    robots: tuple[Robot, ...]
    regions: dict[str, Region]
    task: Formula
    min_robustness: float
    cost: Cost
    dt: float
    steps: int
    parts: dict[str, Formula] = field(default_factory=dict)

    @property
    def horizon(self) -> float:
        return self.steps * self.dt

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.dt, self.steps + 1)

    @cached_property
    def state_names(self) -> list[str]:
        return [name for robot in self.robots for name in robot.state_names]

    @cached_property
    def input_names(self) -> list[str]:
        return [name for robot in self.robots for name in robot.input_names]

    @cached_property
    def state_slices(self) -> list[slice]:
        return _slices([len(robot.state_keys) for robot in self.robots])

    @cached_property
    def input_slices(self) -> list[slice]:
        return _slices([len(robot.input_keys) for robot in self.robots])

    @cached_property
    def start(self) -> Array:
        return np.concatenate([robot.start for robot in self.robots])

    @cached_property
    def input_limits(self) -> Array:
        return np.concatenate([robot.input_limits for robot in self.robots])

    @cached_property
    def energy_weights(self) -> Array:
        return self.cost.energy * np.concatenate([robot.energy_weights for robot in self.robots])

    @property
    def vocabulary(self) -> Vocabulary:
        """The names that formulas about this problem may use."""
        return Vocabulary(
            self.state_names,
            {robot.name: robot.position for robot in self.robots},
            {name: region.depth for name, region in self.regions.items()},
            self.parts,
        )

    @cached_property
    def positive_task(self) -> Formula:
        return positive_form(self.task, self.grid)

    @cached_property
    def predicates(self) -> list[Predicate]:
        """The predicates that the task wants to be large. Each has one funnel."""
        return predicates(self.positive_task)

    @cached_property
    def predicate_labels(self) -> list[str]:
        """The user's name for each predicate, or else its text."""
        names = {positive_form(part, self.grid): name for name, part in self.parts.items()}
        return [names.get(predicate, predicate.text) for predicate in self.predicates]

    @cached_property
    def _predicate_function(self) -> Function:
        return Function([predicate.term for predicate in self.predicates], self.state_names)

    @cached_property
    def _running_function(self) -> Function:
        return Function([self.cost.running], self.state_names)

    def predicate_values(self, states: Array) -> Array:
        """Return each predicate's robustness, as (samples, predicates, *batch)."""
        return self._predicate_function(states.swapaxes(0, 1)).swapaxes(0, 1)

    def signals(self, formula: Formula, states: Array) -> Signals:
        """Evaluate any formula's predicates along trajectories."""
        variables = dict(zip(self.state_names, states.swapaxes(0, 1), strict=True))
        return Signals.of(formula, variables, self.grid)

    def score(
        self, states: Array, inputs: Array, values: Array | None = None
    ) -> tuple[Array, Array]:
        """Return cost and robustness; inf and -inf for an episode that is not all numbers.

        `values` saves evaluating the predicates again.
        """
        values = self.predicate_values(states) if values is None else values
        by_predicate = dict(zip(self.predicates, values.swapaxes(0, 1), strict=True))
        with np.errstate(all="ignore"):
            signals = Signals(by_predicate, self.grid, states.shape[2:])
            robustness = signals.robustness(self.positive_task)
            cost = self._cost(states, inputs)
            # A state that has once been infinite or NaN stays so under Euler's method.
            sound = np.isfinite(states[-1]).all(axis=0) & np.isfinite(cost) & ~np.isnan(robustness)
        return np.where(sound, cost, np.inf), np.where(sound, robustness, -np.inf)

    def _cost(self, states: Array, inputs: Array) -> Array:
        effort = np.einsum("tj...,tj...->j...", inputs, inputs)
        cost = np.einsum("j,j...->...", self.energy_weights, effort) * self.dt
        if self.cost.running is not ZERO:
            running = self._running_function(states[:-1].swapaxes(0, 1))[0]
            cost = cost + running.sum(axis=0) * self.dt
        if self.cost.settling is not None:
            holds = self.signals(self.cost.settling, states).over_time(self.cost.settling) >= 0
            unsettled = len(holds) - np.logical_and.accumulate(holds[::-1], axis=0).sum(axis=0)
            cost = cost + self.cost.settling_weight * np.minimum(unsettled, self.steps) * self.dt
        return cost


def _slices(sizes: list[int]) -> list[slice]:
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
