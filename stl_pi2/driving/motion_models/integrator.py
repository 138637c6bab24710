"""An integrator: it moves in any direction at the velocity that it is told."""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.motion_models.base import MotionModel, Setpoint, approach_gain, integrate


class IntegratorModel(MotionModel):
    """u = pace·(planned velocity) − drift + gain·(reference − p)."""

    def track(self, setpoint: Setpoint, state: Array, drift: Array) -> Array:
        error = (setpoint.state - state)[self.states]
        gain = self.tuning.gain
        planned = setpoint.inputs
        if (acceleration := self.acceleration_limits[0]) < math.inf:
            gain = approach_gain(math.hypot(*error), gain, acceleration)
            planned = setpoint.smooth_inputs
        velocity = planned[self.inputs] + setpoint.drift[self.states]
        return setpoint.pace * velocity - drift[self.states] + gain * error

    def stop_after(self, state: Array, command: Array, drift: Array, steps: Array) -> Array:
        against = -drift[self.states, None] * np.ones(len(steps))
        return against / np.maximum(self.load(against, self.limits), 1)

    def roll_out(
        self, state: Array, inputs: Array, drift: Array, steps: Array, time: float
    ) -> Array:
        return integrate(state[self.states], inputs + drift[self.states, None, None], steps)
