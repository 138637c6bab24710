"""Finds a table's time column and its unit, and reads it without losing a nanosecond."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.monitor.dates import Complaint
from stl_pi2.monitor.names import letters, name_and_unit

SECONDS_IN = {"s": "1", "ms": "1e-3", "us": "1e-6", "ns": "1e-9", "min": "60", "h": "3600"}
SECONDS_IN |= {"d": "86400"}
_SPELLINGS = {
    "s": "s sec secs second seconds",
    "ms": "ms msec millis millisecond milliseconds",
    "us": "us µs μs usec micros microsecond microseconds",
    "ns": "ns nsec nanos nanosec nanosecond nanoseconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
# Other names of a time column, without punctuation. The first that a header has is taken.
_OTHER_NAMES = (
    *("time", "receivetime", "logtime", "timestamp", "datetime", "elapsedtime", "elapsed"),
    *("stamp", "headerstamp", "simtime", "unixtime", "epoch", "date"),
)
_WHOLE_SECONDS = re.compile(r"(.*?)secs?")

_LATEST = 1e11  # seconds since 1970 stay below this, and milliseconds do not
_EPOCH = (1e9, 4.3e9)  # the years 2001 to 2106, in seconds
_SPREADSHEET_DAYS = (36_526, 73_050)  # the years 2000 to 2099
_EXACT_BELOW = 1e6  # seconds; below, a float is within a tenth of a nanosecond
_SLOW = 100  # whole-numbered steps from this size on are seldom seconds
_PX4_STEP = 500  # microseconds; no topic of a flight log is faster


@dataclass(frozen=True)
class TimeColumn:
    """`date` and `nanoseconds` are further columns that hold a part of the time."""

    index: int
    unit: str = ""
    date: int | None = None
    nanoseconds: int | None = None

    @property
    def columns(self) -> list[int]:
        return [part for part in (self.index, self.date, self.nanoseconds) if part is not None]


@dataclass(frozen=True, eq=False)
class Times:
    """As in `Trace`."""

    seconds: Array
    origin: int = 0
    rounding: float = 0.0
    warnings: list[str] = field(default_factory=list)


def unit_named(word: str) -> str | None:
    return _UNITS.get(word.strip("[]() ").lower())


def usual_time_columns(header: Sequence[str]) -> list[int]:
    """A capital T is the time only if nothing else is, since it may be a temperature."""
    names = [name_and_unit(cell)[0] for cell in header]
    sure = [i for i, name in enumerate(names) if name == "t" or name.lower() == "time"]
    return sure or [i for i, name in enumerate(names) if name == "T"]


def time_columns(header: Sequence[str]) -> list[int]:
    """Return the columns with the best claim to be the time."""
    if usual := usual_time_columns(header):
        return usual
    keys = [letters(_without_unit(cell)[0]) for cell in header]
    for name in ("t", *_OTHER_NAMES):
        if name in keys:
            return [i for i, key in enumerate(keys) if key == name]
    paired = [i for i in range(len(header)) if _nanoseconds_of(header, i) is not None]
    return paired[:1] or [
        i for i, cell in enumerate(header[:1]) if len(cell) > 2 and unit_named(cell)
    ]


def time_column(header: Sequence[str], index: int) -> TimeColumn:
    """Describe column `index` as the time. Its unit is as written, and empty if none is."""
    nanoseconds = _nanoseconds_of(header, index)
    if nanoseconds is not None:
        return TimeColumn(index, "s", nanoseconds=nanoseconds)
    dates = [i for i, cell in enumerate(header) if letters(name_and_unit(cell)[0]) == "date"]
    date = next((i for i in dates if i != index), None)
    own = header[index] if len(header[index]) > 2 and unit_named(header[index]) else ""
    return TimeColumn(index, _without_unit(header[index])[1] or own, date)


def _without_unit(cell: str) -> tuple[str, str]:
    """Split `time [ms]`, `time_ms`, `time/ms` or `time in ms`."""
    name, unit = name_and_unit(cell)
    found = re.fullmatch(r"(.+?)(?: in |[_/ ]+)([^\W_]+)", name[:100])
    if not unit and found and unit_named(found[2]):
        return found[1], found[2]
    return name, unit


def _nanoseconds_of(header: Sequence[str], index: int) -> int | None:
    """Return the column that completes a ROS stamp: nanosec for sec, or nsecs for secs."""
    whole = _WHOLE_SECONDS.fullmatch(letters(header[index]))
    if whole is None:
        return None
    partners = [f"{whole[1]}{end}" for end in ("nanosec", "nsec", "nsecs")]
    return next((i for i, cell in enumerate(header) if letters(cell) in partners), None)


def likely_unit(label: str, values: Array) -> tuple[str, str]:
    """Return the unit of a time column that states none, and the grounds if it is in doubt."""
    size = float(np.abs(values).max())
    for unit in ("ms", "us", "ns"):
        if _EPOCH[0] <= values[0] * float(SECONDS_IN[unit]) < _EPOCH[1]:
            return unit, "since that makes it a date of our time"
    steps = np.diff(values)
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    if (values % 1).any():
        are_days = _SPREADSHEET_DAYS[0] <= size < _SPREADSHEET_DAYS[1] and 0 < step < 1e-3
        return "s", "though it may be a spreadsheet's date, whose unit is d" if are_days else ""
    if letters(label) == "timestamp" and step >= _PX4_STEP:
        return "us", "as ulog2csv writes it"
    if step >= _SLOW:
        return "s", f"though its rows are then {step:g} s apart"
    if not usual_time_columns([label]) and step > 1 and not _EPOCH[0] <= size < _EPOCH[1]:
        return "s", "as it states no unit"
    return "s", ""


def in_seconds(values: Array, unit: str, after: Callable[[int], Array], error: Complaint) -> Times:
    """Scale a column of numbers. `after(start)` reads it again, less `start`, without rounding."""
    per_second = 1 / Decimal(SECONDS_IN[unit])
    seconds = values / float(per_second)
    for row in np.flatnonzero(np.abs(seconds) > _LATEST)[:1]:
        raise error(
            int(row),
            f"the time {values[row]:.6g} is too large to be in {unit}; give its unit with "
            f"--time-unit, or in the header as in 'time [ms]' or 'time [ns]'",
        )
    if abs(seconds[0]) < _EXACT_BELOW or per_second < 1:
        return Times(seconds)
    origin = int(seconds[0])
    # A time with a fraction was most likely a float before it was text.
    was_float = unit != "ns" and (values % 1).any()
    rounding = 2 * float(np.spacing(np.abs(seconds).max())) if was_float else 0.0
    return Times(after(origin * int(per_second)) / float(per_second), origin, rounding)
