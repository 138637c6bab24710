"""A robot driven by acceleration: ṗ = v and v̇ = a, with a limit on each axis of a."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.terms import Term, apply
from stl_pi2.scenario.robots.base import Robot, Units


@dataclass(frozen=True)
class DoubleIntegrator(Robot):
    """Its guide backsteps: the funnel law picks a velocity, and the input closes the gap."""

    model = "double_integrator"
    state_keys = ("x", "y", "vx", "vy")
    input_keys = ("ax", "ay")
    limit_keys = ("max_acceleration",)
    start_lengths = (2,)

    max_acceleration: float

    @property
    def input_limits(self) -> tuple[float, ...]:
        return self.max_acceleration, self.max_acceleration

    def reach(self, seconds: float) -> float:
        return self.max_acceleration * seconds**2 / 2

    def speed(self, units: Units) -> float:
        return math.sqrt(self.max_acceleration * units.length) / 2

    def _response_time(self, units: Units) -> float:
        return max(3 * units.dt, 0.5 * self.speed(units) / self.max_acceleration)

    def state_scales(self, units: Units) -> tuple[float, ...]:
        speed = 4 * units.length / units.horizon
        return units.length, units.length, speed, speed

    def typical_inputs(self, units: Units) -> tuple[float, ...]:
        return (4 * units.length / units.horizon**2,) * 2

    def rates(self, inputs: Sequence[Term]) -> list[Term]:
        return [*self.state[2:], *inputs]

    def invert(self, rates: Sequence[Term]) -> tuple[list[Term], list[Term]]:
        return list(rates[2:]), [rates[axis] - self.state[2 + axis] for axis in (0, 1)]

    def guide_directions(self, robustness: Term, guide: Sequence[Term], units: Units) -> list[Term]:
        slope, response = self.slope(robustness), self._response_time(units)
        return [(slope[axis] + slope[2 + axis] / response) * self.speed(units) for axis in (0, 1)]

    def guide_inputs(self, guide: Sequence[Term], units: Units) -> list[Term]:
        return [
            (wanted * self.speed(units) - velocity) / self._response_time(units)
            for wanted, velocity in zip(guide, self.state[2:], strict=True)
        ]

    def track(
        self, reference: Sequence[Term], planned: Sequence[Term], gain: Term, units: Units
    ) -> list[Term]:
        """Critically damped; the cap keeps Euler's method stable at a coarse step."""
        rate = apply("min", gain, 0.6 / units.dt)
        error = [goal - now for goal, now in zip(reference, self.state, strict=True)]
        return [rate * (rate * error[axis] + 2 * error[2 + axis]) for axis in (0, 1)]

    def follow(self, path: Array, step: float, backwards: bool) -> Array:
        velocity = np.gradient(path, step, axis=0)
        velocity[0] = self.start[2:]
        return np.column_stack([path, velocity])

    def retimed(self, states: Array, step: float) -> Array:
        return self.follow(states[:, :2], step, backwards=False)
