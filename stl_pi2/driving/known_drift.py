"""The drift that the learner found, and how far from the learner's episodes it is believed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.plan import Plan
from stl_pi2.learning.identification.drift_fit import fit_drift
from stl_pi2.learning.identification.observations import Observations
from stl_pi2.planning.drift import Drift
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

_UNSEEN = 0.1  # of the range of a rate that was seen, and of a scale per horizon
_UNEXPLAINED = 0.35  # of the drift


@dataclass(frozen=True, eq=False)
class KnownDrift:
    """An affine rate is believed anywhere. A curved fit may run wild where no episode went, so it
    is believed only between `low` and `high`."""

    fit: Drift
    low: Array
    high: Array

    @classmethod
    def of(cls, problem: Problem, observed: dict[str, Any]) -> KnownDrift:
        """`observed` is a run's, and empty if its method fits no drift."""
        low, high = (np.full(len(problem.start), side * np.inf) for side in (-1, 1))
        if "observations" not in observed:
            return cls(Drift.zero(problem), low, high)
        fit = fit_drift(problem, observed["observations"], observed.get("noise", 0.0))
        seen = Observations.of(problem, observed["observations"]).rates
        for rows in (part.rows for part in fit.nonlinear):
            usual = scales_of(problem).states[rows] / problem.horizon
            room = _UNSEEN * (np.ptp(seen[rows], axis=1) + usual)
            low[rows], high[rows] = seen[rows].min(axis=1) - room, seen[rows].max(axis=1) + room
        return cls(fit, low, high)

    @cached_property
    def affine(self) -> KnownDrift:
        """The rates that are believed anywhere, and none for the others."""
        sure, endless = np.isinf(self.high), np.full(len(self.high), np.inf)
        fit = Drift(self.fit.constant * sure, self.fit.matrix * sure[:, None])
        return KnownDrift(fit, -endless, endless)

    def along(self, plan: Plan) -> Array:
        """Return (steps, states)."""
        return self.fit.rates(plan.states[:-1].T, plan.inputs.T).T

    def explains(self, problem: Problem, episode: Plan) -> bool:
        """Say whether it has most of an episode's drift, as it would not with a dead band."""
        seen = episode.drift(problem)
        whole, left = (
            np.abs(x / scales_of(problem).states).sum() for x in (seen, seen - self.along(episode))
        )
        return bool(left <= _UNEXPLAINED * whole)

    def believed_along(self, plan: Plan) -> Array:
        return np.clip(self.along(plan), self.low, self.high)
