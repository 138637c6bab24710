"""Minimises the objective for a batch of trajectories, by damped Gauss-Newton steps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg.lapack import dpbsv

from stl_pi2.arrays import Array
from stl_pi2.planning.objective import Constraints, Evaluation, Objective

_STEP_SIZES = np.array([1.0, 0.4, 0.12, 0.03, 0.005, 0.0005])
_CHEAP_KNOTS = 1200  # up to about here, an evaluation's time is Python's overhead
_LEAST_DAMPING = 1e-2
_WALL_CROSSING = 1e3  # more than any way round costs
_USUAL_MULTIPLIER = 15.0  # at most, of a constraint that can be met


@dataclass(frozen=True, eq=False)
class Plans:
    """Trajectories with their inputs, their witnesses, and a score in which less is better."""

    states: Array  # (states, candidates, knots)
    inputs: Array  # (inputs, candidates, steps)
    needed: Array  # (literals, candidates, knots)
    merit: Array  # (candidates,)

    def __getitem__(self, chosen: Array | slice | list[int]) -> Plans:
        parts = (part[:, chosen] for part in (self.states, self.inputs, self.needed))
        return Plans(*parts, merit=self.merit[chosen])  # type: ignore[misc]

    def __add__(self, other: Plans) -> Plans:
        return Plans(
            np.concatenate([self.states, other.states], axis=1),
            np.concatenate([self.inputs, other.inputs], axis=1),
            np.concatenate([self.needed, other.needed], axis=1),
            np.concatenate([self.merit, other.merit]),
        )

    def best_first(self) -> Plans:
        return self[np.argsort(self.merit, kind="stable")]


def assess(objective: Objective, states: Array, weight: float) -> Plans:
    with np.errstate(all="ignore"):
        needed, choice_merit = objective.choose(states, weight)
        at = objective.evaluate(states, needed, weight)
    # The square is lenient with a small violation that no weight would remove.
    stubborn = np.maximum(weight * at.excess.pieces.max(axis=2) - _USUAL_MULTIPLIER, 0).sum(axis=0)
    crossings = _WALL_CROSSING * objective.in_walls(at, weight).sum(axis=0)
    return Plans(states, at.inputs, needed, at.merit + choice_merit + 0.02 * stubborn + crossings)


def optimise(
    objective: Objective,
    states: Array,
    weights: Sequence[float],
    iterations: int,
    needed: Array | None = None,
    tolerance: float = 1e-3,
) -> Plans:
    """Descend under each penalty weight in turn, choosing the witnesses afresh for each.

    A weight that repeats brings in multipliers, which remove what a penalty alone leaves.
    `needed` gives the first witnesses.
    """
    states, shifts = states.copy(), None
    with np.errstate(all="ignore"):
        for stage, weight in enumerate(weights):
            if stage or needed is None:
                needed = objective.choose(states, weight)[0]
            at = _descend(objective, states, needed, weight, shifts, iterations, tolerance)
            shifts = at.excess if list(weights[stage + 1 : stage + 2]) == [weight] else None
    return assess(objective, states, weights[-1])


def _descend(
    objective: Objective,
    states: Array,
    needed: Array,
    weight: float,
    shifts: Constraints | None,
    iterations: int,
    tolerance: float,
) -> Evaluation:
    """Improve `states` in place. A candidate drops out when its steps promise little more."""

    def evaluate(trial: Array, rows: Array) -> Evaluation:
        own = None if shifts is None else Constraints(*(part[:, rows] for part in shifts))
        return objective.evaluate(trial, needed[:, rows], weight, own)

    moving = np.arange(states.shape[1])
    at = evaluate(states, moving)
    moving = moving[np.isfinite(at.merit)]
    damping = np.full(states.shape[1], _LEAST_DAMPING)
    for _ in range(iterations):
        if not len(moving):
            break
        system = objective.newton_system(states[:, moving], _rows(at, moving), weight)
        step, promise = _newton_step(objective, *system, damping[moving])
        waiting, untried = np.arange(len(moving)), _STEP_SIZES
        while len(waiting) and len(untried):
            # The full step goes first. Then small batches try several sizes in one call.
            together = _CHEAP_KNOTS // (len(waiting) * states.shape[2]) * (untried[0] < 1) or 1
            sizes, untried = untried[:together], untried[together:]
            own, size = np.tile(waiting, len(sizes)), sizes.repeat(len(waiting))
            trial = states[:, moving[own]] + size[:, None] * step[:, own]
            tried = evaluate(trial, moving[own])
            better = tried.merit <= at.merit[moving[own]] - 1e-3 * size * promise[own]
            if objective.model.walls:  # no gain pays for entering one: there is no way back out
                entered = objective.in_walls(at, weight)[:, moving[own]]
                better &= (objective.in_walls(tried, weight) <= entered).all(axis=0)
            failures = np.logical_and.accumulate(~better.reshape(len(sizes), -1)).sum(axis=0)
            found = np.flatnonzero(failures < len(sizes))
            rows, taken = moving[waiting[found]], failures[found] * len(waiting) + found
            states[:, rows] = trial[:, taken]
            _replace_rows(at, rows, _rows(tried, taken))
            damping[moving[waiting]] *= 2.5**failures
            damping[rows] *= 0.25 if sizes[0] == 1 else 1
            waiting = waiting[failures == len(sizes)]
        damping = np.maximum(damping, _LEAST_DAMPING)
        moving = moving[promise > tolerance * np.maximum(np.abs(at.merit[moving]), 0.01)]
    return at


def _rows(at: Evaluation, rows: Array) -> Evaluation:
    excess = Constraints(*(part[:, rows] for part in at.excess))
    return Evaluation(at.merit[rows], at.inputs[:, rows], excess)


def _replace_rows(at: Evaluation, rows: Array, new: Evaluation) -> None:
    at.merit[rows] = new.merit
    for old, part in zip((at.inputs, *at.excess), (new.inputs, *new.excess), strict=True):
        old[:, rows] = part


def _newton_step(
    objective: Objective, gradient: Array, diagonal: Array, upper: Array, damping: Array
) -> tuple[Array, Array]:
    """Solve all candidates as one banded system. The first knot is the start, and stays."""
    count, knots, size = gradient.shape
    blocks = np.zeros((count, knots - 1, size, 3 * size))
    blocks[..., :size] = diagonal[:, 1:]
    blocks[:, :-1, :, size : 2 * size] = upper[:, 1:]
    *outer, row, column = blocks.strides
    band = as_strided(blocks, (count, knots - 1, size, 2 * size), (*outer, row + column, column))
    metric = 1 / (objective.steps * objective.model.scales.states**2)
    band[..., 0] += damping[:, None, None] * metric
    step = np.zeros(gradient.shape)
    # Far from the probes a Hessian can be indefinite; then lean on its diagonal until it is not.
    for boost in (1e-13, 1e-9, 1e-5, 1e-2, 10.0):
        band[..., 0] += boost * np.abs(band[..., 0])
        matrix = band.copy().reshape(-1, 2 * size).T
        _, solution, failed = dpbsv(matrix, -gradient[:, 1:].ravel(), lower=1, overwrite_ab=1)
        if not failed and np.isfinite(solution).all():
            step[:, 1:] = solution.reshape(count, knots - 1, size)
            break
    return step.transpose(2, 0, 1).copy(), -np.einsum("bkj,bkj->b", gradient, step)
