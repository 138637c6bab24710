"""Puts the user's funnels in place of those that a method would choose."""

from __future__ import annotations

import numpy as np

from stl_pi2.guide.adaptation import AdaptationRule
from stl_pi2.guide.funnels import Funnels
from stl_pi2.learning.learner import Setup


def with_given_curves(funnels: Funnels, setup: Setup) -> Funnels:
    lower = funnels.lower.copy()
    upper = funnels.upper.copy()
    for index, given in setup.funnels.items():
        lower[:, index] = given.lower
        upper[:, index] = given.upper
    return Funnels(lower, upper)


def published_rule(setup: Setup) -> AdaptationRule:
    """Return Algorithm 2's rule as the settings and the user's funnels describe it."""
    problem = setup.problem
    settings = setup.settings
    count = len(problem.predicates)
    rule = AdaptationRule(
        rate=np.full(count, settings.adaptation_rate * settings.adapt),
        target=np.full(count, settings.adaptation_target),
        keeps_width=np.full(count, float(settings.adaptation_keeps == "width")),
        floor=np.full((problem.grid.samples, count), -np.inf),
        ceiling=np.full(count, problem.min_robustness if settings.adaptation_clips else np.inf),
    )
    for index, given in setup.funnels.items():
        rule.rate[index] *= given.adapt
        if settings.adaptation_clips:
            rule.floor[:, index] = given.floor
            rule.ceiling[index] = max(problem.min_robustness, given.floor.max())
    return rule
