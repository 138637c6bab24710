"""The points at which a robot makes a stop: one for a fixed place, a track for one that moves."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.missions.terrain import Spot, Terrain
from stl_pi2.stopping import poll

Depth = Callable[[Array, "Array | float"], Array]  # of points (..., 2) and times; ≥ 0 where met

_COMPASS = np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, 1], [1, -1], [-1, 1], [-1, -1]])
_SEEDS = 24
_HALVINGS = 7
_DEEP = 0.5  # of a cell: a stop need be no deeper in its place, nor farther from a wall
_CELLS_PER_STEP = 1.5  # that a robot can go from one point of a track to the next
_MISS_PRICE = 100.0  # of a squared step, for a step that is too fast, forbidden or outside


class Track(NamedTuple):
    """Where a robot is during a stop, at seconds from its beginning.

    `leeway` is the metres that it could save by going only to the edge of the place.
    """

    times: Array
    points: Array
    leeway: float = 0.0

    @classmethod
    def at(cls, spot: Spot | Array, leeway: float = 0.0) -> Track:
        return cls(np.zeros(1), np.array([spot]), leeway)


def climbed(height: Callable[[Array], Array], seeds: Array, step: float) -> Array:
    """Return the points (..., 2) that a compass search reaches from the seeds."""
    for _ in range(_HALVINGS):
        tried = seeds[..., None, :] + step * _COMPASS
        best = np.nan_to_num(height(tried), nan=-np.inf).argmax(axis=-1)
        seeds = seeds + step * _COMPASS[best]
        step /= 2
    return seeds


def radius_within(holds: Callable[[Array], Array], spot: Spot, spacing: float) -> float:
    """Return the radius of a disc round a spot, up to a cell, on whose rim a condition holds."""
    radii = spacing * 0.9 ** np.arange(48)
    rim = _COMPASS[1:] / np.linalg.norm(_COMPASS[1:], axis=1, keepdims=True)
    inside = holds(spot + radii[:, None, None] * rim).all(axis=1)
    return float(radii[inside.argmax() if inside.any() else -1])


def _candidates(terrain: Terrain, depth: Depth, seeds: Array, times: Array) -> tuple[Array, Array]:
    """Return points (times, candidates, 2) that meet a condition if any do, and their heights."""
    spacing = terrain.roadmap.spacing

    def height(points: Array) -> Array:
        when = times.reshape(-1, *[1] * (points.ndim - 2))
        met = depth(points, when)
        room = terrain.room(points)
        # A point that has room to spare but misses the condition is no better for it.
        return np.minimum(np.minimum(met, np.where(room < 0, 3 * room, room)), _DEEP * spacing)

    room = terrain.room(seeds)
    best = [np.argsort(-np.minimum(depth(seeds, time), room))[:_SEEDS] for time in times]
    points = climbed(height, seeds[np.array(best)], spacing / 2)
    return points, height(points)


def spot_for(terrain: Terrain, depth: Depth, seeds: Array, towards: Spot = (0, 0)) -> Spot | None:
    """Return a point well inside a place, on the side `towards` a point. None if there is none."""
    deep = np.minimum(depth(seeds, 0.0), terrain.room(seeds)) >= _DEEP * terrain.roadmap.spacing
    points = seeds[deep]
    if not len(points):
        (points,), (heights,) = _candidates(terrain, depth, seeds, np.zeros(1))
        if not heights.max() >= 0:
            return None
        points = points[heights >= 0.95 * heights.max()]
    x, y = points[np.linalg.norm(points - towards, axis=1).argmin()].tolist()
    return x, y


def track_for(
    terrain: Terrain, depth: Depth, seeds: Array, first: float, last: float, start: Array | None
) -> Track | None:
    """Return a way to stay in a moving place from the time `first` to `last`, or None.

    Viterbi's algorithm picks one of a few points at each time, for the least Σ distance².
    """
    spacing = terrain.roadmap.spacing
    reach = _CELLS_PER_STEP * spacing
    count = int(np.ceil((last - first) * terrain.cruise.top_speed / reach))
    times = np.linspace(first, last, count + 1)
    points, heights = _candidates(terrain, depth, seeds, times)
    if start is not None:
        points[0] = start
        heights[0] = 0.0
    if not (heights.max(axis=1) >= 0).all():
        return None
    prices = np.maximum(heights.max(axis=1, keepdims=True) - heights, 0) / (_DEEP * spacing)
    prices += _MISS_PRICE * (heights < 0)
    costs = prices[0]
    came_from = []
    for step in range(count):
        poll()
        ends = np.stack(np.broadcast_arrays(points[step, :, None], points[step + 1, None]))
        lengths = np.linalg.norm(ends[1] - ends[0], axis=-1) / reach
        shares = terrain.speed_shares(ends.reshape(2, -1, 2)).reshape(lengths.shape)
        strays = depth(ends.mean(axis=0), times[step : step + 2].mean()) < 0
        misses = np.minimum(np.maximum(lengths / shares - 1, 0), 10) + strays
        options = costs[:, None] + lengths**2 + _MISS_PRICE * misses
        came_from.append(options.argmin(axis=0))
        costs = options.min(axis=0) + prices[step + 1]
    picks = functools.reduce(
        lambda picks, row: [row[picks[0]], *picks], came_from[::-1], [costs.argmin()]
    )
    return Track(times - first, points[np.arange(count + 1), picks])
