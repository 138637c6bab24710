"""Tells the jitter of measurements from motion, and smooths it away.

Jitter takes back one surprise s with the next, which a drift, a hold or noise in the plant does
not. With a variance σ², the mean of −s·s′ is σ², and that of s² is 2σ².
"""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.tuning import Tuning

_FEWEST, _MEMORY = 8, 40  # measurements
_CHANCE = 0.25  # of s²: so much may be taken back by chance
_KEPT = 0.75  # of a surprise that jitter can explain: the share that is not believed
_MOST = 2.0  # standard deviations that a state is moved at most


class Jitter:
    """`error` is the part of the last measurement that is taken for jitter."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, robots = tuning, len(tuning.problem.robots)
        self.size = np.zeros(robots)  # of each robot's whole state, in the tuning's units
        self.error, self._last = np.zeros((2, len(tuning.sizes)))
        self._variance, self._count = np.zeros(robots), 0

    def smoothed(self, surprise: Array, free: Array) -> Array:
        """Return the part of a surprise that is believed. `free` robots were not disturbed."""
        tuning, self._count = self._tuning, self._count + 1
        taken_back = -tuning.products(surprise, self._last + _CHANCE * surprise) / (1 - 2 * _CHANCE)
        memory = min(max(self._count, _FEWEST), _MEMORY)
        self._variance += free * (taken_back - self._variance) / memory
        self._last = surprise * tuning.rows_of(free)
        self.size = np.sqrt(np.maximum(self._variance, 0))
        unexplained = surprise + self.error
        shares = np.minimum(_KEPT, _MOST * self.size / (tuning.magnitudes(unexplained) + 1e-300))
        self.error = unexplained * tuning.rows_of(shares)
        return unexplained - self.error
