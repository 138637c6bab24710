"""Values on a grid, which a term can look up: a map's distance field, for one."""

from __future__ import annotations

import hashlib
from functools import cached_property

import numpy as np

from stl_pi2.arrays import Array


class Table:
    """Bilinear in two fractional indices, and level beyond its edges. vectors.h has the C twin."""

    def __init__(self, values: Array) -> None:
        self.values = np.ascontiguousarray(values, dtype=np.float32)
        if self.values.ndim != 2 or min(self.values.shape) < 2:
            raise ValueError("a table has at least two rows and two columns")
        digest = hashlib.sha256(self.values.data).hexdigest()[:32]
        self.name = f"table:{self.values.shape}:{digest}"

    @cached_property
    def steepest(self) -> float:
        """The greatest change from one entry to the next."""
        rows, across = self.values, 0.0
        for first in range(0, len(rows), 256):  # in strips, since a table can be large
            strip = rows[first : first + 257]
            across = max(across, *(np.abs(np.diff(strip, axis=k)).max(initial=0) for k in (0, 1)))
        return float(across)

    def at(self, row: Array, column: Array) -> Array:
        (a, b, c, d), down, across = self._cell(row, column)
        upper = a + across * (b - a)
        return upper + down * (c + across * (d - c) - upper)

    def by_row(self, row: Array, column: Array) -> Array:
        (a, b, c, d), _, across = self._cell(row, column)
        return (c - a + across * (d - b - (c - a))) * self._within(row, 0)

    def by_column(self, row: Array, column: Array) -> Array:
        (a, b, c, d), down, _ = self._cell(row, column)
        return (b - a + down * (d - c - (b - a))) * self._within(column, 1)

    def _within(self, place: Array, axis: int) -> Array:
        return (place >= 0) & (place <= self.values.shape[axis] - 1)

    def _cell(self, row: Array, column: Array) -> tuple[list[Array], Array, Array]:
        """Return the four entries around each place, and how far it lies between them."""
        height, width = self.values.shape
        (top, down), (left, across) = _split(row, height), _split(column, width)
        flat, first = self.values.ravel(), top * width + left
        return [flat[first + k].astype(float) for k in (0, 1, width, width + 1)], down, across


def _split(place: Array, size: int) -> tuple[Array, Array]:
    place = np.minimum(np.maximum(place, 0.0), size - 1.0)
    below = np.fmin(place, size - 2.0).astype(np.intp)  # NaN goes on in the share
    return below, place - below
