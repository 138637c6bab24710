"""A flag or a number that is told from outside."""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.scenario.surroundings import robustness_of

_REMEMBERED = 256  # changes; older ones have long been sampled


class Signal:
    """A step function of the time. A flag keeps each value for `pulse` seconds at least, so that
    a short press of a button cannot fall between two samples.
    """

    def __init__(self, first: bool | float, pulse: float) -> None:
        self.value = first  # the latest
        self.is_flag = isinstance(first, bool)
        self._pulse = pulse if self.is_flag else 0.0
        # One attribute, which a planner's thread can read while it is replaced.
        self._steps = np.array([[-math.inf], [robustness_of(first)]])

    def update(self, time: float, value: bool | float) -> None:
        if value == self.value:
            return
        self.value = value
        steps = self._steps[:, -_REMEMBERED:]
        if self.is_flag and steps.shape[1] > 2 and steps[0, -2] > time:
            self._steps = steps[:, :-1]  # a flag that chatters must not build up a queue
            return
        begins = max(time, steps[0, -1] + self._pulse)
        self._steps = np.column_stack([steps, [begins, robustness_of(value)]])

    def move_origin(self, seconds: float) -> None:
        self._steps = self._steps - [[seconds], [0.0]]

    def at(self, times: Array) -> Array:
        begins, values = self._steps
        return values[np.maximum(np.searchsorted(begins, np.add(times, 1e-9), "right") - 1, 0)]
