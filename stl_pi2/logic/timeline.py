"""Sample times, and the samples that an interval of seconds covers."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import Interval

_SLACK = 1e-6  # of a step: 0.3 / 0.1 is just under 3 in floating point


@dataclass(frozen=True)
class Grid:
    """`samples` evenly spaced times from 0."""

    step: float
    samples: int

    @property
    def times(self) -> Array:
        return np.arange(self.samples) * self.step

    def window(self, interval: Interval) -> tuple[int, int]:
        """Return the first and last covered sample, as offsets; empty if first > last."""
        first = math.ceil(min(interval.start / self.step - _SLACK, self.samples))
        last = math.floor(min(interval.end / self.step + _SLACK, self.samples - 1))
        return first, last


@dataclass(frozen=True, eq=False)
class Timestamps:
    """Strictly increasing times with any spacing."""

    times: Array

    @property
    def samples(self) -> int:
        return len(self.times)

    def window(self, interval: Interval) -> tuple[Array, Array]:
        """Return, for each sample, the index of the first and last covered sample."""
        slack = _slack(self.times)
        first = np.searchsorted(self.times, self.times + (interval.start - slack), "left")
        last = np.searchsorted(self.times, self.times + (interval.end + slack), "right") - 1
        return np.maximum(first, np.arange(self.samples)), last


Timeline = Grid | Timestamps


def timeline_of(times: Array) -> Timeline:
    """Return a grid if the times are even to within rounding, else the times as they are."""
    if len(times) == 1:
        return Grid(1e-100, 1)  # so short that only a window from 0 covers the sample
    grid = Grid(float(times[-1] - times[0]) / (len(times) - 1), len(times))
    even = np.abs(times - times[0] - grid.times).max() <= _SLACK * grid.step / 2
    exact = np.spacing(np.abs(times).max()) <= _SLACK * grid.step / 2
    return grid if even and exact else Timestamps(times)


def _slack(times: Array) -> float:
    """Return the rounding error to forgive; times since 1970 carry a good deal of it."""
    step = np.diff(times).min() if len(times) > 1 else 0.0
    return float(_SLACK * step + 2 * np.spacing(np.abs(times).max()))
