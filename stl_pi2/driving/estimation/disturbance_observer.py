"""A disturbance observer: the rates d that neither the model nor the known drift explains.

    ḋ = L·(measured ẋ − predicted ẋ),

with the bandwidth L (1/s). The prediction has d in it, so d converges to a steady disturbance.
"""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.tuning import Tuning

MOST_DISTURBANCE = 1.5  # typical speeds; beyond this, something else is wrong


class DisturbanceObserver:
    """A robot that is held would pass for one in a head wind, and is found out only later.

    So `confirmed` keeps the `estimate` from when each robot was last seen to obey.
    """

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self.estimate = np.zeros(len(tuning.problem.start))
        self.confirmed = self.estimate.copy()

    def update(self, innovation: Array, seconds: float, obeying: Array, held: Array) -> None:
        """Take the unpredicted change of the state over some seconds, and two sets of robots."""
        tuning, metric = self._tuning, self._tuning.metric
        self.confirmed = np.where(metric.per_state(obeying), self.estimate, self.confirmed)
        most = MOST_DISTURBANCE * tuning.speed * metric.sizes
        # Wheels that slip as they start would else leave a large estimate for long.
        innovation = np.minimum(np.maximum(innovation, -most * seconds), most * seconds)
        estimate = self.estimate + min(tuning.observer_gain, 1 / seconds) * innovation
        estimate = np.minimum(np.maximum(estimate, -most), most)
        self.estimate = np.where(metric.per_state(held), self.confirmed, estimate)

    def reset(self, rates: Array) -> None:
        self.estimate = self.confirmed = rates

    def revert(self) -> None:
        self.estimate = self.confirmed

    def hand_over(self, rates: Array) -> None:
        """Give up a part of the disturbance, which a new plan has among its own drift."""
        self.estimate = self.estimate - rates
        self.confirmed = self.confirmed - rates
