"""The optimum without obstacles, from which the optimiser steps to the nearer side of each.

A robot with inertia swings wide of the shortest path, so its best route may pass many small
obstacles on the other side. Smooth noise on the best of these optima reaches the homotopy classes
next to them too.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stl_pi2.arrays import resample
from stl_pi2.planning.initializers.base import Guesses, Search
from stl_pi2.planning.optimiser.continuation import SOFT
from stl_pi2.planning.optimiser.gauss_newton import optimise
from stl_pi2.planning.routing.pacing import has_inertia

_NOISE = 0.08  # of the problem's length


def guesses(search: Search) -> Iterator[Guesses]:
    """Yield the optimum of each order of stops, and then noisy copies: one for each obstacle."""
    objective = search.objective
    model = search.objective.model
    problem = model.problem
    obstacles = model.obstacles(objective.steps)
    swings = any(r.invertible and has_inertia(r, problem.horizon) for r in problem.robots)
    if model.walls or not swings or not obstacles.any():  # a long wall has no nearer side
        return
    stops = [sketch.stops for sketch in search.sketches]
    orders = [rank for rank, own in enumerate(stops) if own not in stops[:rank]]
    needed = search.needed[:, orders]
    relaxed = needed & ~obstacles[:, None, None]
    free = optimise(objective, search.states[:, orders], SOFT[:1], 6, relaxed).states
    yield Guesses(free, needed, SOFT)

    count = int(min(obstacles.sum(), len(search.sketches)))
    drawn = (len(orders) * search.random.random(count) ** 3).astype(int)
    rows = np.concatenate(problem.position_rows)
    noise = search.random.normal(size=(len(rows), count, 10)) * _NOISE * model.scales.units.length
    noise[..., 0] = 0.0
    shaken = free[:, drawn]
    shaken[rows] += resample(noise, objective.steps + 1)
    yield Guesses(shaken, needed[:, drawn], SOFT)
