"""From a coarse route to a plan at the problem's own step: mesh refinement, and retiming."""

from __future__ import annotations

import functools

import numpy as np

from stl_pi2.arrays import Array, resample
from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.forwards import preferring_forwards
from stl_pi2.planning.grids import coarse_steps, objective_on, turn_literals
from stl_pi2.planning.local_search import evolve, fine_tune, gains, residual_violation
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.optimiser.continuation import EXACT, FIRM, SOFT
from stl_pi2.planning.optimiser.gauss_newton import assess, optimise
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.plans import Plans
from stl_pi2.planning.search_window import SearchWindow

_FINER = 3  # each grid on the way to the finest has this many times the steps of the last


def refine(
    model: PlanningModel, conditions: Conditions, states: Array, needed: Array | None = None
) -> Plans:
    """Optimise at the problem's own step, until the constraints hold almost exactly."""
    plan = _refine(model, conditions, states, needed)
    return preferring_forwards(model.problem, conditions, plan, functools.partial(_refine, model))


def _refine(
    model: PlanningModel, conditions: Conditions, states: Array, needed: Array | None = None
) -> Plans:
    steps = model.problem.steps
    objective = objective_on(model, conditions, steps)
    if conditions.preferences:  # they move the whole route, which stiff dynamics would resist
        states = optimise(objective, resample(states, steps + 1), SOFT[:2], 10).states
    plan = optimise(objective, _on_finest_grid(model, conditions, states), EXACT, 15, needed, 1e-5)
    if not turn_literals(model, steps).any():
        return plan
    # The task asks for no berth, and may leave no room for one.
    closer = optimise(Objective(model, conditions, steps), plan.states, EXACT[1:], 15, None, 1e-5)
    return closer if residual_violation(closer).sum() <= residual_violation(plan).sum() else plan


def _on_finest_grid(model: PlanningModel, conditions: Conditions, states: Array) -> Array:
    """Refine the mesh in stages: Newton's method moves a contact only few knots at a time."""
    while (steps := _FINER * (states.shape[2] - 1)) < 0.6 * model.problem.steps:
        objective = objective_on(model, conditions, steps)
        states = optimise(objective, resample(states, steps + 1), FIRM, 10).states
    return resample(states, model.problem.grid.samples)


def retime(
    model: PlanningModel,
    window: SearchWindow,
    conditions: Conditions,
    states: Array,
    needed: Array,
    random: np.random.Generator,
) -> Plans:
    """Return the best plan near some trajectories that share the witnesses `needed`.

    They were made for other conditions, so their events may now be better off at other times.
    """
    fine = objective_on(model, conditions, model.problem.steps)
    knots = coarse_steps(window.model, 0)
    stride = window.steps / knots  # samples in a coarse step
    best = optimise(fine, states[:, :1], FIRM[-1:], 8, needed[:, None])
    # If the plan is as good as it was, the search has already tried the larger changes.
    changed = gains(best.merit[0], assess(fine, states[:, :1], FIRM[-1]).merit[0])
    if changed or best.violated.any():
        coarse = objective_on(window.model, window.conditions(conditions), knots)
        literals, samples = np.nonzero(window.clipped(needed))
        nearest = np.zeros((len(needed), states.shape[1], knots + 1), dtype=bool)
        nearest[literals, :, np.rint(samples * knots / window.steps).astype(int)] = True
        plans = optimise(coarse, resample(window.clipped(states), knots + 1), FIRM, 8, nearest)
        evolved = evolve(coarse, plans, 0, random)
        if gains(evolved.merit[0], plans.merit[0]):
            moved = _on_finest_grid(model, conditions, window.extended(evolved[:1]).states)
            best = (best + optimise(fine, moved, FIRM[-1:], 10)).best_first()[:1]
    return fine_tune(fine, best, stride, random) if stride > 1 else best
