"""A formula's robustness over time, given out in order as soon as it is settled.

Each operator is a stream over its operands' streams. It takes amortised constant time for a sample,
and holds no more than its window. Each is written for the greatest value; with `sign` −1 it negates
what it takes and gives, and so finds the least.

A greatest value is also settled once it reaches `enough`. With ∞, a stream gives the robustness
itself. With 0, it gives a value as soon as the sign is certain: the robustness has that sign, and
is at least as far from 0. No value is 0, since a predicate's tie counts as ±TIE.

Time is of one of two kinds. *Sampled* time has only the samples, in seconds, and a stream gives a
value for each. *Held* time has every nanosecond from 0, and a stream gives runs of one value.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from math import inf
from typing import Any, Protocol

from stl_pi2.logic.online.queues import WindowQueue

Row = Sequence[float]  # the robustness of each part that has no temporal operator
Run = tuple[float, Any]  # a time, and the value after the previous run up to and including it

END = inf  # the time of the step that follows the last; it cuts every window
FOREVER = 2**62  # ns: the end of a window that has none, in held time


class Stream(Protocol):
    def step(self, now: float, slack: float, row: Row) -> Sequence[Run]:
        """Take the row that has held since the last step, and return what is now settled.

        `slack` is the rounding error to forgive at a window's ends.
        """


class Instant:
    """A formula without temporal operators."""

    def __init__(self, column: int) -> None:
        self._column = column

    def step(self, now: float, slack: float, row: Row) -> Sequence[Run]:
        return ((now, row[self._column]),) if now != END else ()


class Either:
    """`or`, or with sign −1, `and`."""

    def __init__(self, one: Stream, other: Stream, sign: float, enough: float) -> None:
        self._one = one
        self._other = other
        self._sign = sign
        self._enough = enough
        self._ones: deque[Run] = deque()
        self._others: deque[Run] = deque()
        self._settled = -inf  # up to this time

    def step(self, now: float, slack: float, row: Row) -> Sequence[Run]:
        ones = self._ones
        others = self._others
        ones += self._one.step(now, slack, row)
        others += self._other.step(now, slack, row)
        sign = self._sign
        last = self._settled
        settled: list[Run] = []
        while True:
            while ones and ones[0][0] <= last:
                ones.popleft()
            while others and others[0][0] <= last:
                others.popleft()
            if ones and others:
                last, value = ones[0]
                other_last, other = others[0]
                last = other_last if other_last < last else last
                value = other if sign * other > sign * value else value
            elif (alone := ones or others) and sign * alone[0][1] >= self._enough:
                last, value = alone[0]
            else:
                self._settled = last
                return settled
            settled.append((last, value))


class Aligned:
    """Several streams, as one whose values are lists."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        self._streams = streams
        self._queues: list[deque[Run]] = [deque() for _ in streams]

    def step(self, now: float, slack: float, row: Row) -> Sequence[Run]:
        queues = self._queues
        for stream, queue in zip(self._streams, queues, strict=True):
            queue.extend(stream.step(now, slack, row))
        settled = []
        while all(queues):
            last = min([queue[0][0] for queue in queues])
            settled.append((last, [queue[0][1] for queue in queues]))
            for queue in queues:
                if queue[0][0] == last:
                    queue.popleft()
        return settled


class SampledWindow:
    """An operator over the samples from `start` to `end` seconds later; both may be negative.

    With `open_start`, a sample at the very start is left out.
    """

    def __init__(
        self, operand: Stream, queue: WindowQueue, start: float, end: float, open_start: bool
    ) -> None:
        self._operand = operand
        self._queue = queue
        self._start = start
        self._end = end
        self._outwards = 1.0 if open_start else -1.0  # the way in which slack moves the start
        self._open: deque[float] = deque()  # the times whose own value is not settled
        self._awaited: deque[float] = deque()  # the times whose operand's value is not
        self._coming: deque[Run] = deque()  # settled, but not yet in the window

    def step(self, now: float, slack: float, row: Row) -> Sequence[Run]:
        times = self._open
        awaited = self._awaited
        coming = self._coming
        if now != END:
            times.append(now)
            awaited.append(now)
        for run in self._operand.step(now, slack, row):
            awaited.popleft()
            coming.append(run)
        known = awaited[0] - slack if awaited else now + slack
        start = self._start + self._outwards * slack
        queue = self._queue
        settled = []
        while times:
            reach = times[0] + self._end
            while coming and coming[0][0] <= reach + slack:
                queue.push(coming.popleft())
            value = queue.value(times[0] + start, reach <= known)
            if value is None:
                break
            settled.append((times.popleft(), value))
        return settled


class HeldWindow:
    """As `SampledWindow`, in held time. Its value changes where a run enters or leaves."""

    def __init__(
        self, operand: Stream, queue: WindowQueue, start: float, end: float, open_start: bool
    ) -> None:
        self._operand = operand
        self._queue = queue
        self._start = nanoseconds(start) + open_start
        self._end = nanoseconds(end)
        self._now: float = -1
        self._next: float = 0  # the first instant whose own value is not settled
        self._entering: float = 0  # the first instant that has not been in the window
        self._coming: deque[Run] = deque()

    def step(self, now: float, slack: float, row: Row) -> Sequence[Run]:
        coming = self._coming
        coming.extend(self._operand.step(now, slack, row))
        if now != END:
            self._now = now
        settled = []
        while self._next <= self._now:
            reach = self._next + self._end
            while coming and self._entering <= reach:
                self._entering = coming[0][0] + 1
                self._queue.push(coming.popleft())
            more_enters = reach < self._entering and (now != END or bool(coming))
            value = self._queue.value(self._next + self._start, more_enters or now == END)
            if value is None:
                break
            last = min(self._now, self._queue.expiry - self._start)
            if more_enters:
                last = min(last, self._entering - 1 - self._end)
            settled.append((last, value))
            self._next = last + 1
        return settled


def nanoseconds(seconds: float) -> int:
    return round(max(-FOREVER, min(seconds * 10**9, FOREVER)))
