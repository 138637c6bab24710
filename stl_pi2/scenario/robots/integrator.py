"""A holonomic robot: ṗ = u, with ‖u‖ ≤ max_speed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from stl_pi2.logic.terms import Term, apply, norm
from stl_pi2.scenario.robots.base import Robot, Units


@dataclass(frozen=True)
class Integrator(Robot):
    model = "integrator"
    state_keys = ("x", "y")
    input_keys = ("ux", "uy")
    limit_keys = ("max_speed",)
    start_lengths = (2,)

    max_speed: float

    @property
    def input_limits(self) -> tuple[float, ...]:
        return self.max_speed, self.max_speed

    def reach(self, seconds: float) -> float:
        return self.max_speed * seconds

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

    def limited(self, inputs: Sequence[Term]) -> list[Term]:
        shrink = apply("div", self.max_speed, apply("max", norm(*inputs), self.max_speed))
        return [part * shrink for part in inputs]

    def input_loads(self, inputs: Sequence[Term]) -> list[tuple[Term, int]]:
        return [(norm(*inputs), 0)]
