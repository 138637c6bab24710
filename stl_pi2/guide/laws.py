"""Guide laws: from each funnel's ξ and direction v to one control action.

ξ = (Γ - ρ)/(Γ - γ) is 0 at a funnel's upper edge and 1 at its lower edge, and v is the rate of
ρ for a unit of input. Arrays have episodes first here: ξ is (..., funnels) and v is
(..., funnels, inputs). simulation/kernel.c repeats these laws in C.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.scenario.settings import Settings


@dataclass(frozen=True)
class GuideLaw:
    """The law's constants; `strength` is the paper's K, `regulariser` Δ and `turn_emphasis` ν."""

    combination: str
    gain_slope: float
    gain_step: float
    gain_steepness: float
    regulariser: float
    turn_emphasis: float
    strength: float = 1.0

    @classmethod
    def of(cls, settings: Settings, strength: float = 1.0) -> GuideLaw:
        return cls(
            settings.guide,
            settings.gain_slope,
            settings.gain_step,
            settings.gain_steepness,
            settings.regulariser,
            settings.turn_emphasis,
            strength,
        )

    def gain(self, xi: Array) -> Array:
        """Return κ, which is also -∂P/∂ρ of the penalty form: a ramp plus a step at ξ = 1."""
        step = self.gain_step / (1 + np.exp(self.gain_steepness * (1 - np.maximum(xi, 0))))
        return np.where(xi > 0, self.gain_slope * xi + step, 0.0)

    def combine(self, weights: Array, gains: Array, directions: Array) -> Array:
        """Return one action for all funnels; `weights` are the α before normalisation.

        With one funnel, all three give the gradient law κ v / (‖v‖² + Δ).
        """
        total = weights.sum(axis=-1, keepdims=True)
        alpha = weights / np.where(total > 0, total, 1.0)
        return _COMBINATIONS[self.combination](alpha, gains, directions, self.regulariser)


def _simple(alpha: Array, gains: Array, directions: Array, regulariser: float) -> Array:
    """The weighted mean of each funnel's own gradient law."""
    sizes = (directions**2).sum(axis=-1) + regulariser
    return _weighted_sum(alpha * gains / sizes, directions)


def _isotropic(alpha: Array, gains: Array, directions: Array, regulariser: float) -> Array:
    """The penalty form with R′ = (‖v‖² + Δ) I."""
    size = (alpha * (directions**2).sum(axis=-1)).sum(axis=-1, keepdims=True) + regulariser
    return _weighted_sum(alpha * gains, directions) / size


def _improved(alpha: Array, gains: Array, directions: Array, regulariser: float) -> Array:
    """The penalty form with R″ = v vᵀ + Δ I: the minimum of Σ α (v·u - κ)² + Δ‖u‖²."""
    normal = (directions * alpha[..., None]).swapaxes(-1, -2) @ directions
    normal += regulariser * np.eye(directions.shape[-1])
    wanted = _weighted_sum(alpha * gains, directions)[..., None]
    try:
        return np.linalg.solve(normal, wanted)[..., 0]
    except np.linalg.LinAlgError:  # in a diverging episode, v is so large that Δ is lost
        return (np.linalg.pinv(np.nan_to_num(normal), hermitian=True) @ wanted)[..., 0]


def _weighted_sum(weights: Array, directions: Array) -> Array:
    return (weights[..., None, :] @ directions)[..., 0, :]


_COMBINATIONS = {"improved": _improved, "isotropic": _isotropic, "simple": _simple}
