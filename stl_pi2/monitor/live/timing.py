"""When each message counts from, in which order, and when a topic has fallen silent.

The rule for time is a bag's (bags/clock.py). Times are in nanoseconds.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from stl_pi2.errors import RunFault
from stl_pi2.monitor.bags.clock import LATENCY
from stl_pi2.monitor.fields import NS, stamp_of
from stl_pi2.monitor.trace import DROPOUT, JITTER, usual_step

_LEAST_LAG = NS // 10  # by which judging trails the clock, so that topics can be put in order
_MOST_WAITING = 50_000  # readings, which pile up while a simulation is paused
_LEAST_SILENCE = NS  # a busy machine holds up even a fast topic for a while


class MessageOrder:
    """Puts readings in the order of their times. `now` is None until a simulated clock ticks."""

    def __init__(self, uses_stamps: bool, warn: Callable[[str], None]) -> None:
        self.now: int | None = None
        self.settled = 0  # all readings up to this time have been given out
        self._uses_stamps = uses_stamps
        self._warn = warn
        self._lag = _LEAST_LAG
        self._stamps: dict[str, int] = {}
        self._by_arrival: dict[str, int] = {}  # each topic's last time that was not a stamp
        self._waiting: list[tuple[int, int, Any]] = []
        self._numbers = itertools.count()

    def tick(self, now: int, clock: str) -> None:
        if self.now is not None and now < self.now - JITTER * NS:
            raise RunFault(f"{clock} jumped back by {(self.now - now) / NS:.6g} s")
        self.now = max(now, self.now or 0)

    def time_of(self, topic: str, message: Any, arrival: int) -> int:
        """Return the message's stamp if that is new and near its arrival, and else its arrival.

        A message that is timed by its arrival must not overtake the next that has its stamp.
        """
        stamp = self._believed_stamp(topic, message, arrival)
        if stamp is None:
            self._by_arrival[topic] = arrival
        return max(stamp or 0, self._by_arrival.get(topic, 0))

    def _believed_stamp(self, topic: str, message: Any, arrival: int) -> int | None:
        stamp = stamp_of(message) if self._uses_stamps else 0
        previous = self._stamps.get(topic)
        self._stamps[topic] = stamp
        if stamp in (0, previous):
            return None
        is_first = previous is None  # a latched message may be of any age
        if abs(arrival - stamp) > LATENCY:
            if not is_first:
                self._warn(
                    f"the stamps on {topic} are not on the monitor's clock, so its messages are "
                    f"timed by their arrival"
                )
            return None
        if not is_first:
            self._lag = max(self._lag, arrival - stamp + _LEAST_LAG)
            if stamp <= self.settled:
                self._warn(
                    f"a message on {topic} came too long after its stamp, and counts from a later "
                    f"time; from now on the monitor waits longer"
                )
        return stamp

    def put(self, time: int, reading: Any) -> None:
        heapq.heappush(self._waiting, (time, next(self._numbers), reading))

    def due(self, end: int | None, at_once: bool = False) -> Iterator[tuple[int, Any]]:
        """Yield the readings that no other is expected to come before, up to the time `end`.

        With `at_once` nothing more will come, so those that are stamped ahead are due too.
        """
        assert self.now is not None
        settled = max(self.settled, self.now - (0 if at_once else self._lag))
        self.settled = settled if end is None else min(settled, end)
        last = self.settled if not at_once else math.inf if end is None else end
        waiting = self._waiting
        while waiting and (waiting[0][0] <= last or len(waiting) > _MOST_WAITING):
            time, _, reading = heapq.heappop(waiting)
            yield time, reading


class Pulse:
    """A topic's arrivals, by the wall clock. A topic that speaks only at events is never late."""

    def __init__(self, kind: str, now: int) -> None:
        self.kind = kind  # the type as which the topic is read
        self.publishers = 0
        self._since = now
        self._arrivals: deque[int] = deque(maxlen=10 * DROPOUT)

    def heard(self, arrival: int) -> None:
        self._arrivals.append(arrival)

    def silence(self, now: int) -> str:
        """Return what is amiss, as words that follow the topic's name, or nothing."""
        wait = now - (self._arrivals[-1] if self._arrivals else self._since)
        if wait <= _LEAST_SILENCE:
            return ""
        if not self.publishers:
            return "has no publisher"
        if not self._arrivals:
            return "has sent nothing yet"
        if len(self._arrivals) > DROPOUT and wait > DROPOUT * usual_step(np.array(self._arrivals)):
            return "has fallen silent"
        return ""
