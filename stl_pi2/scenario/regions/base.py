"""What a shape provides. Its place is made of terms, which may depend on the time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.terms import TIME, Point, Term, variable
from stl_pi2.scenario.document import Entry


@dataclass(frozen=True, eq=False)
class Solid:
    """A region at one instant, in numbers, for whatever draws it or builds it."""

    outline: Array  # (corners, 2), anticlockwise, as seen from above
    heights: tuple[float, float] | None = None  # bottom and top; a planar region has none
    radius: float | None = None  # if the outline stands for a circle
    is_ball: bool = False  # otherwise its sides are upright

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """(least x, greatest x, least y, greatest y)."""
        (left, bottom), (right, top) = self.outline.min(axis=0), self.outline.max(axis=0)
        return float(left), float(right), float(bottom), float(top)

    @property
    def middle(self) -> Array:
        """(x, y, z); z is 0 without heights."""
        sides = [*np.reshape(self.bounds, (2, 2)), self.heights or (0, 0)]
        return np.mean(sides, axis=1)


class Region(ABC):
    @classmethod
    @abstractmethod
    def read(cls, entry: Entry) -> Region:
        """Read what stands under the shape's key."""

    @abstractmethod
    def depth(self, point: Point) -> Term:
        """Return the robustness of being inside."""

    @abstractmethod
    def solid(self, time: float = 0.0) -> Solid:
        """Return the region as it is `time` seconds into an episode."""

    def gap(self, point: Point) -> Term:
        """Return the distance to the region, negative inside it."""
        return -self.depth(point)

    @property
    def moves(self) -> bool:
        return TIME.name in self.depth((variable("x"), variable("y"), variable("z"))).variables

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """(least x, greatest x, least y, greatest y) at the start."""
        return self.solid().bounds
