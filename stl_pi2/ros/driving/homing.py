"""Feedback that brings robots back to their start: retrace the episode, then park."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.bases import Base
from stl_pi2.driving.frames import wrapped
from stl_pi2.guide.controller import controller_of
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

_PARKED = 0.01  # of the scenario's length
_ALIGNED = 0.05  # rad


class Homing:
    """The way back is the way out, so it is as clear of obstacles and of other robots."""

    def __init__(
        self, problem: Problem, bases: Sequence[Base], states: Array, inputs: Array, gain: float
    ) -> None:
        self._problem, self._bases, self._gain = problem, bases, gain
        slices = zip(bases, problem.state_slices, problem.input_slices, strict=True)
        parts = [_backwards(base, states[:, x], inputs[:, u]) for base, x, u in slices]
        self._states, self._inputs = (np.hstack(part) for part in zip(*parts, strict=True))
        self._home = problem.start * ~np.concatenate([base.carried for base in bases])  # at rest
        self._tolerance = _PARKED * scales_of(problem).units.length
        self._arrived = [False] * len(bases)

    def __call__(self, time: float, state: Array) -> Array | None:
        """Return the inputs, or None once all are parked."""
        problem, controller = self._problem, controller_of(self._problem)
        step, gains = int(time / problem.dt), (np.array([self._gain]), np.zeros(0))
        if step < problem.steps:
            reference, planned = self._states[step], self._inputs[step]
            feedback = controller.tracking(state, reference, planned, *gains)
            return controller.limited(planned + feedback)
        inputs = controller.tracking(state, self._home, 0 * self._inputs[0], *gains)
        # A current or noise may never let a robot meet the first tolerance.
        patience = 1 + (time - problem.horizon) * self._gain / 20
        parked = [
            self._park(index, state, inputs, patience) for index in range(len(problem.robots))
        ]
        return None if all(parked) else controller.limited(inputs)

    def _park(self, index: int, state: Array, inputs: Array, patience: float) -> bool:
        """Once a robot with a heading has arrived, replace its inputs by a turn on the spot."""
        problem, tolerance = self._problem, patience * self._tolerance
        own = problem.state_slices[index]
        error = problem.start[own] - state[own]
        near = tolerance if self._arrived[index] else tolerance / 2
        base = self._bases[index]
        self._arrived[index] = math.hypot(*error[list(base.robot.position_indices)]) < near
        if not self._arrived[index]:
            return False
        if base.heading is None:
            return bool(np.all(np.abs(state[own][base.carried]) < tolerance * self._gain))
        turn = wrapped(error[base.heading])
        inputs[problem.input_slices[index]] = 0.0, 1.5 * self._gain * turn
        return abs(turn) < _ALIGNED


def _backwards(base: Base, states: Array, inputs: Array) -> tuple[Array, Array]:
    """Return the states and inputs that retrace an episode: whichever is a velocity turns round."""
    if base.carried.any():
        return states[::-1] * np.where(base.carried, -1, 1), inputs[::-1]
    return states[::-1], -inputs[::-1]
