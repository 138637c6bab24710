"""Improves plans by trying variations of them, and keeps the best that differ."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.grids import KNOTS
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.optimiser.gauss_newton import optimise
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.plans import Plans
from stl_pi2.planning.variations import Variations

# Penalty weights. At weight w, a binding constraint gives way by about 1/w of its range.
SOFT, TIGHTENING = (1e2, 1e3, 1e4), (1e3, 1e4)
_AUDIT = (1e5, 1e6)
_LEFT_BY_AUDIT = 3e-5  # of a literal's range, at most, if it can be met
_LACKING = 1e4  # so that a plan's least padding, if it is lacking, costs about a typical cost
_GAIN = 2e-3  # the least relative gain that counts
_FULL_FLEET = 4  # robots; more get fewer candidates, so that the work grows only with their size
_ELITE, _CHILDREN = 4, 8
_MOST_RUGGED = 2.5  # times the variations and the patience
_DISTINCT = 0.12  # of a large change: how far apart two plans that are kept get somewhere
_FIRST_REACH, _REACH_KEPT, _LEAST_REACH = 0.15, 0.9, 0.05  # how far events move, of the horizon
_MOST_EVENTS, _EVENTS_PER_GENERATION = 16, 4  # that each earn one more generation without gain
_MOST_FINE_GENERATIONS = 20
_GENERATIONS = 5  # at most, for each one without gain that is put up with


def for_the_fleet(model: PlanningModel, count: int) -> int:
    """Return how many of `count` candidates to try. In a large fleet, luck evens out in each."""
    return min(count, max(2, round(count * _FULL_FLEET / len(model.problem.robots))))


def gains(merit: float, before: float) -> bool:
    return merit < before - _GAIN * abs(before)


def lacking(plans: Plans) -> Array:
    """Return how much each plan falls short in all, if it was optimised under a high weight."""
    return np.maximum(plans.shortfall - _LEFT_BY_AUDIT, 0).sum(axis=0)


def evolve(
    objective: Objective, plans: Plans, persistence: int, random: np.random.Generator
) -> Plans:
    """Vary the best plans until that stops paying; a task with more events gets longer."""
    model, variations = objective.model, Variations(objective, random)
    # On few steps, each is a large part of a leg, and there are many more local minima.
    rugged = min(max(KNOTS / objective.steps, 1.0) ** 2, _MOST_RUGGED)
    count = for_the_fleet(model, round(_CHILDREN * rugged))
    # The cheapest plans may fall short as yet, and still be the ones to mend.
    hopefuls, plans = _distinct(model, plans), _distinct(model, _audited(objective, plans, np.inf))
    events = int(np.count_nonzero(np.diff(plans.needed[:, 0]).any(axis=0)))
    busy = min(events, _MOST_EVENTS) / _EVENTS_PER_GENERATION * (1.0 if persistence else 0.5)
    if objective.settling is not None:  # haste pays at once, or not at all
        busy /= 2
    stalled, patience = 0, persistence + 1 + int(busy * (rugged if persistence else 1))
    for generation in range(_GENERATIONS * patience):
        reach = max(_FIRST_REACH * _REACH_KEPT**generation, _LEAST_REACH)
        mending = stalled % 2 and gains(hopefuls.merit[0], plans.merit[0])
        parents = hopefuls if mending else plans
        starts = variations.of(parents, count, reach, kicks=count // 3 if stalled else 0)
        if not stalled:  # the best is new, and may not have converged
            starts = np.concatenate([plans.states[:, :1], starts], axis=1)
        if not starts.shape[1]:
            break
        before, children = plans.merit[0], _optimised(objective, starts)
        hopefuls = _distinct(model, hopefuls + children)
        plans = _distinct(model, plans + _audited(objective, children, before))
        stalled = 0 if gains(plans.merit[0], before) else stalled + 1
        if stalled >= patience:
            break
    return plans


def fine_tune(fine: Objective, best: Plans, knots: int, random: np.random.Generator) -> Plans:
    """Move events by less than a step of a grid of `knots`, for as long as that pays."""
    variations, stalled = Variations(fine, random), 0
    # Where time has a price, each sample counts.
    count, patience, weights = (2, 1, TIGHTENING[-1:]) if fine.settling is None else (3, 2, SOFT)
    for _ in range(_MOST_FINE_GENERATIONS):
        if stalled >= patience or not (starts := variations.of(best, count, 1 / knots)).shape[1]:
            break
        before = best.merit[0]
        children = _audited(fine, optimise(fine, starts, weights, 10), before)
        best = (best + children).best_first()[:1]
        stalled = 0 if gains(best.merit[0], before) else stalled + 1
    return best


def _optimised(objective: Objective, variations: Array) -> Plans:
    """A plan in haste is at its limits throughout, where stiff penalties allow only tiny steps."""
    return optimise(objective, variations, TIGHTENING if objective.settling is None else SOFT, 10)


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
        if lacking(ahead).any():
            pressed = optimise(objective, ahead.states, _AUDIT, 6, ahead.needed, 1e-4)
            # The root keeps what is far from feasible comparable, so that it can still evolve.
            ahead.merit[:] += np.sqrt(_LACKING * lacking(pressed))
        audited += ahead
        to_beat = min(to_beat, audited.merit.min())
    return audited + plans


def _distinct(model: PlanningModel, plans: Plans) -> Plans:
    """Keep the best plans, but only one of those that nearly coincide."""
    plans, problem = plans.best_first(), model.problem
    places = zip(problem.position_rows, problem.state_slices, strict=True)
    rows = np.concatenate([own if len(own) else np.r_[states] for own, states in places])
    positions = plans.states[rows] / model.scales.states[rows, None, None]
    kept: list[int] = []
    for index in range(len(plans.merit)):
        gaps = np.abs(positions[:, kept] - positions[:, [index]]).max(axis=(0, 2))
        if len(kept) < _ELITE and (gaps > _DISTINCT).all():
            kept.append(index)
    return plans[kept]
