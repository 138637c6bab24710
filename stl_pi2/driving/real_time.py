"""Tells a loop that runs in real time from a simulation that waits for each command."""

from __future__ import annotations

import collections
import contextlib
from collections.abc import Iterator
from time import monotonic

_CALLS = 5  # all but one of which must agree, so that a hiccup changes nothing
_PACED = 0.1  # how far a timer's period may be from the episode's step, as a share of that
_SLEPT = 0.5  # the same for the time between calls, in a loop that sleeps for one step


class RealTimeDetector:
    """A loop is real if the wall clock keeps pace with the episode's, with or without the calls.

    The first holds under a timer, however long the calls take. It asks for a close match, which a
    simulation that merely happens to be about that slow does not keep up.
    """

    def __init__(self) -> None:
        self._kept_pace: collections.deque[bool] = collections.deque(maxlen=_CALLS)
        self._last_call: tuple[float, float] | None = None  # when it began and ended

    @contextlib.contextmanager
    def call(self, elapsed: float) -> Iterator[bool]:
        """Span a call, `elapsed` seconds of the episode after the last. Yield if those are real."""
        began = monotonic()
        if self._last_call is not None:
            whole, between = ((began - moment) / elapsed for moment in self._last_call)
            self._kept_pace.append(abs(whole - 1) < _PACED or abs(between - 1) < _SLEPT)
        yield sum(self._kept_pace) >= _CALLS - 1
        self._last_call = began, monotonic()
