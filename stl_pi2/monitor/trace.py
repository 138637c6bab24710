"""A recorded CSV trace: finds its header and delimiter, then reads only the wanted columns."""

from __future__ import annotations

import array
import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stl_pi2 import limits
from stl_pi2.arrays import Array
from stl_pi2.errors import InputError
from stl_pi2.logic.parser import is_reserved
from stl_pi2.monitor.trace_numbers import SEPARATOR, read_columns
from stl_pi2.text import read_text

_HEADER_LINES = 200  # how far down the header may be
_BLOCK_CHARACTERS = 1 << 16
_BLOCK_ROWS = 512  # few enough that the garbage collector never has many lists to scan
_NAME = re.compile(r"[^\W\d]\w*(\.\w+)*")
_WITH_UNIT = re.compile(r"([^(\[]*)[(\[]([^(\[]*)[)\]]")
_PER_SECOND = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e3, "us": 1e6, "µs": 1e6, "μs": 1e6}
_PER_SECOND |= {"ns": 1e9, "min": 1 / 60, "h": 1 / 3600}
_LATEST = 1e11  # seconds since 1970 stay below this, and milliseconds do not


@dataclass(frozen=True, eq=False)
class Trace:
    """`times` are in seconds, and `lines` are the rows' line numbers in the file."""

    times: Array
    variables: dict[str, Array]
    lines: Array


class TraceFile:
    """`names` are what a formula may call the columns."""

    def __init__(self, path: Path) -> None:
        self.path, self._text = path, read_text(path, limits.TRACE_BYTES)
        self._header_line, self._delimiter, self._header = self._find_header()
        self._time = self._time_column()
        self.names = _column_names(self._header)
        self.most_rows = self._text.count("\n") + 1 - self._header_line

    def _error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}:{line}: {problem}")

    def _lines(self) -> Iterator[str]:
        start = 0
        while start < len(self._text):
            end = self._text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(self._text)
            yield from io.StringIO(self._text[start:end])
            start = end

    def _find_header(self) -> tuple[int, str, list[str]]:
        """Take the first line that names the time and has a number below it; titles do not."""
        top = enumerate(itertools.islice(self._lines(), _HEADER_LINES), 1)
        lines = [(number, line) for number, line in top if line.strip(",;| \t\n")]
        if not lines:
            raise InputError(f"{self.path}: the file is empty")
        found: list[tuple[tuple[int, ...], tuple[int, str, list[str]]]] = []
        for (number, line), (_, below) in zip(lines, [*lines[1:], (0, "")], strict=True):
            for delimiter in ",;\t| ":
                cells = [cell.strip() for cell in _split(line.lstrip("#%"), delimiter)]
                while cells and not cells[-1]:
                    cells.pop()
                for column in _time_columns(cells)[:1]:
                    first = "".join(_split(below, delimiter)[column : column + 1])
                    numeric = re.match(r"\s*[-+−]?[.,]?\d", first)
                    rank = not numeric, len(cells) == 1, delimiter == " ", len(found)
                    found.append((rank, (number, delimiter, cells)))
        if not found:
            raise self._error(
                lines[0][0],
                f"no header with a column named t or time; the file starts "
                f"{lines[0][1].strip()[:60]!r}",
            )
        return min(found)[1]

    def _time_column(self) -> int:
        columns = _time_columns(self._header)
        if len(columns) > 1:
            both = " and ".join(f"'{self._header[column]}'" for column in columns[:2])
            raise self._error(self._header_line, f"{both} could each be the time; rename one")
        return columns[0]

    def read(self, names: Collection[str]) -> Trace:
        for name in names:
            if len(self.names[name]) > 1:
                numbers = " and ".join(str(column + 1) for column in self.names[name][:2])
                problem = f"columns {numbers} are both named '{name}'; rename one"
                raise self._error(self._header_line, problem)
        wanted = sorted({self._time, *(self.names[name][0] for name in names)})
        if self.most_rows * len(wanted) > limits.TRACE_VALUES:
            raise InputError(
                f"{self.path}: rows × columns in use is past the limit of {limits.TRACE_VALUES:,}"
            )
        cells, lines = self._cells(wanted)

        def error(column: int, row: int, problem: str) -> InputError:
            return self._error(lines[row], f"column '{self._header[column][:60]}': {problem}")

        values = read_columns(cells, self._delimiter, error)
        values[self._time] = self._seconds(values[self._time], lines)
        variables = {name: values[self.names[name][0]] for name in names}
        return Trace(values[self._time], variables, lines)

    def _cells(self, wanted: list[int]) -> tuple[dict[int, str], Array]:
        """Return each wanted column as one string, which is far smaller than a list of cells."""
        lines = array.array("q")
        rows = self._rows(lines)
        pieces: dict[int, list[str]] = {column: [] for column in wanted}
        while block := list(itertools.islice(rows, _BLOCK_ROWS)):
            for column, parts in pieces.items():
                parts.append(SEPARATOR.join([row[column] for row in block]))
        if not lines:
            raise self._error(self._header_line, "there are no rows below the header")
        return {column: SEPARATOR.join(parts) for column, parts in pieces.items()}, np.array(lines)

    def _rows(self, lines: array.array[int]) -> Iterator[list[str]]:
        """Yield the rows that hold data, and append the line of each to `lines`."""
        text = itertools.islice(self._lines(), self._header_line, None)
        reader = _reader(map(str.strip, text) if self._delimiter == " " else text, self._delimiter)
        width, time, line = len(self._header), self._time, self._header_line
        try:
            for row in reader:
                line = self._header_line + reader.line_num
                if len(row) != width or not row[time] or row[0][:1] in "# \t":
                    if not "".join(row).strip() or row[0].partition(" ")[0] == "#":
                        continue
                    if len(row) < width or "".join(row[width:]).strip():
                        raise self._error(line, self._wrong_width(len(row)))
                lines.append(line)
                yield row
        except csv.Error as error:
            raise self._error(line + 1, f"not valid CSV ({error}); check the quotes") from None

    def _wrong_width(self, count: int) -> str:
        problem = f"the header has {len(self._header)} columns, but this row has {count}"
        if count > len(self._header) and self._delimiter == ",":
            problem += " (with decimal commas, separate the columns with semicolons)"
        return problem

    def _seconds(self, times: Array, lines: Array) -> Array:
        name = self._header[self._time]
        unit = _name_and_unit(name)[1].lower()
        if unit and unit not in _PER_SECOND:
            problem = f"the unit of '{name[:60]}' is none of s, ms, us, ns, min and h"
            raise self._error(self._header_line, problem)
        seconds = times / _PER_SECOND.get(unit, 1)
        for row in np.flatnonzero(np.abs(seconds) > _LATEST)[:1]:
            raise self._error(
                lines[row],
                f"the time {times[row]:.6g} is too large to be in seconds; give its unit in the "
                f"header, as in 'time [ms]' or 'time [ns]'",
            )
        for row in np.flatnonzero(np.diff(seconds) <= 0)[:1]:
            raise self._error(
                lines[row + 1],
                f"the time must increase from row to row, but {times[row + 1]:.15g} follows "
                f"{times[row]:.15g}; sort the rows and remove repeated times",
            )
        return seconds


