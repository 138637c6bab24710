"""What moves in RViz during an episode, with the edges of whatever acts on the robots."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.drawing.charts import drawable
from stl_pi2.drawing.palette import BAD, INK, NEUTRAL
from stl_pi2.drawing.scene import Body, circle
from stl_pi2.guide.policy import Policy
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import Term, fold
from stl_pi2.results.sensing_log import Snapshot
from stl_pi2.ros.display.picture import POINTS, Picture, body_shape, thinned
from stl_pi2.ros.display.shapes import Shape, contour, filled
from stl_pi2.ros.display.surroundings import sensed_shapes
from stl_pi2.ros.display.trace import Trace

if TYPE_CHECKING:  # it loads SciPy, which the learner does without
    from stl_pi2.driving.driver import Driver

_CELLS = 90  # along each side of the grid in which a funnel's edge is traced
_NEAR, _NEAR_CELLS = 0.2, 50  # a safety edge is traced within this share of the scene of its robot
_MOST_GUARDED = 10  # robots whose safety edges are drawn: tracing them holds up the controller


class Live:
    """An edge is where one robot would have a term at some level, were the others to stand."""

    def __init__(self, picture: Picture) -> None:
        self._picture, self._problem, self._pen = picture, picture.problem, picture.pen
        self._function = functools.lru_cache(maxsize=64)(self._compiled)

    def shapes(
        self, policy: Policy, seconds: float, trace: Trace, driver: Driver | None, last: bool
    ) -> list[Shape]:
        """Draw the trace's newest sample. Its time is where the charts and funnels are read."""
        picture, shapes = self._picture, []
        times, states, values = trace.arrays()
        state = states[-1]
        shapes += self.moving_shapes(seconds, state)
        for body in picture.scene.bodies:
            trail = body.places(states)
            shapes.append(Shape("measured", "strip", trail, INK, self._pen.width, layer=5))
        flat = self._in_charts(times, drawable(values))
        if picture.funnels:
            key = "rings: each robot's funnel edges now"
            shapes += self._funnel_edges(policy, times[-1], seconds, state)
        else:
            key = "thin lines: the safety clauses' edges"
        if driver is not None:
            shapes += self._plan(driver)
            shapes += sensed_shapes(picture, Snapshot.of(driver.world, seconds))
            flat.append(self._status(driver, seconds, last))
            if not picture.funnels:
                shapes += self._safety_edges(driver, seconds, state)
        key = f"black: measured; {key}" if picture.scene.bodies else "black: measured"
        flat.append(self._pen.text("now", key, picture.at(0.5, -0.06), NEUTRAL))
        return shapes + picture.on_board(flat)

    def moving_shapes(self, seconds: float, state: Array) -> list[Shape]:
        """Return the regions that move, and the robots."""
        picture, shapes = self._picture, []
        for zone in picture.scene.zones:
            if zone.moves:
                shapes += picture.zone_shapes("moving regions", zone, seconds, alpha=0.5)
        for body in picture.scene.bodies:
            shapes += self._robot(body, state)
        return shapes

    def _in_charts(self, times: Array, values: Array) -> list[Shape]:
        """Return each chart's cursor, and the measured robustness where its axes are known."""
        picture, width, shapes = self._picture, self._pen.width, []
        end = picture.charts[0].bounds[1] if picture.charts else self._problem.horizon
        for index in range(picture.charted):
            cursor = picture.panel(index).at(min(times[-1] / end, 1), np.array([0, 1]))
            shapes.append(Shape("now", "strip", cursor, NEUTRAL, width, layer=5))
        for index, chart in enumerate(picture.charts):
            curve = picture.panel(index).placed(chart, times, values[:, index])
            shapes.append(Shape("measured robustness", "strip", curve, INK, width, layer=6))
        return shapes

    def _robot(self, body: Body, state: Array) -> list[Shape]:
        width, place = self._pen.width, body.places(state)
        radius = body.radius or 4 * width
        shapes = [body_shape("robots", body, place, radius, layer=6)]
        if body.footprint is not None:
            shapes = [
                Shape("robots", "triangles", filled(body.outline(state)), body.colour, layer=6)
            ]
            radius = body.footprint[:, 0].max()
        if (heading := body.headings(state)) is not None:
            nose = np.array(
                [place, place + radius * np.array([np.cos(heading), np.sin(heading), 0])]
            )
            shapes.append(Shape("robots", "strip", nose, "#ffffff", width, layer=7))
        return shapes

    def _status(self, driver: Driver, seconds: float, last: bool) -> Shape:
        status = f"t = {seconds:.1f} s: {'ended' if last else driver.status}"
        colour = BAD if driver.lost else INK
        return self._pen.text("status", status, self._picture.at(0.5, 1.025), colour, scale=1.2)

    def _plan(self, driver: Driver) -> list[Shape]:
        """Return where the driver wants each robot, and its plan if that is new."""
        pen, shapes = self._pen, []
        for body in self._picture.scene.bodies:
            place = body.places(driver.reference)
            ring = circle(place, (body.radius or 4 * pen.width) + 2 * pen.width)
            ring = np.column_stack([ring, np.full(len(ring), place[2])])[[*range(len(ring)), 0]]
            shapes.append(Shape("reference", "strip", ring, body.colour, pen.width, layer=5))
            if len(driver.plans) > 1:
                dashes = body.places(thinned(driver.plan.states, POINTS // 2))
                dashes = dashes[: len(dashes) // 2 * 2]
                shapes.append(Shape("replan", "segments", dashes, INK, 1.5 * pen.width, layer=4))
        return shapes

    def _safety_edges(self, driver: Driver, seconds: float, state: Array) -> list[Shape]:
        shapes, reach = [], _NEAR * self._picture.side
        if self._picture.scene.walls is not None:
            reach = min(reach, _NEAR_CELLS * self._picture.scene.walls.map.resolution / 2)
        enforced = driver.enforced
        for body in self._picture.scene.bodies[:_MOST_GUARDED]:
            terms = tuple(clause.term for clause in enforced if self._moved_by(body, clause.term))
            if terms:
                place = body.places(state)
                plane = _grid(place[:2] - reach, place[:2] + reach, _NEAR_CELLS)
                values = self._values(terms, body, plane, seconds, state)
                shapes.append(self._edge("safety", body, contour(values, plane), place[2], 0.9))
        return shapes

    def _funnel_edges(
        self, policy: Policy, progress: float, seconds: float, state: Array
    ) -> list[Shape]:
        picture, problem, shapes = self._picture, self._problem, []
        step = min(int(progress / problem.dt), problem.steps)
        plane = _grid(picture.at(0, 0), picture.at(1, 1), _CELLS)
        for index, predicate in enumerate(problem.predicates[: picture.charted]):
            bodies = [body for body in picture.scene.bodies if self._moved_by(body, predicate.term)]
            if bodies and policy.funnels.active[step, index]:
                body = bodies[-1]
                values = self._values((predicate.term,), body, plane, seconds, state)
                for edges, alpha in ((policy.funnels.lower, 0.8), (policy.funnels.upper, 0.3)):
                    line = contour(values - edges[step, index], plane)
                    shapes.append(self._edge("funnels", body, line, body.places(state)[2], alpha))
        return shapes

    def _moved_by(self, body: Body, term: Term) -> bool:
        names = [self._problem.state_names[row] for row in body.rows[:2]]
        used = term.variables
        return not used.isdisjoint(names) and used.isdisjoint(self._problem.input_names)

    def _compiled(self, terms: tuple[Term, ...]) -> Function:
        return Function([fold("min", terms)], self._problem.state_names)

    def _values(
        self, terms: tuple[Term, ...], body: Body, plane: Array, seconds: float, state: Array
    ) -> Array:
        """Return the least of the terms with one robot at each point of a plane."""
        states = np.broadcast_to(state[:, None, None], (len(state), *plane.shape[:2])).copy()
        states[body.rows[:2]] = plane.transpose(2, 0, 1)
        return self._function(terms)(states, time=seconds)[0]

    def _edge(self, group: str, body: Body, line: Array, height: float, alpha: float) -> Shape:
        points = np.column_stack([line, np.full(len(line), height)])
        return Shape(group, "segments", points, body.colour, 0.7 * self._pen.width, alpha, layer=5)


def _grid(low: Array, high: Array, cells: int) -> Array:
    return np.stack(np.meshgrid(*np.linspace(low, high, cells).T, indexing="ij"), axis=-1)
