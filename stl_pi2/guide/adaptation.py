"""Funnel adaptation, the paper's Algorithm 2."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.funnels import Funnels
from stl_pi2.guide.policy import Policy

_NARROWEST = 1e-3  # of the old width, so that γ stays below a fixed Γ


@dataclass(frozen=True, eq=False)
class AdaptationRule:
    """How each funnel moves. All are float arrays (predicates,), but `floor` has samples first."""

    rate: Array  # β; 0 keeps a funnel fixed
    target: Array  # the ξ at which the trajectory should lie
    keeps_width: Array  # 1 to move both edges, 0 to keep Γ
    floor: Array  # γ is clipped to [floor, ceiling]
    ceiling: Array


Adapter = Callable[[Policy, Array, AdaptationRule], Policy]


def adapt_funnels(policy: Policy, states: Array, rule: AdaptationRule) -> Policy:
    """Move the funnels towards a trajectory, and leave the input along it unchanged."""
    lower = policy.funnels.lower
    upper = policy.funnels.upper
    width = upper - lower
    values = policy.problem.predicate_values(states, policy.feedforward)
    keeps_width = rule.keeps_width > 0
    with np.errstate(all="ignore"):
        goal = np.where(
            keeps_width, values - (1 - rule.target) * width, upper - (upper - values) / rule.target
        )
        moved = np.minimum(np.maximum(lower + rule.rate * (goal - lower), rule.floor), rule.ceiling)
        moved = np.where(keeps_width, moved, np.minimum(moved, upper - _NARROWEST * width))
        moves = (rule.rate > 0) & policy.funnels.active & (np.abs(moved) < 1e100)
    funnels = Funnels(
        np.where(moves, moved, lower), np.where(moves & keeps_width, moved + width, upper)
    )
    adapted = dataclasses.replace(policy, funnels=funnels)
    with np.errstate(all="ignore"):
        handed_over = policy.guide_along(states) - adapted.guide_along(states)
    handed_over[~np.isfinite(handed_over)] = 0.0  # past the point where an episode diverged
    return dataclasses.replace(adapted, feedforward=policy.feedforward + handed_over)
