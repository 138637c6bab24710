"""Reads dates and clock times as seconds since the first."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Sequence

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError

_CLOCK = re.compile(
    r"(?P<date>.*?)[T_\s]*(?<![0-9])(?P<first>[0-9]+):(?P<second>[0-5]?[0-9])"
    r"(?::(?P<third>[0-5]?[0-9]|60))?(?:[.,](?P<fraction>[0-9]+))?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*(?P<zone>[a-z]{1,5})??"
    r"\s*(?:(?P<sign>[-+])(?P<hours>[0-9]{1,2}):?(?P<minutes>[0-9]{2})?)?(?:\s(?P<year>[0-9]{4}))?",
    re.IGNORECASE,
)
_LOOKS_SO = re.compile(r"[0-9]:[0-9]|[0-9][-/.][0-9]+[-/.][0-9]|[0-9][-/. ]+[A-Za-z]{3}.*[0-9]")
# Elapsed days as pandas and Python print them, or a spreadsheet's number for a date.
_DAYS = re.compile(r"([0-9]+) days?,?|([0-9]{5})")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAY = 86_400
_NS = 10**9

Complaint = Callable[[int, str], InputError]  # row, problem


def is_date_or_clock(cell: str) -> bool:
    return bool(_LOOKS_SO.search(cell[:80]))


def seconds_of(cells: Sequence[str], error: Complaint) -> tuple[Array, list[str]]:
    """Return the seconds since the first cell, and what had to be assumed."""
    dates, zones = [], set()
    warnings: dict[str, None] = {}
    of_day = np.zeros(len(cells), np.int64)  # nanoseconds
    for row, cell in enumerate(map(str.strip, cells)):
        clock = _CLOCK.fullmatch(cell) if len(cell) < 80 else None
        if clock is None:
            dates.append(cell)
            if not is_date_or_clock(cell) or ":" in cell:
                raise error(row, _unreadable(cell))
            continue
        dates.append(f"{clock['date']} {clock['year'] or ''}".strip())
        if len(clock["first"]) > 6:
            raise error(row, _unreadable(cell))
        of_day[row] = _nanoseconds(clock)
        if not (clock["third"] or clock["date"] or clock["fraction"] or clock["half"]):
            warnings["times such as 10:30 are taken for hours and minutes"] = None
        zones.add("" if clock["sign"] else (clock["zone"] or "").upper().replace("Z", ""))
        if len(zones) > 1:
            raise error(row, "the time zone changes here; write it as an offset, such as +02:00")
    of_day -= of_day[0]
    if any(dates):
        days = _days(dates, of_day, error)
    else:
        days = np.append(0, np.cumsum(np.diff(of_day) < -_DAY * _NS // 2))
        if days[-1]:
            warnings["there is no date, so the clock is taken to pass midnight"] = None
    return days * _DAY + of_day // _NS + of_day % _NS / _NS, list(warnings)


def _unreadable(cell: str) -> str:
    if not cell:
        return "the time is missing"
    return f"'{cell[:40]}' is not a date or a time such as 2025-03-01 10:00:00.5"


def _nanoseconds(clock: re.Match[str]) -> int:
    hours, minutes, seconds = int(clock["first"]), int(clock["second"]), int(clock["third"] or 0)
    if clock["fraction"] and not clock["third"]:  # as spreadsheets show a time: 01:02.5
        hours, minutes, seconds = 0, hours, minutes
    if clock["half"]:
        hours = hours % 12 + (12 if clock["half"][0] in "pP" else 0)
    if clock["sign"]:
        ahead = 60 * int(clock["hours"]) + int(clock["minutes"] or 0)
        minutes -= ahead if clock["sign"] == "+" else -ahead
    fraction = int((clock["fraction"] or "")[:9].ljust(9, "0"))
    return ((hours * 60 + minutes) * 60 + seconds) * _NS + fraction


def _days(dates: Sequence[str], of_day: Array, error: Complaint) -> Array:
    """Return days since the first date. 01/02/2025 is read both ways, which must agree."""
    readings = []
    for day_first in (True, False):
        numbers = {date: _day_number(date, day_first) for date in dict.fromkeys(dates)}
        unread = [date for date, number in numbers.items() if number is None]
        if not unread:
            days = np.array([numbers[date] for date in dates])
            readings.append(days - days[0])
    if not readings:
        raise error(dates.index(unread[0]), _unreadable(unread[0]))
    rising = [days for days in readings if (np.diff(days * _DAY + of_day / _NS) >= 0).all()]
    if len(rising) == 2:
        for row in np.flatnonzero(rising[0] != rising[1])[:1]:
            raise error(
                int(row),
                f"'{dates[row]}' could have the day or the month first; write dates as 2025-03-01",
            )
    return (rising or readings)[0]


def _day_number(date: str, day_first: bool) -> int | None:
    if elapsed := _DAYS.fullmatch(date):
        return int((elapsed[1] or elapsed[2])[:7])
    words = [word[:3].lower() for word in re.findall(r"[^\W\d_]+", date)]
    words = [word for word in words if word not in (*_WEEKDAYS, "st", "nd", "rd", "th")]
    numbers = re.findall(r"[0-9]+", date)
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(words) == 1 and words[0] in _MONTHS and len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        month = str(1 + _MONTHS.index(words[0]))
    elif words or len(numbers) != 3:
        return None
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    elif day_first or "." in date:  # nobody puts the month first with points
        day, month, year = numbers
    else:
        month, day, year = numbers
    try:
        century = 2000 if len(year) <= 2 else 0
        return datetime.date(century + int(year), int(month), int(day)).toordinal()
    except (ValueError, OverflowError):
        return None
