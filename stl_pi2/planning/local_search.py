"""Local search: an evolution strategy over plans, whose mutations are the moves."""

from __future__ import annotations

import logging
import math
from collections.abc import Hashable, Sequence

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.grids import KNOTS
from stl_pi2.planning.moves.base import Generation
from stl_pi2.planning.moves.neighbourhood import neighbours
from stl_pi2.planning.optimiser.continuation import FIRM, SOFT
from stl_pi2.planning.optimiser.gauss_newton import optimise
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.plans import Plans
from stl_pi2.planning.selection import distinct, race

_AUDIT = (1e5, 1e6)  # penalty weights
_LEFT_BY_AUDIT = 3e-5  # of a literal's range, at most, if it can be met
_VIOLATION_PRICE = 1e4  # so that lacking a plan's least padding costs about a typical cost
_GAIN = 2e-3  # the least relative gain that counts
_ELITE = 4  # plans that are kept
_CHILDREN = 8  # in a generation
_MOST_RUGGED = 2.5  # times the variations and the patience
_EVENTS_PER_GENERATION = 4  # that earn one more generation without gain, up to as many
_GENERATIONS = 5  # at most, for each one without gain that is put up with

_log = logging.getLogger(__name__)


def gains(merit: float, before: float) -> bool:
    """Say whether a merit is lower than `before` by enough to count."""
    return merit < before * (1 - math.copysign(_GAIN, before))


def residual_violation(plans: Plans) -> Array:
    """Return how much each plan falls short in all, if it was optimised under a high weight."""
    return np.maximum(plans.shortfall - _LEFT_BY_AUDIT, 0).sum(axis=0)


def evolve(
    objective: Objective, plans: Plans, persistence: int, random: np.random.Generator
) -> Plans:
    """Vary the best plans until that stops paying, and return the best that differ.

    It puts up with more generations without gain for more `persistence`, and for more events.
    """
    model = objective.model
    tried = set[Hashable]()
    # On few steps, each is a large part of a leg, and there are many more local minima.
    rugged = min(max(KNOTS / objective.steps, 1.0) ** 2, _MOST_RUGGED)
    count = model.affordable(round(_CHILDREN * rugged))
    # The cheapest plans may fall short as yet, and still be the ones to mend.
    beam = max(len(plans.merit) * 2 // 3, _ELITE)
    hopefuls = distinct(model, plans, _ELITE)
    plans = distinct(model, _audited(objective, plans, np.inf), beam)
    events = int(np.count_nonzero(np.diff(plans.needed[:, 0]).any(axis=0)))
    busy = min(events / _EVENTS_PER_GENERATION, _EVENTS_PER_GENERATION)
    busy *= rugged if persistence else 0.5
    if objective.settling is not None:  # haste pays at once, or not at all
        busy /= 2
    patience = persistence + 1 + int(busy)
    stalled = 0
    for age in range(_GENERATIONS * patience):
        leg = objective.steps / min(max(events, 4), 8)  # knots, about
        mending = stalled % 2 and gains(hopefuls.merit[0], plans.merit[0])
        parents = hopefuls if mending else plans
        spread = leg * max(0.9**age, 1 / 3)
        starts, names = neighbours(Generation(objective, parents, count, spread, random, tried))
        if not stalled:  # the best is new, and may not have converged
            starts = np.concatenate([starts, plans.states[:, :1]], axis=1)
        if not starts.shape[1]:
            break
        before = plans.merit[0]
        children = _optimised(objective, starts, names, FIRM, plans)
        hopefuls = distinct(model, hopefuls + children, _ELITE)
        beam = max(beam * 3 // 4, _ELITE)
        plans = distinct(model, plans + _audited(objective, children, before), beam)
        stalled = 0 if gains(plans.merit[0], before) else stalled + 1
        if stalled >= patience:
            break
    return plans


def fine_tune(fine: Objective, best: Plans, spread: float, random: np.random.Generator) -> Plans:
    """Move the events of one plan by about `spread` knots, for as long as that pays."""
    # Where time has a price, each sample counts.
    count, patience = (2, 1) if fine.settling is None else (3, 2)
    tried = set[Hashable]()
    stalled = 0
    for _ in range(2 * _GENERATIONS * patience):
        starts, names = neighbours(
            Generation(fine, best, count, spread, random, tried, rerouting=False)
        )
        if not names:
            break
        before = best.merit[0]
        children = _optimised(fine, starts, names, FIRM[-1:], best)
        best = (best + _audited(fine, children, before)).best_first()[:1]
        stalled = 0 if gains(best.merit[0], before) else stalled + 1
        if stalled >= patience:
            break
    return best


def _optimised(
    objective: Objective, starts: Array, names: list[str], weights: Sequence[float], rivals: Plans
) -> Plans:
    """A plan in haste is at its limits throughout, where stiff penalties allow only tiny steps."""
    weights = weights if objective.settling is None else SOFT
    children, left = race(objective, starts, weights, 10, rivals=rivals)
    best = int(children.merit.argmin())
    if left[best] < len(names) and gains(children.merit[best], rivals.merit[0]):
        _log.debug("move %s reached the merit %.4g", names[left[best]], children.merit[best])
    return children


def _audited(objective: Objective, plans: Plans, to_beat: float) -> Plans:
    """Charge the plans that would take the lead for what they lack under any weight.

    A plan may squeeze through a gap that is closed by a hair. Its penalty is next to nothing, but
    unlike that of a condition that can be met, it does not shrink as the weight grows.
    """
    plans = plans.best_first()
    audited = plans[:0]
    while len(plans.merit) and plans.merit[0] < to_beat:
        count = min(int((plans.merit < to_beat).sum()), 1 + 2 * len(audited.merit))
        ahead = plans[:count]
        plans = plans[count:]
        if residual_violation(ahead).any():
            pressed = optimise(objective, ahead.states, _AUDIT, 6, ahead.needed, 1e-4)
            # The root keeps what is far from feasible comparable, so that it can still evolve.
            ahead.merit[:] += np.sqrt(_VIOLATION_PRICE * residual_violation(pressed))
        audited += ahead
        to_beat = min(to_beat, audited.merit.min())
    return audited + plans
