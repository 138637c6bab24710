"""A box along the axes, with or without a height."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.terms import Point, Term, apply, fold, in_space, norm
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.regions.base import Region, Solid
from stl_pi2.scenario.regions.places import read_coordinate, values_at


@dataclass(frozen=True)
class Box(Region):
    """Its depth is the least of the distances inwards from its sides."""

    sides: tuple[tuple[Term, ...], ...]  # (low, high) of x, y and perhaps z

    @classmethod
    def read(cls, entry: Entry) -> Region:
        fields, sides = entry.fields(("x", "y"), ("z",)), []
        for axis in sorted(fields):
            sides.append(tuple(map(read_coordinate, fields[axis].items(2))))
            low, high = values_at(sides[-1], 0.0)
            if low >= high and not any(side.variables for side in sides[-1]):  # a door may close
                raise fields[axis].error(f"expected [low, high], but {low:g} is not below {high:g}")
        return cls(tuple(sides))

    def _inwards(self, point: Point) -> list[tuple[Term, Term]]:
        along = zip(in_space(point), self.sides, strict=False)
        return [(x - low, high - x) for x, (low, high) in along]

    def depth(self, point: Point) -> Term:
        return fold("min", [part for pair in self._inwards(point) for part in pair])

    def gap(self, point: Point) -> Term:
        """Beyond a corner this is more than the depth says."""
        beyond = [-apply("min", *pair) for pair in self._inwards(point)]
        outside = norm(*(apply("max", part, 0) for part in beyond))
        return outside + apply("min", fold("max", beyond), 0)

    def solid(self, time: float = 0.0) -> Solid:
        (left, right), (bottom, top), *height = (_span(side, time) for side in self.sides)
        outline = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
        return Solid(outline, (float(height[0][0]), float(height[0][1])) if height else None)


def _span(side: tuple[Term, ...], time: float) -> Array:
    """Ends that have passed each other leave nothing between them."""
    ends = values_at(side, time)
    return ends if ends[0] <= ends[1] else np.full(2, ends.mean())
