"""The one loop of corrections: plan, try, and plan again for what the episodes showed.

This is iterative learning control with a planner as its learning filter. After each round

    r ← r + γ (r̂ - r),        m ← max(γ c ℓ, λ m),

where r is the residual that the next plan expects and r̂ the one that the episodes had, both in
states' units per second; m is each literal's margin, and ℓ the robustness that the episodes lost
against their plan, both in the literal's unit. An `UpdateLaw` has the constants for one kind of
plant.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.episodes import Batch
from stl_pi2.learning.plan_policy import policy_for
from stl_pi2.learning.tightening import Tightening, feedback_share, robustness_loss
from stl_pi2.learning.trials import Trial, Trials
from stl_pi2.planning.plans import Plans


class UpdateLaw(NamedTuple):
    """How far a round's episodes are believed.

    Attributes:
        rounds: The most that one loop takes.
        until_met: End at the first trial that meets the task, and pad the constraints more after
            each that does not. Otherwise the rounds go on, to lower the cost.
        learning_rate: γ.
        windows: r̂ is a moving mean over one in this many parts of the horizon (the Q-filter).
            With 0 it is not smoothed.
        safety_factor: c.
        retention: λ.
        deviations: ℓ is of an episode this many standard deviations worse than the mean.
        refits_drift: The episodes are exact, so they also join the data for the drift.
    """

    rounds: int
    until_met: bool
    learning_rate: float = 1.0
    windows: int = 0
    safety_factor: float = 1.0
    retention: float = 0.0
    deviations: float = 0.0
    refits_drift: bool = False

    def window(self, steps: int) -> int:
        """Return the steps over which r̂ is smoothed."""
        return steps // self.windows if self.windows else 1

    def next_residual(self, residual: Array | None, measured: Array) -> Array:
        if residual is None or self.learning_rate == 1:
            return measured
        return residual + self.learning_rate * (measured - residual)

    def next_margins(self, margins: Array, loss: Array) -> Array:
        return np.maximum(self.safety_factor * loss * self.learning_rate, self.retention * margins)


# The model expresses the plant, so the residual repeats exactly and no margin is needed.
EXACT = UpdateLaw(3, until_met=True, safety_factor=0.0, retention=1.0, refits_drift=True)
# The margins make chance constraints of the literals.
NOISY = UpdateLaw(3, until_met=True, windows=10, deviations=3.6)
# Dead bands, backlash or sticking friction: the residual changes with the plan.
MISMATCHED = UpdateLaw(
    8, until_met=False, learning_rate=0.6, windows=40, safety_factor=1.3, retention=0.5
)
# A real robot, for which `transfer.py` takes one round in each iteration.
ON_A_ROBOT = UpdateLaw(1, until_met=True, windows=20, retention=0.8)


def law_for(trials: Trials) -> UpdateLaw:
    """Return the law for a plan that is made in the fitted model."""
    return NOISY if trials.plant.noisy else EXACT


def correct(
    trials: Trials, law: UpdateLaw, plan: Plans, tightening: Tightening, origin: Trial, update: str
) -> Trial:
    """Run the loop from a plan on any grid. Offer each round's trial, and return the best.

    The user's funnels adapt from where `origin` has them. `update` names the trials.
    """
    plant = trials.plant
    tried: list[Trial] = []
    for count in range(law.rounds):
        conditions = trials.conditions(tightening, padding=4**count if law.until_met else 1)
        if count and plant.noisy:  # wider margins move the best times of the events
            plan = trials.planner.retime(conditions, plan.states, plan.needed[:, 0], trials.random)
        plan = trials.planner.refine(conditions, plan)
        policy = policy_for(
            trials.experiments.setup,
            plan,
            tightening.margins,
            tightening.gain,
            origin.policy,
            plant.drift,
            plant.actuators,
        )
        batch = trials.experiments.verify(policy)
        if law.refits_drift:
            plant.observe(batch)
        updated = _updated(trials, law, tightening, plan, batch, count)
        # A loop that ends at this trial leaves the update to whatever carries on from it.
        kept = updated if law.until_met else tightening
        trial = Trial.of(policy, plan.needed[:, 0], kept, update, batch)
        trials.offer(trial)
        tried.append(trial)
        if trial.met if law.until_met else not np.isfinite(trial.cost):
            break
        if not law.until_met and trial.beats(origin):
            origin = trial
        tightening = updated
    return functools.reduce(lambda best, trial: trial if trial.beats(best) else best, tried)


def _updated(
    trials: Trials, law: UpdateLaw, tightening: Tightening, plan: Plans, batch: Batch, count: int
) -> Tightening:
    problem = trials.model.problem
    measured = trials.plant.residual(batch, law.window(problem.steps), plan)
    deviations = law.deviations * 1.15**count  # the tails were heavier than the last round assumed
    loss = robustness_loss(trials.model, plan, batch.states, batch.inputs, deviations)
    return dataclasses.replace(
        tightening,
        residual=law.next_residual(tightening.residual, measured),
        margins=law.next_margins(tightening.margins, loss),
        spare=feedback_share(problem, plan, batch) if trials.plant.noisy else tightening.spare,
    )
