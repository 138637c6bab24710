"""The search for routes on a coarse grid, and their refinement at the scenario's own step."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import Until, Windowed, walk
from stl_pi2.planning.floor_map import knots_wanted
from stl_pi2.planning.model import Model
from stl_pi2.planning.newton import Plans, optimise
from stl_pi2.planning.objective import Conditions, Objective, resample
from stl_pi2.planning.sketches import Sketcher
from stl_pi2.planning.variations import Variations
from stl_pi2.stopping import poll

# Penalty weights. At weight w, a binding constraint gives way by about 1/w of its range.
_SOFT, _FIRM = (1e2, 1e3, 1e4), (2e3, 1e4)
_TIGHTENING = (1e3, 1e4)
_FINISHING = (1e4, 1e5, 1e5, 1e5)
_STUBBORN = 2e-3  # of a literal's range: at the last weight, more than one that can be met gives
_AUDIT = (1e5, 1e6)
_LEFT_BY_AUDIT = 3e-5  # of a literal's range, at most, if it can be met
_LACKING = 1e4  # so that a plan's least padding, if it is lacking, costs about a typical cost
_GAIN = 2e-3  # the least relative gain that counts
_KNOTS = 40
_FULL_FLEET = 4  # robots; more get fewer candidates, so that the work grows only with their size
_GIVING_WAY = 6  # sketches in which the robots take turns, if they have to
_ELITE, _CHILDREN = 4, 8
_FIRST_REACH, _REACH_KEPT, _LEAST_REACH = 0.15, 0.9, 0.05  # how far events move, of the horizon
_GENERATIONS = 5  # at most, for each one without gain that is put up with


def coarse_steps(model: Model, effort: int) -> int:
    """Return a step count on which the task's windows begin and end as exactly as possible."""
    problem, fewest = model.problem, _KNOTS * (1 + min(effort + bool(model.walls), 3))
    fewest = max(fewest, knots_wanted(problem))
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
    thin_walls = bool(model.walls) and model.problem.map is None  # a map has cells of its own
    return objective, Sketcher(objective, effort + thin_walls, random)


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
    plans = plans.best_first()
    if _short(plans)[0]:  # a crowd takes more steps to sort itself out
        best = optimise(objective, plans.states[:, :2], _TIGHTENING[-1:], 40, plans.needed[:, :2])
        plans = (best + plans[2:]).best_first()
    if effort or _short(plans)[0] or _short(plans).mean() > 0.5:
        poll("taking turns")
        first = enumerate(sketches[: _for_the_fleet(model, _GIVING_WAY)])
        tried = [sketcher.giving_way(sketch, hasty=rank % 3 != 1) for rank, sketch in first]
        if taking_turns := [sketch for sketch in tried if sketch is not None]:
            plans += optimise(objective, sketcher.states(taking_turns), _FIRM, 25)
    return _evolve(objective, plans, 1 + effort, random)


def _short(plans: Plans) -> Array:
    """Say for each plan whether it falls short of a condition that it cannot meet."""
    return plans.shortfall.max(axis=0, initial=0) > _STUBBORN


def _evolve(
    objective: Objective, plans: Plans, persistence: int, random: np.random.Generator
) -> Plans:
    """Vary the best plans until that stops paying; a task with more events gets longer."""
    model, variations = objective.model, Variations(objective, random)
    # On few steps, each is a large part of a leg, and there are many more local minima.
    rugged = max(_KNOTS / objective.steps, 1.0) ** 2
    plans, count = (
        _distinct(model, _audited(objective, plans, np.inf)),
        _for_the_fleet(model, round(_CHILDREN * min(rugged, 3))),
    )
    events = int(np.count_nonzero(np.diff(plans.needed[:, 0]).any(axis=0)))
    stalled, patience = 0, persistence + 1 + min(events, 16) // 4
    for generation in range(_GENERATIONS * patience):
        reach = max(_FIRST_REACH * _REACH_KEPT**generation, _LEAST_REACH)
        starts = variations.of(plans, count, reach, kicks=count // 3 if stalled else 0)
        if not stalled:  # the best is new, and may not have converged
            starts = np.concatenate([plans.states[:, :1], starts], axis=1)
        if not starts.shape[1]:
            break
        before = plans.merit[0]
        children = _optimised(objective, starts)
        plans = _distinct(model, plans + _audited(objective, children, before))
        stalled = 0 if _gains(plans.merit[0], before) else stalled + 1
        if stalled >= patience:
            break
    return plans


def _optimised(objective: Objective, variations: Array) -> Plans:
    """A plan in haste is at its limits throughout, where stiff penalties allow only tiny steps."""
    return optimise(objective, variations, _TIGHTENING if objective.settling is None else _SOFT, 10)


def _audited(objective: Objective, plans: Plans, to_beat: float) -> Plans:
    """Charge the plans that would take the lead for what they lack under any weight.

    A plan may squeeze through a gap that is closed by a hair. Its penalty is next to nothing, but
    unlike that of a condition that can be met, it does not shrink as the weight grows.
    """
    plans = plans.best_first()
    audited = plans[:0]
    while len(plans.merit) and plans.merit[0] < to_beat:
        count = min(int((plans.merit < to_beat).sum()), 1 + 2 * len(audited.merit))
        ahead, plans = plans[:count], plans[count:]
        pressed = optimise(objective, ahead.states, _AUDIT, 6, ahead.needed, 1e-4)
        lacking = np.maximum(pressed.shortfall - _LEFT_BY_AUDIT, 0).sum(axis=0)
        # The root keeps what is far from feasible comparable, so that it can still evolve.
        ahead.merit[:] += np.sqrt(_LACKING * lacking)
        audited += ahead
        to_beat = min(to_beat, audited.merit.min())
    return audited + plans


def _gains(merit: float, before: float) -> bool:
    return merit < before - _GAIN * abs(before)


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
    if _gains(evolved.merit[0], plans.merit[0]):
        lifted = _lifted(model, conditions, evolved.states[:, :1])
        best = (best + optimise(fine, lifted, _TIGHTENING[-1:], 10)).best_first()[:1]
    return _between_knots(fine, best, coarse.steps, random) if fine.steps > coarse.steps else best


def _between_knots(fine: Objective, best: Plans, knots: int, random: np.random.Generator) -> Plans:
    """Move events by less than a step of the coarse grid, for as long as that pays."""
    variations = Variations(fine, random)
    # Where time has a price, each sample counts.
    count, patience = (2, 1) if fine.settling is None else (4, 3)
    stalled = 0
    while stalled < patience and (starts := variations.of(best, count, 1 / knots)).shape[1]:
        before = best.merit[0]
        best = (best + _optimised(fine, starts)).best_first()[:1]
        stalled = 0 if _gains(best.merit[0], before) else stalled + 1
    return best
