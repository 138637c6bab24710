"""The layout of a CSV file: its delimiter, header, row of units and time column, and its rows."""

from __future__ import annotations

import array
import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from stl_pi2 import limits
from stl_pi2.arrays import Array
from stl_pi2.errors import InputError, suggest
from stl_pi2.monitor.dates import is_date_or_clock
from stl_pi2.monitor.headerless import echoed_columns, starts_with_a_stamp
from stl_pi2.monitor.names import Names
from stl_pi2.monitor.time_column import time_column, time_columns, unit_named, usual_time_columns
from stl_pi2.monitor.trace import TraceOptions
from stl_pi2.monitor.trace_numbers import SEPARATOR
from stl_pi2.text import read_text

_HEADER_LINES = 200  # how far down the header may be
_BLOCK_CHARACTERS = 1 << 16
_BLOCK_ROWS = 512  # few enough that the garbage collector never has many lists to scan
_DELIMITERS = ",;\t| "
_NUMERIC = re.compile(r"\s*[-+−]?[.,]?\d")


@dataclass(frozen=True)
class _Top:
    """`line` is the header's, or that before the first row if the file has no header."""

    line: int
    delimiter: str
    header: list[str]
    warning: str = ""


class Table:
    """`from_a_tool` if a logger wrote it, so that its rows are as they came and not by mistake."""

    def __init__(self, path: Path, options: TraceOptions) -> None:
        self.path, self._options = path, options
        self._text = read_text(path, limits.TRACE_BYTES)
        lines = enumerate(itertools.islice(self._lines(), _HEADER_LINES), 1)
        self._top = [(number, line) for number, line in lines if line.strip(",;| \t\n")]
        if not self._top:
            raise InputError(f"{path}: the file is empty")
        top = self._given_columns() if options.columns else self._find_header()
        self.header_line, self.delimiter, self.header = top.line, top.delimiter, top.header
        self.warnings = [top.warning] if top.warning else []
        self._skipped = top.line
        self.time = time_column(self.header, self._time_index())
        self._read_row_of_units()
        rostopic = self.header[0].lower() == "time" and self.header[-1][:5].lower() == "field"
        self.from_a_tool = rostopic or not usual_time_columns(self.header)
        if options.unit:
            self.time = replace(self.time, unit=options.unit)
        elif not self.time.unit and self._is_rostopic_time(rostopic):
            self.time = replace(self.time, unit="ns")
        self.most_rows = self._text.count("\n") + 1 - self._skipped

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}:{max(line, 1)}: {problem}")

    def _lines(self) -> Iterator[str]:
        start = 0
        while start < len(self._text):
            end = self._text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(self._text)
            yield from io.StringIO(self._text[start:end])
            start = end

    def _is_rostopic_time(self, has_fields: bool) -> bool:
        """`rostopic echo -p` writes %time, and every stamp, in whole nanoseconds."""
        index, top = self.time.index, dict(self._top).get(self.header_line, "")
        if not top.lstrip('" ').lower().startswith("%time"):
            return False
        if index and not self.header[index].endswith("stamp"):
            return False
        below = self._below(self._skipped, self.delimiter)
        times = [row[index].strip() for row in below if index < len(row)]
        if not times or not all(time.isdigit() for time in times):
            return False
        if not has_fields and all(time.endswith("0" * 5) for time in times):  # a simulator's steps
            self.warnings.append(
                "'%time' is taken to be in ns, as rostopic writes it; --time-unit sets it"
            )
            return True
        return has_fields

    def _time_columns(self, header: list[str]) -> list[int]:
        if self._options.time is None:
            return time_columns(header)
        return Names(header).matches(self._options.time)

    def _find_header(self) -> _Top:
        """Take the first line that names the time and fits the rows below it; titles do not."""
        found: list[tuple[tuple[bool, ...], _Top]] = []
        for number, line in self._top:
            if _NUMERIC.match(line) and any(not any(rank[:2]) for rank, _ in found):
                continue  # a row below a header that fits
            for delimiter in _DELIMITERS:
                cells = _header_cells(line, delimiter)
                if columns := self._time_columns(cells):
                    top, column = _Top(number, delimiter, cells), columns[0]
                elif starts_with_a_stamp(cells):
                    top, column = _Top(number - 1, delimiter, *echoed_columns(cells)), 0
                else:
                    continue
                unusual, has_values = not usual_time_columns(cells), any(map(_is_time, cells))
                form = len(cells) == 1, unusual, delimiter == " ", has_values
                found.append(((*self._misfits(top, column), *form), top))
            if any(not any(rank) for rank, _ in found):
                break
        if found:
            return min(found, key=lambda candidate: candidate[0])[1]
        number, line = self._top[0]
        if self._options.time is not None:
            cells = max((_header_cells(line, mark) for mark in _DELIMITERS), key=len)
            hint = suggest(self._options.time, cells)
            raise self.error(number, f"--time: no column is named '{self._options.time}'{hint}")
        raise self.error(
            number,
            f"no header with a column named t or time; the file starts {line.strip()[:60]!r}. "
            f"Name the time column with --time, or all columns with --columns",
        )

    def _below(self, line: int, delimiter: str, backwards: bool = False) -> Iterator[list[str]]:
        """Yield those of the file's first rows that come after `line`, without comments."""
        for number, text in reversed(self._top) if backwards else self._top:
            if number > line and not _is_comment(row := _split(text, delimiter)):
                yield row

    def _misfits(self, top: _Top, time: int) -> tuple[bool, bool]:
        """Say whether the next row lacks a time, and whether one further down has another shape."""
        rows, width = self._below(top.line, top.delimiter), len(top.header)
        first = next(rows, [])
        if _is_row_of_units(first, time):
            first = next(rows, [])
        last = next(self._below(top.line, top.delimiter, backwards=True), [])
        fits = len(last) >= width and not any(last[width:]) and _is_time(last[time])
        return not _is_time("".join(first[time : time + 1])), not fits

    def _given_columns(self) -> _Top:
        """The rows start with the first that has a time in its place. Any header is passed over."""
        names = list(self._options.columns or ())
        for column in self._time_columns(names)[:1]:
            for (number, line), delimiter in itertools.product(self._top, ";\t|, "):
                cells = _split(line, delimiter)  # commas late, as they may mark decimals
                if len(cells) >= max(len(names), 2) and _is_time(cells[column]):
                    unnamed = [""] * (len(cells) - len(names))
                    return _Top(number - 1, delimiter, names + unnamed)
            raise InputError(
                f"{self.path}: --columns: no row has {len(names)} columns with a time in "
                f"column {column + 1}"
            )
        raise InputError("--columns: call one of them t, or two sec and nanosec, or give --time")

    def _time_index(self) -> int:
        columns = self._time_columns(self.header)
        if not columns:
            raise self.error(self.header_line, f"--time: no column is named '{self._options.time}'")
        if len(columns) > 1:
            both = " and ".join(f"'{self.header[column]}'" for column in columns[:2])
            problem = f"{both} could each be the time; rename one, or choose with --time"
            raise self.error(self.header_line, problem)
        return columns[0]

    def _read_row_of_units(self) -> None:
        for number, line in self._top:
            if number > self.header_line and not _is_comment(row := _split(line, self.delimiter)):
                if _is_row_of_units(row, self.time.index):
                    unit = row[self.time.index].strip("[]()-– ") or self.time.unit
                    self._skipped, self.time = number, replace(self.time, unit=unit)
                return

    def cells(self, wanted: Collection[int]) -> tuple[dict[int, str], Array]:
        """Return each wanted column as one string, far smaller than a list, and the rows' lines."""
        lines = array.array("q")
        rows = self.rows(lines)
        pieces: dict[int, list[str]] = {column: [] for column in wanted}
        while block := list(itertools.islice(rows, _BLOCK_ROWS)):
            for column, parts in pieces.items():
                parts.append(SEPARATOR.join([row[column] for row in block]))
        if not lines:
            raise self.error(self.header_line, "there are no rows below the header")
        return {column: SEPARATOR.join(parts) for column, parts in pieces.items()}, np.array(lines)

    def rows(self, lines: array.array[int]) -> Iterator[list[str]]:
        """Yield the rows that hold data, and append the line of each to `lines`."""
        text = itertools.islice(self._lines(), self._skipped, None)
        reader = _reader(map(str.strip, text) if self.delimiter == " " else text, self.delimiter)
        width, time, line = len(self.header), self.time.index, self._skipped
        title = self.header[time]
        try:
            for row in reader:
                line = self._skipped + reader.line_num
                odd = len(row) != width or not row[time] or row[time] == title
                if odd or row[0][:1] in "#% \t":
                    if self._holds_no_data(row):
                        continue
                    if len(row) < width or "".join(row[width:]).strip():
                        raise self.error(line, self._wrong_width(len(row)))
                lines.append(line)
                yield row
        except csv.Error as error:
            raise self.error(line + 1, f"not valid CSV ({error}); check the quotes") from None

    def _holds_no_data(self, row: list[str]) -> bool:
        """An empty row, a comment, or the header again where two files were joined."""
        if not "".join(row).strip() or _is_comment(row):
            return True
        return [cell.strip().lstrip("#%\ufeff") for cell in row[: len(self.header)]] == self.header

    def _wrong_width(self, count: int) -> str:
        problem = f"the header has {len(self.header)} columns, but this row has {count}"
        if count > len(self.header) and self.delimiter == ",":
            problem += " (with decimal commas, separate the columns with semicolons)"
        return problem


def _reader(lines: Iterator[str], delimiter: str, strict: bool = True) -> Any:
    # Strict, or a quote that is never closed would swallow the rest of the file.
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _split(line: str, delimiter: str) -> list[str]:
    """Split one line, whose last cell may go on in the next."""
    try:
        return next(_reader(iter([line.strip(" \n")]), delimiter, strict=False), [])
    except csv.Error:
        return []


def _header_cells(line: str, delimiter: str) -> list[str]:
    cells = [cell.strip() for cell in _split(line.lstrip("#%"), delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return [cell.lstrip("%") for cell in cells[:1]] + cells[1:]


def _is_comment(row: list[str]) -> bool:
    return bool(row) and row[0].partition(" ")[0] == "#"


def _is_time(cell: str) -> bool:
    return bool(_NUMERIC.match(cell)) or is_date_or_clock(cell)


def _is_row_of_units(row: list[str], time: int) -> bool:
    if time >= len(row) or re.search(r"\d", row[time]):
        return False
    return bool(unit_named(row[time])) or not (any(map(_NUMERIC.match, row)) or time_columns(row))
