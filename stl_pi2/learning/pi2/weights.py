"""PI²'s weights (Theodorou, Buchli and Schaal), with the temperature set by a percentile."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array, quantile


def softmax_weights(costs: Array, percentile: float, sharpness: float) -> Array:
    """Return w ∝ exp(-h (J - min J)/(J_ε - min J)), which sum to 1.

    J are the episodes' `costs`, J_ε is their quantile at ε = `percentile`, and h is `sharpness`.
    So the weights do not depend on the cost's unit. A cost that is not finite gets none.
    """
    finite = np.isfinite(costs)
    if not finite.any():
        return np.full(len(costs), 1 / len(costs))
    excess = np.where(finite, costs - costs[finite].min(), np.inf)
    spread = quantile(excess[finite], percentile)
    with np.errstate(over="ignore"):
        weights = np.exp(-sharpness * excess / spread) if spread > 0 else excess == 0
    return weights / weights.sum()
