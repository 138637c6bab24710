"""PI²'s weights."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array


def softmax_weights(costs: Array, percentile: float, sharpness: float) -> Array:
    """Return w ∝ exp(-h (J - min J)/(J_ε - min J)). A cost that is not finite gets none."""
    finite = np.isfinite(costs)
    if not finite.any():
        return np.full(len(costs), 1 / len(costs))
    excess = np.where(finite, costs - costs[finite].min(), np.inf)
    spread = np.quantile(excess[finite], percentile)
    with np.errstate(over="ignore"):
        weights = np.exp(-sharpness * excess / spread) if spread > 0 else excess == 0
    return weights / weights.sum()
