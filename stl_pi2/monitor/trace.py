"""Signals on one timeline, whatever they were read from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from stl_pi2 import limits
from stl_pi2.arrays import Array
from stl_pi2.errors import InputError

DROPOUT = 10  # usual steps without a sample; jitter and a few lost messages stay below it
JITTER = 0.25  # s by which the times of messages may disagree without a cause worth naming


@dataclass(frozen=True, eq=False)
class Trace:
    """`times` never fall, and are seconds after `origin`: a float cannot hold a nanosecond epoch.

    A variable is NaN before its first value, and nowhere else. `lines` are the samples' line
    numbers in a text file. `rounding` is the error that the times had when they were written.
    With `held`, a sample counts until the next, and otherwise only at its own time.
    """

    times: Array
    variables: dict[str, Array]
    lines: Array | None = None
    origin: int = 0
    rounding: float = 0.0
    warnings: list[str] = field(default_factory=list)
    held: bool = False

    def clock(self, sample: int) -> str:
        return clock_text(self.origin, self.times[sample])

    def between(self, start: float, end: float) -> Trace:
        """Return the samples from `start` to `end`, both on the scale of `times`."""
        slack = self.rounding + 1e-9
        return self[slice(*np.searchsorted(self.times, [start - slack, end + slack]))]

    def __getitem__(self, kept: slice) -> Trace:
        variables = {name: values[kept] for name, values in self.variables.items()}
        lines = None if self.lines is None else self.lines[kept]
        return replace(self, times=self.times[kept], variables=variables, lines=lines)


@dataclass(frozen=True)
class TraceOptions:
    """What the user says of a recording: --time, --time-unit, --columns, --start, --end, --msg."""

    time: str | None = None
    unit: str | None = None
    columns: Sequence[str] | None = None
    start: float | None = None
    end: float | None = None
    of_a_run: bool = False  # a run folder's trajectory: its episode starts at the first row
    msg_paths: Sequence[Path] = ()


@dataclass(frozen=True, eq=False)
class Series:
    """Signals that were sampled together, such as the fields of one topic.

    Between its samples, a `smooth` one is on the straight line. Any other keeps its last value.
    """

    label: str
    times: Array
    variables: dict[str, Array]
    lines: Array | None = None
    smooth: bool = False

    def __getitem__(self, kept: Array) -> Series:
        variables = {name: values[kept] for name, values in self.variables.items()}
        lines = None if self.lines is None else self.lines[kept]
        return Series(self.label, self.times[kept], variables, lines, self.smooth)

    def without_repeats(self) -> Series:
        """Drop each sample that has the time and the values of the one before."""
        repeated = self.times[1:] == self.times[:-1]
        for values in self.variables.values():
            repeated &= values[1:] == values[:-1]
        return self[np.append(True, ~repeated)] if repeated.any() else self


def merged(path: Path, parts: Sequence[Series], origin: int, rounding: float = 0.0) -> Trace:
    """Put series on one timeline, which has every sample of each."""
    if len(parts) == 1:
        return Trace(parts[0].times, parts[0].variables, parts[0].lines, origin, rounding)
    times, places = _common_times(parts)
    check_size(path, len(times), sum(len(part.variables) for part in parts))
    variables, lines = {}, np.zeros(len(times), int)
    for part, own in zip(parts, places, strict=True):
        latest = np.searchsorted(own, np.arange(len(times)), "right")
        for name, values in part.variables.items():
            if part.smooth:
                variables[name] = np.interp(times, part.times, values, left=np.nan)
                variables[name][own] = values
            else:
                variables[name] = np.append(np.nan, values)[latest]
        if part.lines is not None:
            lines[own] = part.lines
    return Trace(times, variables, lines if lines.any() else None, origin, rounding)


def clock_text(origin: int, seconds: float) -> str:
    """Return a time on the recording's own clock, to the last digit."""
    if not origin:
        return f"{seconds:.15g}"
    return f"{origin + Decimal(f'{seconds:.9f}'):f}".rstrip("0").rstrip(".")


def check_size(path: Path, rows: int, columns: int) -> None:
    if rows * columns > limits.TRACE_VALUES:
        raise InputError(
            f"{path}: rows × columns in use is past the limit of {limits.TRACE_VALUES:,}"
        )


def usual_step(times: Array) -> float:
    """Return a step that nine in ten are within, or 0 if the times are all the same."""
    steps = np.diff(times)
    steps = np.sort(steps[steps > 0])
    return float(steps[int(0.9 * (len(steps) - 1))]) if len(steps) else 0.0


def _common_times(parts: Sequence[Series]) -> tuple[Array, list[Array]]:
    """Return the timeline and each series' samples on it. A time that repeats in one, repeats."""
    distinct = np.unique(np.concatenate([part.times for part in parts]))
    slots = [np.searchsorted(distinct, part.times) for part in parts]
    repeats = np.zeros(len(distinct), int)
    for own in slots:
        repeats = np.maximum(repeats, np.bincount(own, minlength=len(distinct)))
    starts = np.cumsum(repeats) - repeats
    places = [starts[own] + np.arange(len(own)) - np.searchsorted(own, own) for own in slots]
    return np.repeat(distinct, repeats), places


def about_holding(parts: Sequence[Series], start: float, end: float) -> Iterator[str]:
    """Say which of several series keep their values, and for how long."""
    if held := [part for part in parts if not part.smooth]:
        quoted = list(dict.fromkeys(f"'{part.label}'" for part in held))
        labels = ", ".join(quoted[:5]) + (", ..." if quoted[5:] else "")
        longest = max(_longest_wait(part, start, end) for part in held)
        yield (
            f"the signals come at different times, so each keeps its last value until its next: "
            f"{labels}, for up to {longest:.6g} s"
        )


def about_silences(parts: Sequence[Series], start: float, end: float) -> Iterator[str]:
    """Name each series that once waits far longer than it usually does."""
    for part in parts:
        wait = _longest_wait(part, start, end)
        if 0 < DROPOUT * (usual := usual_step(part.times)) < wait:
            yield (
                f"'{part.label}' usually comes every {usual:.3g} s, but once not for "
                f"{wait:.6g} s; what it did meanwhile is unknown"
            )


def _longest_wait(part: Series, start: float, end: float) -> float:
    return float(np.diff(part.times.clip(start, end), append=end).max())
