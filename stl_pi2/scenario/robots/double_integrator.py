"""A robot driven by acceleration: ṗ = v and v̇ = a, in the plane or in space, with a limit on a."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.terms import Term, apply
from stl_pi2.scenario.robots.base import Units
from stl_pi2.scenario.robots.holonomic import Holonomic


@dataclass(frozen=True, kw_only=True)
class DoubleIntegrator(Holonomic):
    """Its guide backsteps: the funnel law picks a velocity, and the input closes the gap."""

    model = "double_integrator"
    limit_keys = ("max_acceleration",)
    option_keys = ("limit_on",)
    start_lengths = (2, 3, 4, 6)  # a position, and perhaps a velocity

    max_acceleration: float
    limit_on: str = "axis"

    @classmethod
    def full_start(cls, given: tuple[float, ...]) -> tuple[float, ...]:
        return given + (0.0,) * len(given) if len(given) <= 3 else given

    @property
    def _axes(self) -> int:
        return len(self.start) // 2

    @property
    def state_keys(self) -> tuple[str, ...]:
        return ("x", "y", "z")[: self._axes] + ("vx", "vy", "vz")[: self._axes]

    @property
    def input_keys(self) -> tuple[str, ...]:
        return ("ax", "ay", "az")[: self._axes]

    @property
    def input_limits(self) -> tuple[float, ...]:
        return (self.max_acceleration,) * self._axes

    def reach(self, seconds: float) -> float:
        speed = math.hypot(*self.start[self._axes :])
        return speed * seconds + self.max_acceleration * seconds**2 / 2

    def speed(self, units: Units) -> float:
        return math.sqrt(self.max_acceleration * units.length) / 2

    def _response_time(self, units: Units) -> float:
        return max(3 * units.dt, 0.5 * self.speed(units) / self.max_acceleration)

    def state_scales(self, units: Units) -> tuple[float, ...]:
        speed = 4 * units.length / units.horizon
        return (units.length,) * self._axes + (speed,) * self._axes

    def typical_inputs(self, units: Units) -> tuple[float, ...]:
        return (4 * units.length / units.horizon**2,) * self._axes

    def rates(self, inputs: Sequence[Term]) -> list[Term]:
        return [*self.state[self._axes :], *inputs]

    def invert(self, rates: Sequence[Term]) -> tuple[list[Term], list[Term]]:
        return list(rates[self._axes :]), [
            rates[axis] - self.state[self._axes + axis] for axis in range(self._axes)
        ]

    def guide_directions(self, robustness: Term, guide: Sequence[Term], units: Units) -> list[Term]:
        slope, response = self.slope(robustness), self._response_time(units)
        return [
            (slope[axis] + slope[self._axes + axis] / response) * self.speed(units)
            for axis in range(self._axes)
        ]

    def guide_inputs(self, guide: Sequence[Term], units: Units) -> list[Term]:
        return [
            (wanted * self.speed(units) - velocity) / self._response_time(units)
            for wanted, velocity in zip(guide, self.state[self._axes :], strict=True)
        ]

    def track(
        self, reference: Sequence[Term], planned: Sequence[Term], gain: Term, units: Units
    ) -> list[Term]:
        """Critically damped; the cap keeps Euler's method stable at a coarse step."""
        rate = apply("min", gain, 0.6 / units.dt)
        error = [goal - now for goal, now in zip(reference, self.state, strict=True)]
        return [
            rate * (rate * error[axis] + 2 * error[self._axes + axis]) for axis in range(self._axes)
        ]

    def follow(self, path: Array, step: float, backwards: bool) -> Array:
        velocity = np.gradient(path, step, axis=0)
        velocity[0] = self.start[self._axes :]
        return np.column_stack([path, velocity])

    def retimed(self, states: Array, step: float) -> Array:
        return self.follow(states[:, : self._axes], step, backwards=False)
