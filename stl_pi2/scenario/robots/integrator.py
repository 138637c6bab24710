"""A holonomic robot: ṗ = u, in the plane or in space, with a limit on u."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from stl_pi2.logic.terms import Term
from stl_pi2.scenario.robots.base import Units
from stl_pi2.scenario.robots.holonomic import Holonomic


@dataclass(frozen=True, kw_only=True)
class Integrator(Holonomic):
    model = "integrator"
    limit_keys = ("max_speed",)
    option_keys = ("max_acceleration", "limit_on")
    start_lengths = (2, 3)

    max_speed: float
    max_acceleration: float = math.inf
    limit_on: str = "norm"

    @property
    def state_keys(self) -> tuple[str, ...]:
        return ("x", "y", "z")[: len(self.start)]

    @property
    def input_keys(self) -> tuple[str, ...]:
        return ("ux", "uy", "uz")[: len(self.start)]

    @property
    def acceleration_limits(self) -> tuple[float, ...]:
        return (self.max_acceleration,) * len(self.start)

    @property
    def input_limits(self) -> tuple[float, ...]:
        return (self.max_speed,) * len(self.start)

    def reach(self, seconds: float) -> float:
        diagonal = math.sqrt(len(self.start)) if self.limit_on == "axis" else 1
        return diagonal * self.max_speed * seconds

    def rates(self, inputs: Sequence[Term]) -> list[Term]:
        return list(inputs)

    def invert(self, rates: Sequence[Term]) -> tuple[list[Term], list[Term]]:
        return list(rates), []

    def guide_directions(self, robustness: Term, guide: Sequence[Term], units: Units) -> list[Term]:
        return [slope * self.max_speed for slope in self.slope(robustness)]

    def track(
        self, reference: Sequence[Term], planned: Sequence[Term], gain: Term, units: Units
    ) -> list[Term]:
        return [gain * (goal - now) for goal, now in zip(reference, self.state, strict=True)]
