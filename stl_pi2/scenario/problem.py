"""Everything that the learner may know: g(x), the task and the cost, but not the plant."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError
from stl_pi2.logic.formula import Formula, Predicate, predicates
from stl_pi2.logic.parser import Vocabulary
from stl_pi2.logic.positive_form import positive_form
from stl_pi2.logic.printing import Function
from stl_pi2.logic.readings import (
    Resolver,
    closed,
    closed_term,
    foreseen_term,
    has_readings,
    resolved,
)
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.terms import TIME, ZERO, Point, Term
from stl_pi2.logic.timeline import Grid
from stl_pi2.scenario.regions import Region
from stl_pi2.scenario.robots import Robot
from stl_pi2.scenario.surroundings import Surroundings

if TYPE_CHECKING:
    from stl_pi2.scenario.maps.occupancy import OccupancyMap


@dataclass(frozen=True)
class Cost:
    """energy·∫‖u‖² + settling_weight·(time from which `settling` holds) + ∫running,
    less `robustness` times the task's robustness."""

    energy: float = 0.0
    settling: Formula | None = None
    settling_weight: float = 0.0
    running: Term = ZERO
    robustness: float = 0.0


@dataclass(frozen=True, eq=False)
class Problem:
    """States are arrays (samples, states, *batch), and inputs (steps, inputs, *batch).

    Predicates and the running cost are terms of the states, the inputs and the time. `task` is
    what a learner sees: sensed and tracked regions are empty, and signals keep their first values.
    """

    robots: tuple[Robot, ...]
    regions: dict[str, Region]
    task: Formula
    min_robustness: float
    cost: Cost
    dt: float
    steps: int
    parts: dict[str, Formula] = field(default_factory=dict)
    map: OccupancyMap | None = None
    between_samples: bool = True
    surroundings: Surroundings = field(default_factory=Surroundings)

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
    def start_inputs(self) -> Array:
        """The inputs just before the start, from which acceleration limits count."""
        return np.concatenate([r.start_inputs or [0.0] * len(r.input_keys) for r in self.robots])

    @cached_property
    def position_rows(self) -> list[Array]:
        """Where each robot's x, y and z are among the states; none if it has no position."""
        return [
            own.start + np.array(robot.position_indices, dtype=int)
            for robot, own in zip(self.robots, self.state_slices, strict=True)
        ]

    @cached_property
    def continuous_states(self) -> Array:
        """Which states follow a differential equation. The others take Euler's step."""
        return np.array([robot.is_continuous for robot in self.robots for _ in robot.start])

    @property
    def stepping(self) -> str:
        return "accurate" if self.continuous_states.any() else "euler"

    @cached_property
    def feedback_names(self) -> list[str]:
        return [name for robot in self.robots for name in robot.feedback_names]

    @cached_property
    def input_bounds(self) -> Array:
        """(inputs, 2): low and high."""
        return np.concatenate([robot.input_bounds for robot in self.robots])

    @cached_property
    def acceleration_limits(self) -> Array:
        return np.concatenate([robot.acceleration_limits for robot in self.robots])

    @cached_property
    def input_limits(self) -> Array:
        return np.concatenate([robot.input_limits for robot in self.robots])

    @cached_property
    def energy_weights(self) -> Array:
        return self.cost.energy * np.concatenate([robot.energy_weights for robot in self.robots])

    @property
    def open_task(self) -> Formula:
        """The task with its readings of sensed regions, tracked regions and signals."""
        return self.task if self.surroundings.task is None else self.surroundings.task

    def with_task(self, open_task: Formula) -> Problem:
        """Return the problem with another task, which may have readings."""
        task = closed(open_task, self.min_robustness)
        surroundings = replace(self.surroundings, task=None if task is open_task else open_task)
        return replace(self, task=task, surroundings=surroundings)

    def given(self, resolve: Resolver) -> Problem:
        """Return the problem whose task is the open one, with each reading resolved."""
        if self.surroundings.task is None:
            return self
        task = resolved(self.open_task, resolve)
        return replace(self, task=task, surroundings=replace(self.surroundings, task=None))

    @property
    def vocabulary(self) -> Vocabulary:
        """The names that formulas about this problem may use, with no readings."""
        return self._with_surroundings(closed_term, self.parts)

    @property
    def open_vocabulary(self) -> Vocabulary:
        """The same, for an open task."""
        return self._with_surroundings(lambda term: term, self.parts | {**self.surroundings.parts})

    def _with_surroundings(self, shown: Resolver, parts: dict[str, Formula]) -> Vocabulary:
        fixed, known = self._fixed_vocabulary, self.surroundings

        def gap(name: str, point: Point) -> Term:
            return shown(known.gap(name, point))

        def depth(name: str, point: Point) -> Term:
            return -gap(name, point)

        signals = {name: shown(known.signal(name)) for name in known.signals}
        flags = [name for name, first in known.signals.items() if isinstance(first, bool)]
        return replace(
            fixed,
            regions={**fixed.regions, **{name: partial(depth, name) for name in known.regions}},
            gaps={**fixed.gaps, **{name: partial(gap, name) for name in known.regions}},
            parts=parts | {name: Predicate(signals[name], name) for name in flags},
            terms=signals,
        )

    @property
    def _fixed_vocabulary(self) -> Vocabulary:
        gaps = {} if self.map is None else {"map": self.map.gap}
        return Vocabulary(
            variables=self.state_names + self.input_names,
            points={robot.name: robot.position for robot in self.robots if robot.position},
            regions={name: region.depth for name, region in self.regions.items()},
            bodies={robot.name: robot for robot in self.robots},
            gaps=gaps | {name: region.gap for name, region in self.regions.items()},
            min_robustness=self.min_robustness,
            timed=True,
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
    def task_reads_inputs(self) -> bool:
        return any(p.term.variables.intersection(self.input_names) for p in self.predicates)

    @cached_property
    def _predicate_function(self) -> Function:
        terms = [predicate.term for predicate in self.predicates]
        return Function(terms, self.state_names, self.input_names)

    @cached_property
    def has_readings(self) -> bool:
        return has_readings(self.task)

    @cached_property
    def _foreseen_function(self) -> Function:
        if not self.has_readings:
            return self._predicate_function
        terms = [foreseen_term(predicate.term) for predicate in self.predicates]
        return Function(terms, self.state_names, self.input_names)

    @cached_property
    def _running_function(self) -> Function:
        return Function([self.cost.running], self.state_names, self.input_names)

    def checked_state(self, state: Sequence[float] | Array) -> Array:
        """Return a caller's state as a new array, or raise an InputError."""
        names = self.state_names
        try:
            values = np.array(state, dtype=float)
        except (TypeError, ValueError):
            values = np.zeros(0)
        if values.shape != (len(names),) or not np.isfinite(values).all():
            raise InputError(f"the state must be {len(names)} finite numbers: {', '.join(names)}")
        return values

    def _at_samples(self, states: Array, inputs: Array | None) -> Array:
        """Return the inputs at each sample: the last has those of the step before it."""
        if inputs is None:
            return np.broadcast_to(0.0, (len(states), len(self.input_names), *states.shape[2:]))
        return inputs if len(inputs) == len(states) else np.concatenate([inputs, inputs[-1:]])

    def _times(self, states: Array, times: Array | float | None = None) -> Array:
        times = self.grid.times[: len(states)] if times is None else times
        return np.reshape(times, (-1, *[1] * (states.ndim - 2)))

    def predicate_values(
        self,
        states: Array,
        inputs: Array | None = None,
        times: Array | float | None = None,
        foreseen: bool = False,
    ) -> Array:
        """Return each predicate's robustness, as (samples, predicates, *batch).

        By default the inputs are zero, and the times are the first of the grid. Values that are
        `foreseen` leave out the readings that say nothing of the future.
        """
        inputs = self._at_samples(states, inputs if self.task_reads_inputs else None)
        parts = states.swapaxes(0, 1), inputs.swapaxes(0, 1)
        function = self._foreseen_function if foreseen else self._predicate_function
        return function(*parts, time=self._times(states, times)).swapaxes(0, 1)

    def variables(self, states: Array, inputs: Array | None = None) -> dict[str, Array]:
        """Return all that a formula can name along trajectories, each (samples, *batch)."""
        rows = [*states.swapaxes(0, 1), *self._at_samples(states, inputs).swapaxes(0, 1)]
        rows.append(np.broadcast_to(self._times(states), rows[0].shape))
        return dict(zip([*self.state_names, *self.input_names, TIME.name], rows, strict=True))

    def signals(self, formula: Formula, states: Array, inputs: Array | None = None) -> Signals:
        """Evaluate any formula's predicates along trajectories."""
        parts = predicates(formula)
        evaluate = Function([part.term for part in parts], self.state_names, self.input_names)
        rows = states.swapaxes(0, 1), self._at_samples(states, inputs).swapaxes(0, 1)
        values = dict(zip(parts, evaluate(*rows, time=self._times(states)), strict=True))
        return Signals(values, self.grid, states.shape[2:])

    def score(
        self, states: Array, inputs: Array, values: Array | None = None
    ) -> tuple[Array, Array]:
        """Return cost and robustness; inf and -inf for an episode that is not all numbers.

        `values` saves evaluating the predicates again, unless they read the inputs.
        """
        if values is None or self.task_reads_inputs:
            values = self.predicate_values(states, inputs)
        by_predicate = dict(zip(self.predicates, values.swapaxes(0, 1), strict=True))
        with np.errstate(all="ignore"):
            signals = Signals(by_predicate, self.grid, states.shape[2:])
            robustness = signals.robustness(self.positive_task)
            cost = self._cost(states, inputs)
            if self.cost.robustness:
                cost = cost - self.cost.robustness * robustness
            # A state that has once been infinite or NaN stays so.
            sound = np.isfinite(states[-1]).all(axis=0) & np.isfinite(cost) & ~np.isnan(robustness)
        return np.where(sound, cost, np.inf), np.where(sound, robustness, -np.inf)

    def _cost(self, states: Array, inputs: Array) -> Array:
        effort = np.einsum("tj...,tj...->j...", inputs, inputs)
        cost = np.einsum("j,j...->...", self.energy_weights, effort) * self.dt
        if self.cost.running is not ZERO:
            parts = states[:-1].swapaxes(0, 1), inputs.swapaxes(0, 1)
            running = self._running_function(*parts, time=self._times(states[:-1]))[0]
            cost = cost + running.sum(axis=0) * self.dt
        if self.cost.settling is not None:
            signals = self.signals(self.cost.settling, states, inputs)
            holds = signals.over_time(self.cost.settling) >= 0
            unsettled = len(holds) - np.logical_and.accumulate(holds[::-1], axis=0).sum(axis=0)
            cost = cost + self.cost.settling_weight * np.minimum(unsettled, self.steps) * self.dt
        return cost


def _slices(sizes: list[int]) -> list[slice]:
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
