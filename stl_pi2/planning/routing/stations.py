"""Places that the task does not name, but the model does: a charger, a tap, a patch of shade.

There the rate of a state in the task differs from elsewhere. Far from such a place no slope
leads to it, so some first guesses stop by.
"""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots.custom import Custom
from stl_pi2.scenario.scales import scales_of

_SIDE = 96  # points along each axis at which the rates are looked at
_BORDER = 0.5  # lengths around the task's own places
_SHARPNESS = 8  # a place is drawn in proportion to this power of its difference
_STOPS = (0, 1, 1, 2)  # for each candidate in turn, by pairs: a search treats odd and even apart
_STAY = (0.02, 0.15)  # half a stop's length, as a share of the window
_APPROACH = 0.15  # of the window


def with_stops(problem: Problem, robot: Custom, paths: Array, random: np.random.Generator) -> Array:
    """Return paths (candidates, knots, axes) of which some are drawn aside to such places."""
    places, chances = _stations(problem, robot)
    if not len(places):
        return paths
    paths = paths.copy()
    shares = np.linspace(0, 1, paths.shape[1])
    for index, path in enumerate(paths[..., :2]):
        for _ in range(_STOPS[index // 2 % len(_STOPS)]):
            place = places[random.choice(len(places), p=chances)]
            middle = random.uniform(_APPROACH, 1 - _APPROACH)
            stay = random.uniform(*_STAY)
            near = np.clip(1 - (np.abs(shares - middle) - stay) / _APPROACH, 0, 1)
            path += np.minimum(near, shares / _APPROACH)[:, None] * (place - path)
    return paths


def _stations(problem: Problem, robot: Custom) -> tuple[Array, Array]:
    """Return points (points, 2), and for each its chance; none if the model is alike everywhere."""
    plane = list(robot.position_indices[:2])
    scales = scales_of(problem)
    rows = [
        row
        for row, (name, rate) in enumerate(
            zip(robot.state_names, robot.dynamics.rates, strict=True)
        )
        if row not in robot.position_indices
        and name in scales.named
        and rate.variables & {"x", "y"}
    ]
    if not rows:
        return np.zeros((0, 2)), np.zeros(0)
    border = _BORDER * scales.units.length
    middles = [
        np.reshape(region.bounds, (2, 2)).mean(axis=1) for region in problem.regions.values()
    ]
    known = np.vstack([scales.landmarks, *middles])
    axes = np.linspace(known.min(axis=0) - border, known.max(axis=0) + border, _SIDE).T
    points = np.vstack([known, np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)])
    states = np.tile(np.array(robot.start)[:, None], len(points))
    states[plane] = points.T
    rates = robot.dynamics.rates_at(states, np.mean(robot.input_bounds, axis=1), 0.0)[rows].T
    rates = np.nan_to_num(rates, posinf=0, neginf=0)
    # A rate that only slopes across the plane, as in an orbit, singles out no place.
    sloping = np.linalg.qr(np.column_stack([np.ones(len(points)), points]))[0]
    odd = np.abs(rates - sloping @ (sloping.T @ rates))
    odd = odd[:, odd.max(axis=0) > 1e-6 * np.abs(rates).max(axis=0)]
    if not odd.size:
        return np.zeros((0, 2)), np.zeros(0)
    chances = ((odd / odd.max(axis=0)) ** _SHARPNESS).sum(axis=1)
    return points, chances / chances.sum()
