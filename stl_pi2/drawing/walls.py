"""A map's walls in the forms that pictures and worlds need: an image, and boxes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.drawing.charts import Bounds, Image
from stl_pi2.drawing.palette import WALL
from stl_pi2.scenario.maps.occupancy import FREE, OCCUPIED, UNKNOWN, OccupancyMap

_PIXELS = 1000  # along the longer side of an image
_RIM = 2  # cells
_CLEAR, _GREY, _SOLID = 0, 60, 255  # opacities of free, unknown and occupied cells


@dataclass(frozen=True, eq=False)
class Walls:
    """The map's own frame has its origin at the first cell's corner, and x along a row."""

    map: OccupancyMap

    @property
    def corners(self) -> Array:
        """(4, 2): those of the part that holds all free cells, with the walls round them."""
        rows, columns = ([span.start - _RIM, span.stop + _RIM] for span in self.map.window)
        return np.array([self.map.to_world(row, column) for row in rows for column in columns])

    def image(self, bounds: Bounds) -> Image:
        """Return what lies within the bounds. A wall that is thinner than a pixel still shows."""
        left, right, bottom, top = bounds
        pixel = max(right - left, top - bottom) / _PIXELS
        cells = self.map.cells
        # A block of this size holds a pixel's centre, however the map is turned.
        turned = abs(math.cos(self.map.origin[2])) + abs(math.sin(self.map.origin[2]))
        block = min(math.ceil(turned * pixel / self.map.resolution), max(cells.shape))
        shades = np.full(cells.shape, _CLEAR, dtype=np.uint8)
        shades[cells == UNKNOWN], shades[cells == OCCUPIED] = _GREY, _SOLID
        for axis in (0, 1):
            shades = np.maximum.reduceat(shades, np.arange(0, cells.shape[axis], block), axis=axis)
        shades = np.pad(shades, 1, constant_values=_GREY)

        x, y = _centres(left, right, pixel), _centres(top, bottom, pixel)
        up, across = self.map.to_grid(x, y[:, None])
        rows = np.clip(up / block + 1, 0, len(shades) - 1).astype(int)
        columns = np.clip(across / block + 1, 0, len(shades.T) - 1).astype(int)
        return Image(bounds, shades[rows, columns], WALL)

    def boxes(self) -> Array:
        """Return rows of (left, right, bottom, top), in the map's own frame.

        They cover each wall that touches a free cell, the map's rim included, and no free cell.
        """
        free = np.pad(self.map.cells == FREE, 1)
        near = free.copy()
        near[1:] |= free[:-1]
        near[:-1] |= free[1:]
        near[:, 1:] |= near[:, :-1].copy()
        near[:, :-1] |= near[:, 1:].copy()
        bare, boxes = near & ~free, []
        for row, column in np.argwhere(bare).tolist():
            if bare[row, column]:
                height, width = _largest_box(free[row:, column:], bare[row:, column:])
                bare[row : row + height, column : column + width] = False
                boxes.append((column, column + width, row, row + height))
        return (np.reshape(boxes, (-1, 4)) - 1) * self.map.resolution


def _centres(start: float, end: float, pixel: float) -> Array:
    count = max(math.ceil(abs(end - start) / pixel), 1)
    return start + (np.arange(count) + 0.5) * (end - start) / count


def _largest_box(free: Array, bare: Array) -> tuple[int, int]:
    """Return the rows and columns of a box from the first cell, without a free one.

    It runs along the row or the column, whichever has more of `bare`, and is then made thicker.
    """

    def grown(free: Array, bare: Array) -> tuple[int, int]:
        reach = np.append(free[0], True).argmax()
        length, thickness = int(np.flatnonzero(bare[0, :reach])[-1]) + 1, 1
        while thickness < len(free) and not free[thickness, :length].any():
            if not bare[thickness, :length].any():
                break
            thickness += 1
        return thickness, length

    options = grown(free, bare), grown(free.T, bare.T)[::-1]
    return max(options, key=lambda size: np.count_nonzero(bare[: size[0], : size[1]]))
