"""Guided PI² with funnel adaptation, around a policy that the planner can take no further.

The parameters θ are smooth changes to the feedforward: values at a few knots, in typical inputs.
A generation draws θᵢ ~ N(0, σ²Σ), runs the guided policy with each, and weighs the episodes by

    J = cost + price · max(ρ_min - ρ, 0),    wᵢ ∝ exp(-h (Jᵢ - min J)/(J_ε - min J)).

The feedforward moves by Σ wᵢθᵢ, and the funnels and the reference move onto the new episode. So
the guide defends what has been won, while exploration looks for the rest. Σ follows the weighted
samples, as in the paper, and σ grows while successive steps agree (Hansen's cumulative rule).
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from stl_pi2.arrays import Array, resample
from stl_pi2.guide.episodes import Batch
from stl_pi2.guide.policy import Policy
from stl_pi2.learning.plan_policy import policy_along
from stl_pi2.learning.trials import Trial, Trials
from stl_pi2.learning.weights import softmax_weights
from stl_pi2.scenario.problem import Problem

_KNOTS = 14
_FIRST_PRICE = 3.0  # in costs for a predicate's range; a usual multiplier is about 2
_URGENCY = 10  # times that, if the task has yet to be met
_PRICE_RISE, _PRICE_FALL = 1.25, 0.9  # a generation, as its policy misses or meets the task
_PRICE_RANGE = (0.3, 1e3)
_SMALLEST = 1e-3  # σ, as a share of its first value


@dataclass
class Pi2:
    """A search under way. `current` need not be the best trial so far."""

    current: Trial
    covariance: Array
    path: Array  # recent steps, whitened and summed
    spread: float = 1.0
    price: float = _FIRST_PRICE

    @classmethod
    def around(cls, trial: Trial) -> Pi2:
        size = _KNOTS * len(trial.policy.problem.input_names)
        price = _FIRST_PRICE * (1 if trial.met else _URGENCY)
        return cls(trial, np.eye(size), np.zeros(size), price=price)

    def to_state(self) -> dict[str, Any]:
        return vars(self) | {"current": self.current.to_state()}

    @classmethod
    def from_state(cls, problem: Problem, state: dict[str, Any]) -> Pi2:
        current: dict[str, Any] = {"current": Trial.from_state(problem, state["current"])}
        return cls(**state | current)

    @property
    def collapsed(self) -> bool:
        return self.spread**2 * self.covariance.diagonal().mean() < _SMALLEST**2

    def generation(self, trials: Trials, count: int, keep: int) -> Batch:
        """Take one step with `count` samples and up to two trials. Return the samples."""
        problem, settings = trials.model.problem, trials.experience.setup.settings
        policy = self._centred(trials)
        normals = trials.random.standard_normal((len(self.path), (count + 1) // 2))
        normals = np.hstack([normals, -normals])[:, :count]  # pairs cancel the first order of luck
        draws = np.linalg.cholesky(self.covariance) @ normals
        sizes = self.spread * np.array(settings.exploration) * trials.model.typical_inputs
        knots = draws.reshape(len(sizes), _KNOTS, count).swapaxes(1, 2) * sizes[:, None, None]
        offsets = resample(knots, problem.steps).transpose(2, 0, 1)
        batch = trials.experience.run(policy, count, offsets, keep)

        costs = self._penalised(trials, batch)
        weights = softmax_weights(costs, settings.percentile, settings.sharpness)
        stepped = self._try(trials, policy, offsets @ weights)
        if np.isfinite(stepped.cost):
            self.current = stepped
        cheapest = int(np.argmin(np.where(batch.met(problem.min_robustness), batch.cost, np.inf)))
        lucky = batch.met(problem.min_robustness)[cheapest] and not trials.experience.noisy
        if lucky and (not trials.best.met or batch.cost[cheapest] < trials.best.cost):
            self._try(trials, policy, offsets[..., cheapest])
        self.price *= _PRICE_FALL if stepped.met else _PRICE_RISE
        self.price = float(np.clip(self.price, *_PRICE_RANGE))
        self._adapt(normals, draws, weights)
        return batch

    def _centred(self, trials: Trials) -> Policy:
        """Return a policy with the current episode, whose funnels and reference lie on it."""
        now, experience = self.current, trials.experience
        if not np.isfinite(now.cost):
            return now.policy
        return policy_along(
            experience.setup,
            states=now.states,
            inputs=now.inputs,
            needed=now.needed,
            margins=now.allowance.margins,
            gain=now.allowance.gain,
            earlier=now.policy,
            feedback=now.policy.feedback,
        )

    def _penalised(self, trials: Trials, batch: Batch) -> Array:
        model, best = trials.model, trials.best
        unit = max(abs(best.cost) if np.isfinite(best.cost) else 0.0, 0.1 * model.cost_scale)
        with np.errstate(all="ignore"):
            shortfall = np.maximum(model.problem.min_robustness - batch.robustness, 0)
            shortfall /= model.literal_scales.min(initial=np.inf)
            return batch.cost / unit + self.price * shortfall

    def _try(self, trials: Trials, policy: Policy, change: Array) -> Trial:
        changed = dataclasses.replace(policy, feedforward=policy.feedforward + change)
        now = self.current
        trial = Trial.of(changed, now.needed, now.allowance, "pi2", trials.verify(changed))
        trials.offer(trial)
        return trial

    def _adapt(self, normals: Array, draws: Array, weights: Array) -> None:
        """The rates are those of CMA-ES, for this many parameters and samples that count."""
        size, counted = len(self.path), 1 / (weights @ weights)
        memory = (counted + 2) / (size + counted + 5)
        step = np.sqrt(counted) * (normals @ weights)
        self.path = (1 - memory) * self.path + np.sqrt(memory * (2 - memory)) * step
        self.spread *= float(np.exp(memory / 2 * min(self.path @ self.path / size - 1, 1.0)))
        rate = min(2 * counted / ((size + 2) ** 2 + counted) * 4, 0.5)
        self.covariance = (1 - rate) * self.covariance + rate * (draws * weights) @ draws.T
