"""The search for routes on a coarse grid, and their refinement at the scenario's own step."""

from __future__ import annotations

import dataclasses

import numpy as np

from stl_pi2.arrays import Array, resample
from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.evolution import (
    SOFT,
    TIGHTENING,
    evolve,
    fine_tune,
    for_the_fleet,
    gains,
    lacking,
)
from stl_pi2.planning.grids import KNOTS, coarse_steps, objective_on, turn_literals
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.optimiser.gauss_newton import assess, optimise
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.plans import Plans
from stl_pi2.planning.routing.sketches import CROWD, Sketcher
from stl_pi2.planning.variations import STUBBORN
from stl_pi2.stopping import poll

_FIRM, _FINISHING = (2e3, 1e4), (1e4, 1e5, 1e5, 1e5)  # penalty weights
_EASING = ((10.0, 1e6), (3.0, 1e6), (1.5, 1e5), (1.0, 1e5))  # factors on the limits, and weights
_GIVING_WAY = 6  # sketches in which the robots take turns, if they have to
_FINER = 3  # each grid on the way to the finest has this many times the steps of the last


def sketch_routes(
    model: PlanningModel,
    conditions: Conditions,
    count: int,
    effort: int,
    random: np.random.Generator,
) -> tuple[Objective, Array, Array]:
    """Return the objective on the coarse grid, and first guesses with their witnesses."""
    objective, sketcher = _sketcher(model, conditions, effort, random)
    sketches = sketcher.sketch(count)
    states = sketcher.states(sketches)
    return objective, states, sketcher.needed(sketches, states)


def _sketcher(
    model: PlanningModel, conditions: Conditions, effort: int, random: np.random.Generator
) -> tuple[Objective, Sketcher]:
    objective = objective_on(model, conditions, coarse_steps(model, effort))
    thin_walls = bool(model.walls) and model.problem.map is None  # a map has cells of its own
    return objective, Sketcher(objective, effort + thin_walls, random)


