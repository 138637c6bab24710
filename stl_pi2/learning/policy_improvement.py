"""The default method's improvement of its best policy, by planning again and by PI².

Exploring episodes show whether the fitted model predicts how the plant answers. If it does, one
PI² step only suggests where to plan from. If not, the loop of corrections runs for as long as it
gains, and PI² then carries on from there.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.episodes import Batch
from stl_pi2.learning.corrections import MISMATCHED, NOISY, correct, law_for
from stl_pi2.learning.gain_tuning import GAIN_LADDER, oscillates, tune_gain
from stl_pi2.learning.learner import SHOWN_SAMPLES, Setup
from stl_pi2.learning.pi2.search import Pi2Search
from stl_pi2.learning.pi2.single_step import pi2_step
from stl_pi2.learning.tightening import GAIN_STEP
from stl_pi2.learning.trials import MIN_IMPROVEMENT, Trials
from stl_pi2.stopping import poll

_GENERATIONS = 10  # of PI², in one iteration
_PI2_PATIENCE = 3  # such iterations in a row without gain
_PI2_EPISODES = 4400  # in all, which leaves probes and plans some room below 5,000


class PolicyImprover:
    """`saved` is a learner's state, of this release or an earlier one, or empty at the start."""

    def __init__(self, setup: Setup, saved: Mapping[str, Any]) -> None:
        self._settings = setup.settings
        self._samples = setup.settings.samples or 24
        self.mismatched: bool = saved.get("surprised", False)  # the model cannot express the plant
        self._gain_turn: int = saved.get("gain_turn", 0)  # even: try a higher gain next
        self._pi2_episodes: int = saved.get("pi2_episodes", 0)
        self._pi2_idle: int = saved.get("pi2_idle", 0)  # iterations
        self._pi2 = Pi2Search.from_state(setup.problem, saved["pi2"]) if saved.get("pi2") else None

    def to_state(self) -> dict[str, Any]:
        return {
            "gain_turn": self._gain_turn,
            "surprised": self.mismatched,
            "pi2_episodes": self._pi2_episodes,
            "pi2_idle": self._pi2_idle,
            "pi2": self._pi2.to_state() if self._pi2 else None,
        }

    @property
    def in_pi2_search(self) -> bool:
        """Whether PI² is under way, and the next iteration should be an improvement."""
        return self._pi2 is not None

    def most_episodes(self, verifying: int) -> int:
        """Return the most that `improve` takes, if a trial takes `verifying` episodes."""
        if self.in_pi2_search or self._settings.using == "pi2":
            return _generations(verifying) * (self._samples + verifying + 1)
        replanning = 1 + NOISY.rounds * verifying
        return self._samples + max(replanning, len(GAIN_LADDER) + MISMATCHED.rounds)

    def improve(self, trials: Trials, stalled: int) -> Array:
        """Offer new trials to `trials`, and return the exploring episodes.

        `stalled` counts the iterations in a row that gained nothing. Each halves the exploration.
        """
        poll("improving the policy")
        if self._settings.using == "pi2" and self._pi2 is None:
            self._pi2 = Pi2Search.around(trials.best)
        if self._pi2 is not None:
            return self._continue_pi2(self._pi2, trials)
        before = trials.best
        offsets, batch = trials.experiments.excite(
            trials.model, before.policy, self._samples, 0.5**stalled, trials.random
        )
        plant = trials.plant
        self.mismatched = not plant.noisy and (self.mismatched or plant.mismatches(batch))
        if self.mismatched:
            self._correct(trials)
        else:
            self._replan(trials, offsets, batch)
        gained = trials.best.met and trials.best.beats(before, MIN_IMPROVEMENT)
        if self._pi2_may_help(trials) and not gained:
            self._pi2 = Pi2Search.around(trials.best)
            self._pi2_idle = 0
        return batch.states

    def _replan(self, trials: Trials, offsets: Array, batch: Batch) -> None:
        """Plan in the refitted model, from the best plan and from where PI² points."""
        problem = trials.model.problem
        best = trials.best
        guesses = best.policy.reference.T[:, None]
        if self._settings.using == "both":
            mean = pi2_step(trials, offsets, batch)
            guesses = np.concatenate([guesses, mean.T[:, None]], axis=1)
        law = law_for(trials)
        residual = trials.plant.residual(batch, law.window(problem.steps))
        tightening = dataclasses.replace(best.tightening, residual=residual)
        tunes_gain = trials.plant.noisy and self._settings.tracking_gain is None
        if tunes_gain:  # a line search that turns round after each step that fails
            factor = 1 / GAIN_STEP if self._gain_turn % 2 else GAIN_STEP
            tightening = tightening.with_gain(factor, problem.dt)
        conditions = trials.conditions(tightening)
        plan = trials.planner.retime(conditions, guesses, best.needed, trials.random)
        refined = correct(trials, law, plan, tightening, best, "refined")
        if tunes_gain and not refined.beats(best):
            self._gain_turn += 1

    def _correct(self, trials: Trials) -> None:
        """Correct the best plan by its own episodes, with another gain if it needs one."""
        start = trials.best
        if self._settings.tracking_gain is None and (not start.met or oscillates(start)):
            start = tune_gain(trials, start)
        conditions = trials.conditions(start.tightening)
        guess = start.policy.reference.T[:, None]
        plan = trials.planner.retime(conditions, guess, start.needed, trials.random)
        correct(trials, MISMATCHED, plan, start.tightening, start, "corrected")

    def _pi2_may_help(self, trials: Trials) -> bool:
        if not self.mismatched or self._settings.using != "both" or trials.needs_a_plan:
            return False
        if self._pi2_episodes and trials.best.met and trials.best.update == "pi2":
            return False  # it has been there
        return self._pi2_episodes < _PI2_EPISODES

    def _continue_pi2(self, search: Pi2Search, trials: Trials) -> Array:
        before = trials.best
        verifying = trials.experiments.verifying_episodes
        for _ in range(_generations(verifying)):
            batch = search.generation(trials, self._samples, SHOWN_SAMPLES)
        each = self.most_episodes(verifying)
        self._pi2_episodes += each
        self._pi2_idle = 0 if trials.best.beats(before, MIN_IMPROVEMENT) else self._pi2_idle + 1
        spent = self._pi2_episodes + each > _PI2_EPISODES
        if spent:
            self._pi2_episodes = _PI2_EPISODES
        if spent or search.collapsed or self._pi2_idle >= _PI2_PATIENCE:
            self._pi2 = None
        return batch.states


def _generations(verifying: int) -> int:
    """Keep an iteration short where each of its trials takes many episodes."""
    return _GENERATIONS if verifying == 1 else 1
