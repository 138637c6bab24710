"""The default method's improvement: a PI² step around the best policy, and a plan from there."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.learning.learner import Setup
from stl_pi2.learning.trials import ATTEMPTS, GAIN_FACTOR, Trial, Trials
from stl_pi2.learning.weights import softmax_weights
from stl_pi2.planning.search import retime
from stl_pi2.stopping import poll


class Improver:
    """`saved` is a learner's state, of this release or an earlier one, or empty at the start."""

    def __init__(self, setup: Setup, saved: Mapping[str, Any]) -> None:
        self._settings = setup.settings
        self._samples = setup.settings.samples or 24
        self.gain_turn: int = saved.get("gain_turn", 0)  # even: try a higher gain next

    def to_state(self) -> dict[str, Any]:
        return {"gain_turn": self.gain_turn}

    def most_episodes(self, verifying: int) -> int:
        """Return the most that `improve` takes, if a trial takes `verifying` episodes."""
        return self._samples + 1 + ATTEMPTS * verifying

    def improve(self, trials: Trials, stalled: int) -> Array:
        """Offer new trials to `trials`, and return the exploring episodes.

        `stalled` counts the iterations in a row that gained nothing.
        """
        poll("improving the policy")
        model, experience, settings = trials.model, trials.experience, self._settings
        problem, best, random = model.problem, trials.best, trials.random
        offsets, batch = experience.explore(model, best.policy, self._samples, 0.5**stalled, random)
        # An exact penalty: it has slope at the boundary, more than any usual multiplier.
        price = 30 * model.cost_scale / model.literal_scales.min(initial=np.inf)
        with np.errstate(all="ignore"):
            shortfall = np.maximum(problem.min_robustness - batch.robustness, 0)
            costs = batch.cost + price * shortfall
        weights = softmax_weights(costs, settings.percentile, settings.sharpness)
        # Unrefined, the step would ignore the user's bounds, and under noise cost many episodes.
        if not experience.noisy and not (model.bounds and trials.bounded):
            feedforward = best.policy.feedforward + offsets @ weights
            policy = dataclasses.replace(best.policy, feedforward=feedforward)
            episodes = trials.verify(policy)
            trials.offer(Trial.of(policy, best.needed, best.allowance, "pi2", episodes))

        allowance = trials.with_residual(best.allowance, batch)
        tunes_gain = experience.noisy and settings.tracking_gain is None
        if tunes_gain:
            factor = 1 / GAIN_FACTOR if self.gain_turn % 2 else GAIN_FACTOR
            allowance = allowance.with_gain(factor, problem.dt)
        mean = np.nan_to_num(batch.states, posinf=0, neginf=0) @ weights
        mean[0] = problem.start
        starts = np.stack([best.policy.reference.T, mean.T], axis=1)
        conditions = allowance.conditions(model, experience.drift, trials.bounded)
        start = retime(model, conditions, starts, best.needed, random)
        refined = trials.attempt(start, allowance, best.policy, "refined")
        if tunes_gain and not refined.beats(best):
            self.gain_turn += 1
        return batch.states
