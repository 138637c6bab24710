"""A double integrator: it keeps its velocity until it brakes."""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.motion_models.base import (
    BRAKING,
    MotionModel,
    Setpoint,
    approach_gain,
    integrate,
    step_means,
)
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.tuning import Tuning

_AT_REST = 0.02  # of the typical speed


class DoubleIntegratorModel(MotionModel):
    """A cascade that is critically damped:

    w = pace·(planned velocity) + gain/2·(reference − p),    a = planned + 2·gain·(w − v).
    """

    def __init__(self, tuning: Tuning, index: int) -> None:
        super().__init__(tuning, index)
        middle = self.states.start + len(self.limits)
        self._position = slice(self.states.start, middle)
        self._velocity = slice(middle, self.states.stop)

    def track(self, setpoint: Setpoint, state: Array, drift: Array) -> Array:
        p, v = self._position, self._velocity
        pace, gain = setpoint.pace, self.tuning.gain
        error = setpoint.state[p] - state[p]
        planned_velocity = setpoint.delayed_state[v] + setpoint.drift[p]
        wanted_velocity = pace * planned_velocity - drift[p]
        wanted_velocity += error * approach_gain(math.hypot(*error), gain / 2, self.limits[0])
        planned = pace * pace * (setpoint.delayed_inputs[self.inputs] + setpoint.drift[v])
        planned += setpoint.pace_rate * planned_velocity
        return planned - drift[v] + 2 * gain * (wanted_velocity - state[v])

    def stop(self, state: Array, drift: Array) -> Array:
        wanted = -2 * self.tuning.gain * state[self._velocity] - drift[self._velocity]
        return wanted / max(float(self.load(wanted, self.limits)), 1.0)

    def is_at_rest(self, state: Array, inputs: Array) -> bool:
        typical_speed = self.tuning.speed * self.tuning.length
        return math.hypot(*state[self._velocity]) < _AT_REST * typical_speed

    def inputs_at_pace(self, planned: Array, pace: Array | float) -> Array:
        return pace * pace * planned[self.inputs]

    def pace_offsets(self, setpoint: Setpoint, planned: Array) -> tuple[Array, Array]:
        velocity = setpoint.state[self._velocity] + setpoint.drift[self._position]
        inputs = super().pace_offsets(setpoint, planned)[1] + setpoint.pace_rate * velocity
        return np.append(0 * velocity, (1 - setpoint.pace) * velocity), inputs

    def pace_limits(self, plan: Plan) -> tuple[Array, Array]:
        velocities = np.diff(plan.states[:, self._position], axis=0).T / plan.dt
        by_size = np.sqrt(self.load(plan.inputs[:, self.inputs].T, self.limits))
        return by_size, self.load(velocities, self.limits)

    def roll_out(
        self, state: Array, inputs: Array, drift: Array, steps: Array, time: float
    ) -> Array:
        accelerations = inputs + drift[self._velocity, None, None]
        velocities = integrate(state[self._velocity], accelerations, steps)
        rates = step_means(velocities, accelerations, steps, self.tuning.euler_step)
        rates += drift[self._position, None, None]
        return np.concatenate([integrate(state[self._position], rates, steps), velocities])

    def curve_steps(self, states: Array, changes: Array, steps: Array, shares: Array) -> None:
        """Under a steady acceleration, a step is a parabola, unless it is one Euler step."""
        seconds = np.where(steps > 1.01 * self.tuning.euler_step, steps, 0.0)[:, None, None]
        sag = seconds * shares * (1 - shares) / 2
        states[self._position] -= changes[self._velocity, :, None] * sag

    def stopping_time(self, state: Array, inputs: Array, drift: Array) -> float:
        velocity = state[self._velocity] + drift[self._position]
        return math.hypot(*velocity) / (BRAKING * self.limits[0]) + self.tuning.interval

    def stop_after(self, state: Array, command: Array, drift: Array, steps: Array) -> Array:
        """In a straight line, over the ground."""
        pull = drift[self._velocity]
        velocity = state[self._velocity] + drift[self._position]
        velocity += steps[0] * (command[self.inputs] + pull)
        brakes = max(BRAKING - float(self.load(pull, self.limits)), 1 - BRAKING)
        seconds = max(float(self.load(velocity, self.limits)) / brakes, steps[1])
        left = np.maximum(1 - (np.cumsum(steps) - steps[0]) / seconds, 0)
        return velocity[:, None] * (np.diff(left, prepend=1) / steps) - pull[:, None]

    def stop_now(self, state: Array, last_command: Array, drift: Array, steps: Array) -> Array:
        return self.stop_after(state, 0 * last_command, drift, np.append(1e-9, steps))[:, 1:]
