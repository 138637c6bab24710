"""Coordinates of regions: numbers, terms of the time, or waypoints."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.parser import Vocabulary
from stl_pi2.logic.terms import TIME, Point, Term, clip, constant, substitute, total
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.expressions import read_term

_MOST_WAYPOINTS = 500


def read_coordinate(entry: Entry) -> Term:
    if not re.search(r"\bt\b", entry.text()):
        return constant(entry.number())
    term = read_term(entry, Vocabulary(variables=(), timed=True))
    if not np.isfinite(values_at([term], 0.0)).all():
        raise entry.error("this is not a finite number at t = 0")
    return term


def read_point(entry: Entry, axes: int) -> Point:
    """Read coordinates, or waypoints that they move through."""
    items = entry.content
    if isinstance(items, list) and items and isinstance(items[0].content, list):
        return read_waypoints(entry, axes)
    return tuple(map(read_coordinate, entry.items(axes)))


def read_waypoints(entry: Entry, *axes: int) -> Point:
    """Read [time, x, y] rows: straight lines between them, and at rest before and after."""
    items = entry.items()
    if not 1 <= len(items) <= _MOST_WAYPOINTS:
        raise entry.error(f"expected 1 to {_MOST_WAYPOINTS} waypoints, each [time, x, y]")
    width = len(items[0].items(*(1 + count for count in axes)))
    rows = np.array([item.numbers(width) for item in items])
    spans = np.diff(rows[:, 0])
    for item, span in zip(items[1:], spans, strict=True):
        if span <= 0:
            raise item.error("a waypoint's time must be later than the one before")
    middles = rows[:-1, 0] + spans / 2
    elapsed = [clip(TIME - m, span / 2) + span / 2 for m, span in zip(middles, spans, strict=True)]
    return tuple(
        total(part * speed for part, speed in zip(elapsed, np.diff(places) / spans, strict=True))
        + places[0]
        for places in rows[:, 1:].T
    )


def values_at(terms: Iterable[Term], time: float) -> Array:
    now = {TIME.name: constant(time)}
    return np.array([(substitute(term, now) if term.variables else term).value for term in terms])
