"""A polygon that does not cross itself, concave or not, in either winding."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.enclosures import steady
from stl_pi2.logic.terms import ONE, Point, Term, apply, fold, total
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.regions.base import Region, Solid
from stl_pi2.scenario.regions.places import read_coordinate, values_at

_MOST_CORNERS = 200
_EDGE_SETS = 4  # at least; each costs the planner an evaluation of the whole polygon
_FLAT = 1e-12  # of the square of its size: an area that only rounding leaves


@dataclass(frozen=True)
class Polygon(Region):
    """Its depth is the distance to the nearest edge, with the sign from the even-odd rule."""

    corners: tuple[Point, ...]  # anticlockwise

    @classmethod
    def read(cls, entry: Entry) -> Region:
        given = [tuple(map(read_coordinate, item.items(2))) for item in entry.items()]
        # Some tools repeat the first corner at the end.
        kept = [i for i, corner in enumerate(given) if corner != given[(i + 1) % len(given)]]
        if not 3 <= len(kept) <= _MOST_CORNERS:
            raise entry.error(f"expected 3 to {_MOST_CORNERS} different corners, found {len(kept)}")
        corners = [given[index] for index in kept]
        places = np.array([values_at(corner, 0.0) for corner in corners])
        if crossing := _crossing(places):
            one, other = (f"({x:g}, {y:g})" for x, y in places[list(crossing)])
            raise entry.error(
                f"the polygon crosses itself: the edge from {one} meets the edge from {other}; "
                f"list the corners in their order round it"
            )
        area = _cross(places - places[0], np.roll(places, -1, axis=0) - places[0]).sum()
        if abs(area) <= _FLAT * np.ptp(places, axis=0).max() ** 2:
            raise entry.error("the polygon has no area: its corners are on one line")
        return cls(tuple(corners if area > 0 else corners[::-1]))

    def depth(self, point: Point) -> Term:
        nearest, sign = self._measure(point)
        return nearest - nearest * (1 + sign)

    def gap(self, point: Point) -> Term:
        nearest, sign = self._measure(point)
        return nearest - nearest * (1 - sign)

    def _measure(self, point: Point) -> tuple[Term, Term]:
        """Return the distance to the nearest edge, and a sign that is 1 outside.

        Both results above are a minimum over a few sets of edges, less one term. The planner
        takes such a minimum apart, and then does not stall in a corner between two edges.
        """
        x, y = point[:2]
        squares, sign = [], ONE
        following = (*self.corners[1:], self.corners[0])
        for (ax, ay), (bx, by) in zip(self.corners, following, strict=True):
            ex, ey, px, py = bx - ax, by - ay, x - ax, y - ay
            share = (px * ex + py * ey) * apply("reciprocal", ex * ex + ey * ey)
            share = apply("max", apply("min", share, 1), 0)
            squares.append(total(part * part for part in (px - share * ex, py - share * ey)))
            if ay is not by:  # -1 if a ray from the point towards +x crosses this edge
                leftwards = apply("select", ex * py - ey * px, -1, 1)
                rising = apply("select", y - by, 1, leftwards)
                falling = apply("select", y - by, -leftwards, 1)
                sign = sign * apply("select", py, rising, falling)
        # Edges that meet are in different sets, the last and the first too.
        count = next(n for n in itertools.count(_EDGE_SETS) if (len(squares) - 1) % n)
        sets = [squares[first::count] for first in range(min(count, len(squares)))]
        nearest = fold("min", [apply("sqrt", fold("min", own)) for own in sets])
        return nearest, steady(sign, nearest)

    def solid(self, time: float = 0.0) -> Solid:
        return Solid(np.array([values_at(corner, time) for corner in self.corners]))


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _crossing(corners: Array) -> tuple[int, int] | None:
    """Return the first corners of two edges that meet, other than neighbours."""
    ends = np.roll(corners, -1, axis=0)
    edges = (ends - corners)[:, None]
    sides = _cross(edges, corners - corners[:, None]) * _cross(edges, ends - corners[:, None])
    low, high = np.minimum(corners, ends), np.maximum(corners, ends)
    near = ((low[:, None] <= high) & (low <= high[:, None])).all(axis=2)
    meets = np.triu((sides <= 0) & (sides.T <= 0) & near, 2)
    meets[0, -1] = False
    found = np.argwhere(meets)
    return (int(found[0, 0]), int(found[0, 1])) if len(found) else None
