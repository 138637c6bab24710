"""What the control loop hands to the planner's thread."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.allowance import ALLOWANCE
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.task_progress import TaskProgress
from stl_pi2.driving.tuning import Tuning


@dataclass(frozen=True, eq=False)
class Request:
    """All that a new plan is made from. It shares nothing that changes with the control loop."""

    task: TaskProgress  # up to the start
    start: float
    dt: float
    state: Array
    last_inputs: Array  # just before the start
    tuning: Tuning
    between_samples: bool
    allowance: float = ALLOWANCE
    plan: Plan | None = None  # the old one
    reached: float = 0.0  # the old plan's time that the robots are at
    disturbance: Array | float = 0.0  # rates that the old plan does not reckon with

    def residual(self, plan_times: Array) -> Array:
        """Return the rates that the learnt drift leaves out, at some times of the old plan."""
        if self.plan is None:
            return np.zeros((len(plan_times), len(self.state))) + self.disturbance
        steps = self.plan.steps_at(plan_times)
        passed = self.plan.part(steps.min(), steps.max() + 1)
        return self.tuning.drift.residual(passed)[steps - steps.min()] + self.disturbance
