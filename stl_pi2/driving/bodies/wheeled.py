"""A unicycle: it has to turn before it can move another way."""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.bodies.base import BRAKING, Body, Target, closing_speed, integrated, midway

_TRAILING = 0.12  # rad that a lag may leave the heading behind its plan
_CREEP = 0.15  # of the typical speed: below this, a wish to move gives way to the planned heading


class Wheeled(Body):
    """It picks the velocity w that an integrator would, and turns its nearer end towards w."""

    model = "unicycle"

    @property
    def gentle_limits(self) -> Array:
        """Turning is free, so plans turn at the limit. A base that lags would then overshoot."""
        lag = self.tuning.answer.lag
        return np.minimum(self.limits, [math.inf, _TRAILING / lag]) if lag else self.limits

    def align(self, state: Array, reference: Array) -> None:
        heading = self.rows.start + 2
        state[heading] -= math.tau * round((state[heading] - reference[heading]) / math.tau)

    def follow(self, target: Target, state: Array, drift: Array, time: float) -> Array:
        rows, pace, tuning = self.rows, target.pace, self.tuning
        x, y, heading = state[rows].tolist()
        east, north, _ = target.state[rows].tolist()
        aim = float(target.late_state[rows.start + 2])
        against_x, against_y, against_turn = (pace * target.drift[rows] - drift[rows]).tolist()
        acceleration, turn_acceleration = self.acceleration_limits.tolist()
        planned = target.inputs if acceleration == math.inf else target.smooth_inputs
        speed = pace * float(planned[self.own.start])
        gain = closing_speed(math.hypot(east - x, north - y), tuning.gain, acceleration)
        wish_x = speed * math.cos(aim) + against_x + gain * (east - x)
        wish_y = speed * math.sin(aim) + against_y + gain * (north - y)

        cos, sin = math.cos(heading), math.sin(heading)
        forward, sideways = wish_x * cos + wish_y * sin, wish_y * cos - wish_x * sin
        wish, creep = forward**2 + sideways**2, (_CREEP * tuning.speed * tuning.length) ** 2
        towards = math.atan2(sideways if forward >= 0 else -sideways, abs(forward))
        as_planned = math.remainder(aim - heading, math.pi)
        angle = (wish * towards + creep * as_planned) / (wish + creep)
        turn = pace * float(target.late_inputs[self.own.start + 1]) + against_turn
        turn += angle * closing_speed(abs(angle), 2 * tuning.gain, turn_acceleration)
        return np.array([forward, turn])

    def stopping_time(self, state: Array, inputs: Array, drift: Array) -> float:
        """Against a drift from the side, or a region that comes nearer, it first has to turn."""
        turning = math.pi / 2 / (BRAKING * self.limits[1])
        return max(super().stopping_time(state, inputs, drift), float(turning))

    def roll_out(
        self, state: Array, inputs: Array, drift: Array, steps: Array, time: float
    ) -> Array:
        state, drift, turning = state[self.rows], drift[self.rows], inputs[1] + drift[self.rows][2]
        after = integrated(state[2:], turning, steps)
        heading = midway(after[0], turning, steps, self.tuning.euler_step)
        rates = inputs[0] * np.array([np.cos(heading), np.sin(heading)]) + drift[:2, None, None]
        return np.concatenate([integrated(state[:2], rates, steps), after])
