"""Draws a chart as inline SVG. The report's style sheet gives it its looks."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Sequence
from html import escape

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.drawing.charts import (
    Area,
    Band,
    Bounds,
    Chart,
    Discs,
    Dots,
    Image,
    Line,
    Mark,
    Shape,
    Span,
    label_place,
)

_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 14, 8, 38
_THINNEST_SPAN = 2.0  # pixels, so that an instant shows
_SPECK = 3.0  # pixels
_FINE = 8  # paths are in whole eighths of a pixel: short, and quick to print


class Frame:
    """The plotting area of a chart, in pixels from its top left corner."""

    def __init__(self, chart: Chart, width: int, height: int) -> None:
        self.left, self.right, self.bottom, self.top = chart.bounds
        self.width, self.height = width - _LEFT - _RIGHT, height - _TOP - _BOTTOM
        if chart.is_map:
            self.height = round(self.width * (self.top - self.bottom) / (self.right - self.left))

    def x(self, values: Array) -> Array:
        return np.clip((values - self.left) / (self.right - self.left), -50, 50) * self.width

    def y(self, values: Array) -> Array:
        return np.clip((self.top - values) / (self.top - self.bottom), -50, 50) * self.height


def figure(chart: Chart, frame: Frame, overlay: str = "", legend: bool = True) -> str:
    """Return an HTML figure. `overlay` is SVG, in the frame's pixels, to put on top."""
    marks = drawn(chart.marks, frame)
    names = _names([mark for mark in chart.marks if isinstance(mark, Area) and mark.name], frame)
    size = f"{frame.width + _LEFT + _RIGHT} {frame.height + _TOP + _BOTTOM}"
    area = f'width="{frame.width}" height="{frame.height}"'
    return (
        f"<figure><figcaption><b>{escape(chart.title)}</b>{keys([chart]) if legend else ''}"
        f'</figcaption><svg viewBox="{-_LEFT} {-_TOP} {size}" role="img" '
        f'aria-label="{escape(f"{chart.title}: {chart.y_label} against {chart.x_label}")}">'
        f"{_axes(chart, frame)}<svg {area}>{marks}{overlay}{names}</svg>"
        f'<rect class="frame" {area}/></svg></figure>'
    )


def drawn(marks: Sequence[Mark], frame: Frame) -> str:
    return "".join(_mark(mark, frame) for mark in marks)


def keys(charts: list[Chart]) -> str:
    """Return the HTML legend that the charts share."""
    marks = [m for c in charts for m in c.marks if isinstance(m, Line | Band | Span | Dots | Discs)]
    found = {}
    for mark in marks:
        if isinstance(mark, Line) and not mark.highlight:
            kind = "dashed" if mark.dashed else "solid"
        else:
            kind = "point" if isinstance(mark, Dots | Discs) else "band"
        swatch = f'<i class="{kind}" style="color:{mark.colour}"></i>'
        found[mark.label] = f'<span class="key">{swatch}{escape(mark.label)}</span>'
    return "".join(key for label, key in found.items() if label)


def ticks(low: float, high: float, most: int) -> dict[float, str]:
    """Return round values between the ends, with labels that tell them apart."""
    rough = (high - low) / most
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough * 0.999)
    multiples = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    digits = max(6, math.ceil(math.log10(max(abs(low), abs(high)) / step)) + 1)
    return {k * step: f"{k * step:.{digits}g}".replace("-", "−") for k in multiples}


