"""Tries plans on the plant, and corrects each by what its episodes show."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.episodes import Batch
from stl_pi2.guide.policy import Policy
from stl_pi2.learning import allowances
from stl_pi2.learning.experience import Experience
from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.planner import Planner
from stl_pi2.planning.plans import Plans
from stl_pi2.scenario.problem import Problem
from stl_pi2.stopping import VERIFIED, poll

ATTEMPTS = 3
NOISY_EPISODES, _NOISY_KEPT = 400, 64
_SUCCESS_AIM = 0.98  # well above the verdict's 95%, since the best of several trials is kept
_DEVIATIONS = 3.6
_PADDING = 1e-4  # of a literal's range, and of an input's limit: the planner's own tolerance
GAIN_FACTOR = 1.8  # one step of the tracking gain, under noise


@dataclass(frozen=True, eq=False)
class Allowance:
    """What a plan leaves for deviations, and the feedback that keeps them small."""

    gain: float
    margins: Array  # (literals,)
    spare: Array  # the share of each input's limit that is left for feedback
    residual: Array | None = None
    authority: Array | float = 1.0  # the share of each input's limit that the plant delivers

    def conditions(
        self, model: PlanningModel, drift: Drift, bounded: bool, padding: float = 1
    ) -> Conditions:
        levels = model.levels(self.margins, self.gain or 1 / model.problem.dt, bounded)
        levels += padding * _PADDING * model.literal_scales[:, None]
        limits = model.problem.input_limits * (1 - self.spare - 5 * padding * _PADDING)
        limits = limits * self.authority
        return Conditions(drift, levels, limits, self.residual)

    def with_gain(self, factor: float, dt: float) -> Allowance:
        """Deviations shrink, and feedback grows, with the square root of the gain."""
        gain = min(self.gain * factor, 0.9 / dt)
        change = np.sqrt(gain / self.gain)
        spare = np.minimum(self.spare * change, 0.2)
        return dataclasses.replace(self, gain=gain, margins=self.margins / change, spare=spare)


@dataclass(frozen=True, eq=False)
class Trial:
    """A policy, and how it did. Under noise the scores are means, and one episode is kept."""

    policy: Policy
    needed: Array  # the witnesses of its plan, (literals, samples)
    allowance: Allowance
    update: str
    success: float
    cost: float
    robustness: float
    states: Array
    inputs: Array

    @classmethod
    def of(
        cls, policy: Policy, needed: Array, allowance: Allowance, update: str, batch: Batch
    ) -> Trial:
        success = float(np.mean(batch.met(policy.problem.min_robustness)))
        with np.errstate(all="ignore"):
            robustness = float(np.nan_to_num(batch.robustness.mean(), nan=-np.inf))
        episode = batch.states[..., 0], batch.inputs[..., 0]
        return cls(
            policy,
            needed,
            allowance,
            update,
            success,
            float(batch.cost.mean()),
            robustness,
            *episode,
        )

    @property
    def met(self) -> bool:
        return self.success >= _SUCCESS_AIM

    def beats(self, other: Trial, by: float = 0.0) -> bool:
        """Meeting the task comes first, and then cost; `by` is the relative gain that counts."""
        if self.met and other.met:
            return self.cost < other.cost - by * abs(other.cost)
        if self.met != other.met or self.success != other.success:
            return self.success > other.success
        shortfall = self.policy.problem.min_robustness - other.robustness
        return self.robustness > other.robustness + (by * shortfall if shortfall < np.inf else 0)

    def to_state(self) -> dict[str, Any]:
        return vars(self) | {"policy": self.policy.to_arrays(), "allowance": vars(self.allowance)}

    @classmethod
    def from_state(cls, problem: Problem, state: dict[str, Any]) -> Trial:
        policy = Policy.from_arrays(problem, state["policy"])
        parts: dict[str, Any] = {"policy": policy, "allowance": Allowance(**state["allowance"])}
        return cls(**state | parts)


@dataclass(eq=False)
class Trials:
    """One iteration's trials."""

    planner: Planner
    experience: Experience
    bounded: bool  # whether plans must also keep above the user's firm funnel bounds
    random: np.random.Generator
    best: Trial  # of the whole run, up to this moment

    @property
    def model(self) -> PlanningModel:
        return self.planner.model

    def offer(self, trial: Trial) -> None:
        if trial.beats(self.best):
            self.best = trial
            if trial.met:
                poll(VERIFIED)

    def verify(self, policy: Policy) -> Batch:
        poll()
        count = NOISY_EPISODES if self.experience.noisy else 1
        return self.experience.run(policy, count, None, _NOISY_KEPT)

    def with_residual(
        self, allowance: Allowance, batch: Batch, plan: Plans | None = None
    ) -> Allowance:
        window = self.model.problem.steps // 10 if self.experience.noisy else 1
        residual = self.experience.residual(self.model, batch, window, plan)
        return dataclasses.replace(allowance, residual=residual)

    def attempt(self, plan: Plans, allowance: Allowance, earlier: Policy, update: str) -> Trial:
        """Refine a plan, try it and offer it. If it falls short, allow for that and repeat."""
        model, experience, best = self.model, self.experience, None
        for attempt in range(ATTEMPTS):
            conditions = allowance.conditions(model, experience.drift, self.bounded, 4**attempt)
            if attempt and experience.noisy:
                plan = self.planner.retime(conditions, plan.states, plan.needed[:, 0], self.random)
            plan = self.planner.refine(conditions, plan)
            policy = experience.policy_for(plan, allowance.margins, allowance.gain, earlier)
            batch = self.verify(policy)
            if not experience.noisy:
                experience.observe(batch)
            allowance = self.with_residual(allowance, batch, plan)
            if experience.noisy:
                deviations = _DEVIATIONS * 1.15**attempt
                allowance = dataclasses.replace(
                    allowance,
                    margins=allowances.lost_robustness(model, plan, batch, deviations),
                    spare=allowances.feedback_share(model, plan, batch),
                )
            trial = Trial.of(policy, plan.needed[:, 0], allowance, update, batch)
            self.offer(trial)
            best = trial if best is None or trial.beats(best) else best
            if trial.met:
                break
        assert best is not None
        return best
