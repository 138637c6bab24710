"""Circles and spheres: all within a radius of a centre."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from stl_pi2.logic.terms import Point, Term, constant, distance, in_space
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.regions.base import Region, Solid
from stl_pi2.scenario.regions.places import read_coordinate, read_point, values_at

_QUARTER = np.linspace(0, np.pi / 2, 16, endpoint=False)
# By quarters, so that the outline's bounds are exactly the circle's.
_RIM = np.concatenate([np.exp(1j * _QUARTER) * turn for turn in (1, 1j, -1, -1j)])


@dataclass(frozen=True)
class Circle(Region):
    axes: ClassVar[int] = 2

    center: Point
    radius: Term

    @classmethod
    def read(cls, entry: Entry) -> Region:
        fields = entry.fields(("center", "radius"))
        center, radius = read_point(fields["center"], cls.axes), read_coordinate(fields["radius"])
        if not radius.variables:
            radius = constant(fields["radius"].number(above=0))
        return cls(center, radius)

    def depth(self, point: Point) -> Term:
        return self.radius - distance(in_space(point)[: self.axes], self.center)

    def solid(self, time: float = 0.0) -> Solid:
        radius, x, y, *height = values_at([self.radius, *self.center], time).tolist()
        radius = max(radius, 0.0)
        outline = np.column_stack([x + radius * _RIM.real, y + radius * _RIM.imag])
        heights = (height[0] - radius, height[0] + radius) if height else None
        return Solid(outline, heights, radius, is_ball=bool(height))


class Sphere(Circle):
    axes = 3
