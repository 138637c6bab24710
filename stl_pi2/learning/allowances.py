"""What a plan must leave for the plant's deviations, measured on episodes of the last plan."""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.arrays import Array, moving_mean
from stl_pi2.guide.episodes import Batch
from stl_pi2.learning.identification.observations import unexplained_rates
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.plans import Plans
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

_NOISE_SLACK = 1.1  # its level is itself an estimate


def lost_robustness(model: PlanningModel, plan: Plans, batch: Batch, deviations: float) -> Array:
    """Return how far below the plan each literal's worst moment falls, in a bad episode.

    A bad episode is `deviations` standard deviations worse than the mean.
    """
    needed = plan.needed[:, 0, :, None]
    states = plan.states[: len(model.problem.start), 0].T[..., None]
    planned = _literal_values(model, states, plan.inputs[:, 0].T[..., None])
    driven = _literal_values(model, batch.states, batch.inputs)
    with np.errstate(all="ignore"):
        worst_planned, worst = (np.where(needed, v, np.inf).min(axis=1) for v in (planned, driven))
        lost = worst_planned[:, 0] - worst.mean(axis=1) + deviations * worst.std(axis=1)
    return np.clip(np.nan_to_num(lost, nan=0, posinf=0), 0, 0.2 * model.literal_scales)


def _literal_values(model: PlanningModel, states: Array, inputs: Array) -> Array:
    """Return (literals, samples, episodes). The last sample has the last step's inputs."""
    held = np.concatenate([inputs, inputs[-1:]])
    times = model.problem.grid.times[:, None]
    return model.literal_values(states.swapaxes(0, 1), held.swapaxes(0, 1), times)


def feedback_share(model: PlanningModel, plan: Plans, batch: Batch) -> Array:
    """Return the share of each input's limit that feedback typically uses."""
    feedback = np.nan_to_num(batch.inputs - plan.inputs[:, 0].T[..., None])
    return np.minimum(np.median(feedback.std(axis=2), axis=0) / model.problem.input_limits, 0.2)


def unmodelled_rates(model: PlanningModel, drift: Drift, batch: Batch, window: int) -> Array:
    """Return the mean rates that the drift model leaves out, (states, steps), smoothed in time."""
    with np.errstate(all="ignore"):
        seen = unexplained_rates(model.problem, batch.states, batch.inputs).swapaxes(0, 1)
        fitted = drift.rates(batch.states[:-1].swapaxes(0, 1), batch.inputs.swapaxes(0, 1))
        left = (seen - fitted).mean(axis=2)
    left = np.where(np.abs(left) < 1e30, left, 0.0)
    return moving_mean(left, window)


def surprise(
    problem: Problem, drift: Drift, batch: Batch, noise: Array, share: float = 1.0
) -> float:
    """Return the share of the differences between episodes that the model does not predict.

    It is of the rates, each in its state's scale, and of the robot for which it is largest.
    Only that `share` of the steps counts which the model predicts best.
    """
    scales = scales_of(problem).states[:, None, None]
    sound = np.isfinite(batch.states).all(axis=(0, 1))
    if sound.sum() < 2:
        return 0.0
    states, inputs = batch.states[..., sound], batch.inputs[..., sound]
    with np.errstate(all="ignore"):
        rates = np.diff(states, axis=0).swapaxes(0, 1) / problem.dt
        left = unexplained_rates(problem, states, inputs).swapaxes(0, 1)
        left = left - drift.rates(states[:-1].swapaxes(0, 1), inputs.swapaxes(0, 1))
        by_step = [(part / scales).var(axis=2) for part in (left, rates)]
        kept = np.argsort(by_step[0].sum(axis=0))[: math.ceil(share * problem.steps)]
        missed, seen = (part[:, kept].sum(axis=1) for part in by_step)
        missed = np.maximum(missed - len(kept) * (_NOISE_SLACK * noise / scales[:, 0, 0]) ** 2, 0)
        shares = [missed[own].sum() / seen[own].sum() for own in problem.state_slices]
    return float(np.sqrt(np.nan_to_num(shares, posinf=0).max()))


def noise_levels(problem: Problem, batch: Batch) -> Array:
    """Estimate each rate's standard deviation: from step to step, drift changes little."""
    with np.errstate(all="ignore"):
        rates = unexplained_rates(problem, batch.states, batch.inputs)
        jumps = np.abs(np.diff(rates, axis=0 if len(rates) > 1 else 2)).swapaxes(0, 1)
    finite = [own[np.isfinite(own)] for own in jumps]
    levels = np.array([np.median(own) if own.size else 0.0 for own in finite])
    levels /= 0.954  # the median of |N(0, 2)|
    # Levels that could well be one level are, and their mean is the better estimate.
    error = 1.5 / np.sqrt(max(jumps[0].size, 1))
    pooled = np.median(levels)
    return np.where(np.abs(levels - pooled) < 4 * error * pooled, pooled, levels)


def noise_as_speed(problem: Problem, levels: Array) -> float:
    """Return the noise on a position that would disturb as much, by the states' scales."""
    scales = scales_of(problem)
    return float(np.median(levels / scales.states)) * scales.units.length
