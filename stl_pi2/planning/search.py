"""The search for routes on a coarse grid, and their refinement at the scenario's own step."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import Until, Windowed, walk
from stl_pi2.planning.model import Model
from stl_pi2.planning.newton import Plans, optimise
from stl_pi2.planning.objective import Conditions, Objective, resample
from stl_pi2.planning.sketches import Sketcher
from stl_pi2.planning.variations import vary
from stl_pi2.stopping import poll

# Penalty weights. At weight w, a binding constraint gives way by about 1/w of its range.
_SOFT, _FIRM = (1e2, 1e3, 1e4), (2e3, 1e4)
_TIGHTENING = (1e3, 1e4)
_FINISHING = (1e4, 1e5, 1e5, 1e5)
_STUBBORN = 2e-3  # of a literal's range: at the last weight, more than one that can be met gives
_KNOTS = 40
_FULL_FLEET = 4  # robots; more get fewer candidates, so that the work grows only with their size
_ELITE, _CHILDREN = 4, 8
_GENERATIONS = 5  # at most, for each one without gain that is put up with


def coarse_steps(model: Model, effort: int) -> int:
    """Return a step count on which the task's windows begin and end as exactly as possible."""
    problem, fewest = model.problem, _KNOTS * (1 + min(effort + bool(model.walls), 3))
    if problem.steps <= 1.6 * fewest:
        return problem.steps
    timed = (node for node in walk(problem.task) if isinstance(node, Windowed | Until))
    ends = np.array([0, *(end for node in timed for end in problem.grid.window(node.interval))])
    options = np.arange(fewest, int(1.6 * fewest))
    places = options[:, None] * ends / problem.steps
    misfit = np.abs(places - places.round()).mean(axis=1) + 0.05 * (problem.steps % options > 0)
    return int(options[np.argmin(misfit + 0.1 * options / fewest)])


def sketch_routes(
    model: Model, conditions: Conditions, count: int, effort: int, random: np.random.Generator
) -> tuple[Objective, Array, Array]:
    """Return the objective on the coarse grid, and first guesses with their witnesses."""
    objective, sketcher = _sketcher(model, conditions, effort, random)
    sketches = sketcher.sketch(count)
    states = sketcher.states(sketches)
    return objective, states, sketcher.needed(sketches, states)


def _sketcher(
    model: Model, conditions: Conditions, effort: int, random: np.random.Generator
) -> tuple[Objective, Sketcher]:
    objective = Objective(model, conditions, coarse_steps(model, effort))
    return objective, Sketcher(objective, effort + bool(model.walls), random)


def _for_the_fleet(model: Model, count: int) -> int:
    """Return how many of `count` candidates to try. In a large fleet, luck evens out in each."""
    return min(count, max(2, round(count * _FULL_FLEET / len(model.problem.robots))))