def _reader(lines: Iterator[str], delimiter: str) -> Any:
    # Strict, or a quote that is never closed would swallow the rest of the file.
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(_reader(iter([line.strip(" \n")]), delimiter), [])
    except csv.Error:
        return []


def _name_and_unit(cell: str) -> tuple[str, str]:
    found = _WITH_UNIT.fullmatch(cell)
    return (found[1].strip(), found[2].strip()) if found else (cell, "")


def _time_columns(header: list[str]) -> list[int]:
    """A capital T is the time only if nothing else is, since it may be a temperature."""
    names = [_name_and_unit(cell)[0] for cell in header]
    sure = [i for i, name in enumerate(names) if name == "t" or name.lower() == "time"]
    return sure or [i for i, name in enumerate(names) if name == "T"]


def _column_names(header: list[str]) -> dict[str, list[int]]:
    """`wheel speed (m/s)` answers to wheel_speed and wheel_speed_m_s, unless those are taken."""
    exact: dict[str, list[int]] = {}
    derived: dict[str, list[int]] = {}
    for column, cell in enumerate(header):
        if _NAME.fullmatch(cell) and (len(cell) == 1 or not is_reserved(cell)):
            exact.setdefault(cell, []).append(column)
            continue
        texts = (_name_and_unit(cell)[0], cell)
        for name in {"_".join(re.findall(r"\w+(?:\.\w+)*", text)) for text in texts} - {""}:
            unusable = name[0].isdigit() or (len(name) > 1 and is_reserved(name))
            derived.setdefault(f"_{name}" if unusable else name, []).append(column)
    return derived | exact
