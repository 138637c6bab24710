"""A grid of free cells and walls, and the distance to the walls as a term."""

from __future__ import annotations

import functools
import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.tables import Table
from stl_pi2.logic.terms import Point, Term, apply, lookup, norm
from stl_pi2.scenario.maps.distances import signed_distances
from stl_pi2.scenario.maps.pyramid import Pyramid

FREE, OCCUPIED, UNKNOWN = 0, 100, -1  # as in an OccupancyGrid


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """Every cell that is not free is a wall, and so is all outside."""

    cells: Array  # int8: FREE, OCCUPIED or UNKNOWN; row 0 is the lowest y
    resolution: float
    origin: tuple[float, float, float]  # x, y and yaw of the first cell's outer corner

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OccupancyMap) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def digest(self) -> str:
        """The same for the same cells in the same place, however they were saved."""
        place = [float(value) + 0.0 for value in (*self.cells.shape, self.resolution, *self.origin)]
        digest = hashlib.sha256(repr(place).encode())
        digest.update(np.ascontiguousarray(self.cells, dtype=np.int8).data)
        return digest.hexdigest()

    @cached_property
    def window(self) -> tuple[slice, slice]:
        """The rows and columns that hold all free cells. SLAM leaves wide unknown borders."""
        free = self.cells == FREE
        rows, columns = np.flatnonzero(free.any(axis=1)), np.flatnonzero(free.any(axis=0))
        return slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)

    @cached_property
    def field(self) -> Table:
        """The signed distance to the walls at every half cell of the window."""
        return _field_of(self)

    @cached_property
    def pyramid(self) -> Pyramid:
        return Pyramid(self.field.values)

    def to_grid(self, x: Any, y: Any) -> tuple[Any, Any]:
        """Return the row and column of numbers or terms. Cell (0, 0) spans 0 to 1 in both."""
        x, y = x - self.origin[0], y - self.origin[1]
        cos, sin = (turn(self.origin[2]) / self.resolution for turn in (math.cos, math.sin))
        return y * cos - x * sin, x * cos + y * sin

    def to_world(self, row: Any, column: Any) -> tuple[Any, Any]:
        """Return x and y; the inverse of `to_grid`."""
        cos, sin = (turn(self.origin[2]) * self.resolution for turn in (math.cos, math.sin))
        return self.origin[0] + column * cos - row * sin, self.origin[1] + column * sin + row * cos

    def to_lattice(self, x: Any, y: Any) -> tuple[Any, Any]:
        """Return the row and column in `field`."""
        row, column = self.to_grid(x, y)
        return (row - self.window[0].start) * 2, (column - self.window[1].start) * 2

    def lattice_points(self, places: Array) -> Array:
        """Return points, (..., 2), for rows and columns of `field`, (2, ...)."""
        row, column = places[0] / 2 + self.window[0].start, places[1] / 2 + self.window[1].start
        return np.stack(self.to_world(row, column), axis=-1)

    def clearance(self, points: Array) -> Array:
        """Return `gap` at points, (..., axes). Outside the window, it stays as at its edge."""
        return self.field.at(*self.to_lattice(points[..., 0], points[..., 1]))

    def gap(self, point: Point) -> Term:
        """Return the distance to the nearest wall, negative inside one."""
        places = self.to_lattice(*point[:2])
        beyond = [
            apply("max", apply("max", -place, place - (size - 1)), 0)
            for place, size in zip(places, self.field.values.shape, strict=True)
        ]
        return lookup(self.field, *places) - norm(*beyond) * (self.resolution / 2)


@functools.lru_cache(maxsize=1)  # a study loads its scenario once for each run
def _field_of(floor: OccupancyMap) -> Table:
    return Table(signed_distances(floor.cells[floor.window] == FREE, floor.resolution / 2))
