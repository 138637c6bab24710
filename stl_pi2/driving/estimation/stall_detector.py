"""Tells a robot that is held from one that is slow."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.tuning import Tuning

STALLED = 0.3  # of the predicted motion: a robot that makes less does not obey
_LEAST_MOVE = 0.2  # of the tolerance
_NOISE_MARGIN = 4.0  # standard deviations


class StallDetector:
    """A robot is held if it stays or only drifts, though it is off its plan and told to move."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self.held = np.zeros(len(tuning.problem.robots), dtype=bool)
        # Since each robot last moved: (measured or predicted, states, with or without drift).
        self._travel = np.zeros((2, len(tuning.problem.start), 2))

    def reset(self) -> None:
        self.held = np.zeros_like(self.held)

    def update(
        self, moved: Array, predicted: Array, drifted: Array, error: Array, noise: Array
    ) -> Array:
        """Take one measurement's changes of the state, and return which robots move.

        `error` is the state's from its reference, and `noise` each robot's standard deviation.
        """
        metric, tolerance = self._tuning.metric, self._tuning.tolerance
        noise = _NOISE_MARGIN * noise
        enough = np.maximum(_LEAST_MOVE * tolerance, noise)[:, None]
        for travel, change in zip(self._travel, (moved, predicted), strict=True):
            travel[:, 0] += change
            travel[:, 1] += change - drifted
        gone, due = (metric.motions(travel) for travel in self._travel)
        moving = (gone > enough).all(axis=1)
        if self.held.any():  # the first motion that answers a command shows that a hold is over
            misfit = metric.norms(moved - predicted) + noise
            commanded = np.minimum(metric.norms(predicted), metric.norms(predicted - drifted))
            moving |= self.held & (misfit < STALLED * commanded)
        self._travel[:, metric.per_state(moving)] = 0.0
        stuck = ((gone <= enough) & (STALLED * due > enough)).any(axis=1)
        if stuck.any():
            stuck &= metric.distances(error) > tolerance
        self.held = ~moving & (self.held | stuck)
        return moving
