"""Where one robot may go and how fast, and its quickest ways over a directed graph.

A rule on its motion, such as a one-way aisle or a slow zone, is evaluated at the trim for each
edge's own direction, and gives that edge a speed limit. What is forbidden only costs a toll, so
that a robot that was pushed there has a way out.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from stl_pi2.arrays import Array, along
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import Term, fold
from stl_pi2.planning.missions.cruise import SHARES, Cruise
from stl_pi2.scenario.maps.occupancy import OccupancyMap
from stl_pi2.scenario.roadmap import Roadmap, narrowest_along
from stl_pi2.scenario.robots import Robot
from stl_pi2.stopping import poll

Spot = tuple[float, float]

_FORBIDDEN = 1e-3  # of the top speed: the speed that stands for a toll
_SHUNNED = 0.25  # the same, where a rule holds only some of the time
_BERTH_TOLL = 0.3  # of an edge's length, along a wall
_LINKS = 12  # from a spot to the roadmap
_LOOKS_PER_CELL = 4  # at the rules, along a line
_KEPT_ROOM = 0.75  # of the room to spare along a way, by its short cuts


class Walls(NamedTuple):
    """A map, the distance that the robot needs from it, and how much more it likes."""

    floor: OccupancyMap
    clearance: float
    berth: float


class Way(NamedTuple):
    """Straight lines between corners, each with a speed limit in m/s."""

    corners: Array
    limits: Array

    @property
    def lengths(self) -> Array:
        return np.hypot(*(self.corners[1:] - self.corners[:-1]).T)

    @property
    def length(self) -> float:
        return float(self.lengths.sum())

    @property
    def least_seconds(self) -> float:
        return float((self.lengths / self.limits).sum())


class Terrain:
    """`rules` and `shunned` are terms of the robot's states and inputs, at least 0 where kept."""

    def __init__(
        self,
        robot: Robot,
        cruise: Cruise,
        roadmap: Roadmap,
        walls: Walls | None,
        rules: list[Term],
        shunned: list[Term],
    ) -> None:
        self.cruise = cruise
        self.roadmap = roadmap
        self.walls = walls
        self.crawl = _FORBIDDEN * cruise.top_speed
        names = robot.state_names + robot.input_names
        self._plane = [axis.name for axis in robot.position]
        moving = [rule for rule in rules if not rule.variables <= set(self._plane)]
        self.restricts_motion = bool(moving)
        self._on_motion = _least_of(moving, names)
        self._on_place = _least_of([rule for rule in rules if rule not in moving], self._plane)
        self._shunned = _least_of(shunned, self._plane)
        self._links = functools.cache(self._new_links)
        self._tree = functools.cache(self._new_tree)
        self.way = functools.cache(self._new_way)
        self.taut_way = functools.cache(self._new_taut_way)

    def room(self, points: Array) -> Array:
        """Return by how much the points (..., 2) keep the walls and the lasting rules on places."""
        room = np.full(points.shape[:-1], np.inf)
        if self.walls:
            room = self.walls.floor.clearance(points) - self.walls.clearance
        if self._on_place:
            room = np.fmin(room, self._on_place(np.moveaxis(points, -1, 0)))
        return room

    def is_forbidden(self, way: Way) -> bool:
        """Whether the way breaks a rule, other than to get out of where it starts."""
        forbidden = way.limits <= self.crawl
        return bool(forbidden[1:].any())

    def speed_shares(self, ends: Array, narrowest: Array | None = None) -> Array:
        """Return the share of its top speed at which the robot may go along lines (2, lines, 2)."""
        shares = np.ones(ends.shape[1])
        if self._on_place or self._on_motion:
            lines, points = self._looks(ends)
            allowed = np.ones(len(lines))
            if self._on_motion:
                moves = (ends[1] - ends[0])[lines]
                allowed = self._fastest(points, np.arctan2(moves[:, 1], moves[:, 0]))
            if self._on_place:
                allowed[self._on_place(points.T) < 0] = _FORBIDDEN
            np.minimum.at(shares, lines[allowed < 1], allowed[allowed < 1])
        if self.walls:
            narrowest = self._narrowest(ends) if narrowest is None else narrowest
            shares[narrowest < self.walls.clearance] = _FORBIDDEN
        return shares

    def _fastest(self, points: Array, directions: Array) -> Array:
        """Try the speeds of the trim's table from the top, and then bisect between two."""

        def keeps(cases: Array, shares: Array | float) -> Array:
            assert self._on_motion
            speeds = shares * self.cruise.top_speed
            return (
                self._on_motion(self.cruise.values(points[cases], directions[cases], speeds)) >= 0
            )

        allowed = np.full(len(points), _FORBIDDEN)
        left = np.arange(len(points))
        for share in SHARES[::-1]:
            kept = keeps(left, share)
            allowed[left[kept]] = share
            left = left[~kept]
        limited = np.flatnonzero((allowed > _FORBIDDEN) & (allowed < 1))
        for step in np.diff(SHARES).max() / 2 ** np.arange(1, 6):
            allowed[limited] += step * keeps(limited, np.minimum(allowed[limited] + step, 1))
        return allowed

    def _looks(self, ends: Array) -> tuple[Array, Array]:
        """Return points along the lines, and for each the index of its line."""
        lengths = np.linalg.norm(ends[1] - ends[0], axis=1)
        counts = 1 + (lengths * _LOOKS_PER_CELL / self.roadmap.spacing).astype(int)
        lines = np.arange(len(counts)).repeat(counts)
        ranks = np.arange(len(lines)) - (counts.cumsum() - counts)[lines]
        shares = ((ranks + 0.5) / counts[lines])[:, None]
        return lines, ends[0, lines] * (1 - shares) + ends[1, lines] * shares

    def _narrowest(self, ends: Array) -> Array:
        assert self.walls
        floor, clearance, berth = self.walls
        return narrowest_along(floor, ends, clearance, clearance + berth)

    def _weights(self, ends: Array, narrowest: Array | None = None) -> Array:
        """Return the lines' lengths with their tolls, in metres."""
        if self.walls and narrowest is None:
            narrowest = self._narrowest(ends)
        weights = np.linalg.norm(ends[1] - ends[0], axis=1) / self.speed_shares(ends, narrowest)
        if self.walls and narrowest is not None:
            spare = (narrowest - self.walls.clearance) / self.walls.berth
            weights *= 1 + _BERTH_TOLL * np.clip(1 - spare, 0, 1) ** 2
        if self._shunned:
            lines, points = self._looks(ends)
            weights[np.unique(lines[self._shunned(points.T) < 0])] /= _SHUNNED
        return weights + 1e-9

    @functools.cached_property
    def _graph(self) -> sparse.csr_matrix:
        roadmap = self.roadmap
        edges = np.hstack([roadmap.edges, roadmap.edges[::-1]])
        narrowest = None if roadmap.narrowest is None else np.tile(roadmap.narrowest, 2)
        weights = self._weights(roadmap.points[edges], narrowest)
        count = len(roadmap.points)
        return sparse.csr_matrix((weights, tuple(edges)), shape=(count, count + 1))

    def _new_links(self, spot: Spot) -> tuple[Array, Array, Array]:
        """Return the roadmap's points around a spot, and the weights of going there and back."""
        points = self.roadmap.points
        near = np.argsort(((points - spot) ** 2).sum(axis=1))[:_LINKS]
        ends = np.stack([np.tile(spot, (len(near), 1)), points[near]])
        there, back = self._weights(np.hstack([ends, ends[::-1]])).reshape(2, -1)
        return near, there, back

    def _new_tree(self, spot: Spot) -> tuple[Array, list[int]]:
        """Return the weight of the way from a spot to each point, and the point before that."""
        poll()
        near, weights, _ = self._links(spot)
        graph = self._graph
        rows = np.append(graph.indptr, graph.nnz + len(near))
        parts = np.append(graph.data, weights), np.append(graph.indices, near), rows
        whole = sparse.csr_matrix(parts, shape=(graph.shape[1],) * 2)
        reached, before = dijkstra(whole, indices=graph.shape[0], return_predecessors=True)
        return reached, before.tolist()

    def _new_way(self, source: Spot, target: Spot) -> Way:
        """Return the quickest way along the roadmap, which is up to a few per cent too long."""
        reached, before = self._tree(source)
        near, _, weights = self._links(target)
        cells = [int(near[np.argmin(reached[near] + weights)])]
        while 0 <= (cell := before[cells[-1]]) < len(self.roadmap.points):
            cells.append(cell)
        corners = np.vstack([source, self.roadmap.points[cells[::-1]], target])
        if len(cells) < 3:
            return self._shortened(corners)
        if self.restricts_motion or (reached[near] + weights).min() > 3 * along(corners)[-1]:
            return self._with_limits(corners)
        return Way(corners, np.full(len(corners) - 1, self.cruise.top_speed))

    def _new_taut_way(self, source: Spot, target: Spot) -> Way:
        return self._shortened(self.way(source, target).corners)

    def _with_limits(self, corners: Array) -> Way:
        ends = np.stack([corners[:-1], corners[1:]])
        return Way(corners, self.cruise.top_speed * self.speed_shares(ends))

    def _shortened(self, corners: Array) -> Way:
        """Go straight to the farthest corner that is no harder to reach so than along the way."""
        steps = np.stack([corners[:-1], corners[1:]])
        weights = self._weights(steps)
        room = self._narrowest(steps) if self.walls else None
        kept = [0]
        while (here := kept[-1]) < len(corners) - 1:
            lines = np.stack(np.broadcast_arrays(corners[here], corners[here + 1 :]))
            narrowest = None
            fine = np.ones(lines.shape[1], dtype=bool)
            if self.walls and room is not None:
                narrowest = self._narrowest(lines)
                spare = np.minimum.accumulate(room[here:]) - self.walls.clearance
                fine = narrowest - self.walls.clearance >= np.minimum(_KEPT_ROOM * spare, spare)
                narrowest = np.where(narrowest < self.walls.clearance, narrowest, np.inf)
            fine &= self._weights(lines, narrowest) <= weights[here:].cumsum()
            kept.append(here + 1 + int(np.flatnonzero(fine).max(initial=0)))
        return self._with_limits(corners[kept])


def _least_of(terms: list[Term], names: list[str]) -> Callable[[Array], Array] | None:
    if not terms:
        return None
    function = Function([fold("min", terms)], names)
    return lambda values: function(values)[0]
