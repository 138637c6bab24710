"""Regions of the plane. `depth` is the robustness of being inside."""

from __future__ import annotations

from dataclasses import dataclass

from stl_pi2.logic.terms import Point, Term, fold, norm


@dataclass(frozen=True)
class Circle:
    center: tuple[float, ...]
    radius: float

    def depth(self, point: Point) -> Term:
        return self.radius - norm(point[0] - self.center[0], point[1] - self.center[1])

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """(least x, greatest x, least y, greatest y)."""
        x, y = self.center
        return x - self.radius, x + self.radius, y - self.radius, y + self.radius


@dataclass(frozen=True)
class Box:
    x: tuple[float, ...]
    y: tuple[float, ...]

    def depth(self, point: Point) -> Term:
        x, y = point
        return fold("min", [x - self.x[0], self.x[1] - x, y - self.y[0], self.y[1] - y])

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """(least x, greatest x, least y, greatest y)."""
        return self.x[0], self.x[1], self.y[0], self.y[1]


Region = Circle | Box
