"""Tells a loop that runs in real time from a simulation that waits for each command."""

from __future__ import annotations

import collections
import statistics
from time import monotonic

_CALLS = 5
_SHARES = (0.5, 1.5)  # of the episode's time, that passes on the wall clock between calls


class RealTime:
    """The time within calls is left out, so that a slow machine makes no difference."""

    def __init__(self) -> None:
        self._shares = collections.deque([0.0] * _CALLS, maxlen=_CALLS)
        self._left: float | None = None

    def enter(self, elapsed: float) -> bool:
        """Begin a call, `elapsed` seconds of the episode after the last. Say if those are real."""
        if self._left is not None:
            self._shares.append((monotonic() - self._left) / elapsed)
        return _SHARES[0] < statistics.median(self._shares) < _SHARES[1]

    def leave(self) -> None:
        self._left = monotonic()
