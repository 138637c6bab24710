"""Signals on one timeline, whatever they were read from."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Protocol

import numpy as np

from stl_pi2 import limits
from stl_pi2.arrays import Array
from stl_pi2.errors import InputError
from stl_pi2.monitor.names import Names

DROPOUT = 10  # usual steps without a sample; jitter and a few lost messages stay below it


@dataclass(frozen=True, eq=False)
class Trace:
    """`times` never fall, and are seconds after `origin`: a float cannot hold a nanosecond epoch.

    A variable is NaN before its first value, and nowhere else. `lines` are the samples' line
    numbers in a text file. `rounding` is the error that the times had when they were written.
    """

    times: Array
    variables: dict[str, Array]
    lines: Array | None = None
    origin: int = 0
    rounding: float = 0.0
    warnings: list[str] = field(default_factory=list)

    def clock(self, sample: int) -> str:
        return clock_text(self.origin, self.times[sample])

    def between(self, start: float, end: float) -> Trace:
        """Return the samples from `start` to `end`, both on the scale of `times`."""
        slack = self.rounding + 1e-9
        return self[slice(*np.searchsorted(self.times, [start - slack, end + slack]))]

    def __getitem__(self, kept: slice) -> Trace:
        variables = {name: values[kept] for name, values in self.variables.items()}
        lines = None if self.lines is None else self.lines[kept]
        return Trace(self.times[kept], variables, lines, self.origin, self.rounding, self.warnings)


@dataclass(frozen=True)
class TraceOptions:
    """What the user says of a recording: --time, --time-unit, --columns, --start and --end."""

    time: str | None = None
    unit: str | None = None
    columns: Sequence[str] | None = None
    start: float | None = None
    end: float | None = None
    of_a_run: bool = False  # a run folder's trajectory: its episode starts at the first row


class Recording(Protocol):
    """A file that has been opened just far enough to know what it holds."""

    path: Path
    names: Names

    def read(self, names: Collection[str], episode: bool = False) -> Trace:
        """Return the named signals. For `mode == "idle"`, that is 1 where it is so, else 0.

        With `episode`, only the scenario's episode is wanted, if the file shows where that is.
        """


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


def merged(
    path: Path,
    parts: Sequence[Series],
    origin: int,
    rounding: float = 0.0,
    scored: tuple[float, float] = (-np.inf, np.inf),
) -> Trace:
    """Put series on one timeline, which has every sample of each. Warn of the time `scored`."""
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
    sparser = [part for part in parts if part.variables and len(part.times) < len(times)]
    warnings = list(_about_filling(sparser, scored[0], min(scored[1], times[-1])))
    return Trace(times, variables, lines if lines.any() else None, origin, rounding, warnings)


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


def _about_filling(parts: Sequence[Series], start: float, end: float) -> Iterator[str]:
    def longest_wait(part: Series) -> float:
        return float(np.diff(part.times.clip(start, end), append=end).max())

    if held := [part for part in parts if not part.smooth]:
        quoted = list(dict.fromkeys(f"'{part.label}'" for part in held))
        labels = ", ".join(quoted[:5]) + (", ..." if quoted[5:] else "")
        yield (
            f"the signals come at different times, so each keeps its last value until its next: "
            f"{labels}, for up to {max(map(longest_wait, held)):.6g} s"
        )
    for part in parts:
        if 0 < DROPOUT * (usual := usual_step(part.times)) < longest_wait(part):
            yield (
                f"'{part.label}' usually comes every {usual:.3g} s, but once not for "
                f"{longest_wait(part):.6g} s; what it did meanwhile is unknown"
            )
