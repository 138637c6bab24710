"""The picture as plain shapes: the map with robots and funnels, and charts beside it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.drawing.run_charts import FUNNEL, INK, NEUTRAL, colour_of, region_colour
from stl_pi2.guide.policy import Policy
from stl_pi2.logic.printing import Function
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.regions import Circle
from stl_pi2.scenario.scales import scales_of

_POINTS = 120  # of a line
_MOST_CHARTS, _CHARTS_PER_COLUMN = 10, 5
_CONTOUR_CELLS = 90
_LOWER = "#b45309"


@dataclass(frozen=True, eq=False)
class Shape:
    """`kind` is strip, segments, triangles or text. `size` is a line's width or a text's height."""

    group: str
    kind: str
    points: Array
    colour: str
    size: float = 1.0
    alpha: float = 1.0
    layer: int = 0
    text: str = ""


def _fan(outline: Array) -> Array:
    return np.stack([0 * outline + outline.mean(0), outline, np.roll(outline, -1, 0)], 1).reshape(
        -1, 2
    )


def _disc(centre: Array, radius: float) -> Array:
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    return _fan(centre + radius * np.column_stack([np.cos(angles), np.sin(angles)]))


def _corners(low: Array, high: Array) -> Array:
    return np.array([low, [high[0], low[1]], high, [low[0], high[1]]])


def _contour(values: Array, points: Array) -> Array:
    """Return segments along which a grid of values is zero (marching squares)."""
    rings = [
        np.stack([a[:-1, :-1], a[1:, :-1], a[1:, 1:], a[:-1, 1:]], axis=2) for a in (values, points)
    ]
    after = [np.roll(ring, -1, axis=2) for ring in rings]
    crossed = ((rings[0] > 0) != (after[0] > 0)) & np.isfinite(rings[0]).all(axis=2)[..., None]
    share = rings[0][crossed] / (rings[0] - after[0])[crossed]
    return rings[1][crossed] + share[:, None] * (after[1] - rings[1])[crossed]


class Picture:
    """`bounds` is the lower left and upper right corner of all of it."""

    def __init__(self, problem: Problem) -> None:
        self._problem, scales = problem, scales_of(problem)
        self._positions, length = scales.positions, scales.units.length
        corners = np.array([region.bounds for region in problem.regions.values()]).reshape(-1, 2, 2)
        low, high = scales.landmarks.min(axis=0) - length, scales.landmarks.max(axis=0) + length
        known = np.concatenate(
            [scales.landmarks, corners.swapaxes(1, 2).reshape(-1, 2).clip(low, high)]
        )
        self._side = side = 1.3 * max(float(np.ptp(known, axis=0).max()), length)
        self._low = (known.min(axis=0) + known.max(axis=0) - side) / 2
        self._font, self._pen = side / 38, side / 260
        self._charts = min(len(problem.predicates), _MOST_CHARTS)
        columns = -(-self._charts // _CHARTS_PER_COLUMN)
        self._rows = max(-(-self._charts // max(columns, 1)), 3)
        self.bounds = (
            self._low - 0.1 * side,
            self._low + side * np.array([1.1 + 0.6 * columns, 1.1]),
        )
        self._steps = np.unique(np.linspace(0, problem.steps, _POINTS).astype(int))

    def _text(self, group: str, text: str, at: Array, colour: str = INK, scale: float = 1) -> Shape:
        return Shape(group, "text", np.array([at]), colour, scale * self._font, layer=6, text=text)

    def scene(self, policy: Policy, best: Array, samples: Array | None, title: str) -> list[Shape]:
        problem, shapes = self._problem, []
        for name, region in problem.regions.items():
            low, high = np.reshape(region.bounds, (2, 2)).T
            centre, colour = (low + high) / 2, region_colour(problem, name)
            area = (
                _disc(centre, region.radius.value)
                if isinstance(region, Circle)
                else _fan(_corners(low, high))
            )
            shapes.append(Shape("regions", "triangles", area, colour, alpha=0.3))
            small = high[1] - low[1] < 5 * self._font
            at = np.array([centre[0], high[1] + self._font]) if small else centre
            shapes.append(self._text("regions", name, at, colour))
        for index, (robot, rows) in enumerate(zip(problem.robots, self._positions, strict=True)):
            colour, path = colour_of(index), best[self._steps][:, rows]
            for sample in () if samples is None else samples[self._steps[::2]][:, rows].T:
                shapes.append(Shape("samples", "strip", sample.T, colour, self._pen / 2, 0.35, 1))
            shapes.append(Shape("best", "strip", path, colour, 2 * self._pen, layer=2))
            shapes.append(
                Shape("starts", "triangles", _disc(path[0], 2.5 * self._pen), colour, layer=2)
            )
            shapes.append(self._text("starts", robot.name, path[0] - [0, 1.3 * self._font], colour))
        top, bottom = self._low + self._side * np.array([[0.5, 1.04], [0.5, -0.03]])
        shapes.append(self._text("captions", title, top, scale=1.3))
        legend = "thick: best episode; thin: samples\nrings: each robot's funnel edges now"
        shapes.append(self._text("captions", legend, bottom, NEUTRAL))
        return shapes + self._funnel_charts(policy, best)

    def _chart_box(self, index: int) -> tuple[Array, Array]:
        column, row = divmod(index, self._rows)
        corner = self._low + self._side * np.array(
            [1.12 + 0.6 * column, 1 - (row + 0.95) / self._rows]
        )
        return corner, self._side * np.array([0.47, 0.72 / self._rows])

    def _funnel_charts(self, policy: Policy, best: Array) -> list[Shape]:
        problem, steps, shapes = self._problem, self._steps, []
        values = np.nan_to_num(problem.predicate_values(best[steps]), posinf=0, neginf=0)
        for index in range(self._charts):
            lower, upper = policy.funnels.lower[steps, index], policy.funnels.upper[steps, index]
            on, (corner, size) = upper > lower, self._chart_box(index)
            shown = np.concatenate([values[:, index], lower[on], upper[on], [0.0]])
            least, span = shown.min(), float(np.ptp(shown)) or 1.0
            rho, gamma, top, zero = (
                corner + size * np.column_stack([steps / problem.steps, (curve - least) / span])
                for curve in (values[:, index], lower, upper, 0 * lower)
            )
            both = on[:-1] & on[1:]
            band = np.stack([gamma[:-1], gamma[1:], top[1:], gamma[:-1], top[1:], top[:-1]], axis=1)
            edge = np.stack([gamma[:-1], gamma[1:]], axis=1)
            frame = _corners(corner, corner + size)[[0, 1, 2, 3, 0]]
            heading = corner + size * [0.5, 1] + [0, 0.8 * self._font]
            shapes += [
                Shape("funnel charts", "triangles", band[both].reshape(-1, 2), FUNNEL, alpha=0.5),
                Shape(
                    "funnel charts",
                    "segments",
                    edge[both].reshape(-1, 2),
                    _LOWER,
                    self._pen,
                    layer=2,
                ),
                Shape("funnel charts", "strip", frame, NEUTRAL, self._pen / 2, layer=1),
                Shape("funnel charts", "strip", zero[[0, -1]], NEUTRAL, self._pen / 2, layer=1),
                Shape("funnel charts", "strip", rho, INK, self._pen, layer=3),
                self._text("funnel charts", problem.predicate_labels[index][:36], heading),
            ]
            for height, value in ((0.06, least), (0.94, least + span)):
                at = corner + size * [0, height] - [2 * self._font, 0]
                shapes.append(self._text("funnel charts", f"{value:.2g}", at, NEUTRAL, 0.75))
        middle = (self._low[0] + 1.1 * self._side + self.bounds[1][0]) / 2
        legend = f"black: robustness; orange: its funnel\ntime from 0 to {problem.horizon:g} s"
        at = np.array([middle, self._low[1] - 0.03 * self._side])
        return [*shapes, self._text("captions", legend, at, NEUTRAL)] if self._charts else []

    def live(self, policy: Policy, seconds: float, state: Array) -> list[Shape]:
        """Return the robots, a cursor on each chart, and the funnels' edges in the plane.

        An edge is where one robot would put the predicate on it, were the others to stand still.
        """
        problem, shapes = self._problem, []
        step = min(int(seconds / problem.dt), problem.steps)
        axes = np.linspace(self._low, self._low + self._side, _CONTOUR_CELLS)
        plane = np.stack(np.meshgrid(*axes.T, indexing="ij"), axis=-1)
        for index, rows in enumerate(self._positions):
            disc = _disc(state[rows], 4 * self._pen)
            shapes.append(Shape("robots", "triangles", disc, colour_of(index), layer=5))
        for index, function, robot in self._movers:
            corner, size = self._chart_box(index)
            cursor = corner + size * [[step / problem.steps, 0], [step / problem.steps, 1]]
            shapes.append(Shape("now", "strip", cursor, NEUTRAL, self._pen, layer=4))
            if robot is None or not policy.funnels.active[step, index]:
                continue
            states = np.broadcast_to(state[:, None, None], (len(state), *plane.shape[:2])).copy()
            states[self._positions[robot]] = plane.transpose(2, 0, 1)
            values = function(states)[0]
            colour, pen = colour_of(robot), 0.7 * self._pen
            for edges, alpha in ((policy.funnels.lower, 0.8), (policy.funnels.upper, 0.3)):
                line = _contour(values - edges[step, index], plane)
                shapes.append(Shape("funnels", "segments", line, colour, pen, alpha, 4))
        return shapes

    @cached_property
    def _movers(self) -> list[tuple[int, Function, int | None]]:
        """For each charted predicate, the last robot whose position is in it."""
        problem, movers = self._problem, []
        for index, predicate in enumerate(problem.predicates[: self._charts]):
            used = predicate.term.variables
            robots = [i for i, r in enumerate(problem.robots) if used & set(r.state_names[:2])]
            function = Function([predicate.term], problem.state_names)
            movers.append((index, function, robots[-1] if robots else None))
        return movers
