"""What stands still in RViz: the scene with an episode in it, and charts beside it."""

from __future__ import annotations

import dataclasses
import itertools
from functools import cached_property

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.drawing.charts import Area, Chart, drawable, extent, label_place
from stl_pi2.drawing.palette import INK, NEUTRAL
from stl_pi2.drawing.run_charts import episode_of, predicate_chart
from stl_pi2.drawing.scene import Body, Zone, circle, scene_of
from stl_pi2.drawing.views import state_charts
from stl_pi2.guide.policy import Policy
from stl_pi2.ros.display.board import Board
from stl_pi2.ros.display.shapes import Panel, Pen, Shape, filled, solid_shape
from stl_pi2.ros.display.trace import Trace
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.regions import Solid
from stl_pi2.scenario.scales import scales_of

POINTS = 240  # of a path
_SAMPLE_POINTS = 60
_MOST_CHARTS, _CHARTS_PER_COLUMN = 10, 5
_FONTS, _LINES = 38, 260  # that would fill the side of the square
_COLUMN = 0.6  # of the side


class Picture:
    """The scene is in a square of `side`. `bounds` are two opposite corners of all of it.

    `charts` are those of the predicates as last drawn, for measurements to be drawn into.
    """

    def __init__(self, problem: Problem, funnels: bool = True) -> None:
        self.problem, self.scene, self.funnels = problem, scene_of(problem), funnels
        self.low, self.side = self._square()
        thinnest = [body.radius / 4 for body in self.scene.bodies if body.radius]
        self.pen = Pen(width=min([self.side / _LINES, *thinnest]), font=self.side / _FONTS)
        self.charted = min(len(problem.predicates), _MOST_CHARTS)
        columns = -(-self.charted // _CHARTS_PER_COLUMN)
        self._rows = max(-(-self.charted // max(columns, 1)), 3)
        self.bounds = self.at(-0.1, -0.1), self.at(1.1 + _COLUMN * columns, 1.1)
        self.board = self._board() if self.scene.is_spatial else None
        self.charts: list[Chart] = []

    def _board(self) -> Board:
        landmarks = self.scene.landmarks()
        low, high = self.at(0, 0), self.at(1, 1)
        ranges = [extent([landmarks[:, i].clip(low[i], high[i])], margin=0.0) for i in range(2)]
        heights = extent([landmarks[:, 2], np.zeros(1)], margin=0.0)
        corners = np.array(list(itertools.product(*ranges, heights)))
        pivot = np.append(self.at(0.5, 0.5), np.mean(heights))
        return Board.around(corners, pivot, self.side, self.bounds)

    def on_board(self, shapes: list[Shape]) -> list[Shape]:
        """Return flat captions and charts as the camera is to see them."""
        return shapes if self.board is None else [self.board.placed(shape) for shape in shapes]

    def _square(self) -> tuple[Array, float]:
        """A region that reaches far beyond where the robots have to go is cut off."""
        if not self.scene.bodies:
            return np.zeros(2), 5.0
        scales = scales_of(self.problem)
        wanted, length = scales.landmarks[:, :2], scales.units.length
        low, high = wanted.min(axis=0) - length, wanted.max(axis=0) + length
        known, slack = [wanted, self.scene.landmarks()[:, :2].clip(low, high)], 1.3
        if self.scene.walls is not None:
            known, slack = [self.scene.walls.corners], 1.05
        low, high = (end(np.concatenate(known), axis=0) for end in (np.nanmin, np.nanmax))
        side = slack * max(float((high - low).max()), length)
        return (low + high - side) / 2, side

    def at(self, across: float, up: float) -> Array:
        """Return the point at these shares of the square."""
        return self.low + self.side * np.array([across, up])

    def panel(self, index: int) -> Panel:
        column, row = divmod(index, self._rows)
        corner = self.at(1.12 + _COLUMN * column, 1 - (row + 0.95) / self._rows)
        return Panel(corner, self.side * np.array([0.47, 0.72 / self._rows]))

    def setting(self, title: str, colour: str = INK) -> list[Shape]:
        """Return what is known before there is a policy: the regions and the starts."""
        pen = self.pen
        shapes = self.on_board([pen.text("captions", title, self.at(0.5, 1.07), colour, 1.3)])
        if not self.scene.bodies:
            return shapes
        for zone in self.scene.zones:
            if zone.moves:  # the live markers have it where it is now
                shapes.append(self._solid("regions", zone, zone.at(0), alpha=0.08))
                shapes.append(
                    Shape("regions", "strip", zone.track, zone.colour, self.pen.width / 2)
                )
            else:
                shapes += self.zone_shapes("regions", zone, 0.0, alpha=0.3)
        for body in self.scene.bodies:
            start = body.places(self.problem.start)
            below = start - [0, body.radius + 1.3 * pen.font, 0]
            shapes.append(body_shape("starts", body, start, 2.5 * pen.width))
            shapes.append(pen.text("starts", body.name, below, body.colour))
        return shapes

    def episode(
        self, policy: Policy, best: Array, samples: Array | None = None, trace: Trace | None = None
    ) -> list[Shape]:
        """Return the policy's episode, among `samples` (samples, states, episodes).

        The charts' axes make room for the `trace`.
        """
        flat = self._funnel_charts(policy, best, trace)
        if not self.scene.bodies:
            return self.on_board(self._states(best) + flat)
        legend = "thick: the policy's episode" + ("" if samples is None else "; thin: samples")
        flat.append(self.pen.text("captions", legend, self.at(0.5, -0.02), NEUTRAL))
        paths = (self._paths(body, best, samples) for body in self.scene.bodies)
        return [*itertools.chain(*paths), *self.on_board(flat)]

    def zone_shapes(self, group: str, zone: Zone, time: float, alpha: float) -> list[Shape]:
        solid, font = zone.at(time), self.pen.font
        if solid.heights:
            label = np.append(solid.middle[:2], solid.heights[1] + font)
        else:
            area = Area(solid.outline, zone.colour)
            label, inside = label_place(area, len(zone.name) * font / 2, 5 * font)
            label[1] += 0 if inside else font
        return [
            self._solid(group, zone, solid, alpha),
            self.pen.text(group, zone.name, label, zone.colour),
        ]

    def _solid(self, group: str, zone: Zone, solid: Solid, alpha: float) -> Shape:
        if solid.heights is None and self._heights is not None:
            solid, alpha = dataclasses.replace(solid, heights=self._heights), alpha / 2
        return solid_shape(group, solid, zone.colour, alpha, layer=1)

    @cached_property
    def _heights(self) -> tuple[float, float] | None:
        """To a robot that flies, a planar region is a column; it is drawn as tall as the scene."""
        if not any(body.flies for body in self.scene.bodies):
            return None
        return extent([self.scene.landmarks()[:, 2], np.zeros(1)], margin=0.0)

    def _paths(self, body: Body, best: Array, samples: Array | None) -> list[Shape]:
        pen, shapes = self.pen, []
        for sample in (
            () if samples is None else thinned(samples, _SAMPLE_POINTS).transpose(2, 0, 1)
        ):
            path = body.places(sample)
            shapes.append(Shape("samples", "strip", path, body.colour, pen.width / 2, 0.35, 2))
        path = body.places(thinned(best, POINTS))
        return [*shapes, Shape("best", "strip", path, body.colour, 2 * pen.width, layer=3)]

    def _states(self, best: Array) -> list[Shape]:
        charts = state_charts(self.problem, episode_of(self.problem, best))[:_CHARTS_PER_COLUMN]
        rows, shapes = max(len(charts), 3), []
        for row, chart in enumerate(charts):
            size = self.side * np.array([0.9, 0.72 / rows])
            panel = Panel(self.at(0.05, 1 - (row + 0.95) / rows), size)
            shapes += panel.shapes("states", chart, self.pen)
        return shapes

    def _funnel_charts(self, policy: Policy, best: Array, trace: Trace | None) -> list[Shape]:
        if not self.charted:
            return []
        problem, (low, high) = self.problem, self.bounds
        values = drawable(problem.predicate_values(best, policy.feedforward))
        left, funnels = self.at(1.03, 0)[0], policy.funnels if self.funnels else None
        legend = "blue: robustness; red: required" + ("; orange: funnel" if funnels else "")
        end = max(problem.horizon, trace.arrays()[0].max()) if trace else problem.horizon
        legend += f"\ntime from 0 to {end:.4g} s"
        at = np.array([(left + high[0]) / 2, self.at(0, -0.03)[1]])
        shapes = [self.pen.text("captions", legend, at, NEUTRAL)]
        if self.scene.walls is not None:  # the map's unknown part may lie under the charts
            sheet = filled(np.array([[left, low[1]], [high[0], low[1]], high, [left, high[1]]]))
            shapes.append(Shape("funnel charts", "triangles", sheet, "#ffffff", layer=1))
        self.charts = []
        for index, label in enumerate(problem.predicate_labels[: self.charted]):
            chart = predicate_chart(label, problem, values, index, funnels)
            if trace:
                heights = extent([trace.arrays()[2][:, index], np.array(chart.bounds[2:])], 0.0)
                chart = dataclasses.replace(chart, bounds=(0, end, *heights))
            self.charts.append(chart)
            shapes += self.panel(index).shapes("funnel charts", chart, self.pen)
        return shapes


def thinned(states: Array, most: int) -> Array:
    return states[np.unique(np.linspace(0, len(states) - 1, most).astype(int))]


def body_shape(
    group: str, body: Body, place: Array, radius: float, alpha: float = 1.0, layer: int = 4
) -> Shape:
    """Return a ball for a robot that flies, and else a disc."""
    if body.flies:
        return Shape(group, "ball", place[None], body.colour, 2 * radius, alpha)
    rim = circle(place, radius)
    fan = np.stack([0 * rim + place[:2], rim, np.roll(rim, -1, axis=0)], axis=1).reshape(-1, 2)
    return Shape(group, "triangles", fan, body.colour, alpha=alpha, layer=layer)
