"""Where on the lattice of a map a robot can get to, and whether a condition holds there."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.enclosures import Enclosure, enclose
from stl_pi2.logic.terms import Term, in_order
from stl_pi2.scenario.maps.occupancy import OccupancyMap
from stl_pi2.scenario.maps.pyramid import Pyramid

_FIRST_BLOCKS = 2_000  # about as many as NumPy handles in the time of one
_QUARTERINGS = 40
_CORNERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
_POINTS_AT_ONCE = 10_000  # so that temporary arrays stay in the cache
_CANDIDATE_VALUES = 100_000  # points times operations that a search for a good point follows
_MOST_VALUES = 20_000_000  # on one tier; past this, the bounds are too loose to rule anything out


@dataclass(frozen=True, eq=False)
class Goal:
    """A condition on a robot's place. All else that it reads may be as suits it best."""

    text: str
    spare: Term  # at least 0 where it holds
    names: tuple[str, str]  # of x and y
    others: Mapping[str, Enclosure]

    @functools.cached_property
    def operations(self) -> int:
        return len(in_order([self.spare]))

    def at_most(self, points: Array, reach: float = 0.0) -> Array:
        """Return a bound on `spare` within `reach` of each point along each axis."""
        bounds, count = np.empty(len(points)), _POINTS_AT_ONCE
        for first in range(0, len(points), count):
            x, y = (Enclosure(along, 0.0, reach) for along in points[first : first + count].T)
            variables = {**self.others, self.names[0]: x, self.names[1]: y}
            bounds[first : first + count] = enclose(self.spare, variables).ends[1]
        return np.where(np.isnan(bounds), np.inf, bounds)

    def point_near(self, middle: Array, reach: float) -> Array | None:
        """Return the point within `reach` that seems to meet the goal best, if it does meet it."""
        points, kept = middle[None], min(1 + _CANDIDATE_VALUES // self.operations, _FIRST_BLOCKS)
        for _ in range(_QUARTERINGS):
            reach /= 2
            points = (points[:, None] + reach * _CORNERS).reshape(-1, 2)
            points = points[np.argsort(-self.at_most(points), kind="stable")[:kept]]
        return points[0] if self.at_most(points[:1])[0] >= 0 else None


def least_clearance(floor: OccupancyMap, wanted: float) -> float:
    """Even a point needs some, or it would slip between two walls that touch at a corner."""
    return max(wanted, floor.resolution / 6)


def nearest_place(floor: OccupancyMap, point: Array, clearance: float) -> Array:
    """Return the place close to the point that has that clearance, or else the most of it."""
    values, exact = floor.field.values, np.array(floor.to_lattice(*point[:2]))
    lacking = np.clip(clearance - floor.clearance(point), 0, 2 * clearance)
    reach = 2 + math.ceil(4 * lacking / floor.resolution)
    middle = np.clip(exact.round(), 0, np.subtract(values.shape, 1)).astype(int)
    low, high = np.maximum(middle - reach, 0), np.minimum(middle + reach + 1, values.shape)
    places = np.mgrid[low[0] : high[0], low[1] : high[1]].reshape(2, -1)
    room = np.minimum(values[tuple(places)].astype(float), clearance)
    return places[:, np.lexsort([np.hypot(*(places - exact[:, None])), -room])[0]]


def reachable(floor: OccupancyMap, start: Array, clearance: float) -> Pyramid:
    """Return the places that a way from `start` with that clearance may reach.

    Diagonal steps count, so nothing is left out that the bilinear field lets a robot come next to.
    """
    return _part(floor, clearance, int(_parts(floor, clearance)[tuple(start)]))


@functools.lru_cache(maxsize=4)  # one plan asks for a few clearances, and so does the next
def _parts(floor: OccupancyMap, clearance: float) -> Array:
    from scipy import ndimage  # slow to load

    roomy, around = floor.field.values >= clearance, np.ones((3, 3))
    try:
        return ndimage.label(roomy, around, output=np.uint16)[0]
    except RuntimeError:  # too many parts for 16 bits, which halve the memory
        return ndimage.label(roomy, around)[0]


@functools.lru_cache(maxsize=4)
def _part(floor: OccupancyMap, clearance: float, number: int) -> Pyramid:
    return Pyramid(_parts(floor, clearance) == (number or -1))  # 0 is all without room


def place_for(floor: OccupancyMap, goal: Goal, among: Pyramid) -> Array | None:
    """Return one of the places at or next to which the goal may hold; None if there is none.

    This is branch and bound, from large blocks to small ones.
    """
    first = next(k for k, blocks in enumerate(among.tiers) if blocks.size <= _FIRST_BLOCKS)
    blocks = np.array(np.nonzero(among.tiers[first]))
    turned = abs(math.cos(floor.origin[2])) + abs(math.sin(floor.origin[2]))
    for tier in range(first, -1, -1):
        half = ((1 << tier) - 1) / 2
        middles = floor.lattice_points((blocks << tier) + half)
        blocks = blocks[:, goal.at_most(middles, (half + 1) * turned * floor.resolution / 2) >= 0]
        if not blocks.size:
            return None
        places = among.summits(tier, blocks)
        spare = goal.at_most(floor.lattice_points(places))
        best = places[:, spare.argmax()]
        if spare.max() >= 0 or len(spare) * goal.operations > _MOST_VALUES:
            return best
        if tier:
            blocks = among.quarters(tier, blocks)
            blocks = blocks[:, among.at(tier - 1, blocks)]
    # Some bounds never tighten, such as those of a sign. The slope there decides.
    around = goal.at_most(floor.lattice_points(best[:, None] + _CORNERS.T))
    return best if spare.max() + np.abs(around - spare.max()).max() >= 0 else None