def search_routes(
    model: PlanningModel,
    conditions: Conditions,
    count: int,
    effort: int,
    random: np.random.Generator,
    thorough: bool = False,
) -> Plans:
    """Race `count` routes, and evolve the best. More `effort` means finer grids."""
    objective, sketcher = _sketcher(model, conditions, effort, random)
    sketches = sketcher.sketch(for_the_fleet(model, count), thorough)
    states = sketcher.states(sketches)
    needed = sketcher.needed(sketches, states)
    # A soft start lets routes slide into shape; a firm one keeps them from crossing walls.
    plans = optimise(objective, states[:, ::2], _FIRM, 12, needed[:, ::2])
    if len(sketches) > 1:
        plans += optimise(objective, states[:, 1::2], SOFT, 12, needed[:, 1::2])
    if objective.steps < KNOTS and not model.problem.between_samples:
        # Nothing keeps long steps from being dragged into a wall as a sketch is smoothed.
        plans += _eased_in(objective, states[:, : len(sketches) // 2 + 1])
    plans = _settled(objective, plans)
    if _short(plans)[0] and len(model.problem.robots) <= CROWD:
        # A sketch's corners break the limits so badly that the first step may give up its way.
        plans = (plans + _eased_in(objective, states[:, :2])).best_first()
    if effort or _short(plans)[0] or _short(plans).mean() > 0.5:
        poll("taking turns")
        count = for_the_fleet(model, _GIVING_WAY)
        if len(model.problem.robots) > 1:
            staggered = optimise(objective, sketcher.states(sketcher.staggered(count)), _FIRM, 12)
            plans = (plans + _settled(objective, staggered)).best_first()
        # To time a crowd one by one takes long, and is the last resort.
        if effort or _short(plans)[0] or len(model.problem.robots) <= CROWD:
            first = enumerate(sketches[:count])
            tried = [sketcher.giving_way(sketch, hasty=rank % 3 != 1) for rank, sketch in first]
            if taking_turns := [sketch for sketch in tried if sketch is not None]:
                plans += _eased_in(objective, sketcher.states(taking_turns))
    poll("varying routes")
    return evolve(objective, plans, 1 + effort, random)


def _settled(objective: Objective, plans: Plans) -> Plans:
    """Return the plans, the best first. A crowd takes more steps to sort itself out."""
    plans = plans.best_first()
    if not _short(plans)[0]:
        return plans
    best = optimise(objective, plans.states[:, :2], _FIRM[-1:], 40, plans.needed[:, :2])
    return (best + plans[2:]).best_first()


def _short(plans: Plans) -> Array:
    """Say for each plan whether it falls short of a condition that it cannot meet."""
    return plans.shortfall.max(axis=0, initial=0) > STUBBORN


def _eased_in(objective: Objective, states: Array) -> Plans:
    """Optimise rough trajectories without giving up their turns: the limits come in gradually."""
    model, conditions = objective.model, objective.conditions
    needed = objective.choose(objective.completed(states), _FIRM[-1])[0]
    for lenience, weight in _EASING:
        lenient = dataclasses.replace(conditions, input_limits=lenience * conditions.input_limits)
        stage = Objective(model, lenient, objective.steps)
        states = optimise(stage, states, (weight,), 15, needed).states
    return optimise(objective, states, _FIRM[-1:], 15)


def refine(
    model: PlanningModel, conditions: Conditions, states: Array, needed: Array | None = None
) -> Plans:
    """Optimise at the scenario's own step, until the constraints hold almost exactly."""
    steps = model.problem.steps
    objective = objective_on(model, conditions, steps)
    plan = optimise(objective, _lifted(model, conditions, states), _FINISHING, 15, needed, 1e-5)
    if not turn_literals(model, steps).any():
        return plan
    # The task asks for no berth, and may leave no room for one.
    closer = optimise(
        Objective(model, conditions, steps), plan.states, _FINISHING[1:], 15, None, 1e-5
    )
    return closer if lacking(closer).sum() <= lacking(plan).sum() else plan


def _lifted(model: PlanningModel, conditions: Conditions, states: Array) -> Array:
    """Go to the finest grid in stages: Newton's method moves a contact few knots at a time."""
    while (steps := _FINER * (states.shape[2] - 1)) < 0.6 * model.problem.steps:
        objective = objective_on(model, conditions, steps)
        states = optimise(objective, resample(states, steps + 1), TIGHTENING, 10).states
    return resample(states, model.problem.grid.samples)


def retime(
    model: PlanningModel,
    conditions: Conditions,
    states: Array,
    needed: Array,
    random: np.random.Generator,
) -> Plans:
    """Return the best plan near some trajectories that share the witnesses `needed`.

    They were made for other conditions, so their events may now be better off at other times.
    """
    fine, knots = objective_on(model, conditions, model.problem.steps), coarse_steps(model, 0)
    best = optimise(fine, states[:, :1], TIGHTENING[-1:], 8, needed[:, None])
    # If the plan is as good as it was, the search has already tried the larger changes.
    changed = gains(best.merit[0], assess(fine, states[:, :1], TIGHTENING[-1]).merit[0])
    if changed or _short(best)[0]:
        coarse = objective_on(model, conditions, knots)
        literals, samples = np.nonzero(needed)
        nearest = np.zeros((len(needed), states.shape[1], knots + 1), dtype=bool)
        nearest[literals, :, np.rint(samples * knots / fine.steps).astype(int)] = True
        plans = optimise(coarse, resample(states, knots + 1), TIGHTENING, 8, nearest)
        evolved = evolve(coarse, plans, 0, random)
        if gains(evolved.merit[0], plans.merit[0]):
            lifted = _lifted(model, conditions, evolved.states[:, :1])
            best = (best + optimise(fine, lifted, TIGHTENING[-1:], 10)).best_first()[:1]
    return fine_tune(fine, best, knots, random) if fine.steps > knots else best
