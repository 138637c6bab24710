"""Reads columns of numbers as spreadsheets write them, and refuses those it would have to guess."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError

SEPARATOR = "\0"  # between a column's cells; no text file holds one

_PLAIN = re.compile(r"[-+0-9.eE\0 \tinfINF]*")
_WORDS = {"true": 1.0, "false": 0.0, "inf": np.inf, "+inf": np.inf, "-inf": -np.inf}
_WORDS |= {"infinity": np.inf, "-infinity": -np.inf}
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

Complaint = Callable[[int, int, str], InputError]  # column, row, problem


def read_columns(columns: dict[int, str], delimiter: str, error: Complaint) -> dict[int, Array]:
    """Convert each column, given as its cells joined by SEPARATOR."""
    proven = {
        column: [mark for mark in ".," if mark in cells and _DECIMAL[mark].search(cells)]
        for column, cells in columns.items()
    }
    in_file = {mark for marks in proven.values() for mark in marks}
    values = {}
    for column, cells in columns.items():
        decimal = proven[column][0] if proven[column] else "."
        mark = "," if "," in cells else "."
        if not proven[column] and mark in cells:  # all are like 1,234, which can be read two ways
            if {mark} != (in_file or {"," if delimiter == ";" else "."}):
                row = cells.count(SEPARATOR, 0, cells.index(mark))
                raise error(
                    column,
                    row,
                    f"in '{cells.split(SEPARATOR)[row].strip()[:40]}', '{mark}' could mark "
                    f"decimals or thousands; save with decimal points and no thousands separator",
                )
            decimal = mark
        values[column] = _read_column(column, cells.replace("−", "-"), decimal, error)
    return values


def _read_column(column: int, cells: str, decimal: str, error: Complaint) -> Array:
    plain = cells.replace(decimal, ".")
    if _OTHER[decimal] not in cells and _PLAIN.fullmatch(plain):
        try:
            return np.fromiter(map(float, plain.split(SEPARATOR)), float)
        except ValueError:
            pass  # the careful way below finds the cell
    numbers = []
    tidy = str.maketrans(decimal, ".", _OTHER[decimal] + _SPACERS)
    for row, cell in enumerate(map(str.strip, cells.split(SEPARATOR))):
        if _NUMBER[decimal].fullmatch(cell):
            numbers.append(float(cell.translate(tidy)))
        elif cell.lower() in _WORDS:
            numbers.append(_WORDS[cell.lower()])
        else:
            raise error(column, row, _fault(cell, decimal))
    return np.array(numbers)


def _fault(cell: str, decimal: str) -> str:
    if cell.lower() in _GAPS:
        found = f"is '{cell}'" if cell else "is missing"
        return f"the value {found}; a gap could hide a violation, so fill it or remove the row"
    if _NUMBER[_OTHER[decimal]].fullmatch(cell):
        return f"'{cell[:40]}' has a decimal '{_OTHER[decimal]}', but other rows have '{decimal}'"
    hint = "; write times in seconds" if re.search(r"\d[:/-]\d", cell) else ""
    return f"'{cell[:40]}' is not a number{hint}"
