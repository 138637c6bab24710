"""Corrects a plan by its own episodes, on a plant that the fitted model cannot express.

This is iterative learning control: the rates that the last episode had beyond the model go into
the next plan, and a literal that still falls short gets that much more margin.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.policy import Policy
from stl_pi2.learning import allowances
from stl_pi2.learning.plan_policy import policy_along
from stl_pi2.learning.trials import Trial, Trials
from stl_pi2.planning.lqr import lqr_gains
from stl_pi2.scenario.scales import scales_of

ROUNDS = 8
GAIN_LADDER = (0.12, 0.25, 0.5, 2.0)  # times the present gain: a delay wants less, friction more
_TRUST = 0.6  # the share of the last episode's residual that is taken up
_SMOOTHING = 40  # residuals are means over the horizon's share of one in this many
_MARGIN_KEPT = 0.5  # of a margin, in the next round
_CUSHION = 1.3  # times what was lost


def _planned_inputs(policy: Policy) -> Array:
    return policy.feedforward + policy.guide_along(policy.reference)


def oscillates(trial: Trial) -> bool:
    """Say whether feedback did more than the plan itself, as when it is too quick for a lag."""
    scales, planned = scales_of(trial.policy.problem), _planned_inputs(trial.policy)
    with np.errstate(all="ignore"):
        parts = trial.inputs - planned, planned - scales.trim
        feedback, own = (np.linalg.norm(part / scales.inputs) for part in parts)
    return not feedback <= own


def choose_gain(trials: Trials, trial: Trial) -> Trial:
    """Try a trial's plan with other feedback. Return the best, and a calm one if any is."""
    experience, policy, inputs = trials.experience, trial.policy, _planned_inputs(trial.policy)
    for allowance in [trial.allowance.with_gain(f, policy.problem.dt) for f in GAIN_LADDER]:
        other = policy_along(
            experience.setup,
            states=policy.reference,
            inputs=inputs,
            needed=trial.needed,
            margins=allowance.margins,
            gain=allowance.gain,
            earlier=policy,
            feedback=lqr_gains(
                policy.problem, experience.drift, policy.reference, inputs, allowance.gain
            ),
        )
        tried = Trial.of(other, trial.needed, allowance, trial.update, trials.verify(other))
        trials.offer(tried)
        wild, was_wild = oscillates(tried), oscillates(trial)
        if tried.beats(trial) if wild == was_wild else was_wild:
            trial = tried
    return trial


def correct(trials: Trials, trial: Trial) -> Trial:
    """Plan again and again from a trial, offer each result, and return the best."""
    model, experience, allowance = trials.model, trials.experience, trial.allowance
    drift, window = experience.drift, model.problem.steps // _SMOOTHING
    conditions = allowance.conditions(model, drift, trials.bounded)
    plan = trials.planner.retime(
        conditions, trial.policy.reference.T[:, None], trial.needed, trials.random
    )
    for _ in range(ROUNDS):
        conditions = allowance.conditions(model, drift, trials.bounded)
        plan = trials.planner.refine(conditions, plan)
        policy = experience.policy_for(plan, allowance.margins, allowance.gain, trial.policy)
        batch = trials.verify(policy)
        tried = Trial.of(policy, plan.needed[:, 0], allowance, "corrected", batch)
        trials.offer(tried)
        trial = tried if tried.beats(trial) else trial
        if not np.isfinite(tried.cost):
            break
        residual = experience.residual(model, batch, window, plan)
        if allowance.residual is not None:
            residual = allowance.residual + _TRUST * (residual - allowance.residual)
        lost = allowances.lost_robustness(model, plan, batch, 0.0)
        margins = np.maximum(_CUSHION * lost * _TRUST, _MARGIN_KEPT * allowance.margins)
        allowance = dataclasses.replace(allowance, residual=residual, margins=margins)
    return trial
