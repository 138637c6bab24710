"""Lays a keepout mask over a map."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.scenario.maps.occupancy import OCCUPIED, OccupancyMap

_STRIP = 256  # rows of the map that are handled at once
_TOUCHING = 1e-3  # of a mask's cell; a thinner overlap is the rounding of an origin


def with_keepout(floor: OccupancyMap, mask: OccupancyMap) -> OccupancyMap:
    """Return the map with a wall in each cell that overlaps an occupied cell of the mask.

    The mask may have any resolution and origin. A summed-area table counts its occupied cells in
    the bounding box of each of the map's.
    """
    table = np.zeros(np.add(mask.cells.shape, 1), np.int32)
    table[1:, 1:] = (mask.cells == OCCUPIED).cumsum(0, np.int32).cumsum(1, np.int32)
    cells = floor.cells.copy()
    columns = np.arange(cells.shape[1] + 1)
    for first in range(0, len(cells), _STRIP):
        strip = cells[first : first + _STRIP]
        rows = first + np.arange(len(strip) + 1)[:, None]
        corners = mask.to_grid(*floor.to_world(rows, columns))
        (bottom, top), (left, right) = map(_covered, corners, mask.cells.shape)
        count = table[top, right] - table[top, left] - table[bottom, right] + table[bottom, left]
        strip[count > 0] = OCCUPIED
    cells.flags.writeable = False
    return replace(floor, cells=cells)


def _covered(corners: Array, size: int) -> tuple[Array, Array]:
    """Return, along one axis of the mask, the first cell under each square and the end."""
    around = np.stack([corners[:-1, :-1], corners[1:, :-1], corners[:-1, 1:], corners[1:, 1:]])
    first = np.floor(around.min(axis=0) + _TOUCHING).clip(0, size)
    end = np.ceil(around.max(axis=0) - _TOUCHING).clip(0, size)
    return first.astype(np.intp), end.astype(np.intp)
