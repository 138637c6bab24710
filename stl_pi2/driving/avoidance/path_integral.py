"""Model predictive path integral control (Williams et al.): the PI² update in a receding horizon.

    u ← Σᵢ wᵢ uᵢ / Σᵢ wᵢ,    wᵢ = exp(−Jᵢ / λ)

for input sequences uᵢ that are drawn about the last result, and from all that the limits allow.
`critic.py` has the costs J.
"""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.avoidance.critic import AHEAD, STEPS, Critic, Lookahead
from stl_pi2.driving.motion_models import MotionModel
from stl_pi2.driving.motion_models.base import BRAKING

_SAMPLES = 192
_KNOTS = np.array([0.0, 0.4, 0.9, 1.7, 2.8])  # s: the noise is linear between these
_TEMPERATURE = 0.02  # λ


class PathIntegralController:
    """Steers one robot. The others are taken to keep to the reference."""

    def __init__(self, model: MotionModel) -> None:
        self._model = model
        self._bounds = model.bounds
        self._random = np.random.default_rng(model.index)
        self._basis = np.array(
            [np.interp(AHEAD - STEPS, _KNOTS, row) for row in np.eye(len(_KNOTS))]
        )
        self._best: Array | None = None
        self._time = 0.0

    def reset(self) -> None:
        self._best = None

    def optimise(self, ahead: Lookahead) -> Array:
        """Return the robot's inputs, (inputs, steps)."""
        critic = Critic(self._model, ahead)
        samples = self._within_limits(self._draw(ahead), ahead.last_command)
        costs = critic.costs(samples, worth=10 * _TEMPERATURE)
        weights = np.exp((costs.min() - costs) / _TEMPERATURE)
        mean = samples @ (weights / weights.sum())
        # The mean of a way to the left and one to the right may lead straight on.
        is_better = critic.costs(mean[..., None])[0] < costs.min()
        self._best = mean if is_better else samples[..., costs.argmin()]
        self._time = ahead.time
        return self._best

    def _draw(self, ahead: Lookahead) -> Array:
        low, high = self._bounds.T[..., None, None]
        planned = ahead.planned_inputs[self._model.inputs]
        mean = planned
        if self._best is not None:
            begins = AHEAD - STEPS
            later = begins + ahead.time - self._time
            mean = np.array([np.interp(later, begins, row) for row in self._best])
        shape = len(mean), len(_KNOTS), _SAMPLES
        spread = (high - low) * np.geomspace(0.01, 0.4, _SAMPLES)
        noise = np.einsum("ikn,ks->isn", spread * self._random.standard_normal(shape), self._basis)
        samples = mean[..., None] + noise
        anywhere = low + (high - low) * self._random.random(shape)[..., 3::4]
        samples[..., 3::4] = np.einsum("ikn,ks->isn", anywhere, self._basis)
        samples[..., 0] = mean
        samples[..., 1] = planned
        samples[..., 2] = self._model.stop_now(ahead.state, ahead.last_command, ahead.drift, STEPS)
        return samples

    def _within_limits(self, samples: Array, last_command: Array) -> Array:
        model = self._model
        samples = np.clip(samples, *self._bounds.T[..., None, None])
        if model.limits_norm:
            samples /= np.maximum(model.load(samples, model.limits), 1.0)
        if np.isfinite(model.acceleration_limits).any():
            before = last_command[model.inputs, None]
            gaps = np.append(model.tuning.interval, BRAKING * STEPS[:-1])
            for step, seconds in enumerate(gaps):
                most = seconds * model.acceleration_limits[:, None]
                before = samples[:, step] = np.clip(samples[:, step], before - most, before + most)
        return samples
