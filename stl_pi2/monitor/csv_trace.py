"""A recording in a CSV file. Only the columns that a formula uses are read."""

from __future__ import annotations

import array
import itertools
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from decimal import Decimal
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError
from stl_pi2.logic.monitor_forms import split_text_test
from stl_pi2.monitor.dates import is_date_or_clock, seconds_of
from stl_pi2.monitor.names import Names, letters
from stl_pi2.monitor.table import Table
from stl_pi2.monitor.time_column import Times, in_seconds, likely_unit, unit_named
from stl_pi2.monitor.trace import (
    Series,
    Trace,
    TraceOptions,
    about_holding,
    about_silences,
    check_size,
    clock_text,
    merged,
)
from stl_pi2.monitor.trace_numbers import SEPARATOR, Column, NumberReader, is_number, text_flags


class CsvTrace:
    """Reads three layouts: a full table, a merged one in which each row has one topic's columns,
    and a long one with columns `topic` and `value`, as Foxglove exports a plot.
    """

    def __init__(self, path: Path, options: TraceOptions | None = None) -> None:
        self.path = path
        table = self._table = Table(path, options or TraceOptions())
        keys = [letters(cell) for cell in table.header]
        self._topics: list[str] = []
        if "topic" in keys and "value" in keys:
            self._topic, self._value = keys.index("topic"), keys.index("value")
            rows = table.rows(array.array("q"))
            self._topics = list(dict.fromkeys(row[self._topic].strip() for row in rows))
        columns = Names(table.header)  # a column keeps its name, whatever a cell says
        self.names = Names(table.header + [x for x in self._topics if not columns.in_full(x)])

    def read(self, names: Collection[str]) -> Trace:
        """Return the named signals. For `mode == "idle"`, that is 1 where it is so, else 0."""
        table, width = self._table, len(self._table.header)
        signals = {name: split_text_test(name)[0] for name in names}
        try:
            indices = {name: self.names.index(signal) for name, signal in signals.items()}
        except InputError as error:
            raise table.error(table.header_line, str(error)) from None
        by_topic = any(index >= width for index in indices.values())
        wanted = {*table.time.columns, *(index for index in indices.values() if index < width)}
        wanted |= {self._topic, self._value} if by_topic else set()
        check_size(self.path, table.most_rows, len(wanted))
        cells, lines = table.cells(wanted)
        whole = {
            index: Column(self.path, table.header[index], cells[index], lines) for index in wanted
        }
        numbers = NumberReader(whole.values(), table.delimiter)
        times = self._times(whole, numbers)
        warnings = table.warnings + times.warnings + self.names.abbreviations({*signals.values()})
        if self._topics[1:] and self._value in indices.values():
            warnings.append(f"'value' mixes {len(self._topics)} topics; name the one you mean")

        full = Series("", times.seconds, {}, lines)
        sparse: list[Series] = []
        for name, index in indices.items():
            column, rows = self._own_cells(index, whole)
            text = split_text_test(name)[1]
            if text is not None:
                values = text_flags(column.label, column.texts(), text, warnings)
            elif index == table.time.index:
                values = times.origin + times.seconds
            else:
                values = numbers.read(column)
            if rows is None:
                full.variables[name] = values
            else:
                sparse.append(
                    Series(column.label, times.seconds[rows], {name: values}, lines[rows])
                )
        if by_topic and not full.variables:  # a long table lists one topic after the other
            full = full[np.argsort(full.times, kind="stable")]
        parts = [self._in_order(part, times) for part in (full, *sparse)]
        trace = merged(self.path, parts, times.origin, times.rounding)
        sparser = [part for part in parts if part.variables and len(part.times) < len(trace.times)]
        for about in (about_holding, about_silences):
            warnings += about(sparser, *trace.times[[0, -1]])
        return replace(trace, warnings=warnings)

    def _own_cells(self, index: int, whole: dict[int, Column]) -> tuple[Column, Array | None]:
        """Return a signal's cells, and its rows unless it is in all."""
        if index >= len(self._table.header):
            topic = self.names.labels[index]
            own = [cell.strip() == topic for cell in whole[self._topic].cells.split(SEPARATOR)]
            column = replace(whole[self._value], label=topic)
        elif whole[index].has_gaps and self._waits_for_other_topics(index):
            column = whole[index]
            own = [bool(cell.strip()) for cell in column.cells.split(SEPARATOR)]
        else:
            return whole[index], None
        rows = np.flatnonzero(own)
        if not len(rows):
            raise column.error(0, "it has no value in any row")
        cells = SEPARATOR.join(itertools.compress(column.cells.split(SEPARATOR), own))
        return replace(column, cells=cells, lines=column.lines[rows]), rows

    @cached_property
    def _filled(self) -> tuple[Counter[bytes], set[int]]:
        """How often each choice of cells is filled, and the columns that hold numbers."""
        patterns: Counter[bytes] = Counter()
        numeric = set()
        for row in self._table.rows(array.array("q")):
            pattern = bytes(map(bool, row))
            if pattern not in patterns:
                numeric |= {index for index, cell in enumerate(row) if is_number(cell)}
            patterns[pattern] += 1
        return patterns, numeric - set(self._table.time.columns)

    def _waits_for_other_topics(self, column: int) -> bool:
        """Tell a merged export from a table with holes, which could hide a violation.

        Each row without the column must be another topic's: it has a value in a column with
        another topic's name, or a number in one that is mostly empty when this one is filled.
        """
        header = self._table.header
        if header[self._table.time.index] == "__time":  # PlotJuggler's
            return True
        patterns, numeric = self._filled
        own = {pattern: count for pattern, count in patterns.items() if pattern[column]}
        others = [
            index
            for index, label in enumerate(header)
            if _are_different_topics(label, header[column])
            or (
                index in numeric
                and 2 * sum(count for pattern, count in own.items() if pattern[index])
                < sum(own.values())
            )
        ]
        absent = patterns.keys() - own.keys()
        return all(any(pattern[index] for index in others) for pattern in absent)

    def _times(self, whole: dict[int, Column], numbers: NumberReader) -> Times:
        table, time = self._table, self._table.time
        column = whole[time.index]
        first = column.cells[:100].partition(SEPARATOR)[0]
        if is_date_or_clock(first) and not is_number(first):
            cells = column.cells.split(SEPARATOR)
            if time.date is not None:
                dates = whole[time.date].cells.split(SEPARATOR)
                cells = [_dated(date, cell) for date, cell in zip(dates, cells, strict=True)]
            seconds, warnings = seconds_of(cells, column.error)
            return Times(seconds, warnings=warnings)
        values, warnings = numbers.read(column), []
        for row in np.flatnonzero(np.isinf(values))[:1]:
            raise column.error(int(row), "the time is too large")
        if time.nanoseconds is not None:
            origin = int(values[0])
            return Times(values - origin + numbers.read(whole[time.nanoseconds]) / 1e9, origin)
        unit = unit_named(time.unit)
        if time.unit and unit is None:
            problem = f"the unit of '{column.label[:60]}' is none of s, ms, us, ns, min, h and d"
            raise table.error(table.header_line, problem)
        if unit is None:
            unit, grounds = likely_unit(column.label, values)
            if grounds:
                warnings.append(
                    f"'{column.label}' is taken to be in {unit}, {grounds}; --time-unit sets it"
                )

        def after(start: int) -> Array:
            return numbers.read(column, partial(_less, Decimal(start)))

        return replace(in_seconds(values, unit, after, column.error), warnings=warnings)

    def _in_order(self, series: Series, times: Times) -> Series:
        """A tool may log two messages at one instant, and both count. In a table it is a slip."""
        series = series.without_repeats()
        steps = np.diff(series.times)
        ties_count = self._table.from_a_tool
        for row in np.flatnonzero(steps < 0 if ties_count else steps <= 0)[:1]:
            assert series.lines is not None
            before, after = (clock_text(times.origin, at) for at in series.times[row : row + 2])
            cure = "sort the rows" if steps[row] else "the two have different values, so remove one"
            raise self._table.error(
                series.lines[row + 1],
                f"the time must increase from row to row, but {after} follows {before}; {cure}",
            )
        return series


def _less(start: Decimal, text: str) -> float:
    return float(Decimal(text) - start)


def _dated(date: str, cell: str) -> str:
    """Join a date to a clock time, unless that has its own."""
    return f"{date} {cell}" if re.match(r"\s*[0-9]+:", cell) else cell


def _are_different_topics(label: str, other: str) -> bool:
    return (
        label[:1] == other[:1] == "/" and re.split("[/.]", label)[1] != re.split("[/.]", other)[1]
    )
