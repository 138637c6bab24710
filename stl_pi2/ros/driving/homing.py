"""Feedback that brings robots back to their start: retrace the episode, then park."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.controller import controller_of
from stl_pi2.ros.driving.bases import Base, wrapped
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots import Unicycle
from stl_pi2.scenario.scales import scales_of

_PARKED = 0.01  # of the scenario's length
_ALIGNED = 0.05  # rad


class Homing:
    """The way back is the way out, so it is as clear of obstacles and of other robots."""

    def __init__(
        self, problem: Problem, bases: Sequence[Base], states: Array, inputs: Array, gain: float
    ) -> None:
        self._problem, self._gain = problem, np.array([gain])
        slices = zip(bases, problem.state_slices, problem.input_slices, strict=True)
        parts = [base.backwards(states[:, x], inputs[:, u]) for base, x, u in slices]
        self._states, self._inputs = (np.hstack(part) for part in zip(*parts, strict=True))
        self._tolerance = _PARKED * scales_of(problem).units.length
        self._arrived = [False] * len(bases)

    def __call__(self, time: float, state: Array) -> Array | None:
        """Return the inputs, or None once all are parked."""
        problem, controller = self._problem, controller_of(self._problem)
        step = int(time / problem.dt)
        if step < problem.steps:
            reference, planned = self._states[step], self._inputs[step]
            return controller.limited(
                planned + controller.tracking(state, reference, planned, self._gain)
            )
        inputs = controller.tracking(state, problem.start, 0 * self._inputs[0], self._gain)
        # A current or noise may never let a robot meet the first tolerance.
        patience = 1 + (time - problem.horizon) * self._gain[0] / 20
        parked = [
            self._park(index, state, inputs, patience) for index in range(len(problem.robots))
        ]
        return None if all(parked) else controller.limited(inputs)

    def _park(self, index: int, state: Array, inputs: Array, patience: float) -> bool:
        """Once a unicycle has arrived, replace its inputs by a turn on the spot."""
        problem, tolerance = self._problem, patience * self._tolerance
        own = problem.state_slices[index]
        error = problem.start[own] - state[own]
        near = tolerance if self._arrived[index] else tolerance / 2
        self._arrived[index] = bool(np.hypot(*error[:2]) < near)
        if not isinstance(problem.robots[index], Unicycle):
            return self._arrived[index] and bool(np.all(np.abs(error[2:]) < tolerance * self._gain))
        if self._arrived[index]:
            inputs[problem.input_slices[index]] = 0.0, 1.5 * self._gain[0] * wrapped(error[2])
        return self._arrived[index] and abs(wrapped(error[2])) < _ALIGNED
