"""Tracking laws: the command that the control loop wants, before limits and safety."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.estimation.state_estimator import Estimate
from stl_pi2.driving.motion_models import MotionModel, Setpoint
from stl_pi2.guide.policy import Policy


class TrackingLaw(Protocol):
    # If not, a robot may be off the plan by design, and only one that is held is waited for.
    keeps_to_the_plan: bool

    def __call__(
        self, models: list[MotionModel], setpoint: Setpoint, estimate: Estimate, drift: Array
    ) -> Array:
        """Return all robots' inputs. `drift` is the best guess of the unmodelled rates."""


class PlanTracking:
    """Each robot's own law, on the state that is predicted for when the command takes effect."""

    keeps_to_the_plan = True

    def __call__(
        self, models: list[MotionModel], setpoint: Setpoint, estimate: Estimate, drift: Array
    ) -> Array:
        return np.concatenate([model.track(setpoint, estimate.state, drift) for model in models])


class FunnelTracking:
    """A learnt policy as it is: u = feedforward(s) + guide(x, s) + tracking(x, s).

    s is the plan's time, so the funnels wait with it. x is the present state, since a policy
    that was learnt on late actuators already commands early.
    """

    keeps_to_the_plan = False

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        policy(0.0, policy.problem.start)  # builds its functions before the clock matters

    def __call__(
        self, models: list[MotionModel], setpoint: Setpoint, estimate: Estimate, drift: Array
    ) -> Array:
        time = setpoint.plan_time - (estimate.effective_time - estimate.time)
        feedforward = self._policy.feedforward
        step = min(max(int(time / self._policy.problem.dt + 1e-6), 0), len(feedforward) - 1)
        state = estimate.present.copy()
        offset = np.zeros(feedforward.shape[1])
        for model in models:
            if not estimate.held[model.index]:  # one that is held must show when it is free again
                shift, offset[model.inputs] = model.pace_offsets(setpoint, feedforward[step])
                state[model.states] += shift
        return self._policy.act(step, state[:, None], offset[:, None])[0][:, 0]
