"""The drift that the learner found, and how far from the learner's episodes it is believed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.plan import Plan
from stl_pi2.guide.stepping import stepping_of
from stl_pi2.learning.identification.drift_fit import fit_drift
from stl_pi2.learning.identification.observations import Observations
from stl_pi2.planning.drift import Drift
from stl_pi2.scenario.deadlines import task_duration
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

_EXTRAPOLATION = 0.1  # of the range of a rate that was seen, and of a typical rate
_MOST_UNEXPLAINED = 0.35  # of an episode's drift


@dataclass(frozen=True, eq=False)
class DriftEstimate:
    """An affine rate is believed anywhere. A curved fit may run wild where no episode went, so it
    is believed only between `low` and `high`. Rates along a plan are (steps, states)."""

    problem: Problem
    fit: Drift
    low: Array
    high: Array

    @classmethod
    def unbounded(cls, problem: Problem, fit: Drift) -> DriftEstimate:
        endless = np.full(len(problem.start), np.inf)
        return cls(problem, fit, -endless, endless)

    @classmethod
    def none(cls, problem: Problem) -> DriftEstimate:
        return cls.unbounded(problem, Drift.zero(problem))

    @classmethod
    def learnt(cls, problem: Problem, observed: dict[str, Any]) -> DriftEstimate:
        """`observed` is a run's, and empty if its method fits no drift."""
        if "observations" not in observed:
            return cls.none(problem)
        fit = fit_drift(problem, observed["observations"], observed.get("noise", 0.0))
        seen = Observations.of(problem, observed["observations"]).rates
        estimate = cls.unbounded(problem, fit)
        for rows in (part.rows for part in fit.nonlinear):
            typical = scales_of(problem).states[rows] / task_duration(problem)
            room = _EXTRAPOLATION * (np.ptp(seen[rows], axis=1) + typical)
            estimate.low[rows] = seen[rows].min(axis=1) - room
            estimate.high[rows] = seen[rows].max(axis=1) + room
        return estimate

    @cached_property
    def affine(self) -> DriftEstimate:
        """The rates that are believed anywhere, and none for the others."""
        sure = np.isinf(self.high)
        fit = Drift(self.fit.constant * sure, self.fit.matrix * sure[:, None])
        return DriftEstimate.unbounded(self.problem, fit)

    def change_by(self, error: Array) -> Array:
        """Return how much the rates differ at a state that is `error` from a plan's."""
        return self.affine.fit.matrix @ error

    def along(self, plan: Plan) -> Array:
        middles = stepping_of(self.problem).middles(plan.states[:-1].T, plan.states[1:].T)
        return self.fit.rates(middles, plan.inputs.T).T

    def believed_along(self, plan: Plan) -> Array:
        return np.clip(self.along(plan), self.low, self.high)

    def is_believed_along(self, plan: Plan) -> bool:
        return np.array_equal(self.along(plan), self.believed_along(plan))

    def residual(self, plan: Plan) -> Array:
        """Return the rates of a plan that neither the robots' models nor this drift explain."""
        return plan.drift(self.problem, self.fit)

    def explains(self, episode: Plan) -> bool:
        """Say whether it has most of an episode's drift, as it would not with a dead band."""
        sizes = scales_of(self.problem).states
        whole = np.abs(episode.drift(self.problem) / sizes).sum()
        return bool(np.abs(self.residual(episode) / sizes).sum() <= _MOST_UNEXPLAINED * whole)
