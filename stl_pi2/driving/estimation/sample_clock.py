"""Tells fresh measurements from repeated ones, in a loop that is faster than its sensor."""

from __future__ import annotations

import collections
import math

import numpy as np

from stl_pi2.arrays import Array

_GAPS = 3  # the shortest of these is the period: a hold makes one long gap, a slow sensor only such


class SampleClock:
    """A state that is exactly the last one is taken for the same measurement."""

    def __init__(self, longest_period: float) -> None:
        self.period = 0.0  # s between measurements, if repeated states have shown it
        self.arrived = -math.inf  # when the newest measurement first came
        self._longest_period = longest_period
        self._gaps: collections.deque[float] = collections.deque(maxlen=_GAPS)
        self._state: Array | None = None
        self._repeated = False

    @property
    def gap(self) -> float:
        """For how long the measurement before the newest was repeated; 0 if it was not."""
        return self._gaps[-1]

    @property
    def is_first_gap(self) -> bool:
        return len(self._gaps) == 1

    def is_fresh(self, time: float, state: Array) -> bool:
        """Take the state of a call, and say whether it is a new measurement after an older one."""
        if self._state is None:
            self._state, self.arrived = state, time
            return False
        if np.array_equal(state, self._state):
            self._repeated = True
            return False
        self._gaps.append(time - self.arrived if self._repeated else 0.0)
        self.period = min(self._gaps) if min(self._gaps) <= self._longest_period else 0.0
        self._state, self.arrived = state, time
        self._repeated = False
        return True
