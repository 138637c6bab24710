"""The signed distance to the walls of a grid, at every half cell.

Walls are whole squares, so the nearest point of a wall to a point of this lattice is on the
lattice too, and a distance transform is exact. Between its points, the field is bilinear. For any
set, D(x)² - |x|² is concave, so with weights w for the four points v around x, which are 1 apart,

    Σ w √(D(v)² - ½) ≤ √(Σ w D(v)² - ½) ≤ D(x).

Free points therefore hold √(D² - ½), and the field never overstates the clearance.
"""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array

_STRIP = 64  # rows at a time, so that temporary arrays stay in the cache


def signed_distances(free: Array, spacing: float) -> Array:
    """Return (2·rows + 1, 2·columns + 1) values, `spacing` apart. All outside is wall."""
    from scipy import ndimage  # slow to load

    touches_free, touches_wall = _touching(free, False), _touching(~free, True)
    nearest = ndimage.distance_transform_edt(
        ~(touches_free & touches_wall), return_distances=False, return_indices=True
    )
    field = np.empty(touches_free.shape, dtype=np.float32)
    rows, columns = np.arange(len(field), dtype=np.int32), np.arange(len(field.T), dtype=np.int32)
    for first in range(0, len(field), _STRIP):
        strip = slice(first, first + _STRIP)
        squares = (nearest[0, strip] - rows[strip, None]).astype(np.float32) ** 2
        squares += (nearest[1, strip] - columns).astype(np.float32) ** 2
        squares -= np.float32(0.5) * ~touches_wall[strip]
        field[strip] = np.sqrt(squares) * np.where(touches_wall[strip], -spacing, spacing)
    return field


def _touching(cells: Array, outside: bool) -> Array:
    """Return which points of the lattice lie in or on one of the cells."""
    doubled = np.pad(cells.repeat(2, axis=0).repeat(2, axis=1), 1, constant_values=outside)
    pairs = doubled[1:] | doubled[:-1]
    return pairs[:, 1:] | pairs[:, :-1]
