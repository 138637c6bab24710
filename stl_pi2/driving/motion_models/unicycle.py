"""A unicycle: it has to turn before it can move another way."""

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

_MOST_HEADING_LAG = 0.12  # rad that the actuators' lag may leave the heading behind its plan
_CREEP = 0.15  # of the typical speed: below this, a wish to move gives way to the planned heading


class UnicycleModel(MotionModel):
    """Takes the velocity w that an integrator would, and turns its nearer end towards w:

    v = w·(cos θ, sin θ),    ω = pace·(planned ω) + 2·gain·(angle from its axis to w).
    """

    def unwrap(self, state: Array, reference: Array) -> None:
        heading = self.states.start + 2
        state[heading] -= math.tau * round((state[heading] - reference[heading]) / math.tau)

    def track(self, setpoint: Setpoint, state: Array, drift: Array) -> Array:
        own, pace, tuning = self.states, setpoint.pace, self.tuning
        error_x, error_y, _ = (setpoint.state - state)[own].tolist()
        heading = float(state[own.start + 2])
        planned_heading = float(setpoint.delayed_state[own.start + 2])
        against_x, against_y, against_turn = (pace * setpoint.drift[own] - drift[own]).tolist()
        acceleration, turn_acceleration = self.acceleration_limits.tolist()
        planned = setpoint.inputs if acceleration == math.inf else setpoint.smooth_inputs
        speed = pace * float(planned[self.inputs.start])
        gain = approach_gain(math.hypot(error_x, error_y), tuning.gain, acceleration)
        wanted_x = speed * math.cos(planned_heading) + against_x + gain * error_x
        wanted_y = speed * math.sin(planned_heading) + against_y + gain * error_y

        cos, sin = math.cos(heading), math.sin(heading)
        forward = wanted_x * cos + wanted_y * sin
        sideways = wanted_y * cos - wanted_x * sin
        to_wanted = math.atan2(sideways if forward >= 0 else -sideways, abs(forward))
        to_planned = math.remainder(planned_heading - heading, math.pi)
        wanted_weight = forward**2 + sideways**2
        planned_weight = (_CREEP * tuning.speed * tuning.length) ** 2
        angle = wanted_weight * to_wanted + planned_weight * to_planned
        angle /= wanted_weight + planned_weight
        turn = pace * float(setpoint.delayed_inputs[self.inputs.start + 1]) + against_turn
        turn += angle * approach_gain(abs(angle), 2 * tuning.gain, turn_acceleration)
        return np.array([forward, turn])

    def roll_out(
        self, state: Array, inputs: Array, drift: Array, steps: Array, time: float
    ) -> Array:
        state, drift = state[self.states], drift[self.states]
        turn_rates = inputs[1] + drift[2]
        headings = integrate(state[2:], turn_rates, steps)
        heading = step_means(headings[0], turn_rates, steps, self.tuning.euler_step)
        rates = inputs[0] * np.array([np.cos(heading), np.sin(heading)]) + drift[:2, None, None]
        return np.concatenate([integrate(state[:2], rates, steps), headings])

    def stopping_time(self, state: Array, inputs: Array, drift: Array) -> float:
        """Against a drift from the side, or a region that comes nearer, it first has to turn."""
        quarter_turn = math.pi / 2 / (BRAKING * self.limits[1])
        return max(super().stopping_time(state, inputs, drift), float(quarter_turn))

    @property
    def preferred_limits(self) -> Array:
        """Turning is free, so plans turn at the limit. A base that lags would then overshoot."""
        lag = self.tuning.actuator.lag
        return np.minimum(self.limits, [math.inf, _MOST_HEADING_LAG / lag]) if lag else self.limits
