"""Reads columns of numbers as spreadsheets write them, and refuses those it would have to guess."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError, suggest

SEPARATOR = "\0"  # between a column's cells; no text file holds one

_PLAIN = re.compile(r"[-+0-9.eE\0 \tinfINF]*")
_WORDS = {"true": 1.0, "false": 0.0, "inf": np.inf, "+inf": np.inf, "-inf": -np.inf}
_WORDS |= {"infinity": np.inf, "-infinity": -np.inf, "yes": 1.0, "no": 0.0, "on": 1.0, "off": 0.0}
_GAPS = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none")
_SPACERS = " '’\xa0\u202f"


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:[{grouping}{_SPACERS}][0-9]{{3}})+|[0-9]+)"
    fraction = f"[{decimal}][0-9]"
    return re.compile(rf"[-+]?(?:{whole}(?:{fraction}*)?|{fraction}+)(?:[eE][-+]?[0-9]+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_OTHER = {".": ",", ",": "."}
# A last mark that cannot separate thousands: not three digits after it, or not 1 to 999 before.
_DECIMAL = {
    mark: re.compile(
        rf"[{mark}](?:(?![0-9]{{3}}(?![0-9eE]))|(?<=[0-9]{{4}}.)|(?<![0-9].)"
        rf"|(?<=0.)(?<![0-9]..)|(?<=[{other}][0-9]{{3}}.))"
    )
    for mark, other in _OTHER.items()
}


@dataclass(frozen=True, eq=False)
class Column:
    """`cells` are joined by SEPARATOR, and `lines` are theirs in the file."""

    path: Path
    label: str
    cells: str
    lines: Array

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}:{self.lines[row]}: column '{self.label[:60]}': {problem}")

    @property
    def has_gaps(self) -> bool:
        return 2 * SEPARATOR in f"{SEPARATOR}{self.cells}{SEPARATOR}"

    def texts(self) -> list[str]:
        cells = [cell.strip() for cell in self.cells.split(SEPARATOR)]
        if "" in cells:
            raise self.error(cells.index(""), _fault("", "."))
        return cells


class NumberReader:
    """Settles each column's decimal mark, by the file's other `columns` if its own cells do not."""

    def __init__(self, columns: Iterable[Column], delimiter: str) -> None:
        self._proven = {
            column.label: _proven_marks(column.cells) if _starts_as_numbers(column.cells) else []
            for column in columns
        }
        self._in_file = {mark for marks in self._proven.values() for mark in marks}
        self._usual = "," if delimiter == ";" else "."

    def read(self, column: Column, convert: Callable[[str], float] = float) -> Array:
        cells = column.cells
        marks = self._proven.get(column.label) or _proven_marks(cells)
        decimal = marks[0] if marks else "."
        mark = "," if "," in cells else "."
        if not marks and mark in cells:  # all are like 1,234, which can be read two ways
            if {mark} != (self._in_file or {self._usual}):
                row = cells.count(SEPARATOR, 0, cells.index(mark))
                raise column.error(
                    row,
                    f"in '{cells.split(SEPARATOR)[row].strip()[:40]}', '{mark}' could mark "
                    f"decimals or thousands; save with decimal points and no thousands separator",
                )
            decimal = mark
        return _read_column(column, decimal, convert)


def is_number(cell: str) -> bool:
    cell = cell.strip().replace("−", "-")
    return cell.lower() in _WORDS or any(number.fullmatch(cell) for number in _NUMBER.values())


def text_flags(label: str, cells: Sequence[str], text: str, warnings: list[str]) -> Array:
    """Return 1 where a cell is `text`, else 0. A text that never comes may be misspelt."""
    flags = np.fromiter((cell == text for cell in cells), float, len(cells))
    if not flags.any():
        seen = itertools.islice(dict.fromkeys(cells), 1000)
        warnings.append(f"'{label}' is never \"{text}\"{suggest(text, seen)}")
    return flags


def _proven_marks(cells: str) -> list[str]:
    """Return the marks that some cell shows to be the decimal one: 1,234,567 shows the point."""
    found = [mark for mark in ".," if mark in cells and _DECIMAL[mark].search(cells)]
    return found or [_OTHER[mark] for mark in ".," if re.search(rf"[{mark}]\d{{3}}[{mark}]", cells)]


def _starts_as_numbers(cells: str) -> bool:
    """The points in a date or a topic's name say nothing of how numbers are written."""
    return is_number(cells.lstrip(SEPARATOR + " ")[:100].partition(SEPARATOR)[0])


def _read_column(column: Column, decimal: str, convert: Callable[[str], float]) -> Array:
    cells = column.cells.replace("−", "-")
    plain = cells.replace(decimal, ".")
    if _OTHER[decimal] not in cells and _PLAIN.fullmatch(plain):
        try:
            return np.fromiter(map(convert, plain.split(SEPARATOR)), float)
        except (ValueError, ArithmeticError):
            pass  # the careful way below finds the cell
    numbers = []
    tidy = str.maketrans(decimal, ".", _OTHER[decimal] + _SPACERS)
    for row, cell in enumerate(map(str.strip, cells.split(SEPARATOR))):
        if _NUMBER[decimal].fullmatch(cell):
            numbers.append(convert(cell.translate(tidy)))
        elif cell.lower() in _WORDS:
            numbers.append(_WORDS[cell.lower()])
        else:
            raise column.error(row, _fault(cell, decimal))
    return np.array(numbers)


def _fault(cell: str, decimal: str) -> str:
    if cell.lower() in _GAPS:
        found = f"is '{cell}'" if cell else "is missing"
        return f"the value {found}; a gap could hide a violation, so fill it or remove the row"
    if _NUMBER[_OTHER[decimal]].fullmatch(cell):
        return f"'{cell[:40]}' has a decimal '{_OTHER[decimal]}', but other rows have '{decimal}'"
    hint = f'; compare text as in NAME == "{cell[:40]}"' if cell[0].isalpha() else ""
    return f"'{cell[:40]}' is not a number{hint}"
