"""The few kinds of shape that markers have, and how a solid or a chart is made of them."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.drawing.charts import Band, Chart, Line
from stl_pi2.drawing.palette import INK, NEUTRAL, WALL
from stl_pi2.drawing.svg import ticks
from stl_pi2.drawing.walls import Walls
from stl_pi2.scenario.regions import Solid

_LONGEST_TITLE = 36  # characters
_MOST_TICKS = 4


@dataclass(frozen=True, eq=False)
class Shape:
    """`kind` is strip, segments, triangles, points, ball or text, in two or three coordinates.

    `size` is the width of a line, a point or a ball, or a text's height. `layer` orders flat ones.
    """

    group: str
    kind: str
    points: Array
    colour: str
    size: float = 1.0
    alpha: float = 1.0
    layer: int = 0
    text: str = ""


@dataclass(frozen=True)
class Pen:
    """The width of a line and the height of a text, in the scene's units."""

    width: float
    font: float

    def text(self, group: str, text: str, at: Array, colour: str = INK, scale: float = 1) -> Shape:
        text = text.replace("−", "-")  # RViz's font has no minus sign
        return Shape(group, "text", np.array([at]), colour, scale * self.font, layer=7, text=text)


def filled(outline: Array) -> Array:
    """Return anticlockwise triangles that cover a polygon, concave or not.

    Between the heights of two corners, its edges bound trapezoids, two by two.
    """
    starts, ends = outline, np.roll(outline, -1, axis=0)
    heights, triangles = np.unique(outline[:, 1]), [np.zeros((0, 2))]
    lowest, highest = np.sort([starts[:, 1], ends[:, 1]], axis=0)
    for bottom, top in zip(heights[:-1], heights[1:], strict=True):
        through = (lowest <= bottom) & (highest >= top)
        start, edge = starts[through], (ends - starts)[through]
        below, above = (
            start + edge * ((y - start[:, 1]) / edge[:, 1])[:, None] for y in (bottom, top)
        )
        order = np.argsort(below[:, 0] + above[:, 0])
        left, right = order[::2], order[1::2]
        triangles.append(_quads(below[left], below[right], above[right], above[left]))
    return np.concatenate(triangles)


def _quads(a: Array, b: Array, c: Array, d: Array) -> Array:
    return np.stack([a, b, c, a, c, d], axis=1).reshape(-1, a.shape[1])


def _raised(points: Array, height: float) -> Array:
    return np.column_stack([points, np.full(len(points), height)])


def solid_shape(group: str, solid: Solid, colour: str, alpha: float, layer: int) -> Shape:
    if solid.is_ball:
        return Shape(group, "ball", solid.middle[None], colour, 2 * (solid.radius or 0), alpha)
    lid = filled(solid.outline)
    if solid.heights is None:
        return Shape(group, "triangles", lid, colour, alpha=alpha, layer=layer)
    low, high = (_raised(solid.outline, height) for height in solid.heights)
    sides = _quads(low, np.roll(low, -1, axis=0), np.roll(high, -1, axis=0), high)
    faces = [_raised(lid[::-1], solid.heights[0]), sides, _raised(lid, solid.heights[1])]
    return Shape(group, "triangles", np.concatenate(faces), colour, alpha=alpha)


def walls_shape(walls: Walls) -> Shape:
    left, right, bottom, top = walls.boxes().T / walls.map.resolution
    cells = (bottom, left), (bottom, right), (top, right), (top, left)
    corners = (np.column_stack(walls.map.to_world(*cell)) for cell in cells)
    return Shape("walls", "triangles", _quads(*corners), WALL, layer=2)


def contour(values: Array, points: Array) -> Array:
    """Return segments along which a grid of values is zero (marching squares)."""
    rings = [
        np.stack([a[:-1, :-1], a[1:, :-1], a[1:, 1:], a[:-1, 1:]], axis=2) for a in (values, points)
    ]
    after = [np.roll(ring, -1, axis=2) for ring in rings]
    crossed = ((rings[0] > 0) != (after[0] > 0)) & np.isfinite(rings[0]).all(axis=2)[..., None]
    share = rings[0][crossed] / (rings[0] - after[0])[crossed]
    return rings[1][crossed] + share[:, None] * (after[1] - rings[1])[crossed]


@dataclass(frozen=True, eq=False)
class Panel:
    """A place on the board for a chart."""

    corner: Array
    size: Array

    def at(self, across: Array | float, up: Array | float) -> Array:
        """Return the points at these shares of its width and height."""
        return self.corner + self.size * np.stack(np.broadcast_arrays(across, up), axis=-1)

    def placed(self, chart: Chart, x: Array, y: Array) -> Array:
        """Return the points for a chart's values; one beyond its axes lands on the frame."""
        left, right, bottom, top = chart.bounds
        shares = (x - left) / (right - left), (y - bottom) / (top - bottom)
        return self.at(*(np.clip(share, 0, 1) for share in shares))

    def shapes(self, group: str, chart: Chart, pen: Pen) -> list[Shape]:
        bottom, top = chart.bounds[2:]
        placed = functools.partial(self.placed, chart)
        frame = self.at(np.array([0, 1, 1, 0, 0]), np.array([0, 0, 1, 1, 0]))
        heading = self.at(0.5, 1) + [0, 0.8 * pen.font]
        shapes = [
            Shape(group, "strip", frame, NEUTRAL, pen.width / 2, layer=3),
            pen.text(group, chart.title[:_LONGEST_TITLE], heading),
        ]
        for value, label in ticks(bottom, top, _MOST_TICKS).items():
            at = self.at(0, (value - bottom) / (top - bottom)) - [1.6 * pen.font, 0]
            shapes.append(pen.text(group, label, at, NEUTRAL, 0.75))
        for mark in chart.marks:
            if isinstance(mark, Band):
                lower, upper = placed(mark.x, mark.lower), placed(mark.x, mark.upper)
                on = np.flatnonzero(np.isfinite(mark.lower[:-1] + mark.lower[1:]))
                band = _quads(lower[on], lower[on + 1], upper[on + 1], upper[on])
                shapes.append(Shape(group, "triangles", band, mark.colour, alpha=0.5, layer=2))
            elif isinstance(mark, Line):
                width = pen.width / 2 if mark.dashed else pen.width
                shapes.append(
                    Shape(group, "strip", placed(mark.x, mark.y), mark.colour, width, layer=4)
                )
        return shapes
