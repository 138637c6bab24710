"""The cheapest way between two places, by Dijkstra's algorithm on a grid of costs for each metre.

A metre costs 1 in the open, more where there is little room, and far more inside an obstacle.
So there always is a way. If all are blocked, it leads to the weakest spot, where the robot can see
whether that is still so.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array, along

_MOST_CELLS = 40_000
_BORDER = 2.5  # m round the first grid; it grows fourfold while all ways are blocked
_CRAMPED = 15.0  # what a metre with no room to spare costs more
_LETHAL = 300.0  # the same inside an obstacle; ten times that where the task forbids it
_SMOOTHING = 2.0  # cells: the standard deviation of the Gaussian that rounds the corners
_MOVES = np.array(
    [(i, j) for i in range(-2, 3) for j in range(-2, 3) if math.gcd(i, j) == 1]
)  # 16 directions, which make no way more than 3% too long

Field = Callable[[Array, Array], Array]  # of x and y


@dataclass(frozen=True, eq=False)
class Terrain:
    """`free` and `allowed` are the metres to spare from hazards, and by the task's conditions."""

    free: Field
    allowed: Field
    room: float  # m to spare, beyond which more is worth nothing
    cell: float  # m: the finest grid that is of use
    extent: Array  # (2, 2): the least and greatest x and y of all that could be in the way


@dataclass(frozen=True, eq=False)
class Route:
    points: Array  # (count, 2), from the start to the end
    blocked_at: Array | None  # where it first enters an obstacle


def find_route(terrain: Terrain, way: Array, heading: float) -> Route:
    """Return a way from the first of some points to the last. The search begins round them all.

    To set off in another direction than `heading` costs, so that a robot does not dither.
    """
    low, high = way.min(axis=0), way.max(axis=0)
    whole = (
        np.minimum(terrain.extent[0], low) - _BORDER,
        np.maximum(terrain.extent[1], high) + _BORDER,
    )
    border = _BORDER
    while True:
        corners = np.maximum(low - border, whole[0]), np.minimum(high + border, whole[1])
        route = _search(terrain, way, heading, *corners)
        if route.blocked_at is None or np.array_equal(corners, whole):
            return route
        border *= 4


def _search(terrain: Terrain, way: Array, heading: float, low: Array, high: Array) -> Route:
    cell = max(terrain.cell, math.sqrt(np.prod(high - low) / _MOST_CELLS))
    xs, ys = (np.arange(a, b + cell, cell) for a, b in zip(low, high, strict=True))
    free, allowed = (field(xs[:, None], ys) for field in (terrain.free, terrain.allowed))
    start, end = way[0], way[-1]
    # What the plan has chosen needs no more room than it has.
    planned = evenly_spaced(way, math.ceil(length_of(way) / cell) + 1)
    planned_cells = tuple(np.rint((planned - low) / cell).astype(int).T)
    allowed[planned_cells] += terrain.room * (allowed[planned_cells] > 0)
    cramped = np.clip(1 - np.minimum(free, allowed) / terrain.room, 0, 1) ** 4
    # A gap that is just wide enough may have no cell in its middle.
    depths = np.clip(-free / cell, 0, 1) ** 2 + 10 * np.clip(-allowed / cell, 0, 1) ** 2
    offsets = (xs[:, None] - start[0] + 1j * (ys - start[1])) * np.exp(-1j * heading)
    turning = np.abs(np.angle(offsets)) * (np.abs(offsets) < terrain.room)
    cells = _cheapest_cells(
        1 + turning + _CRAMPED * cramped + _LETHAL * depths,
        *(np.rint((place - low) / cell).astype(int) for place in (start, end)),
    )
    points = np.vstack([start, low + cell * cells[1:-1], end])
    spare = np.minimum(free, allowed)[tuple(cells.T)]
    # The robot may be too close to something as it is, and has to get out of there first.
    inside = np.flatnonzero(spare < min(spare[0], 0.0) - cell / 2)
    blocked_at = low + cell * cells[inside[0]] if len(inside) else None
    return Route(_smoothed(points, cell), blocked_at)


def _cheapest_cells(costs: Array, start: Array, end: Array) -> Array:
    """Return the cells of the cheapest way, (count, 2)."""
    from scipy.sparse import csgraph, csr_matrix

    padded = np.pad(costs, 2, constant_values=np.inf)
    width, count = padded.shape[1], padded.size
    neighbours = np.arange(count, dtype=np.int32)[:, None] + (_MOVES @ [width, 1]).astype(np.int32)
    np.clip(neighbours, 0, count - 1, out=neighbours)
    flat = padded.ravel()
    weights = (flat[:, None] + flat[neighbours]) * np.hypot(*_MOVES.T)
    firsts = np.arange(count + 1, dtype=np.int32) * len(_MOVES)
    graph = csr_matrix((weights.ravel(), neighbours.ravel(), firsts), shape=(count, count))
    first, last = (int((cell + 2) @ [width, 1]) for cell in (start, end))
    following = csgraph.dijkstra(graph, indices=last, return_predecessors=True)[1]
    way = [first]
    while way[-1] != last:
        way.append(int(following[way[-1]]))
    return np.column_stack(np.divmod(way, width)) - 2


def _smoothed(points: Array, cell: float) -> Array:
    """Round the corners, and keep the ends: a way mirrored about them is smoothed as a whole."""
    points = evenly_spaced(points, max(math.ceil(length_of(points) / cell), 1))
    reach = min(round(3 * _SMOOTHING), len(points) - 1)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / _SMOOTHING) ** 2)
    mirrored = np.pad(points, ((reach, reach), (0, 0)), "reflect", reflect_type="odd")
    return np.column_stack(
        [np.convolve(axis, kernel / kernel.sum(), "valid") for axis in mirrored.T]
    )


def length_of(points: Array) -> float:
    return float(np.hypot(*np.diff(points, axis=0).T).sum())


def evenly_spaced(points: Array, steps: int) -> Array:
    lengths = along(points)
    wanted = np.linspace(0, lengths[-1], steps + 1)
    return np.column_stack([np.interp(wanted, lengths, axis) for axis in points.T])
