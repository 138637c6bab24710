"""Charts as plain data, which `svg` and `plots` both draw. NaN and infinity leave a gap."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array

Bounds = tuple[float, float, float, float]  # least x, greatest x, least y, greatest y

TIME_AXIS = "time (s)"
_HUGE = 1e100  # beyond this a value is on its way to infinity, and axis arithmetic overflows
_BUCKETS = 200
_LABEL_HEIGHT = 0.75  # of an area: above its middle, where a robot often ends


@dataclass(frozen=True, eq=False)
class Line:
    x: Array
    y: Array
    colour: str
    label: str = ""
    dashed: bool = False
    highlight: bool = False  # wide and pale, to mark a part of another line


@dataclass(frozen=True, eq=False)
class Dots:
    x: Array
    y: Array
    colour: str
    hollow: bool = False
    label: str = ""


@dataclass(frozen=True, eq=False)
class Discs:
    """See-through discs of one radius in the chart's units. With none, they are small specks."""

    x: Array
    y: Array
    radius: float
    colour: str
    label: str = ""
    faint: bool = False

    @property
    def opacity(self) -> float:
        return 0.25 if self.faint else 0.45 if self.radius else 1.0


@dataclass(frozen=True, eq=False)
class Band:
    x: Array
    lower: Array
    upper: Array
    colour: str
    label: str = ""


@dataclass(frozen=True)
class Shape:
    """A rectangle."""

    bounds: Bounds
    colour: str


@dataclass(frozen=True, eq=False)
class Area:
    """A polygon (corners, 2). A faint one is where something is at another time."""

    outline: Array
    colour: str
    name: str = ""
    faint: bool = False


@dataclass(frozen=True, eq=False)
class Image:
    """One colour, with an opacity from 0 to 255 for each pixel; the first row is the top."""

    bounds: Bounds
    opacity: Array
    colour: str


@dataclass(frozen=True)
class Span:
    """A stretch of the x axis, shaded over the chart's whole height."""

    start: float
    end: float
    colour: str
    label: str = ""


Mark = Line | Dots | Discs | Band | Shape | Area | Image | Span


@dataclass(frozen=True, eq=False)
class Chart:
    """`bounds` are the axes' ends; a map has the same scale on both. `rows` name y = 0, 1, ..."""

    title: str
    x_label: str
    y_label: str
    marks: list[Mark]
    bounds: Bounds
    is_map: bool = False
    rows: tuple[str, ...] = ()


def drawable(values: Array) -> Array:
    """Return the values with NaN in place of those that no axis can hold."""
    return np.where(np.abs(values) < _HUGE, values, np.nan)


def extent(arrays: list[Array], margin: float = 0.06) -> tuple[float, float]:
    """Return the ends of an axis that holds all drawable values; never an empty one."""
    values = np.concatenate([np.zeros(0), *map(np.ravel, arrays)])
    values = values[np.abs(values) < _HUGE]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    size = max(abs(low), abs(high))
    if high - low <= 1e-9 * size or size < 1 / _HUGE:
        half = 0.1 * size if size > 1 / _HUGE else 1.0
        return low - half, high + half
    return low - margin * (high - low), high + margin * (high - low)


def vertical_extent(marks: list[Mark]) -> tuple[float, float]:
    curves = [mark.y for mark in marks if isinstance(mark, Line | Dots)]
    edges = [edge for mark in marks if isinstance(mark, Band) for edge in (mark.lower, mark.upper)]
    return extent(curves + edges)


def series(x: Array, y: Array, colour: str, label: str = "", dashed: bool = False) -> Line:
    """Return a curve with no more points than it needs."""
    kept = telling_samples(y)
    return Line(x[kept], y[kept], colour, label, dashed)


def label_place(area: Area, least_width: float, least_height: float) -> tuple[Array, bool]:
    """Return where an area's name goes, and whether that is inside it or just above."""
    low, high = area.outline.min(axis=0), area.outline.max(axis=0)
    starts, ends = area.outline, np.roll(area.outline, -1, axis=0)
    height = low[1] + _LABEL_HEIGHT * (high[1] - low[1])
    crossed = (starts[:, 1] > height) != (ends[:, 1] > height)
    (x, y), (across, up) = starts[crossed].T, (ends - starts)[crossed].T
    # A concave polygon's middle may be outside it, so take its widest stretch at that height.
    stretches = np.sort(x + (height - y) * across / up).reshape(-1, 2)
    left, right = max(stretches.tolist(), key=lambda ends: ends[1] - ends[0], default=(0, 0))
    if right - left > least_width and high[1] - low[1] > least_height:
        return np.array([(left + right) / 2, height]), True
    return np.array([(low[0] + high[0]) / 2, high[1]]), False


def telling_samples(*series: Array) -> Array:
    """Return the indices worth drawing: each stretch's extremes, so that no spike is lost."""
    count = len(series[0])
    keep = np.full(count, count <= 2 * _BUCKETS)
    width = -(-count // _BUCKETS)
    if not keep.all():
        starts = np.arange(0, count, width)
        for values in series:
            missing = np.isnan(values)
            padded = np.empty(len(starts) * width)
            for fill, choose in ((np.inf, np.argmin), (-np.inf, np.argmax)):
                padded[:count], padded[count:] = np.where(missing, fill, values), fill
                keep[starts + choose(padded.reshape(-1, width), axis=1)] = True
            edges = np.flatnonzero(missing[1:] != missing[:-1])
            keep[edges] = keep[edges + 1] = True
        keep[[0, -1]] = True
    return np.flatnonzero(keep)
