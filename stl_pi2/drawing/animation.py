"""The player of a report: the scene's views, with robots and regions that move in them."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.drawing import svg
from stl_pi2.drawing.charts import Chart, Mark, drawable
from stl_pi2.drawing.page import filled
from stl_pi2.drawing.scene import Body, Scene
from stl_pi2.drawing.views import ABOVE, Episode, Plane, planes_of

CURSOR = '<line class="cursor" y2="100%"/>'  # an overlay for a chart over the episode's time
_FRAMES = 400
_ARROW, _DOT = '<path d="M11 0L-7 7L-3 0L-7 -7z"/>', '<circle r="7"/>'
_MARKER_RADIUS = 14.0  # pixels; in a smaller body the marker shrinks, so as not to hide its size
_SMALLEST_MARKER = 0.3


@dataclass(frozen=True)
class Animation:
    """HTML for each view, and the script that goes at the end of the page."""

    figures: list[str]
    script: str


def animated(
    scene: Scene, episode: Episode, views: Sequence[Chart], moment: Callable[[float], list[Mark]]
) -> Animation:
    """`views` has a chart for each of the scene's planes. `moment` has more to see from above."""
    times, states = episode.thinned(_FRAMES)
    movers = [
        (zone, [zone.at(time) for time in times.tolist()]) for zone in scene.zones if zone.moves
    ]
    figures, tracks, regions, moments = [], [], [], []
    for plane, chart in zip(planes_of(scene), views, strict=True):
        frame, overlay = svg.Frame(chart, 560, 560), []
        if plane == ABOVE:
            overlay.append('<g id="moment"></g>')
            moments = [svg.drawn(moment(time), frame) for time in times.tolist()]
        for zone, solids in movers:
            overlay.append(f'<path class="shape moving" color="{zone.colour}"/>')
            regions.append(_outlines([plane.outline(s, chart.bounds) for s in solids], frame))
        for body in scene.bodies:
            overlay.append(_marker(body, plane, frame))
            tracks.append(_track(body, plane, frame, states))
        figures.append(svg.figure(chart, frame, "".join(overlay)))
    data = {"times": times.tolist(), "tracks": tracks, "regions": regions}
    if any(moments):
        data["moments"] = moments
    return Animation(figures, filled("player.html", data=json.dumps(data, separators=(",", ":"))))


def _marker(body: Body, plane: Plane, frame: svg.Frame) -> str:
    marker = _ARROW if body.heading_row is not None and plane == ABOVE else _DOT
    if body.radius:
        radius = min(body.radius / (frame.right - frame.left), 1) * frame.width
        scale = np.clip(radius / _MARKER_RADIUS, _SMALLEST_MARKER, 1)
        outline = f'<circle class="shape" r="{radius:.1f}"/>'
        if body.footprint is not None and plane == ABOVE:
            pixels = body.footprint * [1, -1] * radius / body.radius
            outline = (
                f'<polygon class="shape" points="{" ".join(map(str, pixels.round(1).flat))}"/>'
            )
        marker = f'{outline}<g transform="scale({scale:.2f})">{marker}</g>'
    return f'<g class="robot" color="{body.colour}">{marker}</g>'


def _track(body: Body, plane: Plane, frame: svg.Frame, states: Array) -> list[Any]:
    """Return [x, y, heading] at each frame, in pixels and degrees, for as long as there is one."""
    x, y = plane.of(body.places(states)).T
    headings = body.headings(states) if plane == ABOVE else None
    turns = np.zeros(len(states)) if headings is None else -np.degrees(headings)
    poses = np.column_stack([frame.x(x), frame.y(y), turns])
    return poses[np.logical_and.accumulate(np.isfinite(poses).all(axis=1))].round(1).tolist()


def _outlines(outlines: list[Array], frame: svg.Frame) -> dict[str, Any]:
    """Return [x, y, index of its form] at each frame: most regions move without changing form."""
    forms: dict[str, int] = {}
    places = []
    for outline in map(drawable, outlines):
        pixels = np.column_stack([frame.x(outline[:, 0]), frame.y(outline[:, 1])])
        pixels = pixels if np.isfinite(pixels).all() else np.zeros((1, 2))
        form = " ".join(f"{part + 0:g}" for part in (pixels - pixels[0]).round(1).ravel())
        places.append([*pixels[0].round(1).tolist(), forms.setdefault(form, len(forms))])
    return {"forms": list(forms), "places": places}
