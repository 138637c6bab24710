"""The signed distance to the walls of a grid, at every half cell.

Walls are whole squares, so the nearest point of a wall to a point of this lattice is on the
lattice too, and a distance transform is exact. Between its points, the field is bilinear. For any
set, D(x)² - |x|² is concave, so with weights w for the four points v around x, which are 1 apart,

    Σ w √(D(v)² - ½) ≤ √(Σ w D(v)² - ½) ≤ D(x).

Free points therefore hold √(D² - ½), and the field never overstates the clearance.

SciPy's transform gives the same D, but takes three times the memory and grows faster than the map.
This one goes strip by strip: first along the columns, then along the rows from the walls' corners.
"""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array

_STRIP_POINTS = 150_000  # so that temporary arrays stay in the cache
_NONE = 2**29  # farther than any row


def signed_distances(free: Array, spacing: float) -> Array:
    """Return (2·rows + 1, 2·columns + 1) values, `spacing` apart. All outside is wall."""
    padded = np.pad(free, 1).view(np.uint8)
    field = np.empty([2 * size + 1 for size in free.shape], dtype=np.float32)
    height, width = field.shape
    step = -(-_STRIP_POINTS // width)
    strips = [np.arange(k, min(k + step, height), dtype=np.int32) for k in range(0, height, step)]
    # Until a strip has its distances, its memory holds the row of the last face in each column.
    before, latest = field.view(np.int32), np.full(width, -_NONE, dtype=np.int32)
    for rows in strips:
        for row, faces in zip(rows, _is_face(_free_around(padded, rows)), strict=True):
            np.copyto(latest, row, where=faces)
            before[row] = latest
    latest[:] = _NONE
    for rows in reversed(strips):
        around, heights = _free_around(padded, rows), rows[:, None] - before[rows]
        for row, own in zip(rows[::-1], heights[::-1], strict=True):
            np.copyto(latest, row, where=own == 0)
            np.minimum(own, latest - row, out=own)
        squares, is_free = _along_rows(heights), around == 4
        np.subtract(squares, 0.5, out=squares, where=is_free)
        np.sqrt(squares, out=squares)
        np.negative(squares, out=squares, where=around == 0)
        field[rows] = squares * np.float32(spacing)
    return field


def _free_around(padded: Array, rows: Array) -> Array:
    """Count the free quarters of cells around each point of these rows of the lattice."""
    pairs = (padded[(rows + 1) // 2] + padded[rows // 2 + 1]).repeat(2, axis=1)
    return pairs[:, 1:-2] + pairs[:, 2:-1]


def _is_face(around: Array) -> Array:
    return (around > 0) & (around < 4)


def _along_rows(heights: Array) -> Array:
    """Return the least of (x - c)² + heights[c]² over the columns c, for each x of each row.

    Apart from x itself, only a column that is lower than one next to it can be the best.
    """
    count, width = heights.shape
    ends = np.ones((count, width // 2 + 1), dtype=bool)
    ends[:, 1:-1] = heights[:, 2:-1:2] < np.maximum(heights[:, 1:-2:2], heights[:, 3::2])
    rows, columns = np.nonzero(ends)
    columns *= 2
    lifts = heights[rows, columns].astype(np.int64) ** 2
    starts, best = _envelope(np.searchsorted(rows, np.arange(count + 1)), columns, lifts, width)
    spans = np.diff(starts, append=heights.size)
    column, lift = (part[best].astype(np.float32).repeat(spans) for part in (columns, lifts))
    squares = (column.reshape(count, width) - np.arange(width, dtype=np.float32)) ** 2
    return np.minimum(squares + lift.reshape(count, width), heights.astype(np.float32) ** 2)


def _envelope(firsts: Array, columns: Array, lifts: Array, width: int) -> tuple[Array, Array]:
    """Return where in the flattened rows each stretch starts, and the parabola lowest along it.

    Row r has the parabolas from `firsts[r]` on. The lowest one never moves left as x moves right,
    so the answer in the middle of a stretch halves both the stretch and its candidates.
    """
    rows = np.arange(len(firsts) - 1)
    starts, lowest = [rows * width], [firsts[:-1]]
    left, right, first, last = 0 * rows - 1, 0 * rows + width, firsts[:-1], firsts[1:] - 1
    while (doubtful := (first < last) & (right - left > 1)).any():
        rows, left, right, first, last = (x[doubtful] for x in (rows, left, right, first, last))
        middle, counts = (left + right) // 2, last - first + 1
        offsets = counts.cumsum() - counts
        tried = np.arange(counts.sum()) + (first - offsets).repeat(counts)
        values = (columns[tried] - middle.repeat(counts)) ** 2 + lifts[tried]
        least = np.flatnonzero(values == np.minimum.reduceat(values, offsets).repeat(counts))
        best = tried[least[np.searchsorted(least, offsets)]]
        starts.append(rows * width + middle)
        lowest.append(best)
        rows, left, right = np.tile(rows, 2), np.append(left, middle), np.append(middle, right)
        first, last = np.append(first, best), np.append(best, last)
    order = np.argsort(np.concatenate(starts), kind="stable")
    return np.concatenate(starts)[order], np.concatenate(lowest)[order]
