"""What robots share whose inputs are one vector, in the plane or in space."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from stl_pi2.logic.terms import Term, apply, norm
from stl_pi2.scenario.robots.base import Robot


@dataclass(frozen=True, kw_only=True)
class Holonomic(Robot):
    limit_on: str  # "norm" or "axis"

    def limited(self, inputs: Sequence[Term]) -> list[Term]:
        return self._within(inputs, self.input_limits)

    def _within(self, parts: Sequence[Term], limits: Sequence[float]) -> list[Term]:
        if self.limit_on == "axis":
            return super()._within(parts, limits)
        shrink = apply("div", limits[0], apply("max", norm(*parts), limits[0]))
        return [part * shrink for part in parts]

    def input_loads(self, inputs: Sequence[Term]) -> list[tuple[Term, int]]:
        return super().input_loads(inputs) if self.limit_on == "axis" else [(norm(*inputs), 0)]
