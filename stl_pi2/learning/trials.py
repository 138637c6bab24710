"""Policies that have been tried on the plant, and the best of them so far (the incumbent)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.episodes import Batch
from stl_pi2.guide.policy import Policy
from stl_pi2.learning.experiments import Experiments
from stl_pi2.learning.identification.plant_estimate import PlantEstimate
from stl_pi2.learning.tightening import Tightening
from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.planner import Planner
from stl_pi2.scenario.cut_windows import met_by_a_cut
from stl_pi2.scenario.problem import Problem
from stl_pi2.stopping import VERIFIED, poll

MIN_IMPROVEMENT = 2e-3  # the least relative gain that counts
_SUCCESS_AIM = 0.98  # well above the verdict's 95%, since the best of several trials is kept


@dataclass(frozen=True, eq=False)
class Trial:
    """A policy, and how it did. Under noise the scores are means, and one episode is kept."""

    policy: Policy
    needed: Array  # the witnesses of its plan, (literals, samples)
    tightening: Tightening  # for a plan that carries on from it
    update: str  # what produced it, for history.csv
    success: float  # the share of its episodes that met the task
    cost: float
    robustness: float
    states: Array
    inputs: Array

    @classmethod
    def of(
        cls, policy: Policy, needed: Array, tightening: Tightening, update: str, batch: Batch
    ) -> Trial:
        with np.errstate(all="ignore"):
            robustness = float(np.nan_to_num(batch.robustness.mean(), nan=-np.inf))
        return cls(
            policy=policy,
            needed=needed,
            tightening=tightening,
            update=update,
            success=float(np.mean(batch.met(policy.problem.min_robustness))),
            cost=float(batch.cost.mean()),
            robustness=robustness,
            states=batch.states[..., 0],
            inputs=batch.inputs[..., 0],
        )

    @property
    def met(self) -> bool:
        return self.success >= _SUCCESS_AIM

    def beats(self, other: Trial, by: float = 0.0) -> bool:
        """Meeting the task comes first, then whole stops, and then cost.

        `by` is the relative gain that counts.
        """
        if self.met and other.met:
            if (cuts := self._cuts()) != (others := other._cuts()):
                return cuts < others
            return self.cost < other.cost - by * abs(other.cost)
        if self.met != other.met or self.success != other.success:
            return self.success > other.success
        shortfall = self.policy.problem.min_robustness - other.robustness
        return self.robustness > other.robustness + (by * shortfall if shortfall < np.inf else 0)

    def _cuts(self) -> int:
        return len(met_by_a_cut(self.policy.problem, self.states, self.inputs))

    def to_state(self) -> dict[str, Any]:
        state = vars(self) | {"policy": self.policy.to_arrays()}
        state["allowance"] = vars(state.pop("tightening"))  # the released key
        return state

    @classmethod
    def from_state(cls, problem: Problem, state: dict[str, Any]) -> Trial:
        fields = dict(state)
        fields["policy"] = Policy.from_arrays(problem, state["policy"])
        return cls(tightening=Tightening(**fields.pop("allowance")), **fields)


@dataclass(eq=False)
class Trials:
    """What one iteration works with. Every policy that it tries is offered here."""

    planner: Planner
    experiments: Experiments
    bounded: bool  # whether plans must also keep above the user's firm funnel bounds
    random: np.random.Generator
    best: Trial  # of the whole run, up to this moment

    @property
    def model(self) -> PlanningModel:
        return self.planner.model

    @property
    def plant(self) -> PlantEstimate:
        return self.experiments.plant

    @property
    def needs_a_plan(self) -> bool:
        """Whether funnel bounds apply, which only the planner can keep to."""
        return bool(self.model.funnel_bounds) and self.bounded

    def conditions(self, tightening: Tightening, padding: float = 1) -> Conditions:
        """Return the tightened problem in the latest fit of the drift."""
        return tightening.conditions(self.model, self.plant.drift, self.bounded, padding)

    def evaluate(self, policy: Policy, needed: Array, tightening: Tightening, update: str) -> Trial:
        """Try a policy on the plant, and offer it."""
        trial = Trial.of(policy, needed, tightening, update, self.experiments.verify(policy))
        self.offer(trial)
        return trial

    def offer(self, trial: Trial) -> None:
        """Keep a trial if it is the best so far."""
        if trial.beats(self.best):
            self.best = trial
            if trial.met:
                poll(VERIFIED)
