"""Turns a plan into a feedback policy, with funnels that come from the formula's witnesses."""

from __future__ import annotations

import dataclasses

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.funnels import Funnels
from stl_pi2.guide.laws import GuideLaw
from stl_pi2.guide.policy import Policy
from stl_pi2.learning.given_funnels import published_rule, with_given_curves
from stl_pi2.learning.identification.actuator import ActuatorModel
from stl_pi2.learning.learner import Setup
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.lqr import lqr_gains
from stl_pi2.planning.plans import Plans
from stl_pi2.scenario.scales import scales_of

_FUNNEL_WIDTH = 0.04  # of a predicate's range


def policy_for(
    setup: Setup,
    plan: Plans,
    margins: Array,
    gain: float,
    earlier: Policy | None = None,
    drift: Drift | None = None,
    actuators: ActuatorModel | None = None,
) -> Policy:
    """Return a policy whose undisturbed episode is the first of some plans.

    `drift` shapes the feedback of robots of the user's own models, a time-varying LQR. The
    commands invert `actuators`, so that the plan's inputs are what takes effect.
    """
    states = plan.states[: len(setup.problem.start), 0].T
    inputs = plan.inputs[:, 0].T
    if actuators is not None:
        inputs = actuators.commands_for(inputs, setup.problem.dt)
    feedback = lqr_gains(setup.problem, drift, states, inputs, gain)
    return policy_along(setup, states, inputs, plan.needed[:, 0], margins, gain, earlier, feedback)


def policy_along(
    setup: Setup,
    states: Array,
    inputs: Array,
    needed: Array,
    margins: Array,
    gain: float,
    earlier: Policy | None = None,
    feedback: Array | None = None,
) -> Policy:
    """Return a policy that gives `inputs` along `states`.

    `needed` is (literals, samples), `margins` (literals,), and `gain` the tracking gain in 1/s.

    A derived funnel is on until its predicate is last needed. Adaptation lays its upper edge on
    the plan, so the guide is silent there and pushes only when an episode loses robustness.
    The user's funnels adapt as published, from where `earlier` had them.
    """
    problem = setup.problem
    scales = scales_of(setup.problem)
    count = len(problem.predicates)
    on = np.logical_or.accumulate(needed[:count, ::-1], axis=1)[:, ::-1].T
    lower = np.full(on.shape, problem.min_robustness)
    width = np.maximum(_FUNNEL_WIDTH * scales.predicates, 2 * margins[:count])
    funnels = with_given_curves(Funnels(lower, lower + on * width), setup)
    derived = np.array([index not in setup.funnels for index in range(count)], dtype=bool)
    if earlier is not None:
        funnels.lower[:, ~derived] = earlier.funnels.lower[:, ~derived]
        funnels.upper[:, ~derived] = earlier.funnels.upper[:, ~derived]

    # At this strength a funnel is about half as stiff as the tracking.
    strength = (
        0.6 * (gain or 1 / problem.horizon) * _FUNNEL_WIDTH * scales.units.length / scales.speed
    )
    law = GuideLaw.of(setup.settings, strength)
    # The funnels adapt without the guide, whose share is then worked out only once.
    silent = dataclasses.replace(law, combination="none")
    finite = np.nan_to_num(inputs, posinf=0, neginf=0)
    policy = Policy(problem, silent, funnels, finite, states, gain, feedback)
    rule = published_rule(setup)
    rule.rate[derived] = 1.0
    rule.target[derived] = 0.0
    rule.keeps_width[derived] = 1.0
    rule.ceiling[derived] = problem.min_robustness
    policy = dataclasses.replace(setup.adapter(policy, states, rule), law=law)
    feedforward = np.nan_to_num(inputs - policy.guide_along(states), posinf=0, neginf=0)
    return dataclasses.replace(policy, feedforward=feedforward)
