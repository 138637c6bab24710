"""Recorded people, from waypoints or a CSV file. They do not react to the robots."""

from __future__ import annotations

import csv
import hashlib
import io
import os
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stl_pi2 import limits
from stl_pi2.arrays import Array
from stl_pi2.errors import InputError
from stl_pi2.scenario.document import Entry
from stl_pi2.text import read_text

_HEADER = ("t", "person", "x", "y")
_HEADINGS = [  # that each column may have
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(t|time) ?(\(s\)|\[s\])?",
        "person|id",
        r"x ?(\(m\)|\[m\])?",
        r"y ?(\(m\)|\[m\])?",
    )
]
_COMMENT = re.compile(r"#(?![A-Z/]+[\d/]*[!?]?$)")  # but not a spreadsheet's #N/A or #DIV/0!
_DELIMITERS = ",;\t| "
_HEADER_LINES = 50  # how far down the header may be


@dataclass(frozen=True, eq=False)
class Crowd:
    """Each person appears at their first waypoint, walks straight to the next, and vanishes."""

    walks: tuple[Array, ...]  # for each person, rows of time, x and y

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Crowd) and self.file() == other.file()

    @cached_property
    def spans(self) -> Array:
        """(people, 2): when each appears and vanishes."""
        return np.array([walk[[0, -1], 0] for walk in self.walks])

    def present(self, start: float, end: float) -> list[int]:
        """Return who is there at some time from `start` to `end`."""
        appear, vanish = self.spans.T
        return np.flatnonzero((appear <= end) & (vanish >= start)).tolist()

    def places(self, person: int, times: Array | float) -> Array:
        """Return (..., 2). Before and after a walk, this is its first and last place."""
        when, *axes = self.walks[person].T
        return np.stack([np.interp(times, when, axis) for axis in axes], axis=-1)

    def top_speed(self, person: int) -> float:
        seconds, across, up = np.diff(self.walks[person], axis=0).T
        return float((np.hypot(across, up) / seconds).max(initial=0.0))

    def at(self, time: float) -> dict[Hashable, Array]:
        return {person: self.places(person, time) for person in self.present(time, time)}

    def file(self) -> tuple[str, bytes]:
        """Return a CSV file of these walks, after a name that changes with them."""
        lines = [",".join(_HEADER)]
        for person, walk in enumerate(self.walks):
            lines += [f"{time!r},{person},{x!r},{y!r}" for time, x, y in walk.tolist()]
        content = "\n".join([*lines, ""]).encode()
        return f"tracks-{hashlib.sha256(content).hexdigest()[:12]}.csv", content


def read_walks(entry: Entry) -> Crowd:
    """Read a list of [time, x, y] for each person."""
    if isinstance(entry.content, list) or not entry.named():
        raise entry.error(
            "expected a CSV file, or waypoints by name: {ann: [[0, 1, 2], [5, 3, 2]]}"
        )
    walks = []
    for person in entry.named().values():
        items = person.items()
        if len(items) < 2 or not isinstance(items[0].content, list):
            raise person.error(
                "expected two or more waypoints, each [time, x, y]: a person appears at the "
                "first and vanishes at the last"
            )
        walks.append(np.array([item.numbers(3) for item in items]))
        for item, span in zip(items[1:], np.diff(walks[-1][:, 0]), strict=True):
            if span <= 0:
                raise item.error("a waypoint's time must be later than the one before")
    return Crowd(tuple(walks))


def read_crowd_file(entry: Entry, folders: Sequence[Path], attached: Mapping[str, bytes]) -> Crowd:
    """Read an attached CSV file, or else the first of its name in `folders`."""
    name = entry.text()
    paths = [folder / os.path.expanduser(name) for folder in folders]
    path = next(filter(os.path.exists, paths), paths[0])
    try:
        text = attached[name].decode() if name in attached else read_text(path, limits.CROWD_BYTES)
        return _parse(text, path)
    except InputError as error:
        raise entry.error(str(error)) from None
    except csv.Error as error:
        raise entry.error(f"{path}: not valid CSV: {error}") from None


def _parse(text: str, path: Path) -> Crowd:
    walks: dict[str, dict[float, tuple[float, float]]] = defaultdict(dict)
    for place, (time, person, x, y) in _rows(text, path):
        if not person.text():
            raise person.error("expected a name or a number")
        point = x.number(), y.number()
        if walks[person.text()].setdefault(time.number(), point) != point:
            raise InputError(f"{place}: '{person.text()[:40]}' is in two places at {time.text()} s")
    if not walks:
        raise InputError(f"{path}: there is no row below the header")
    rows = ([(time, *walk[time]) for time in sorted(walk)] for walk in walks.values())
    return Crowd(tuple(map(np.array, rows)))


def _rows(text: str, path: Path) -> Iterator[tuple[str, list[Entry]]]:
    """Yield each row's place in the file, and its cells in the order of `_HEADER`."""
    lines = text.split("\n")
    header_line, delimiter, header, columns = _find_header(lines, path)
    reader = _reader("\n".join(lines[header_line:]), delimiter)
    for cells in reader:
        place = f"{path}:{header_line + reader.line_num}"
        if not "".join(cells).strip() or _COMMENT.match(cells[0]) or cells == header:
            continue
        if len(cells) <= max(columns) or "".join(cells[len(header) :]).strip():
            raise InputError(f"{place}: expected {len(header)} values, found {len(cells)}")
        if delimiter == ";":  # as spreadsheets write where decimals take a comma
            cells = [cell.replace(",", ".") for cell in cells]
        yield place, [Entry(cells[column], place, header[column].strip()) for column in columns]


def _find_header(lines: list[str], path: Path) -> tuple[int, str, list[str], list[int]]:
    """Return the header's line, the delimiter, the headings, and where those of `_HEADER` are."""
    for number, line in enumerate(lines[:_HEADER_LINES], start=1):
        for delimiter in _DELIMITERS:
            header: list[str] = next(_reader(line.removeprefix("#"), delimiter), [])
            found = [
                [column for column, cell in enumerate(header) if heading.fullmatch(cell.strip())]
                for heading in _HEADINGS
            ]
            if all(len(columns) == 1 for columns in found):
                return number, delimiter, header, [column for (column,) in found]
    raise InputError(f"{path}: expected a header that names each of t, person, x and y once")


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
