"""Points with straight edges between them, on which routes are searched."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.scenario.segments import least_along

if TYPE_CHECKING:
    from stl_pi2.scenario.maps.occupancy import OccupancyMap


@dataclass(frozen=True, eq=False)
class Roadmap:
    """An undirected graph in the plane or in space, in metres."""

    points: Array  # (points, axes)
    edges: Array  # (2, edges)
    spacing: float  # the diagonal of a typical cell
    narrowest: Array | None = None  # on a map, each edge's least clearance, if that is small

    @cached_property
    def lengths(self) -> Array:
        return np.linalg.norm(self.points[self.edges[0]] - self.points[self.edges[1]], axis=1)

    def nearest(self, point: Array, among: Array | bool = True) -> int:
        """Return the index of the nearest point, of those that `among` marks."""
        axes = min(len(point), self.points.shape[1])
        squares = ((self.points[:, :axes] - point[:axes]) ** 2).sum(axis=1)
        return int(np.where(among, squares, np.inf).argmin())


def narrowest_along(
    floor: OccupancyMap, ends: Array, low: Array | float, high: Array | float
) -> Array:
    """Return the least clearance on segments, (2, segments, axes), if it is in this range."""
    values = floor.clearance(ends)
    finest = floor.resolution / 4
    return least_along(floor.clearance, ends, values, (low, high), slope=1, finest=finest)
