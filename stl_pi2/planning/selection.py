"""Which of many plans are worth more work: the best, and the best of each other route."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stl_pi2.arrays import Array, along, sample_at
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.optimiser.gauss_newton import optimise
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.plans import Plans

_DISTINCT = 0.06  # of a large change of a state: how far apart two routes get somewhere
_DIVERGED = 1e100  # the square of a larger state would overflow


def distinct(model: PlanningModel, plans: Plans, count: int) -> Plans:
    """Return the best `count` plans, the best first, but only one of each route."""
    return plans[_best_of_each_route(model, plans, count)]


def race(
    objective: Objective,
    states: Array,
    weights: Sequence[float],
    iterations: int,
    needed: Array | None = None,
    rivals: Plans | None = None,
) -> tuple[Plans, Array]:
    """As `optimise`, but drop the hopeless before the last weight. Also say which are left.

    A merit hardly falls as the weight rises. So a candidate stays only if it is ahead of all
    `rivals` (or among the best third, without any), or if it leads on a route of its own.
    """
    count = states.shape[1]
    if len(weights) < 2 or count < 3:
        return optimise(objective, states, weights, iterations, needed), np.arange(count)
    early = optimise(objective, states, weights[:-1], iterations, needed)
    field = early if rivals is None else early + rivals
    to_beat = np.sort(early.merit)[count // 3] if rivals is None else rivals.merit.min()
    stays = np.isin(np.arange(count), _best_of_each_route(objective.model, field, count // 2))
    stays |= early.merit <= to_beat
    stays[early.merit.argmin()] = True
    last = optimise(
        objective, early.states[:, stays], weights[-1:], iterations, early.needed[:, stays]
    )
    return last, np.flatnonzero(stays)


def _best_of_each_route(model: PlanningModel, plans: Plans, count: int) -> list[int]:
    """Routes are compared at equal shares of their length, so a time warp makes no new one."""
    problem = model.problem
    places = zip(problem.position_rows, problem.state_slices, strict=True)
    rows = np.concatenate([own if len(own) else np.r_[states] for own, states in places])
    sizes = model.scales.states[rows, None, None]
    positions = np.nan_to_num(plans.states[rows]).clip(-_DIVERGED, _DIVERGED) / sizes
    knots = np.arange(positions.shape[2])
    kept: dict[int, Array] = {}
    for index in np.argsort(plans.merit, kind="stable").tolist():
        travelled = along(positions[:, index].T)
        even = np.interp(knots / knots[-1] * travelled[-1], travelled, knots)
        route = sample_at(positions[:, index], even)
        if all(np.abs(route - other).max() > _DISTINCT for other in kept.values()):
            kept[index] = route
        if len(kept) == count:
            break
    return list(kept)
