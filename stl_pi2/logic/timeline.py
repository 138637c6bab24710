"""Sample times, and the samples that an interval of seconds covers."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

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

    def backwards(self) -> Grid:
        return self


@dataclass(frozen=True, eq=False)
class Timestamps:
    """Times with any spacing, which never fall. They may be off by `rounding` as written."""

    times: Array
    rounding: float = 0.0

    @property
    def samples(self) -> int:
        return len(self.times)

    def window(self, interval: Interval) -> tuple[Array, Array]:
        """Return, for each sample, the index of the first and last covered sample."""
        slack = self._slack
        first = np.searchsorted(self.times, self.times + (interval.start - slack), "left")
        last = np.searchsorted(self.times, self.times + (interval.end + slack), "right") - 1
        return np.maximum(first, np.arange(self.samples)), last

    def backwards(self) -> Timestamps:
        """Return the timeline on which the past is ahead."""
        return Timestamps(-self.times[::-1], self.rounding)

    @cached_property
    def _slack(self) -> float:
        """The rounding error to forgive."""
        steps = np.diff(self.times)
        step = float(steps[steps > 0].min()) if steps.any() else 0.0
        return rounding_slack(step, np.abs(self.times).max()) + min(self.rounding, step / 2)


def rounding_slack(least_step: float, largest_time: float) -> float:
    """Return the seconds by which floating point may put a sample outside its window."""
    return _SLACK * least_step + 2 * math.ulp(largest_time)


Timeline = Grid | Timestamps


def timeline_of(times: Array, rounding: float = 0.0) -> Timeline:
    """Return a grid if the times are even to within rounding, else the times as they are."""
    if len(times) == 1:
        return Grid(1e-100, 1)  # so short that only a window from 0 covers the sample
    grid = Grid(float(times[-1] - times[0]) / (len(times) - 1), len(times))
    even = np.abs(times - times[0] - grid.times).max() <= _SLACK * grid.step / 2
    exact = np.spacing(np.abs(times).max()) <= _SLACK * grid.step / 2
    return grid if even and exact else Timestamps(times, rounding)
