"""A learner's episode on real robots: its bare policy in the control loop."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.control_loop import ControlLoop, Timing
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.safety.constraints import SafetyConstraints
from stl_pi2.driving.task_progress import Sampler
from stl_pi2.driving.tracking.laws import FunnelTracking
from stl_pi2.driving.tuning import Tuning
from stl_pi2.guide.policy import Policy
from stl_pi2.world import World


class PolicyEpisode:
    """Keeps the safety clauses, waits only for a robot that is held, and never replans.

    So it stops short of what a `world` shows, and does not go round it.
    """

    def __init__(self, policy: Policy, world: World | None = None) -> None:
        problem = policy.problem
        inputs = policy.feedforward + policy.guide_along(policy.reference)
        plan = Plan(0.0, problem.dt, policy.reference, inputs, policy.gains)
        tuning = Tuning(problem, plan, learnt_gain=policy.tracking_gain)
        self._sampler = Sampler(problem)
        self.loop = ControlLoop(tuning, world=world)
        self.loop.enforce(SafetyConstraints(self.loop.world.bind(problem), tuning.scales))
        # A reference that is not tracked is no trajectory of the plant, and shows no drift.
        drift = None if policy.tracking_gain else np.zeros_like(plan.states[1:])
        self.loop.follow(plan, FunnelTracking(policy), drift=drift)

    def __call__(self, time: float, state: Array, timing: Timing = Timing()) -> Array:  # noqa: B008
        loop = self.loop
        if loop.is_new(time):
            with np.errstate(all="ignore"):
                estimate = loop.estimate(time, state, timing)
                for sample in self._sampler.record(time, estimate.present, loop.last_command):
                    loop.constraints.release(*sample, loop.governor.time)
                self._sampler.commanded(loop.command(estimate).inputs)
        return loop.last_command.copy()
