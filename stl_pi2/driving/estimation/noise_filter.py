"""Estimates the noise of the measurements from the innovations, and smooths it away.

An innovation s is a measured move less the predicted one. Measurement noise takes back one
innovation with the next, which a drift, a hold or noise in the plant does not: with a variance σ²,
the mean of −sₖ·sₖ₋₁ is σ², and that of sₖ² is 2σ² (the autocovariance method).
"""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.tuning import StateMetric

_LEAST_MEMORY = 8  # measurements
_MOST_MEMORY = 40
_CHANCE = 0.25  # of s²: so much may be taken back by chance
_SMOOTHING = 0.75  # of an innovation that noise can explain: the share that is not believed
_MOST_CORRECTION = 2.0  # standard deviations


class NoiseFilter:
    def __init__(self, metric: StateMetric) -> None:
        self._metric = metric
        self.error = np.zeros(len(metric.sizes))  # the part of the last measurement that is noise
        self.deviation = metric.norms(self.error)  # σ of each robot's whole state
        self._variance = self.deviation.copy()
        self._last_innovation = self.error
        self._count = 0

    def update(self, innovation: Array, undisturbed: Array) -> Array:
        """Return the part of an innovation that is believed. Only `undisturbed` robots teach σ."""
        metric = self._metric
        self._count += 1
        covariance = metric.products(innovation, self._last_innovation + _CHANCE * innovation)
        memory = min(max(self._count, _LEAST_MEMORY), _MOST_MEMORY)
        self._variance += undisturbed * (-covariance / (1 - 2 * _CHANCE) - self._variance) / memory
        self._last_innovation = innovation * metric.per_state(undisturbed)
        self.deviation = np.sqrt(np.maximum(self._variance, 0))

        unexplained = innovation + self.error
        most = _MOST_CORRECTION * self.deviation / (metric.norms(unexplained) + 1e-300)
        self.error = unexplained * metric.per_state(np.minimum(_SMOOTHING, most))
        return unexplained - self.error
