"""The start of a long horizon in which a task's deadlines lie. Routes are searched on it alone."""

from __future__ import annotations

import dataclasses

import numpy as np

from stl_pi2.arrays import Array, sample_at
from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.model import MAX_COST_RATIO, PlanningModel
from stl_pi2.planning.plans import Plans


@dataclasses.dataclass(frozen=True)
class SearchWindow:
    """`model` is the problem cut off after `Scales.duration`. Mostly that is the whole of it."""

    model: PlanningModel
    whole_steps: int

    @property
    def steps(self) -> int:
        return self.model.problem.steps

    def for_model(self, whole: PlanningModel) -> SearchWindow:
        """Return the window with the cost scale that the whole problem has now."""
        model = whole
        if self.steps < self.whole_steps:
            model = self.model.expecting(MAX_COST_RATIO * whole.cost_scale)
        return SearchWindow(model, self.whole_steps)

    def clipped(self, samples: Array) -> Array:
        """Return the window's part of values that have the problem's samples as their last axis."""
        return samples[..., : self.steps + 1]

    def conditions(self, whole: Conditions) -> Conditions:
        """Return the window's part of the whole problem's conditions."""
        residual = None if whole.residual is None else whole.residual[:, : self.steps]
        return dataclasses.replace(whole, levels=self.clipped(whole.levels), residual=residual)

    def extended(self, plans: Plans) -> Plans:
        """Return plans over the whole horizon, in which the robots stay where the window ends."""
        if self.steps == self.whole_steps:
            return plans
        knots = plans.inputs.shape[2]
        end = knots * self.whole_steps / self.steps
        places = np.minimum(np.linspace(0, end, round(end) + 1), knots)
        nearest = np.rint(places).astype(int)
        return dataclasses.replace(
            plans,
            states=sample_at(plans.states, places),
            inputs=np.pad(plans.inputs, ((0, 0), (0, 0), (0, 1)))[..., nearest[:-1]],
            needed=plans.needed[..., nearest],
        )