def search_routes(
    model: Model, conditions: Conditions, count: int, effort: int, random: np.random.Generator
) -> Plans:
    """Race `count` routes, and evolve the best. More `effort` means finer grids."""
    objective, sketcher = _sketcher(model, conditions, effort, random)
    sketches = sketcher.sketch(_for_the_fleet(model, count))
    states = sketcher.states(sketches)
    needed = sketcher.needed(sketches, states)
    # A soft start lets routes slide into shape; a firm one keeps them from crossing walls.
    plans = optimise(objective, states[:, ::2], _FIRM, 12, needed[:, ::2])
    if len(sketches) > 1:
        plans += optimise(objective, states[:, 1::2], _SOFT, 12, needed[:, 1::2])
    if effort or (plans.best_first().shortfall[:, 0] > _STUBBORN).any():
        poll("taking turns")
        tried = [sketcher.giving_way(sketch) for sketch in sketches[: len(sketches) // 3 + 1]]
        if taking_turns := [sketch for sketch in tried if sketch is not None]:
            plans += optimise(objective, sketcher.states(taking_turns), _FIRM, 12)
    return _evolve(objective, plans, 1 + effort, random)


def _evolve(
    objective: Objective, plans: Plans, persistence: int, random: np.random.Generator
) -> Plans:
    """Vary the best plans until that stops paying; a task with more events gets longer."""
    model = objective.model
    plans = _distinct(model, plans)
    events = int(np.count_nonzero(np.diff(plans.needed[:, 0]).any(axis=0)))
    stalled, patience = 0, persistence + 1 + min(events, 16) // 4
    for generation in range(_GENERATIONS * patience):
        children = vary(
            objective,
            plans,
            _for_the_fleet(model, _CHILDREN),
            max(0.15 * 0.9**generation, 0.05),
            random,
        )
        before = plans.merit[0]
        starts = np.concatenate([plans.states[:, :1], children], axis=1)
        plans = _distinct(model, plans + optimise(objective, starts, _TIGHTENING, 8))
        stalled = stalled + 1 if plans.merit[0] > before - 2e-3 * abs(before) else 0
        if stalled >= patience:
            break
    return plans


def _distinct(model: Model, plans: Plans) -> Plans:
    """Keep the best plans, but only one of those that nearly coincide."""
    plans = plans.best_first()
    problem = model.problem
    places = zip(problem.position_rows, problem.state_slices, strict=True)
    rows = np.concatenate([own if len(own) else np.r_[states] for own, states in places])
    positions = plans.states[rows] / model.scales.states[rows, None, None]
    kept: list[int] = []
    for index in range(len(plans.merit)):
        gaps = np.abs(positions[:, kept] - positions[:, [index]]).max(axis=(0, 2))
        if len(kept) < _ELITE and (gaps > 0.12).all():
            kept.append(index)
    return plans[kept]


def refine(
    model: Model, conditions: Conditions, states: Array, needed: Array | None = None
) -> Plans:
    """Optimise at the scenario's own step, until the constraints hold almost exactly."""
    steps = model.problem.steps
    objective = Objective(model, conditions, steps)
    return optimise(objective, _lifted(model, conditions, states), _FINISHING, 15, needed, 1e-5)


def _lifted(model: Model, conditions: Conditions, states: Array) -> Array:
    """Go to the finest grid in stages: Newton's method moves a contact few knots at a time."""
    while (steps := 3 * (states.shape[2] - 1)) < 0.6 * model.problem.steps:
        objective = Objective(model, conditions, steps)
        states = optimise(objective, resample(states, steps + 1), _TIGHTENING, 10).states
    return resample(states, model.problem.grid.samples)


def retime(
    model: Model, conditions: Conditions, states: Array, needed: Array, random: np.random.Generator
) -> Plans:
    """Return the best plan near some trajectories that share the witnesses `needed`.

    They were made for other conditions, so their events may now be better off at other times.
    """
    problem = model.problem
    coarse = Objective(model, conditions, coarse_steps(model, 0))
    fine = Objective(model, conditions, problem.steps)
    literals, samples = np.nonzero(needed)
    nearest = np.zeros((len(needed), states.shape[1], coarse.steps + 1), dtype=bool)
    nearest[literals, :, np.rint(samples * coarse.steps / fine.steps).astype(int)] = True
    plans = optimise(coarse, resample(states, coarse.steps + 1), _TIGHTENING, 8, nearest)
    evolved = _evolve(coarse, plans, 0, random)
    best = optimise(fine, states[:, :1], _TIGHTENING[-1:], 8, needed[:, None])
    others = vary(fine, best, 2 * (fine.steps > coarse.steps), 1 / coarse.steps, random)
    if evolved.merit[0] < plans.merit[0] - 2e-3 * abs(plans.merit[0]):
        others = _lifted(model, conditions, evolved.states[:, :1])
    if others.shape[1]:
        best = best + optimise(fine, others, _TIGHTENING[-1:], 10)
    return best.best_first()[:1]
