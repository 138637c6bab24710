"""Finds thin walls. Between two knots, or two cells of a map, a route could cross one unseen."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import Term
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of, ways_of

_LONGEST_ROUTE = 10  # in the problem's lengths
_THIN = 1 / 40  # of the longest route
_SAMPLES = 2048  # random points
_DESCENTS = 48  # of them, from which a compass search goes deeper
_ROUNDS = 12
_COMPASS = np.array([np.cos(turns := np.arange(8) * np.pi / 4), np.sin(turns)])


class Wall(NamedTuple):
    """A long, narrow strip in which a literal fails."""

    depth: float  # the shortfall in its middle, as a share of the literal's range
    half_width: float  # with the margin, in the problem's lengths
    route: float  # about the farthest that its robot travels, in the same unit
    ridge: Array  # (points, 2): places along its middle, on the map


def wall_of(problem: Problem, literal: Term, scale: float) -> Wall | None:
    """Return the wall if `literal` fails in a long, narrow strip of one robot's positions."""
    scales = scales_of(problem)
    planes = ((robot, [axis.name for axis in robot.position[:2]]) for robot in problem.robots)
    robot, names = next(((r, n) for r, n in planes if literal.variables <= set(n)), (None, []))
    if robot is None or not literal.variables:
        return None
    length = scales.units.length
    if problem.map is not None and (clearance := ways_of(problem).clearance_in(literal)):
        thinnest = clearance + problem.map.resolution / 2
        way = ways_of(problem).route(robot)
        return Wall(thinnest / scale, thinnest / length, way / length, np.zeros((0, 2)))
    values = Function([literal], names)
    route = min(robot.reach(scales.duration) / length, _LONGEST_ROUTE)

    def depths(points: Array) -> Array:
        shortfall = (problem.min_robustness - values(length * points)[0]) / scale
        return np.where(np.isnan(shortfall), -np.inf, shortfall)

    landmarks = scales.landmarks / length
    corners = landmarks.min(axis=0) - route / 2, landmarks.max(axis=0) + route / 2
    points = np.random.default_rng(0).uniform(*corners, (_SAMPLES, 2)).T
    sampled = depths(points)
    if sampled.max() > _THIN * route:
        return None
    points = points[:, np.argsort(-sampled, kind="stable")[:_DESCENTS]]
    for radius in route / 20 * 0.5 ** np.arange(_ROUNDS):
        around = np.dstack([points, points[..., None] + radius * _COMPASS[:, None]])
        points = around[:, np.arange(_DESCENTS), depths(around).argmax(axis=1)]
    found = depths(points)
    depth = float(found.max())
    if not 0 < depth < _THIN * route:
        return None
    ridge = points[:, found > 0.75 * depth]
    radii = np.geomspace(_THIN * route / 256, _THIN * route, 33)
    rings = depths(ridge[..., None, None] + radii[:, None] * _COMPASS[:, None, None])
    outside = (rings.min(axis=2) <= 0).all(axis=0)
    if not outside.any() or rings.max() > 1.5 * depth:  # wide, or the edge of something larger
        return None
    half_width = float(radii[outside.argmax()])
    is_long = np.ptp(ridge, axis=1).max() > 4 * half_width
    return Wall(depth, half_width, route, length * ridge.T) if is_long else None
