"""Puts the messages of several topics on one clock.

A header's stamp says when a thing was so, and the bag's own time only when it was heard of, on
what may be another clock. So stamps are used where they are sound. The first topic that has such
stamps is the reference, and any topic that lacks them is placed among its messages by arrival.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.monitor.bags.storage import NS, Messages

_OVERTAKEN = 0.5 * NS  # a stamp may be this much older than the one before it
_LEAP = 1.0 * NS  # a step of the stamps this far beyond what arrivals suggest is a jump
_OTHER_CLOCK = 0.25 * NS  # two topics' delays seldom differ by more
_ANSWER = 0.02 * NS  # a controller answers odometry within this
_YEAR = 365 * 86_400 * NS  # simulated time starts at 0, and wall time is far past this


class BagClock:
    def __init__(self, topics: Sequence[Messages], by_arrival: bool = False) -> None:
        self.warnings: list[str] = []
        self._stamped = [] if by_arrival else [topic for topic in topics if self._is_sound(topic)]
        self._reference = self._stamped[0] if self._stamped else None

    def _is_sound(self, topic: Messages) -> bool:
        if not topic.stamps.any() or len(topic.stamps) < 2:
            return False
        steps, waits = np.diff(topic.stamps), np.diff(topic.received)
        jumps = (steps < -_OVERTAKEN) | (
            steps > _LEAP + 2 * _pace(topic) * waits + np.median(steps)
        )
        if jumps.any() or not steps.any():
            fault = f"jump at message {jumps.argmax() + 2:,}" if jumps.any() else "stand still"
            self._warn(f"the stamps on {topic.topic} {fault}")
            return False
        return True

    def _warn(self, fault: str) -> None:
        warning = f"{fault}, so its messages are timed by their arrival"
        if warning not in self.warnings:
            self.warnings.append(warning)

    def times(self, topic: Messages) -> Array:
        """Return each message's time in nanoseconds."""
        reference = self._reference
        if reference is None:
            return topic.received
        if topic is reference:
            return topic.stamps
        arrivals = self.at_arrival(topic.received)
        if topic in self._stamped:
            if abs(np.median(topic.stamps - arrivals)) <= _OTHER_CLOCK * max(1, _pace(reference)):
                return topic.stamps
            self._warn(f"the stamps on {topic.topic} are not on the clock of {reference.topic}")
        return arrivals

    def first_sent(self, topic: Messages) -> int:
        """Return the time that the sender of a topic's first message had.

        A simulated clock stands still between its ticks, so an answer to odometry has its stamp.
        """
        first, reference = int(self.times(topic)[0]), self._reference
        if reference is None or topic in self._stamped:
            return first
        before = reference.stamps[reference.received <= topic.received[0]]
        simulated = reference.stamps[0] < _YEAR < reference.received[0]
        if simulated and len(before) and first - before.max() <= _ANSWER * max(1, _pace(reference)):
            return int(before.max())
        return first

    def at_arrival(self, received: Array) -> Array:
        """Return the time on our clock at which the bag received something."""
        if self._reference is None:
            return received
        heard = self._reference.received
        ahead = np.maximum.accumulate(self._reference.stamps) - heard
        change = np.interp(received - heard[0], heard - heard[0], ahead - ahead[0])
        return received + ahead[0] + np.rint(change).astype(np.int64)


def _pace(topic: Messages) -> float:
    """Return how fast the stamps run against the bag's clock: in a simulation, at any speed."""
    steps, waits = np.diff(topic.stamps), np.diff(topic.received)
    ticking = steps > 0
    if not ticking.any():
        return 1.0
    return float(np.median(steps[ticking]) / max(np.median(waits[ticking]), 1))
