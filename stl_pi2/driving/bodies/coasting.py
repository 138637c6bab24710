"""A double integrator: it keeps its velocity until it brakes."""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.bodies.base import BRAKING, Body, Target, closing_speed, integrated, midway
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.tuning import Tuning

_AT_REST = 0.02  # of the typical speed


class Coasting(Body):
    """a = planned + 2·gain·(w − v), where w closes the gap at gain/2: critically damped."""

    model = "double_integrator"

    def __init__(self, tuning: Tuning, index: int) -> None:
        super().__init__(tuning, index)
        middle = self.rows.start + len(self.limits)
        self._place, self._speed = slice(self.rows.start, middle), slice(middle, self.rows.stop)

    @property
    def brakes(self) -> tuple[float, int]:
        return float(self.limits[0]), 2

    def follow(self, target: Target, state: Array, drift: Array, time: float) -> Array:
        place, speed, pace, gain = self._place, self._speed, target.pace, self.tuning.gain
        error = target.state[place] - state[place]
        velocity = target.late_state[speed] + target.drift[place]
        wish = pace * velocity - drift[place]
        wish += error * closing_speed(math.hypot(*error), gain / 2, self.limits[0])
        planned = pace * pace * (target.late_inputs[self.own] + target.drift[speed])
        planned += target.pace_change * velocity
        return planned - drift[speed] + 2 * gain * (wish - state[speed])

    def stop(self, target: Target, state: Array, drift: Array, time: float) -> Array:
        wanted = -2 * self.tuning.gain * state[self._speed] - drift[self._speed]
        return wanted / max(float(self.load(wanted, self.limits)), 1.0)

    def at_rest(self, state: Array, inputs: Array) -> bool:
        return math.hypot(*state[self._speed]) < _AT_REST * self.tuning.speed * self.tuning.length

    def stopping_time(self, state: Array, inputs: Array, drift: Array) -> float:
        velocity = state[self._speed] + drift[self._place]
        return math.hypot(*velocity) / (BRAKING * self.limits[0]) + self.tuning.interval

    def braking(self, state: Array, inputs: Array, drift: Array, steps: Array) -> Array:
        """In a straight line, over the ground."""
        pull = drift[self._speed, None]
        velocity = state[self._speed] + drift[self._place]
        velocity += steps[0] * (inputs[self.own] + pull[:, 0])
        brakes = max(BRAKING - float(self.load(pull[:, 0], self.limits)), 1 - BRAKING)
        seconds = max(float(self.load(velocity, self.limits)) / brakes, steps[1])
        left = np.maximum(1 - (np.cumsum(steps) - steps[0]) / seconds, 0)
        return velocity[:, None] * (np.diff(left, prepend=1) / steps) - pull

    def stopping(self, state: Array, inputs: Array, drift: Array, steps: Array) -> Array:
        return self.braking(state, 0 * inputs, drift, np.append(1e-9, steps))[:, 1:]

    def carrying_on(self, planned: Array, pace: float) -> Array:
        return pace * pace * planned[self.own]

    def roll_out(
        self, state: Array, inputs: Array, drift: Array, steps: Array, time: float
    ) -> Array:
        pull = inputs + drift[self._speed, None, None]
        after = integrated(state[self._speed], pull, steps)
        rates = midway(after, pull, steps, self.tuning.euler_step) + drift[self._place, None, None]
        return np.concatenate([integrated(state[self._place], rates, steps), after])

    def bend(self, states: Array, changes: Array, steps: Array, shares: Array) -> None:
        """Under a steady acceleration, a step is a parabola, unless it is one Euler step."""
        seconds = np.where(steps > 1.01 * self.tuning.euler_step, steps, 0.0)[:, None, None]
        states[self._place] -= changes[self._speed, :, None] * seconds * shares * (1 - shares) / 2

    def pace_limits(self, plan: Plan) -> tuple[Array, Array]:
        velocities = np.diff(plan.states[:, self._place], axis=0).T / plan.dt
        by_size = np.sqrt(self.load(plan.inputs[:, self.own].T, self.limits))
        return by_size, self.load(velocities, self.limits)
