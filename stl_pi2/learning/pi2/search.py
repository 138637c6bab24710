"""Guided PI² with funnel adaptation, around a policy that the planner can take no further.

The parameters θ are smooth changes to the feedforward: values at a few knots, in typical inputs.
A generation draws θᵢ ~ N(0, σ²Σ), runs the guided policy with each, and weighs the episodes by

    J = cost + price · max(ρ_min - ρ, 0),    wᵢ ∝ exp(-h (Jᵢ - min J)/(J_ε - min J)).

The feedforward moves by Σ wᵢθᵢ, and the funnels and the reference move onto the new episode. So
the guide defends what has been won, while exploration looks for the rest. Σ follows the weighted
samples, as in the paper, and σ grows while successive steps agree (as in CMA-ES).
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from stl_pi2.arrays import Array, resample
from stl_pi2.guide.episodes import Batch
from stl_pi2.guide.policy import Policy
from stl_pi2.learning.pi2.weights import softmax_weights
from stl_pi2.learning.plan_policy import policy_along
from stl_pi2.learning.trials import Trial, Trials
from stl_pi2.scenario.problem import Problem

_KNOTS = 14
_FIRST_PRICE = 3.0  # in costs for a predicate's range; a usual multiplier is about 2
_URGENCY = 10  # times that, if the task has yet to be met
_PRICE_RISE = 1.25  # after a generation whose policy misses the task
_PRICE_FALL = 0.9  # and after one whose policy meets it
_PRICE_RANGE = (0.3, 1e3)
_MIN_SPREAD = 1e-3  # σ, as a share of its first value


@dataclass
class Pi2Search:
    """A search under way. The fields are keys of checkpoints."""

    current: Trial  # the mean, which need not be the best trial so far
    covariance: Array  # Σ
    path: Array  # the evolution path: recent steps, whitened and summed
    spread: float = 1.0  # σ, in units of `learning.exploration`
    price: float = _FIRST_PRICE

    @classmethod
    def around(cls, trial: Trial) -> Pi2Search:
        size = _KNOTS * len(trial.policy.problem.input_names)
        price = _FIRST_PRICE * (1 if trial.met else _URGENCY)
        return cls(trial, np.eye(size), np.zeros(size), price=price)

    def to_state(self) -> dict[str, Any]:
        return vars(self) | {"current": self.current.to_state()}

    @classmethod
    def from_state(cls, problem: Problem, state: dict[str, Any]) -> Pi2Search:
        current: dict[str, Any] = {"current": Trial.from_state(problem, state["current"])}
        return cls(**state | current)

    @property
    def collapsed(self) -> bool:
        return self.spread**2 * self.covariance.diagonal().mean() < _MIN_SPREAD**2

    def generation(self, trials: Trials, count: int, keep: int) -> Batch:
        """Take one step with `count` samples and up to two trials. Return the samples."""
        problem = trials.model.problem
        settings = trials.experiments.setup.settings
        policy = self._centred(trials)
        normals = trials.random.standard_normal((len(self.path), (count + 1) // 2))
        normals = np.hstack([normals, -normals])[:, :count]  # antithetic pairs
        draws = np.linalg.cholesky(self.covariance) @ normals
        sizes = self.spread * np.array(settings.exploration) * trials.model.typical_inputs
        knots = draws.reshape(len(sizes), _KNOTS, count).swapaxes(1, 2) * sizes[:, None, None]
        offsets = resample(knots, problem.steps).transpose(2, 0, 1)
        batch = trials.experiments.run(policy, count, offsets, keep)

        costs = self._penalised(trials, batch)
        weights = softmax_weights(costs, settings.percentile, settings.sharpness)
        stepped = self._evaluate(trials, policy, offsets @ weights)
        if np.isfinite(stepped.cost):
            self.current = stepped
        cheapest = int(np.argmin(np.where(batch.met(problem.min_robustness), batch.cost, np.inf)))
        lucky = batch.met(problem.min_robustness)[cheapest] and not trials.plant.noisy
        if lucky and (not trials.best.met or batch.cost[cheapest] < trials.best.cost):
            self._evaluate(trials, policy, offsets[..., cheapest])
        self.price *= _PRICE_FALL if stepped.met else _PRICE_RISE
        self.price = float(np.clip(self.price, *_PRICE_RANGE))
        self._adapt(normals, draws, weights)
        return batch

    def _centred(self, trials: Trials) -> Policy:
        """Return a policy with the current episode, whose funnels and reference lie on it."""
        now = self.current
        if not np.isfinite(now.cost):
            return now.policy
        return policy_along(
            trials.experiments.setup,
            states=now.states,
            inputs=now.inputs,
            needed=now.needed,
            margins=now.tightening.margins,
            gain=now.tightening.gain,
            earlier=now.policy,
            feedback=now.policy.feedback,
        )

    def _penalised(self, trials: Trials, batch: Batch) -> Array:
        """Return J, with the cost in units of the best so far and ρ in predicates' ranges."""
        model = trials.model
        best = trials.best
        unit = max(abs(best.cost) if np.isfinite(best.cost) else 0.0, 0.1 * model.cost_scale)
        with np.errstate(all="ignore"):
            shortfall = np.maximum(model.problem.min_robustness - batch.robustness, 0)
            shortfall /= model.literal_scales.min(initial=np.inf)
            return batch.cost / unit + self.price * shortfall

    def _evaluate(self, trials: Trials, policy: Policy, change: Array) -> Trial:
        changed = dataclasses.replace(policy, feedforward=policy.feedforward + change)
        now = self.current
        return trials.evaluate(changed, now.needed, now.tightening, "pi2")

    def _adapt(self, normals: Array, draws: Array, weights: Array) -> None:
        """Adapt σ by the length of the evolution path, and Σ by the rank-μ update (CMA-ES)."""
        size = len(self.path)
        effective = 1 / (weights @ weights)  # the effective sample size
        path_rate = (effective + 2) / (size + effective + 5)
        step = np.sqrt(effective) * (normals @ weights)
        self.path = (1 - path_rate) * self.path + np.sqrt(path_rate * (2 - path_rate)) * step
        self.spread *= float(np.exp(path_rate / 2 * min(self.path @ self.path / size - 1, 1.0)))
        rate = min(2 * effective / ((size + 2) ** 2 + effective) * 4, 0.5)
        self.covariance = (1 - rate) * self.covariance + rate * (draws * weights) @ draws.T
