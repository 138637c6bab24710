"""Residual analysis: what a fitted drift f̂ leaves of episodes, e = y - f̂(x, u).

y is as in `observations.py`. The mean of e over episodes is a disturbance that repeats, its
change from step to step is noise, and its variance between episodes is a fault of the model.
"""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array, median, moving_mean
from stl_pi2.learning.identification.observations import regular_steps, unexplained_rates
from stl_pi2.planning.drift import Drift
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

_NOISE_SLACK = 1.1  # on a standard deviation, which is itself an estimate


def _residuals(problem: Problem, drift: Drift, states: Array, inputs: Array) -> Array:
    """Return e, as (states, steps, episodes)."""
    return unexplained_rates(problem, states, inputs, drift).swapaxes(0, 1)


def mean_residual(
    problem: Problem, drift: Drift, states: Array, inputs: Array, window: int
) -> Array:
    """Return the mean of e over the episodes and over `window` steps, as (states, steps)."""
    with np.errstate(all="ignore"):
        mean = _residuals(problem, drift, states, inputs).mean(axis=2)
    return moving_mean(np.where(np.abs(mean) < 1e30, mean, 0.0), window)


def prediction_error(
    problem: Problem, drift: Drift, states: Array, inputs: Array, noise: Array
) -> float:
    """Return the share of the differences between episodes that the model does not predict.

    It is √(Σ (var e - σ²) / Σ var ẋ), for the robot where that is largest. The variances are
    between episodes, and the sums over the robot's states, each in its scale, and over the steps
    that are regular in all episodes. σ is `noise`, the standard deviation of each state's rate.
    """
    scales = scales_of(problem).states
    finite = np.isfinite(states).all(axis=(0, 1))
    if finite.sum() < 2:
        return 0.0
    states = states[..., finite]
    inputs = inputs[..., finite]
    regular = regular_steps(problem, states, inputs).all(axis=1)
    with np.errstate(all="ignore"):
        rates = np.diff(states, axis=0).swapaxes(0, 1) / problem.dt
        unexplained, total = (
            (part[:, regular] / scales[:, None, None]).var(axis=2).sum(axis=1)
            for part in (_residuals(problem, drift, states, inputs), rates)
        )
        from_noise = regular.sum() * (_NOISE_SLACK * noise / scales) ** 2
        unexplained = np.maximum(unexplained - from_noise, 0)
        shares = [unexplained[own].sum() / total[own].sum() for own in problem.state_slices]
    return float(np.sqrt(np.nan_to_num(shares, posinf=0).max()))


def noise_levels(problem: Problem, states: Array, inputs: Array) -> Array:
    """Estimate the standard deviation σ of each state's rate, in its unit per second.

    Drift changes little from step to step, so σ = median |y₊ - y| / 0.954, the median of
    |N(0, 2)|. This is the robust estimator by the median absolute difference.
    """
    with np.errstate(all="ignore"):
        rates = unexplained_rates(problem, states, inputs)
        jumps = np.abs(np.diff(rates, axis=0 if len(rates) > 1 else 2)).swapaxes(0, 1)
    finite = [own[np.isfinite(own)] for own in jumps]
    levels = np.array([median(own) if own.size else 0.0 for own in finite]) / 0.954
    # Levels within four standard errors of their median are one level, and pooled.
    standard_error = 1.5 / np.sqrt(max(jumps[0].size, 1))
    pooled = median(levels)
    return np.where(np.abs(levels - pooled) < 4 * standard_error * pooled, pooled, levels)
