"""A unicycle: it has to turn before it can move another way."""

from __future__ import annotations

import cmath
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

_MOST_HEADING_LAG = 0.12  # rad that the actuators' lag may leave the heading behind its plan
_CREEP = 0.15  # of the typical speed: below this, a wish to move gives way to the planned heading
_FACING_AWAY = 0.75 * math.pi  # past a right angle, so that the choice of an end does not chatter


class UnicycleModel(MotionModel):
    """Takes the velocity w that an integrator would, and turns its nearer end towards w:

        v = w·(cos θ, sin θ),    ω = pace·(planned ω) + 2·gain·(angle from its axis to w).

    If that would leave it facing against its plan, it first turns round on the spot. Ahead of a
    plan that goes forwards, it waits for the plan and does not back up to it.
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
        creep = _CREEP * tuning.speed * tuning.length

        # Velocities are complex numbers: at first along and across the plan, then the robot.
        along_plan = cmath.rect(1, -planned_heading)
        unsteered = speed + complex(against_x, against_y) * along_plan
        wanted = unsteered + gain * complex(error_x, error_y) * along_plan
        can_reverse = self.bounds[0, 0] < 0
        if not can_reverse or (unsteered.real > creep and planned[self.inputs.start] > 0):
            wanted = complex(max(wanted.real, 0.0), wanted.imag)
        to_planned = math.remainder(planned_heading - heading, math.tau)
        off_plan = cmath.phase(wanted)
        wanted *= cmath.rect(1, to_planned)
        forward = wanted.real
        to_wanted = math.remainder(to_planned + off_plan, math.pi)
        if not can_reverse or abs(to_planned - to_wanted) > _FACING_AWAY:
            to_wanted = to_planned + math.remainder(off_plan, math.pi)
            forward = forward if abs(to_wanted) < math.pi / 2 else 0.0
        wanted_weight = abs(wanted) ** 2
        planned_weight = creep**2
        angle = wanted_weight * to_wanted + planned_weight * to_planned
        angle /= wanted_weight + planned_weight
        turn = pace * float(setpoint.delayed_inputs[self.inputs.start + 1]) + against_turn
        turn += angle * approach_gain(abs(angle), 2 * tuning.gain, turn_acceleration)
        return np.array([forward, turn])

    def pace_limits(self, plan: Plan) -> tuple[Array, Array]:
        by_size, by_change = super().pace_limits(plan)
        if (slowest := self.bounds[0, 0]) < 0:
            by_size = np.maximum(by_size, plan.inputs[:, self.inputs.start] / slowest)
        return by_size, by_change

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
