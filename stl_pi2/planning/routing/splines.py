"""Minimum-acceleration splines: what a robot with inertia takes to pass some points in order.

A leg that moves by d in the time T, from the velocity a to b, is at best a cubic, with the effort

    E = ∫‖ẍ‖² dt = ‖b - a‖²/T + 12 ‖d/T - (a + b)/2‖²/T.

The sum over the legs is quadratic in the velocities at the stops, which a tridiagonal system
therefore gives. Any units of length and time will do.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from stl_pi2.arrays import Array

_ROUNDS = 4  # of Gauss-Newton on the durations


class Spline:
    """It remembers its answers, since a search over schedules asks the same again and again."""

    def __init__(self, moves: Array, rests: Array, velocity: Array) -> None:
        """`moves` is (legs, axes), `rests` says after which the robot stands still, and
        `velocity` is that at the start."""
        self.moves = moves
        self.rests = rests
        self.velocity = velocity
        self.best_durations = functools.cache(self._best_durations)
        self._lengths: dict[tuple[float, ...], list[float]] = {}

    def equivalent_lengths(self, durations: Sequence[float]) -> list[float]:
        """Return how far a robot would get from rest with each leg's effort and time: √(E T³/3)."""
        if (key := tuple(durations)) not in self._lengths:
            times = np.array(key)
            effort = (self._residuals(times[None])[0] ** 2).sum(axis=1)
            self._lengths[key] = np.sqrt(effort * times**3 / 3).tolist()
        return self._lengths[key]

    def _best_durations(self, total: float) -> list[float]:
        """Return the durations of least effort that add up to `total`.

        Gauss-Newton steps on their logarithms start from the centripetal rule, T ∝ √‖d‖.
        """
        sizes = np.linalg.norm(self.moves, axis=1)
        count = len(sizes)
        nudge = 1e-5
        best = logarithms = np.log(sizes + (1e-3 * sizes.max() or 1.0)) / 2
        least = np.inf
        for _ in range(_ROUNDS + 1 if count > 1 else 0):
            nudged = np.exp(logarithms + nudge * np.eye(count + 1, count, -1))
            durations = total * nudged / nudged.sum(axis=1, keepdims=True)
            residuals = self._residuals(durations).reshape(count + 1, -1)
            if not (effort := residuals[0] @ residuals[0]) < least:
                logarithms = (logarithms + best) / 2
                continue
            best = logarithms
            least = effort
            jacobian = (residuals[1:] - residuals[0]) / nudge
            hessian = jacobian @ jacobian.T + (0.1 * effort or 1.0) * np.eye(count)
            logarithms = best - np.linalg.solve(hessian, jacobian @ residuals[0]).clip(-1, 1)
        return (total * np.exp(best) / np.exp(best).sum()).tolist()

    def _residuals(self, durations: Array) -> Array:
        """For durations (cases, legs), return (cases, legs, 2·axes) whose squares sum to each E."""
        cases, count = durations.shape
        rate = 1 / durations[..., None]
        ends = np.arange(count)
        matrix = np.zeros((cases, count, count))
        matrix[:, ends, ends] = 2 * rate[..., 0]
        matrix[:, ends[:-1], ends[:-1]] += 2 * rate[:, 1:, 0]
        matrix[:, ends[:-1], ends[1:]] = matrix[:, ends[1:], ends[:-1]] = rate[:, 1:, 0]
        pulls = 3 * self.moves * rate**2
        right = pulls.copy()
        right[:, :-1] += pulls[:, 1:]
        right[:, 0] -= self.velocity * rate[:, 0]
        if self.rests.any():
            matrix[:, self.rests] = np.eye(count)[self.rests]
            right[:, self.rests] = 0.0
        after = np.linalg.solve(matrix, right)
        before = np.empty(after.shape)
        before[:, 0] = self.velocity
        before[:, 1:] = after[:, :-1]
        mean_miss = self.moves * rate - (before + after) / 2
        return np.concatenate([after - before, np.sqrt(12) * mean_miss], axis=2) * np.sqrt(rate)
