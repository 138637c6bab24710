"""A scene as charts: from above, from the side, and states over time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.drawing.charts import (
    TIME_AXIS,
    Area,
    Bounds,
    Chart,
    Dots,
    Line,
    Mark,
    extent,
    series,
    vertical_extent,
)
from stl_pi2.drawing.palette import colour_of
from stl_pi2.drawing.scene import Scene, Zone, circle, scene_of
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.regions import Solid
from stl_pi2.scenario.robots import MODELS

_PATH_POINTS = 1000
_GHOSTS = 6  # moments, evenly spaced in time, at which what moves is drawn faintly
_MOST_STATES = 24
_MARGIN, _MARGIN_AMONG_WALLS = 0.08, 0.25  # the wider one shows what a route goes round
_NOSE = 0.02  # of a view's width: how far the line of a start's heading sticks out
_ROOM_FOR_DASHED = 1.0  # of a state's own range: one that strayed further must not flatten it
_FLATTEST = 0.5  # height over width


@dataclass(frozen=True)
class Plane:
    """What a view shows across and up, of x, y and z."""

    title: str
    axes: tuple[int, int]

    def of(self, places: Array) -> Array:
        return places[..., self.axes]

    def outline(self, solid: Solid, bounds: Bounds) -> Array:
        """From the side, a planar region fills the view's height: it has no top or bottom."""
        if self == ABOVE:
            return solid.outline
        if solid.is_ball:
            return circle(self.of(solid.middle), solid.radius or 0.0)
        left, right = np.reshape(solid.bounds, (2, 2))[self.axes[0]]
        bottom, top = solid.heights or bounds[2:]
        return np.array([[left, bottom], [right, bottom], [right, top], [left, top]])


ABOVE = Plane("From above", (0, 1))
_SIDES = Plane("From the side, along y", (0, 2)), Plane("From the side, along x", (1, 2))


@dataclass(frozen=True, eq=False)
class Episode:
    """States (samples, states) at even times from `start` to `end` seconds."""

    states: Array
    end: float
    start: float = 0.0

    @property
    def times(self) -> Array:
        return np.linspace(self.start, self.end, len(self.states))

    def thinned(self, most: int) -> tuple[Array, Array]:
        """Return the times and states of at most so many samples."""
        count = len(self.states)
        picked = np.linspace(0, count - 1, min(count, most)).round().astype(int)
        return self.times[picked], self.states[picked]


def planes_of(scene: Scene) -> list[Plane]:
    """Return no view at all if no robot has a position."""
    if not scene.bodies:
        return []
    return [ABOVE, *_SIDES] if scene.is_spatial else [ABOVE]


def scene_charts(
    problem: Problem, shown: Episode | None = None, dashed: Sequence[Episode] = ()
) -> list[Chart]:
    """Return the scene in each of its planes, or else the states over time."""
    scene = scene_of(problem)
    views = [view(scene, plane, shown, dashed) for plane in planes_of(scene)]
    return views or (state_charts(problem, shown, dashed) if shown else [])


def view(
    scene: Scene, plane: Plane, shown: Episode | None = None, dashed: Sequence[Episode] = ()
) -> Chart:
    """Return a map with one episode, and others dashed. Without one it is the whole scene."""
    bounds = _bounds(scene, plane, shown)
    marks: list[Mark] = []
    if scene.walls is not None and plane == ABOVE:
        marks.append(scene.walls.image(bounds))
    shown = shown or Episode(scene.start[None], scene.horizon)
    moments = np.linspace(0, shown.end, _GHOSTS).tolist()
    for zone in scene.zones:
        marks += _zone_marks(zone, plane, bounds, moments)
    for body in scene.bodies:
        for other in dashed:
            x, y = plane.of(body.places(other.thinned(_PATH_POINTS)[1])).T
            marks.append(Line(x, y, body.colour, dashed=True))
        for index, state in enumerate(shown.thinned(_GHOSTS)[1] if body.radius else ()):
            ring = circle(plane.of(body.places(state)), body.radius)
            outline = body.outline(state) if plane == ABOVE else ring
            marks.append(Area(outline, body.colour, faint=index > 0))
        x, y = plane.of(body.places(shown.thinned(_PATH_POINTS)[1])).T
        marks += [Line(x, y, body.colour, body.name), Dots(x[:1], y[:1], body.colour, hollow=True)]
        if len(x) > 1:
            marks.append(Dots(x[-1:], y[-1:], body.colour))
        elif plane == ABOVE and (heading := body.headings(scene.start)) is not None:
            nose = np.array([0, body.radius + _NOSE * (bounds[1] - bounds[0])])
            marks.append(Line(x + nose * np.cos(heading), y + nose * np.sin(heading), body.colour))
    across, up = ("xyz"[axis] for axis in plane.axes)
    title = plane.title if scene.is_spatial else "Trajectories"
    return Chart(title, across, up, marks, bounds, is_map=True)


def _zone_marks(zone: Zone, plane: Plane, bounds: Bounds, moments: list[float]) -> list[Mark]:
    endless = plane != ABOVE and zone.at(0).heights is None
    outline = plane.outline(zone.at(0), bounds)
    marks: list[Mark] = [Area(outline, zone.colour, zone.name, faint=endless)]
    if zone.moves and not endless:
        x, y = plane.of(zone.track).T
        marks.append(Line(x, y, zone.colour, dashed=True))
        for time in moments[1:]:
            earlier, outline = outline, plane.outline(zone.at(time), bounds)
            if not np.array_equal(earlier, outline):
                marks.append(Area(outline, zone.colour, faint=True))
    return marks


def _bounds(scene: Scene, plane: Plane, shown: Episode | None) -> Bounds:
    """Dashed episodes may have strayed far: they do not get to shrink the one that is shown."""
    points = plane.of(scene.landmarks([shown.states] if shown else []))
    ends = np.array([extent([along], _MARGIN) for along in points.T])
    if scene.walls is not None and plane == ABOVE:
        whole = np.concatenate([points, scene.walls.corners])
        widest = np.array([extent([along], _MARGIN / 4) for along in whole.T])
        reach = _MARGIN_AMONG_WALLS * np.ptp(ends, axis=1).max()
        ends = np.clip(ends + [-reach, reach], widest[:, :1], widest[:, 1:]) if shown else widest
    spans = ends[:, 1] - ends[:, 0]
    growth = np.maximum(np.array([1.0, _FLATTEST]) * spans.max() - spans, 0) / 2
    (left, bottom), (right, top) = ends[:, 0] - growth, ends[:, 1] + growth
    return left, right, bottom, top


def state_charts(problem: Problem, shown: Episode, dashed: Sequence[Episode] = ()) -> list[Chart]:
    """Return a chart for each state of the user's own models, which a map does not show."""
    charts = []
    for index, (robot, own) in enumerate(zip(problem.robots, problem.state_slices, strict=True)):
        if robot.model in MODELS:
            continue
        for row, key in enumerate(robot.state_keys, own.start):
            colour = colour_of(index)
            marks: list[Mark] = [series(shown.times, shown.states[:, row], colour)]
            low, high = vertical_extent(marks)
            room = _ROOM_FOR_DASHED * (high - low)
            near = [np.clip(e.states[:, row], low - room, high + room) for e in dashed]
            bounds = 0, shown.end, *extent([shown.states[:, row], *near])
            marks += [series(e.times, e.states[:, row], colour, dashed=True) for e in dashed]
            charts.append(Chart(problem.state_names[row], TIME_AXIS, key, marks, bounds))
    return charts[:_MOST_STATES]
