"""The value of a temporal operator over a sliding window, in amortised constant time.

`sign` and `enough` are as in streams.py. If nothing ever leaves the window, a queue is made with
`slides` false, and then keeps only its result.
"""

from __future__ import annotations

from collections import deque
from math import inf
from typing import Any, Protocol

Pair = tuple[float, float]

_EMPTY = inf, -inf


class WindowQueue(Protocol):
    def push(self, run: tuple[float, Any]) -> None:
        """Take the operand's next value, with the last time at which it holds."""

    def value(self, start: float, is_whole: bool) -> float | None:
        """Drop what ends before `start`. Return the value, or None if more could unsettle it."""

    @property
    def expiry(self) -> float:
        """The latest start for which that value stays the same."""


class PeakQueue:
    """The greatest value, by a monotonic queue (Lemire): `eventually` and `once`."""

    def __init__(self, sign: float, enough: float, slides: bool) -> None:
        self._sign = sign
        self._enough = enough
        self._slides = slides
        self._peaks: deque[Pair] = deque()  # times and values that no later value has reached

    def push(self, run: tuple[float, Any]) -> None:
        peaks = self._peaks
        value = self._sign * run[1]
        while peaks and peaks[-1][1] <= value:
            peaks.pop()
        if self._slides or not peaks:
            peaks.append((run[0], value))

    def value(self, start: float, is_whole: bool) -> float | None:
        peaks = self._peaks
        while peaks and peaks[0][0] < start:
            peaks.popleft()
        value = peaks[0][1] if peaks else -inf
        return self._sign * value if is_whole or value >= self._enough else None

    @property
    def expiry(self) -> float:
        return self._peaks[0][0] if self._peaks else inf


class _PairQueue:
    """Sliding-window aggregation by two stacks, over the values of a left and a right side.

    A stretch is summed up by a pair: the least value of the left side, and the operator's value
    within the stretch. Neighbouring stretches combine by an associative product.
    """

    def __init__(self, sign: float, enough: float, slides: bool) -> None:
        self._sign = sign
        self._enough = enough
        self._slides = slides
        self._older: list[tuple[float, Pair]] = []  # the oldest on top, with the product from it on
        self._newer: list[tuple[float, Pair]] = []
        self._of_newer: Pair = _EMPTY

    @staticmethod
    def _product(earlier: Pair, later: Pair) -> Pair:
        raise NotImplementedError

    def push(self, run: tuple[float, Any]) -> None:
        time, (left, right) = run
        pair = self._sign * left, self._sign * right
        if self._slides:
            self._newer.append((time, pair))
        self._of_newer = self._product(self._of_newer, pair)

    @property
    def expiry(self) -> float:
        return self._older[-1][0] if self._older else self._newer[0][0] if self._newer else inf

    def _product_from(self, start: float) -> Pair:
        older = self._older
        while older and older[-1][0] < start:
            older.pop()
        if self._newer and self._newer[0][0] < start:
            product = _EMPTY
            for time, pair in reversed(self._newer):
                if time >= start:
                    product = self._product(pair, product)
                    older.append((time, product))
            self._newer = []
            self._of_newer = _EMPTY
        return self._product(older[-1][1], self._of_newer) if older else self._of_newer


class UntilQueue(_PairQueue):
    """`until`, with the left side asked for only in the window. `right` must include `left`."""

    @staticmethod
    def _product(earlier: Pair, later: Pair) -> Pair:
        return min(earlier[0], later[0]), max(earlier[1], min(earlier[0], later[1]))

    def value(self, start: float, is_whole: bool) -> float | None:
        held, value = self._product_from(start)
        if is_whole or value >= self._enough:
            return self._sign * value
        # No later instant can do better than `held`.
        return self._sign * max(value, held) if held <= -self._enough else None


class SinceQueue(_PairQueue):
    """`since`, with the left side asked for only in the window."""

    @staticmethod
    def _product(earlier: Pair, later: Pair) -> Pair:
        return min(earlier[0], later[0]), max(later[1], min(later[0], earlier[1]))

    def value(self, start: float, is_whole: bool) -> float | None:
        return self._sign * self._product_from(start)[1] if is_whole else None
