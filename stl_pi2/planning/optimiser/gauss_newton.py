"""Levenberg-Marquardt descent on the merit of objective.py, for a batch of trajectories.

Each step solves (H + μM + N) d = -g, with the gradient g, the Gauss-Newton Hessian H, and a damping
μ on the mean square M of the step. N gives each constraint whose slack s is within a reach r the
stiffness 1/(1/w + s²/r²), as a barrier would, so that the step does not run blindly into it. A
backtracking line search shortens the step until Armijo's condition holds and no more walls are
crossed than before. μ and r grow when it has to. Between descents, the multipliers of the augmented
Lagrangian take the first-order update λ ← w·excess. The candidates do not affect each other.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.optimiser.penalties import ConstraintCache, Evaluation
from stl_pi2.planning.plans import Plans
from stl_pi2.stopping import poll

_STEP_SIZES = (1.0, 0.4, 0.12, 0.03, 0.005, 0.0005)
_ARMIJO = 1e-3  # sufficient decrease, as a share of the Newton decrement
_LEAST_DAMPING = 1e-2
_MORE_DAMPING = 5.0  # for each step size that fails
_LESS_DAMPING = 0.25  # after a full step
_FIRST_REACH = 5e-3  # of a constraint's range
_LONGEST_REACH = 0.03
_MORE_REACH = 1.7  # for each step size that fails
_LESS_REACH = 0.5  # after a full step
_CORRECTIONS = 3  # second-order corrections of a step, at most
_CORRECTION_DAMPING = 2.0
_WALL_CROSSING = 1e3  # more than any way round costs
_THINNEST_WALL = 3e-4  # of a literal's range: a thinner one is not made any stiffer
_USUAL_MULTIPLIER = 15.0  # at most, of a constraint that can be met
_EXCESS_MULTIPLIER_PRICE = 0.02  # for each unit of a multiplier beyond that


def assess(objective: Objective, states: Array, weight: float) -> Plans:
    """Return trajectories as plans, with the best witnesses and the merit under this weight."""
    model = objective.model
    rows = objective.rows
    count = states.shape[1]
    states = objective.completed(states)
    with np.errstate(all="ignore"):
        needed, choice_merit = objective.choose(states, weight)
        merit = objective.merit(needed, weight, objective.constraint_cache(count))
        at = merit.evaluate(states, np.arange(count), rows.efforts.start)
    shortfall, multipliers = (
        _by_literal(objective, part) for part in (at.worst, at.worst * merit.subproblem.weights)
    )
    # The square is lenient with a small violation that no weight would remove.
    exact_penalty = _EXCESS_MULTIPLIER_PRICE * np.maximum(multipliers - _USUAL_MULTIPLIER, 0).sum(
        axis=0
    )
    crossings = _WALL_CROSSING * (_by_literal(objective, at.crossings) > 0).sum(axis=0)
    return Plans(
        states=states,
        inputs=-at.excess[..., :-1].swapaxes(0, 1) * model.typical_inputs[:, None, None],
        needed=needed,
        merit=at.merit + choice_merit + exact_penalty + crossings,
        shortfall=shortfall,
        overload=at.worst[:, rows.limits.start : rows.defects.stop].max(axis=1, initial=0),
    )


def _by_literal(objective: Objective, values: Array) -> Array:
    """From (candidates, rows), return the greatest for each literal, (literals, candidates)."""
    model = objective.model
    owners = np.concatenate([model.owners, model.segments.owners])
    greatest = np.zeros((len(model.literals), len(values)))
    candidates, rows = np.nonzero(values[:, : len(owners)])
    np.maximum.at(greatest, (owners[rows], candidates), values[candidates, rows])
    return greatest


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
    variables = objective.model.variables
    start = objective.model.problem.start_inputs
    states = objective.completed(states).copy()
    shifts = None
    states[variables.input_rows, :, 0] = start[variables.inputs, None]
    cache = objective.constraint_cache(states.shape[1])
    with np.errstate(all="ignore"):
        for stage, weight in enumerate(weights):
            if stage or needed is None:
                needed = objective.choose(states, weight)[0]
            objective.discretisation.correct_along(states)
            descent = _Descent(objective, states, needed, weight, cache, shifts)
            descent.run(iterations, tolerance)
            shifts = descent.shifts() if list(weights[stage + 1 : stage + 2]) == [weight] else None
    return assess(objective, states, weights[-1])


class _Descent:
    """Improves `states` in place, and notes in `cache` the thin walls that it runs into."""

    def __init__(
        self,
        objective: Objective,
        states: Array,
        needed: Array,
        weight: float,
        cache: ConstraintCache,
        shifts: Array | None,
    ) -> None:
        self._objective = objective
        self._states = states
        self._depths = cache.depths
        self._settings = needed, weight, cache, shifts
        self._all = np.arange(states.shape[1])
        self._damping = np.full(len(self._all), _LEAST_DAMPING)
        room = objective.model.fleet_share  # a long reach would tie a whole crowd together
        self._reach = np.full(len(self._all), room * _FIRST_REACH)
        self._longest_reach = room * _LONGEST_REACH
        self._rebuild_merit()

    def _rebuild_merit(self) -> None:
        self._merit = self._objective.merit(*self._settings)
        self._at = self._merit.evaluate(self._states, self._all)

    def run(self, iterations: int, tolerance: float) -> None:
        """A candidate drops out when its Newton decrement is small."""
        moving = self._all[np.isfinite(self._at.merit)]
        for _ in range(iterations):
            if not len(moving):
                break
            poll()
            step, decrement = self._step(self._states[:, moving], moving, _LEAST_DAMPING)
            if self._line_search(moving, step, decrement):
                self._rebuild_merit()
            moving = moving[
                decrement > tolerance * np.maximum(np.abs(self._at.merit[moving]), 0.01)
            ]

    def _step(self, states: Array, which: Array, least_damping: float) -> tuple[Array, Array]:
        self._reach = np.minimum(self._reach, self._longest_reach)
        damping = np.maximum(self._damping[which], least_damping)
        return self._merit.step(states, which, damping, self._reach[which])

    def _line_search(self, which: Array, step: Array, decrement: Array) -> bool:
        """Take the longest step that pays. Return whether a wall has to be made stiffer."""
        at = self._at
        stiffer = False
        for size in _STEP_SIZES:
            trial = self._states[:, which] + size * step
            tried = self._merit.evaluate(trial, which)
            wanted = at.merit[which] - _ARMIJO * size * decrement
            if self._objective.rows.penalties.lifted_curves:
                self._second_order_correction(which, trial, tried, wanted)
            better = tried.merit <= wanted
            if tried.crossings.any():  # no gain pays for entering a wall: there is no way back out
                entered = tried.crossings > at.crossings[which]
                stiffer |= self._note_walls(which, entered & better[:, None], tried)
                better &= ~entered.any(axis=1)
            taken = which[better]
            which = which[~better]
            self._states[:, taken] = trial[:, better]
            at.merit[taken] = tried.merit[better]
            at.crossings[taken] = tried.crossings[better]
            if size == 1:
                self._reach[taken] *= _LESS_REACH
                self._damping[taken] = np.maximum(
                    _LESS_DAMPING * self._damping[taken], _LEAST_DAMPING
                )
            if not len(which):
                break
            self._damping[which] *= _MORE_DAMPING
            self._reach[which] *= _MORE_REACH
            step = step[:, ~better]
            decrement = decrement[~better]
        return stiffer

    def _second_order_correction(
        self, which: Array, trial: Array, tried: Evaluation, wanted: Array
    ) -> None:
        """Step on from trials that fail, for as long as that halves what they fail by.

        A straight step leaves curved dynamics, and under a high weight only tiny steps would pay.
        """
        own = np.flatnonzero(np.isfinite(tried.merit))
        for _ in range(_CORRECTIONS):
            own = own[tried.merit[own] > wanted[own]]
            own = own[(tried.crossings[own] <= self._at.crossings[which[own]]).all(axis=1)]
            if not len(own):
                return
            poll()
            moved = trial[:, own] + self._step(trial[:, own], which[own], _CORRECTION_DAMPING)[0]
            found = self._merit.evaluate(moved, which[own])
            gained = found.merit - wanted[own] < (tried.merit[own] - wanted[own]) / 2
            own = own[gained]
            trial[:, own] = moved[:, gained]
            for old, new in zip(tried, found, strict=True):
                old[own] = new[gained]

    def _note_walls(self, which: Array, paid: Array, tried: Evaluation) -> bool:
        """Where crossing would have paid, the wall is shallower than was known."""
        depths = np.maximum(tried.worst, _THINNEST_WALL)
        trials, rows = np.nonzero(paid & (depths < self._depths[which] / 2))
        self._depths[which[trials], rows] = depths[trials, rows]
        return bool(len(rows))

    def shifts(self) -> Array:
        """Return the multipliers over the weights."""
        excess = self._merit.evaluate(self._states, self._all, recorded=0).excess
        excess[:, self._objective.rows.defects.stop :] = 0
        return excess
