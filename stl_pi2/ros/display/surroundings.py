"""What was sensed, and what a simulated plant really holds, as RViz's shapes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from stl_pi2.drawing.charts import Discs, Line, Mark
from stl_pi2.drawing.palette import INK
from stl_pi2.drawing.scene import circle
from stl_pi2.drawing.surroundings import Surroundings, signals_text, snapshot_marks
from stl_pi2.results.sensing_log import Snapshot
from stl_pi2.ros.display.picture import Picture
from stl_pi2.ros.display.shapes import Pen, Shape

_RIM_STRIDE = 3  # of a circle's corners; a crowd has many discs


def sensed_shapes(picture: Picture, snapshot: Snapshot) -> list[Shape]:
    shapes = list(_shapes("sensed", snapshot_marks(snapshot, snapshot.time), picture.pen, layer=5))
    if snapshot.signals:
        text = picture.pen.text(
            "signals", signals_text(snapshot.signals), picture.at(0.5, 0.98), INK
        )
        shapes += picture.on_board([text])
    return shapes


def plant_shapes(picture: Picture, around: Surroundings, time: float) -> list[Shape]:
    shapes = list(_shapes("people", around.moment(time), picture.pen, layer=3))
    for zone in around.obstacles:
        shapes += picture.zone_shapes("obstacles", zone, time, alpha=0.4)
    return shapes


def _shapes(group: str, marks: Sequence[Mark], pen: Pen, layer: int) -> Iterator[Shape]:
    for mark in marks:
        if not isinstance(mark, Discs | Line):
            continue
        places = np.column_stack([mark.x, mark.y])
        if isinstance(mark, Line):
            pairs = np.stack([places[:-1], places[1:]], axis=1)
            ends = pairs[np.isfinite(pairs).all(axis=(1, 2))].reshape(-1, 2)
            yield Shape(group, "segments", ends, mark.colour, pen.width, layer=layer + 1)
        elif mark.radius:
            rim = circle(np.zeros(2), mark.radius)[::_RIM_STRIDE]
            fan = np.stack([0 * rim, rim, np.roll(rim, -1, axis=0)], axis=1).reshape(-1, 2)
            corners = (places[:, None] + fan).reshape(-1, 2)
            yield Shape(group, "triangles", corners, mark.colour, alpha=mark.opacity, layer=layer)
        else:
            yield Shape(group, "points", places, mark.colour, 1.5 * pen.width, layer=layer)
