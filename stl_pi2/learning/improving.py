"""The default method's improvement of its best policy, by planning again and by PI².

Exploring episodes show whether the fitted model predicts how the plant answers. If it does, one
PI² step only suggests where to plan from. If not, the planner corrects its plan by what the last
episode showed for as long as that gains, and PI² then carries on from there.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.episodes import Batch
from stl_pi2.learning.correcting import GAIN_LADDER, ROUNDS, choose_gain, correct, oscillates
from stl_pi2.learning.learner import SHOWN_SAMPLES, Setup
from stl_pi2.learning.pi2 import Pi2
from stl_pi2.learning.trials import ATTEMPTS, GAIN_FACTOR, NOISY_EPISODES, Trial, Trials
from stl_pi2.learning.weights import softmax_weights
from stl_pi2.stopping import poll

_GENERATIONS = 10  # of PI², in one iteration
_PI2_PATIENCE = 3  # such iterations in a row without gain
_PI2_EPISODES = 4400  # in all, which leaves probes and plans some room below 5,000
_GAIN = 2e-3  # the least relative gain that counts


class Improver:
    """`saved` is a learner's state, of this release or an earlier one, or empty at the start."""

    def __init__(self, setup: Setup, saved: Mapping[str, Any]) -> None:
        self._settings = setup.settings
        self._samples = setup.settings.samples or 24
        self.gain_turn: int = saved.get("gain_turn", 0)  # even: try a higher gain next
        self.surprised: bool = saved.get("surprised", False)
        self.pi2_episodes: int = saved.get("pi2_episodes", 0)
        self.pi2_idle: int = saved.get("pi2_idle", 0)  # iterations
        self._pi2 = Pi2.from_state(setup.problem, saved["pi2"]) if saved.get("pi2") else None

    def to_state(self) -> dict[str, Any]:
        counts = ("gain_turn", "surprised", "pi2_episodes", "pi2_idle")
        pi2 = self._pi2.to_state() if self._pi2 else None
        return {name: getattr(self, name) for name in counts} | {"pi2": pi2}

    @property
    def busy(self) -> bool:
        """Whether PI² is under way, and the next iteration should be an improvement."""
        return self._pi2 is not None

    def most_episodes(self, verifying: int) -> int:
        """Return the most that `improve` takes, if a trial takes `verifying` episodes."""
        if self.busy or self._settings.using == "pi2":
            return self._generations(verifying) * (self._samples + verifying + 1)
        return self._samples + max(1 + ATTEMPTS * verifying, len(GAIN_LADDER) + ROUNDS)

    def improve(self, trials: Trials, stalled: int) -> Array:
        """Offer new trials to `trials`, and return the exploring episodes.

        `stalled` counts the iterations in a row that gained nothing.
        """
        poll("improving the policy")
        if self._settings.using == "pi2" and self._pi2 is None:
            self._pi2 = Pi2.around(trials.best)
        if self._pi2 is not None:
            return self._carry_on(self._pi2, trials)
        before, experience = trials.best, trials.experience
        offsets, batch = experience.explore(
            trials.model, before.policy, self._samples, 0.5**stalled, trials.random
        )
        self.surprised = not experience.noisy and (self.surprised or experience.surprised_by(batch))
        if not self.surprised:
            self._plan_again(trials, offsets, batch)
        elif self._settings.tracking_gain is None and (not before.met or oscillates(before)):
            correct(trials, choose_gain(trials, before))
        else:
            correct(trials, before)
        if self._pi2_may_help(trials) and not _gains(trials.best, before):
            self._pi2, self.pi2_idle = Pi2.around(trials.best), 0
        return batch.states

    def _pi2_may_help(self, trials: Trials) -> bool:
        if not self.surprised or self._settings.using != "both" or _bounded(trials):
            return False
        if self.pi2_episodes and trials.best.met and trials.best.update == "pi2":
            return False  # it has been there
        return self.pi2_episodes < _PI2_EPISODES

    def _generations(self, verifying: int) -> int:
        """Keep an iteration short where each of its trials takes many episodes."""
        return _GENERATIONS if verifying == 1 else 1

    def _carry_on(self, pi2: Pi2, trials: Trials) -> Array:
        before, verifying = trials.best, NOISY_EPISODES if trials.experience.noisy else 1
        for _ in range(self._generations(verifying)):
            batch = pi2.generation(trials, self._samples, SHOWN_SAMPLES)
        each = self.most_episodes(verifying)
        self.pi2_episodes += each
        self.pi2_idle = 0 if trials.best.beats(before, _GAIN) else self.pi2_idle + 1
        spent = self.pi2_episodes + each > _PI2_EPISODES
        if spent:
            self.pi2_episodes = _PI2_EPISODES
        if spent or pi2.collapsed or self.pi2_idle >= _PI2_PATIENCE:
            self._pi2 = None
        return batch.states

    def _plan_again(self, trials: Trials, offsets: Array, batch: Batch) -> None:
        model, experience, settings = trials.model, trials.experience, self._settings
        problem, best = model.problem, trials.best
        starts = best.policy.reference.T[:, None]
        if settings.using == "both":
            mean = self._suggest(trials, offsets, batch)
            starts = np.concatenate([starts, mean.T[:, None]], axis=1)
        allowance = trials.with_residual(best.allowance, batch)
        tunes_gain = experience.noisy and settings.tracking_gain is None
        if tunes_gain:
            factor = 1 / GAIN_FACTOR if self.gain_turn % 2 else GAIN_FACTOR
            allowance = allowance.with_gain(factor, problem.dt)
        conditions = allowance.conditions(model, experience.drift, trials.bounded)
        start = trials.planner.retime(conditions, starts, best.needed, trials.random)
        refined = trials.attempt(start, allowance, best.policy, "refined")
        if tunes_gain and not refined.beats(best):
            self.gain_turn += 1

    def _suggest(self, trials: Trials, offsets: Array, batch: Batch) -> Array:
        """Try one PI² step, and return the weighted mean of the episodes."""
        model, settings, best = trials.model, self._settings, trials.best
        # An exact penalty: it has slope at the boundary, more than any usual multiplier.
        price = 30 * model.cost_scale / model.literal_scales.min(initial=np.inf)
        with np.errstate(all="ignore"):
            shortfall = np.maximum(model.problem.min_robustness - batch.robustness, 0)
            costs = batch.cost + price * shortfall
        weights = softmax_weights(costs, settings.percentile, settings.sharpness)
        if not trials.experience.noisy and not _bounded(trials):  # under noise a trial is dear
            feedforward = best.policy.feedforward + offsets @ weights
            policy = dataclasses.replace(best.policy, feedforward=feedforward)
            episodes = trials.verify(policy)
            trials.offer(Trial.of(policy, best.needed, best.allowance, "pi2", episodes))
        mean = np.nan_to_num(batch.states, posinf=0, neginf=0) @ weights
        mean[0] = model.problem.start
        return mean


def _bounded(trials: Trials) -> bool:
    """Say whether the user's firm funnel bounds apply, which only a plan can keep to."""
    return bool(trials.model.funnel_bounds) and trials.bounded


def _gains(trial: Trial, before: Trial) -> bool:
    return trial.met and trial.beats(before, _GAIN)
