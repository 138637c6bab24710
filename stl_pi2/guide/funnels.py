"""Funnels γ(t) ≤ ρ(x(t)) ≤ Γ(t), one for each predicate."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stl_pi2.arrays import Array


@dataclass(frozen=True, eq=False)
class Funnels:
    """γ and Γ as (samples, predicates). Where they are equal, the funnel is off."""

    lower: Array
    upper: Array

    @property
    def active(self) -> Array:
        return self.upper > self.lower

    @cached_property
    def inverse_width(self) -> Array:
        width = self.upper - self.lower
        return np.divide(1.0, width, out=np.zeros(width.shape), where=self.active)
