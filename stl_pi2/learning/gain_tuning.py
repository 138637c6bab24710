"""Tunes the tracking gain by trial, on a plant that the fitted model cannot express."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.policy import Policy
from stl_pi2.learning.plan_policy import policy_along
from stl_pi2.learning.trials import Trial, Trials
from stl_pi2.planning.lqr import lqr_gains
from stl_pi2.scenario.scales import scales_of

GAIN_LADDER = (0.12, 0.25, 0.5, 2.0)  # times the present gain: a delay wants less, friction more


def oscillates(trial: Trial) -> bool:
    """Say whether feedback did more than the plan itself, as when it is too quick for a lag.

    That is ‖u - u_plan‖ > ‖u_plan - u_trim‖ over the episode, with each input in its scale.
    """
    scales = scales_of(trial.policy.problem)
    planned = _planned_inputs(trial.policy)
    with np.errstate(all="ignore"):
        feedback = np.linalg.norm((trial.inputs - planned) / scales.inputs)
        feedforward = np.linalg.norm((planned - scales.trim) / scales.inputs)
    return not feedback <= feedforward


def tune_gain(trials: Trials, trial: Trial) -> Trial:
    """Try a trial's plan with each gain. Return the best, and one that is calm if any is."""
    policy = trial.policy
    problem = policy.problem
    inputs = _planned_inputs(policy)
    for tightening in [trial.tightening.with_gain(factor, problem.dt) for factor in GAIN_LADDER]:
        other = policy_along(
            trials.experiments.setup,
            states=policy.reference,
            inputs=inputs,
            needed=trial.needed,
            margins=tightening.margins,
            gain=tightening.gain,
            earlier=policy,
            feedback=lqr_gains(
                problem, trials.plant.drift, policy.reference, inputs, tightening.gain
            ),
        )
        tried = trials.evaluate(other, trial.needed, tightening, trial.update)
        if tried.beats(trial) if oscillates(tried) == oscillates(trial) else oscillates(trial):
            trial = tried
    return trial


def _planned_inputs(policy: Policy) -> Array:
    return policy.feedforward + policy.guide_along(policy.reference)
