"""What has been measured so far in an episode, thinned so that it stays cheap to draw."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array

_MOST_SAMPLES = 300


class Trace:
    """Evenly spread samples and the newest, each of a time, a state and the predicates' values."""

    def __init__(self) -> None:
        self._samples: list[tuple[float, Array, Array]] = []
        self._count = 0
        self._stride = 1

    def __bool__(self) -> bool:
        return bool(self._samples)

    def add(self, time: float, state: Array, values: Array) -> None:
        if self._samples and (self._count - 1) % self._stride:
            self._samples.pop()  # it was kept only as the newest
        if len(self._samples) >= _MOST_SAMPLES:
            self._samples = self._samples[::2]
            self._stride *= 2
        self._samples.append((time, state, values))
        self._count += 1

    def arrays(self) -> tuple[Array, Array, Array]:
        """Return the times, the states and the values, with samples along the first axis."""
        times, states, values = map(np.array, zip(*self._samples, strict=True))
        return times, states, values
