"""First guesses: a schedule, and for each robot a path on the floor map that keeps to it."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence

import numpy as np

from stl_pi2.arrays import Array, along
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.routing.estimates import Outline
from stl_pi2.planning.routing.itineraries import Leg, Router, Sketch, points_at
from stl_pi2.planning.routing.pacing import JITTER
from stl_pi2.planning.routing.schedule import nearest_knot
from stl_pi2.planning.routing.schedule_search import ScheduleSearch
from stl_pi2.planning.witnesses import Node
from stl_pi2.stopping import poll

_SHARED_DETOURS = 0.6  # robots that must stay together have to pass an obstacle on the same side
_DETOUR = 0.4  # of a leg's length: how far aside
_LONGEST_DETOUR = 1.5  # times a leg's length
_BOW = 0.004  # of the length: it breaks symmetries, such as two robots that meet head on
_KEEPING = 0.5  # bows to one side, for each robot past two

_latest_router: dict[Hashable, Router] = {}


def _router_for(objective: Objective, effort: int) -> Router:
    """A search mostly needs the same ways as the probing before it."""
    key = objective.task, effort, objective.conditions.levels[:, -1].tobytes()
    router = _latest_router.get(key) or Router(objective, effort)
    _latest_router.clear()
    _latest_router[key] = router
    return router


def _bow(path: Array, shares_end: bool) -> Array:
    """Return an arch over the distance along a path, so that a robot that waits stays still.

    Where others end in the same place it is half an arch, which spreads them out there.
    """
    travelled = along(path)[:, None]
    return np.sin((np.pi / 2 if shares_end else np.pi) * travelled / (travelled[-1] or 1.0))


class Sketcher:
    """Searches for schedules, and draws paths and trajectories that follow them."""

    def __init__(self, objective: Objective, effort: int, random: np.random.Generator) -> None:
        self._objective = objective
        self._random = random
        self._problem = objective.model.problem
        self.router = _router_for(objective, effort)
        self._schedules = ScheduleSearch(objective, self.router, random)
        self._outlines: list[list[Outline]] = []

    def sketch(self, count: int, thorough: bool = False) -> list[Sketch]:
        """Return sketches, the most promising first. `thorough` ones may take a second more."""
        # The more promising schedules come twice, by the shortest paths and by detours.
        direct = max(count // 3, 1)
        outlines = self._outlines = self._schedules.outlines(max(count - direct, 1), thorough)
        twice = outlines[:direct] + outlines[: count - direct]
        stops = [[part.stops for part in parts] for parts in twice]
        twice = [
            self._schedules.loosened(parts, shaken=stops[rank] in stops[:rank])
            for rank, parts in enumerate(twice)
        ]
        return [self._drawn(parts, detours=rank >= direct) for rank, parts in enumerate(twice)]

    @property
    def expected_cost(self) -> float:
        """What the best of the latest sketches' schedules would cost, in the model's units."""
        return sum(part.cost for part in self._outlines[0])

    def staggered(self, count: int) -> list[Sketch]:
        """Return the latest sketches' schedules again, with the robots done at different times."""
        outlines = itertools.islice(itertools.cycle(self._outlines), count)
        return [self._drawn(self._schedules.staggered(parts), detours=False) for parts in outlines]

    def states(self, sketches: Sequence[Sketch]) -> Array:
        """Return states that go with the paths, (states, sketches, knots)."""
        objective = self._objective
        problem = self._problem
        random = self._random
        knots = objective.steps + 1
        parts = []
        height = _BOW * objective.model.scales.units.length
        if problem.map is not None:  # a route may be long, and its doors narrow
            height = min(height, problem.map.resolution / 2)
        # A crowd that all keeps to one side turns like a roundabout, and sorts itself out at once.
        keeping_right = (
            _KEEPING * max(len(problem.robots) - 2, 0) * random.choice([-1, 1], len(sketches))
        )
        for index, robot in enumerate(problem.robots):
            poll()
            paths = None
            if robot.position_indices:
                paths = np.stack([sketch.paths[index] for sketch in sketches])
                aside = random.normal(size=(len(paths), 1, paths.shape[2]))
                ahead = paths[:, -1:, :2] - paths[:, :1, :2]
                ahead /= np.maximum(np.linalg.norm(ahead, axis=2, keepdims=True), height)
                aside[..., :2] += keeping_right[:, None, None] * ahead[..., ::-1] * [1, -1]
                shared = (self._shares_end(sketch, index) for sketch in sketches)
                bows = list(map(_bow, paths, shared))
                paths += height * np.stack(bows) * aside
            if paths is None or not robot.invertible:
                from stl_pi2.planning.routing import collocation  # brings in SciPy

                drift = objective.conditions.drift
                step = objective.step
                shape = {"count": len(sketches), "knots": knots}
                parts.append(
                    collocation.follow(problem, drift, index, paths, step, random, **shape)
                )
            else:
                own = [robot.follow(path, objective.step, random.random() < 0.5) for path in paths]
                parts.append(np.stack(own).transpose(2, 0, 1))
        return np.concatenate(parts)

    def _shares_end(self, sketch: Sketch, robot: int) -> bool:
        ends = np.array([path[-1, :2] for path in sketch.paths.values()])
        gaps = np.linalg.norm(ends - sketch.paths[robot][-1, :2], axis=1)
        return int(np.count_nonzero(gaps <= self.router.floor.spacing)) > 1

    def needed(self, sketches: Sequence[Sketch], states: Array) -> Array:
        """Return the witnesses of the sketches' schedules."""
        witnesses = self._objective.witnesses(states)
        stretches: dict[Node, Array] = {}
        for row, sketch in enumerate(sketches):
            for demand in sketch.demands:
                if demand.node not in stretches:
                    stretches[demand.node] = np.zeros(states.shape[1:], dtype=bool)
                stretches[demand.node][row, demand.knots] = True
        for node, when in stretches.items():
            witnesses.require(node, when)
        return witnesses.needed

    def _drawn(self, outlines: list[Outline], detours: bool) -> Sketch:
        problem = self._problem
        random = self._random
        planned = {robot: own.legs for part in outlines for robot, own in part.itineraries.items()}
        settling = [part.schedule.settles for part in outlines if part.schedule.settles is not None]
        demands = self.router.throughout + [d for part in outlines for d in part.schedule.demands]
        sketch = Sketch(demands, max(settling, default=None), legs={}, ways={}, paths={})
        shared = random.normal(size=3) if random.random() < _SHARED_DETOURS else None
        for robot, rows in enumerate(problem.position_rows):
            if not len(rows):
                continue
            poll()
            legs = planned.get(robot, [])
            place = problem.start[rows]
            ways = []
            for leg in legs:
                via = None
                if detours and random.random() < max(0.5, 1 / len(legs)):
                    via = self._via(leg, random.normal(size=3) if shared is None else shared)
                corners = self.router.points(leg, via)[:, : len(rows)]
                ways.append(np.vstack([place, corners[1:] if len(corners) > 1 else corners]))
                place = corners[-1]
            sketch.legs[robot] = legs
            sketch.ways[robot] = ways
            sketch.paths[robot] = self._path(problem.start[rows], legs, ways, detours)
        return sketch

    def _via(self, leg: Leg, aside: Array) -> int:
        router = self.router
        points = self.router.floor.points
        back, onward = (router.distances(cell, leg.avoiding) for cell in (leg.source, leg.target))
        direct = onward[leg.source]
        middle = (points[leg.source] + points[leg.target]) / 2
        wished = middle + _DETOUR * direct * aside[: len(middle)]
        return router.floor.nearest(wished, back + onward <= _LONGEST_DETOUR * direct)

    def _path(self, start: Array, legs: list[Leg], ways: list[Array], uneven: bool) -> Array:
        knots = np.arange(self._objective.steps + 1)
        path = np.tile(start, (len(knots), 1))
        for leg, way in zip(legs, ways, strict=True):
            arrives = max(nearest_knot(leg.arrives), 1)
            departs = min(nearest_knot(leg.departs), arrives - 1)
            done = np.clip((knots[departs + 1 :] - departs) / (arrives - departs), 0, 1)
            if uneven:
                done **= np.exp(JITTER * self._random.normal())
            path[departs + 1 :] = points_at(way, done * along(way)[-1])
        return path
