"""Signals that keep their value from one message to the next, through any window.

Robustness is that of dense time (Donzé and Maler) on piecewise constant signals, at a resolution
of one nanosecond. It takes two things to get it from samples. A window begins with the sample that
holds at its start. And a sample is added wherever a subformula's robustness can change: where an
end of its window meets a change of its operand. Further samples then alter nothing.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import Formula, Infixed, Interval, Predicate, Prefixed
from stl_pi2.logic.monitor_forms import Historically, Past, Since
from stl_pi2.logic.robustness import DecidedSignals
from stl_pi2.logic.terms import TIME
from stl_pi2.logic.timeline import Timestamps
from stl_pi2.monitor.fields import NS
from stl_pi2.monitor.trace import (
    DROPOUT,
    Series,
    Trace,
    about_holding,
    about_silences,
    check_size,
    merged,
    usual_step,
)

_FOREVER = 2**61  # ns; sums of two still fit an integer
_TIME_STEP = 0.01  # s between the samples of `t`
_MOST_TIME_STEPS = 1_000_000
_BLOCK = 2**14  # samples


@dataclass(frozen=True, eq=False)
class HeldRecording:
    """Series to be scored from `start` to `end`, in seconds after `origin`.

    Samples that are dated after `end` move it, but not past `limit`. `grid` has the times at
    which a scenario samples its episode, if this is one.
    """

    path: Path
    series: list[Series]
    origin: int
    start: float
    end: float
    limit: float
    grid: Array | None = None

    def trace(self, names: Collection[str], formula: Formula | None = None) -> Trace:
        """Return these signals, on their own samples and on those that `formula` needs."""
        parts = [
            replace(part, variables=own)
            for part in self.series
            if (own := {name: x for name, x in part.variables.items() if name in names})
        ]
        end = min(max([self.end, *(part.times[-1] for part in parts)]), self.limit)
        marks = np.array([self.start, end])
        if self.grid is not None:
            marks = np.append(marks, self.grid[self.grid <= end])
        elif TIME.name in names:
            marks = np.append(marks, _time_steps(self.start, end))
        trace = self._sampled(parts, marks, names)
        if formula is not None:
            lacking = _not_among(
                _Changes(self.path, trace).needed_at_start(formula) / NS, trace.times
            )
            if len(lacking):
                trace = self._sampled(parts, np.append(marks, lacking), names)
        return trace

    def about_gaps(self) -> Iterator[str]:
        if len({part.label for part in self.series}) > 1:
            yield from about_holding(self.series, self.start, self.end)
        for part in self.series:
            last = float(np.clip(part.times[-1], self.start, self.end))
            yield from about_silences([part], self.start, last)
            if 0 < DROPOUT * usual_step(part.times) < self.end - last:
                yield (
                    f"'{part.label}' falls silent {self.end - last:.6g} s before the end, and "
                    f"keeps its last value"
                )

    def _sampled(self, parts: list[Series], marks: Array, names: Collection[str]) -> Trace:
        """Return the samples from the first of the `marks` to the last, with one at each."""
        lacking = _not_among(marks, parts[0].times) if parts else marks
        if len(lacking):
            parts = [*parts, Series("", np.unique(lacking), {})]
        trace = merged(self.path, parts, self.origin)
        first = np.searchsorted(trace.times, marks.min(), "left")
        trace = trace[first : np.searchsorted(trace.times, marks.max(), "right")]
        if TIME.name in names:
            trace.variables[TIME.name] = trace.times - self.start
        return replace(trace, held=True)


class _Changes:
    """The times, in nanoseconds, at which formulas can change their robustness on a trace."""

    def __init__(self, path: Path, trace: Trace) -> None:
        self._path = path
        self._trace = trace
        self._ticks = _ticks(trace.times)
        self._start, self._end = self._ticks[[0, -1]]

    def needed_at_start(self, formula: Formula) -> Array:
        """Return the samples that it takes to score a formula at the first."""
        if not isinstance(formula, Prefixed | Infixed):
            return self._united([self.needed_at_start(part) for part in formula.operands])
        ends = self._start + np.array(_ends(formula.interval))
        return self._united([ends, *map(self._of, formula.operands)])

    def _of(self, formula: Formula) -> Array:
        """Return the changes of a formula and of all its parts."""
        if isinstance(formula, Predicate):
            return self._united([self._of_signal(name) for name in formula.term.variables])
        inner = self._united([self._of(part) for part in formula.operands])
        if not isinstance(formula, Prefixed | Infixed):
            return inner
        near, far = _ends(formula.interval)
        if isinstance(formula, Past | Since):
            shifts = {0, near, far, max(near - 1, 0) if isinstance(formula, Since) else 0}
            empties = self._start + near
        else:
            shifts = {0, -near, -far}
            empties = self._end + 1 - near
        return self._united([np.array([empties]), *(inner + shift for shift in shifts)])

    def _of_signal(self, name: str) -> Array:
        values, ticks = self._trace.variables[name], self._ticks
        changed = values[1:] != values[:-1]
        # Of two values at one instant, the first is gone a tick later.
        fleeting = changed & (ticks[1:] == ticks[:-1])
        return np.concatenate([ticks[1:][changed], ticks[1:][fleeting] + 1])

    def _united(self, parts: list[Array]) -> Array:
        check_size(self._path, sum(map(len, parts)), 1)
        ticks = np.concatenate([np.zeros(0, np.int64), *parts])
        ticks = np.sort(ticks[(ticks >= self._start) & (ticks <= self._end)], kind="stable")
        return ticks[np.diff(ticks, prepend=self._start - 1) > 0]


@dataclass(frozen=True, eq=False)
class HeldTimes(Timestamps):
    """A timeline on which a window also covers the sample that holds at its earlier end."""

    is_reversed: bool = False

    def window(self, interval: Interval) -> tuple[Array, Array]:
        """It goes in blocks, and gives short integers, since a long bag's memory peaks here."""
        ticks, ends = _ticks(self.times), np.empty((2, self.samples), np.int32)
        for start in range(0, self.samples, _BLOCK):
            now = np.arange(start, min(start + _BLOCK, self.samples))
            ends[:, start : start + _BLOCK] = self._window_from(now, ticks, interval)
        return ends[0], ends[1]

    def _window_from(self, now: Array, ticks: Array, interval: Interval) -> tuple[Array, Array]:
        final = self.samples - 1
        opens, closes = (ticks[now] + end for end in _ends(interval))
        first = np.searchsorted(ticks, opens, "left")
        last = np.searchsorted(ticks, closes, "right") - 1
        if self.is_reversed:
            last += (ticks[last] < closes) & (last < final)
        else:
            first -= ticks[np.minimum(first, final)] > opens
        return np.maximum(first, now), last

    def backwards(self) -> HeldTimes:
        return HeldTimes(-self.times[::-1], is_reversed=not self.is_reversed)


class HeldSignals(DecidedSignals):
    def over_time(self, formula: Formula, count: int | None = None) -> Array:
        values = super().over_time(formula, count)
        if isinstance(formula, Since) and formula.interval.start >= 1 / NS:
            # The sample that gives `right` may still hold after the window, where `left` must.
            after = Historically(formula.left, Interval(0, formula.interval.start - 1 / NS))
            return np.minimum(values, self.over_time(after, count))
        return values


def _time_steps(start: float, end: float) -> Array:
    step = _TIME_STEP
    while end - start > step * _MOST_TIME_STEPS:
        step *= 10
    return _ticks(start + step * np.arange((end - start) // step)) / NS


def _not_among(times: Array, rising: Array) -> Array:
    return times[rising[np.searchsorted(rising[:-1], times)] != times]


def _ticks(seconds: Array) -> Array:
    return np.rint(seconds * NS).astype(np.int64)


def _ends(interval: Interval) -> list[int]:
    return [round(min(end * NS, _FOREVER)) for end in (interval.start, interval.end)]
