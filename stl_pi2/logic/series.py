"""A reading whose whole course is known: a recording, or a timetable."""

from __future__ import annotations

import hashlib

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.readings import Source
from stl_pi2.logic.terms import Term, constant

_ROUNDING = 1e-9  # s


class Series(Source):
    """Values at rising times, each `held` until the next or joined to it by a straight line."""

    def __init__(self, label: str, times: Array, values: Array, held: bool) -> None:
        digest = hashlib.sha256(np.append(times, values).tobytes()).hexdigest()[:32]
        self.name = f"series:{label}:{held}:{digest}"
        self.label = label
        self.times = times
        self.values = values
        self.held = held

    def __call__(self, *arguments: Array) -> Array:
        (time,) = arguments
        if self.held:
            return self.values[self._row(time + _ROUNDING)]
        return np.interp(time, self.times, self.values)

    def bounds(self, *ranges: tuple[Array, Array]) -> tuple[Array, Array]:
        ((start, end),) = ranges
        first, last = self._row(start + _ROUNDING), self._row(end)
        passed = [
            np.where(first + k <= last, self.values[np.minimum(first + k, last)], self(end))
            for k in range(1, np.max(last - first, initial=0) + 1)
        ]
        values = [self(start), self(end), *passed]
        return np.min(values, axis=0), np.max(values, axis=0)

    def closed(self, *arguments: Term) -> Term:
        return constant(self.values[0])

    def _row(self, time: Array) -> Array:
        return np.maximum(np.searchsorted(self.times, time, "right") - 1, 0)
