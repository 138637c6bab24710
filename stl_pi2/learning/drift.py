"""The drift f(x), fitted to what episodes show: ẋ - g(x)u."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.controller import controller_of
from stl_pi2.planning.drift import Bumps, Drift
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import Scales, scales_of

_BLOCKS = 40  # observations taken from one episode, each a mean over its share of the steps
_MOST_OBSERVATIONS = 6000
_BUMPS = 10  # along each axis


def unexplained_rates(problem: Problem, states: Array, inputs: Array) -> Array:
    """Return drift plus noise at each step, as (steps, states, *episodes)."""
    known = controller_of(problem).rates(states[:-1].swapaxes(0, 1), inputs.swapaxes(0, 1))
    with np.errstate(all="ignore"):
        return np.diff(states, axis=0) / problem.dt - known.swapaxes(0, 1)


def observe(problem: Problem, earlier: Array, states: Array, inputs: Array) -> Array:
    """Add episodes to a table of observations, whose rows are states and then their rates."""
    stride = -(-problem.steps // _BLOCKS)
    both = np.concatenate([states[:-1], unexplained_rates(problem, states, inputs)], axis=1)
    with np.errstate(all="ignore"):
        means = both[: len(both) // stride * stride].reshape(-1, stride, *both.shape[1:]).mean(1)
        rows = means.transpose(1, 2, 0).reshape(both.shape[1], -1)
        away = np.abs(rows[: len(problem.start)] - problem.start[:, None])
    # A diverging episode says little about the place where the task is.
    near = (away < 50 * scales_of(problem).states[:, None]).all(axis=0)
    table = np.concatenate([earlier, rows[:, near & (np.abs(rows) < 1e100).all(axis=0)]], axis=1)
    if table.shape[1] > _MOST_OBSERVATIONS:
        table = table[:, np.linspace(0, table.shape[1] - 1, _MOST_OBSERVATIONS).astype(int)]
    return table


def fit_drift(problem: Problem, observations: Array, noise: float) -> Drift:
    """Fit by ridge regression. `noise` is the standard deviation of one step's rate."""
    scales = scales_of(problem)
    states, rates = np.split(observations, 2)
    drift = Drift.none(problem)
    if states.shape[1] == 0:
        return drift
    variance = noise**2 / -(-problem.steps // _BLOCKS)
    speed = scales.units.length / problem.horizon
    centred = (states - problem.start[:, None]) / scales.states[:, None]
    features = np.vstack([np.ones(states.shape[1]), centred])
    all_bumps = []
    for rows in scales.positions:
        weights = _ridge(features, rates[rows], max(variance / speed**2, 1e-9))
        misfit = float(np.mean((rates[rows] - weights @ features) ** 2))
        if misfit > 1.15 * variance + (1e-4 * speed) ** 2:
            bumps, shapes = _bump_features(states, rows, scales)
            prior = np.sqrt(misfit - variance)
            both = np.vstack([features, shapes]) * prior
            fitted = _ridge(both, rates[rows], variance + 1e-3 * misfit) * prior
            weights = fitted[:, : len(features)]
            bumps.heights[:] = fitted[:, len(features) :].reshape(bumps.heights.shape)
            all_bumps.append(bumps)
        drift.matrix[rows] = weights[:, 1:] / scales.states
        drift.constant[rows] = weights[:, 0] - drift.matrix[rows] @ problem.start
    return Drift(drift.constant, drift.matrix, tuple(all_bumps))


def _bump_features(states: Array, rows: Array, scales: Scales) -> tuple[Bumps, Array]:
    """Spread bumps over where the robot has been, but not thin over its far excursions."""
    length, landmarks = scales.units.length, scales.landmarks
    low, high = np.quantile(states[rows], [0.002, 0.998], axis=1).clip(
        landmarks.min(axis=0) - length, landmarks.max(axis=0) + length
    )
    centres = np.linspace(low - 0.1 * length, high + 0.1 * length, _BUMPS, axis=1)
    bumps = Bumps(rows, centres, np.zeros((2, _BUMPS, _BUMPS)))
    (x, y), _ = bumps.shapes(states)
    return bumps, (x[:, :, None] * y[:, None, :]).reshape(len(x), -1).T


def _ridge(features: Array, targets: Array, penalty: float) -> Array:
    gram = features @ features.T
    gram += (penalty + 1e-13 * np.trace(gram)) * np.eye(len(gram))
    return np.linalg.solve(gram, features @ targets.T).T
