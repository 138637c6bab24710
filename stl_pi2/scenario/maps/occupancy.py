"""A grid of free cells and walls, and the distance to the walls as a term."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.tables import Table
from stl_pi2.logic.terms import Point, Term, apply, lookup, norm


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """Every cell that is not free is a wall, and so is all outside."""

    cells: Array  # int8 as in an OccupancyGrid: 0 is free and -1 unknown; row 0 is the lowest y
    resolution: float
    origin: tuple[float, float, float]  # x, y and yaw of the first cell's outer corner

    @cached_property
    def _field(self) -> Table:
        """The signed distance at every half cell, where the nearest point of a wall is one too."""
        from scipy import ndimage  # slow to load

        def distance_to(cells: Array) -> Array:
            lattice = np.zeros([2 * size + 1 for size in cells.shape], dtype=bool)
            lattice[1::2, 1::2] = cells
            return ndimage.distance_transform_edt(~ndimage.maximum_filter(lattice, 3))

        free = self.cells == 0
        return Table(
            (distance_to(np.pad(~free, 1, constant_values=True))[2:-2, 2:-2] - distance_to(free))
            * self.resolution
            / 2
        )

    def gap(self, point: Point) -> Term:
        """Return the distance to the nearest wall, negative inside one."""
        x, y = point[0] - self.origin[0], point[1] - self.origin[1]
        scale = 2 / self.resolution
        cos, sin = scale * math.cos(self.origin[2]), scale * math.sin(self.origin[2])
        places = y * cos - x * sin, x * cos + y * sin
        beyond = [
            apply("max", apply("max", -place, place - 2 * size), 0)
            for place, size in zip(places, self.cells.shape, strict=True)
        ]
        return lookup(self._field, *places) - norm(*beyond) * (1 / scale)
