"""A differential-drive robot: ṗ = v (cos θ, sin θ) and θ̇ = ω, each input with its own limit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.terms import Term, apply
from stl_pi2.scenario.robots.base import Robot, Units

_CREEP = 0.02  # of max_speed: below this, a wish to move gives way to the planned heading


@dataclass(frozen=True, kw_only=True)
class Unicycle(Robot):
    model = "unicycle"
    state_keys = ("x", "y", "theta")
    input_keys = ("v", "omega")
    limit_keys = ("max_speed", "max_turn_rate")
    option_keys = ("max_reverse_speed", "max_acceleration", "max_turn_acceleration")
    start_lengths = (3,)
    energy_weights = (1.0, 0.0)
    guide_stages = (0, 1)

    max_speed: float
    max_turn_rate: float
    max_reverse_speed: float = math.inf  # if it is less than max_speed
    max_acceleration: float = math.inf
    max_turn_acceleration: float = math.inf

    @property
    def acceleration_limits(self) -> tuple[float, ...]:
        return self.max_acceleration, self.max_turn_acceleration

    @property
    def input_limits(self) -> tuple[float, ...]:
        return self.max_speed, self.max_turn_rate

    @property
    def input_bounds(self) -> tuple[tuple[float, float], ...]:
        slowest = 0.0 - min(self.max_reverse_speed, self.max_speed)
        return (slowest, self.max_speed), (-self.max_turn_rate, self.max_turn_rate)

    @property
    def reverse_limit(self) -> float:
        return self.max_reverse_speed

    def forward_speed(self, inputs: Sequence[Term]) -> Term:
        return inputs[0]

    def reach(self, seconds: float) -> float:
        return self.max_speed * seconds

    def state_scales(self, units: Units) -> tuple[float, ...]:
        return units.length, units.length, np.pi

    def typical_inputs(self, units: Units) -> tuple[float, ...]:
        return units.length / units.horizon, 2 * np.pi / units.horizon

    def rates(self, inputs: Sequence[Term]) -> list[Term]:
        speed, turn = inputs
        return [speed * apply("cos", self.state[2]), speed * apply("sin", self.state[2]), turn]

    def invert(self, rates: Sequence[Term]) -> tuple[list[Term], list[Term]]:
        forward, sideways = self._in_body_frame(rates[0], rates[1])
        return [forward, rates[2]], [sideways]

    def guide_directions(self, robustness: Term, guide: Sequence[Term], units: Units) -> list[Term]:
        """Turning acts on the second derivative of robustness, with the speed held constant."""
        by_x, by_y, by_heading = self.slope(robustness)
        forward, sideways = self._in_body_frame(by_x, by_y)
        turning = guide[0] * self.max_speed * sideways + by_heading
        return [forward * self.max_speed, turning * self.max_turn_rate]

    def track(
        self, reference: Sequence[Term], planned: Sequence[Term], gain: Term, units: Units
    ) -> list[Term]:
        """Drive at the velocity that an integrator would choose, and turn the axis towards it."""
        x, y, heading = self.state
        ahead, beside = self._in_body_frame(gain * (reference[0] - x), gain * (reference[1] - y))
        cos, sin = apply("cos", reference[2] - heading), apply("sin", reference[2] - heading)
        forward, sideways = planned[0] * cos + ahead, planned[0] * sin + beside
        wish = forward * forward + sideways * sideways
        creep = (_CREEP * self.max_speed) ** 2
        towards = apply("select", forward, sideways, -sideways) * apply("sqrt", wish)
        turn_gain = apply("min", 2 * gain, 0.8 / units.dt)
        return [forward - planned[0], turn_gain * (towards + creep * sin) / (wish + creep)]

    def follow(self, path: Array, step: float, backwards: bool) -> Array:
        sign = -1 if backwards and self.max_reverse_speed else 1
        moves = sign * np.diff(path, axis=0, append=path[-1:])
        lengths = np.hypot(*moves.T)
        moving = lengths > 1e-3 * lengths.max()
        headings = np.arctan2(moves[:, 1], moves[:, 0])
        headings[0], moving[0] = self.start[2], True
        headings = np.interp(
            np.arange(len(path)), np.flatnonzero(moving), np.unwrap(headings[moving])
        )
        return np.column_stack([path, headings])