def _axes(chart: Chart, frame: Frame) -> str:
    across = ticks(frame.left, frame.right, frame.width // 48)
    up = ticks(frame.bottom, frame.top, max(2, frame.height // (48 if chart.is_map else 19)))
    grid, labels = [], []
    for x, text in zip(frame.x(np.array(list(across))).tolist(), across.values(), strict=True):
        grid.append(f"M{x:.1f} 0v{frame.height}")
        labels.append(f'<text x="{x:.1f}" y="{frame.height + 15}">{text}</text>')
    for y, text in zip(frame.y(np.array(list(up))).tolist(), up.values(), strict=True):
        grid.append(f"M0 {y:.1f}h{frame.width}")
        labels.append(f'<text class="end" x="-5" y="{y + 4:.1f}">{text}</text>')
    return (
        f'<path class="grid" d="{"".join(grid)}"/>{"".join(labels)}'
        f'<text x="{frame.width // 2}" y="{frame.height + 32}">{escape(chart.x_label)}</text>'
        f'<text transform="rotate(-90)" x="{-frame.height // 2}" y="{11 - _LEFT}">'
        f"{escape(chart.y_label)}</text>"
    )


def _mark(mark: Mark, frame: Frame) -> str:
    if isinstance(mark, Shape):
        return f'<rect class="shape" color="{mark.colour}" {_box(mark.bounds, frame)}/>'
    if isinstance(mark, Area):
        x, y = frame.x(mark.outline[:, 0]), frame.y(mark.outline[:, 1])
        outline = [_path(x, y) + "z"] if np.isfinite(x + y).all() else []
        return _scaled("area faint" if mark.faint else "area", mark.colour, outline)
    if isinstance(mark, Image):
        return (
            f'<image preserveAspectRatio="none" {_box(mark.bounds, frame)} '
            f'href="data:image/png;base64,{_png(mark)}"/>'
        )
    if isinstance(mark, Span):
        start, end = frame.x(np.array([mark.start, mark.end]))
        return (
            f'<rect class="span" color="{mark.colour}" x="{start:.1f}" '
            f'width="{max(end - start, _THINNEST_SPAN):.1f}" height="{frame.height}"/>'
        )
    across = frame.x(mark.x)
    if isinstance(mark, Band):
        lower, upper = frame.y(mark.lower), frame.y(mark.upper)
        outlines = [
            _path(np.append(across[part], across[part][::-1]), np.append(upper[part], back)) + "z"
            for part in _stretches(lower + upper)
            for back in [lower[part][::-1]]
        ]
        return _scaled("band", mark.colour, outlines)
    down = frame.y(mark.y)
    if isinstance(mark, Discs):
        return _discs(mark, across, down, frame)
    if isinstance(mark, Dots):
        kind = "dot hollow" if mark.hollow else "dot"
        return "".join(
            f'<circle class="{kind}" color="{mark.colour}" cx="{x:.1f}" cy="{y:.1f}" r="3.5"/>'
            for x, y in zip(across.tolist(), down.tolist(), strict=True)
            if math.isfinite(x + y)
        )
    pieces = [_path(across[part], down[part]) + "h0" for part in _stretches(across + down)]
    kind = "line highlight" if mark.highlight else "line dashed" if mark.dashed else "line"
    return _scaled(kind, mark.colour, pieces)


def _discs(discs: Discs, across: Array, down: Array, frame: Frame) -> str:
    """Each is the round cap of a line of no length, which takes the fewest characters."""
    width = 2 * discs.radius / (frame.right - frame.left) * frame.width or _SPECK
    points = np.column_stack([across, down]).round(1 if discs.radius else 0)
    data = "".join(f"M{x:g} {y:g}h0" for x, y in np.unique(points, axis=0).tolist())
    style = f"stroke-width:{width:.1f};opacity:{discs.opacity}"
    return f'<path class="line" color="{discs.colour}" style="{style}" d="{data}"/>' if data else ""


def _box(bounds: Bounds, frame: Frame) -> str:
    left, right = frame.x(np.array(bounds[:2]))
    bottom, top = frame.y(np.array(bounds[2:]))
    return f'x="{left:.1f}" y="{top:.1f}" width="{right - left:.1f}" height="{bottom - top:.1f}"'


def _png(image: Image) -> str:
    import PIL.Image  # only a scenario with a map pays for loading it

    picture, content = PIL.Image.fromarray(image.opacity), io.BytesIO()
    picture.putpalette(bytes.fromhex(image.colour[1:]) * 256)
    picture.save(content, "png", transparency=bytes(range(256)))
    return base64.b64encode(content.getvalue()).decode()


def _names(areas: list[Area], frame: Frame) -> str:
    texts, pixel = [], (frame.right - frame.left) / frame.width
    for area in areas:
        place, inside = label_place(area, (7 * len(area.name) + 10) * pixel, 40 * pixel)
        x, y = float(frame.x(place[0])), max(float(frame.y(place[1])) + (4 if inside else -5), 12)
        texts.append(
            f'<text class="name" color="{area.colour}" x="{x:.1f}" y="{y:.1f}">'
            f"{escape(area.name)}</text>"
        )
    return "".join(texts)


def _stretches(values: Array) -> list[slice]:
    """Return the runs of finite values."""
    finite = np.concatenate([[False], np.isfinite(values), [False]])
    edges = np.flatnonzero(finite[1:] != finite[:-1]).tolist()
    return [slice(*ends) for ends in zip(edges[::2], edges[1::2], strict=True)]


def _path(x: Array, y: Array) -> str:
    points = np.rint(np.column_stack([x, y]) * _FINE).astype(int)
    moves = (points[1:] - points[:-1]).ravel().tolist()
    return f"M{points[0, 0]} {points[0, 1]}l0 0" + " %d" * len(moves) % tuple(moves)


def _scaled(kind: str, colour: str, pieces: list[str]) -> str:
    data = "".join(pieces)
    return f'<path class="{kind}" color="{colour}" transform="scale({1 / _FINE})" d="{data}"/>'
