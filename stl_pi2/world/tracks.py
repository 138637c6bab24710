"""Discs that come, move and go, each predicted at a constant velocity."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.readings import FAR
from stl_pi2.world.obstacles import Cloud

_SMOOTHING = 0.3  # s: the time constant of the velocities' filter
_FASTEST = 4.0  # m/s: a track that jumps faster has been mistaken for another
STANDING = 0.15  # m/s
_LONGEST_PREDICTION = 4.0  # s, after which a disc is taken to stand


class Sighting(NamedTuple):
    time: float
    positions: Array  # (discs, 2)
    velocities: Array


class Tracks:
    """Each velocity is the mean of its finite differences at first, and then their low-pass."""

    def __init__(self, radius: float) -> None:
        self.radius = radius
        self.latest = Sighting(-math.inf, np.zeros((0, 2)), np.zeros((0, 2)))
        self.standing = Cloud(np.zeros((0, 2)), radius)  # who have for a while hardly moved
        self._rows: dict[Hashable, int] = {}
        self._ages = np.zeros(0)  # s for which each has been followed

    @property
    def ids(self) -> list[Hashable]:
        return list(self._rows)

    def update(self, time: float, seen: Mapping[Hashable, Array]) -> None:
        """Take all who are seen at a time. A sighting that is not the newest counts for nothing."""
        before = self.latest
        if time <= before.time:
            return
        positions = np.array(list(seen.values()), dtype=float).reshape(-1, 2)
        velocities = np.zeros(positions.shape)
        ages = np.zeros(len(positions))
        rows = np.array([self._rows.get(key, -1) for key in seen], dtype=int)
        if (known := rows >= 0).any():
            rows, seconds = rows[known], time - before.time
            measured = (positions[known] - before.positions[rows]) / seconds
            plausible = np.hypot(*measured.T) < _FASTEST
            ages[known] = (self._ages[rows] + seconds) * plausible
            shares = seconds / np.clip(ages[known], seconds, _SMOOTHING + seconds)
            earlier = before.velocities[rows]
            velocities[known] = plausible[:, None] * (
                earlier + shares[:, None] * (measured - earlier)
            )
        self._rows = {key: row for row, key in enumerate(seen)}
        self._ages = ages
        self.latest = Sighting(time, positions, velocities)
        stands = (ages > 3 * _SMOOTHING) & (np.hypot(*velocities.T) < STANDING)
        self.standing = Cloud(positions[stands], self.radius)

    def places_at(self, times: Array) -> Array:
        """Return where each disc is expected, (2, discs, *times)."""
        seen, positions, velocities = self.latest
        ahead = np.clip(times - seen, 0.0, _LONGEST_PREDICTION)
        return np.add.outer(positions.T, 0 * ahead) + np.multiply.outer(velocities.T, ahead)

    def gap(self, x: Array, y: Array, time: Array) -> Array:
        """Return the distance to the nearest disc, where it is expected at those times."""
        shape = np.broadcast(x, y, time).shape
        xs, ys = self.places_at(
            np.reshape(time, (1,) * (len(shape) - np.ndim(time)) + np.shape(time))
        )
        squares = (xs - x) ** 2 + (ys - y) ** 2
        return np.sqrt(squares.min(axis=0, initial=FAR * FAR)) - self.radius
