"""An integrator: it moves in any direction at the velocity that it is told."""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.bodies.base import Body, Target, closing_speed, integrated


class Gliding(Body):
    """u = pace·(planned velocity) − drift + gain·(reference − p)."""

    model = "integrator"

    def follow(self, target: Target, state: Array, drift: Array, time: float) -> Array:
        rows, acceleration = self.rows, self.acceleration_limits[0]
        error, gain, planned = target.state[rows] - state[rows], self.tuning.gain, target.inputs
        if acceleration < math.inf:
            gain = closing_speed(math.hypot(*error), gain, acceleration)
            planned = target.smooth_inputs
        return target.pace * (planned[self.own] + target.drift[rows]) - drift[rows] + gain * error

    def braking(self, state: Array, inputs: Array, drift: Array, steps: Array) -> Array:
        against = -drift[self.rows, None] * np.ones(len(steps))
        return against / np.maximum(self.load(against, self.limits), 1)

    def roll_out(
        self, state: Array, inputs: Array, drift: Array, steps: Array, time: float
    ) -> Array:
        return integrated(state[self.rows], inputs + drift[self.rows, None, None], steps)
