"""Any shape, with its middle moving through waypoints."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

from stl_pi2.logic.terms import Point, Term, in_space
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.regions.base import Region, Solid
from stl_pi2.scenario.regions.places import read_waypoints, values_at


@dataclass(frozen=True)
class Travelling(Region):
    shape: Region
    shift: Point  # (x, y, z)

    @classmethod
    def read(cls, entry: Entry) -> Region:
        raise entry.error("waypoints need a shape beside them")

    @classmethod
    def along(cls, shape: Region, waypoints: Entry) -> Region:
        solid = shape.solid()
        path = read_waypoints(waypoints, *((2, 3) if solid.heights else (2,)))
        shift = tuple(place - middle for place, middle in zip(path, solid.middle, strict=False))
        return cls(shape, in_space(shift))

    def _relative(self, point: Point) -> Point:
        return tuple(x - shift for x, shift in zip(in_space(point), self.shift, strict=True))

    def depth(self, point: Point) -> Term:
        return self.shape.depth(self._relative(point))

    def gap(self, point: Point) -> Term:
        return self.shape.gap(self._relative(point))

    def solid(self, time: float = 0.0) -> Solid:
        solid, (*aside, up) = self.shape.solid(time), values_at(self.shift, time).tolist()
        heights = solid.heights and (solid.heights[0] + up, solid.heights[1] + up)
        return dataclasses.replace(solid, outline=solid.outline + aside, heights=heights)
