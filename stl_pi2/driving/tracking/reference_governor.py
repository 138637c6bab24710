"""A reference governor by time scaling: the clock that all robots share on a plan.

The plan's time s runs at the pace ṡ. It falls from full to 0 as a robot falls from one tolerance
behind its reference to two. Afterwards it rises above 1, within the robots' limits, until s is the
real time again. It is never early.
"""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.motion_models import MotionModel, Setpoint
from stl_pi2.driving.motion_models.base import BRAKING
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.tuning import Tuning

TOP_PACE = 1.5  # energy grows with its square; where this is not enough, a new plan is cheaper
SLOWED = 0.9  # a pace below which the robots count as waiting
_HALTING = 2.0  # tolerances behind, at which the clock stands still
_CATCHING_UP = 0.92  # of a limit: the rest is for feedback
_SPEEDING_UP = 0.6  # of an acceleration limit
_NO_INERTIA = 1e-9  # s


class ReferenceGovernor:
    """`drift`, (steps, states), is what the plan reckons with; by default all that it shows."""

    def __init__(
        self,
        tuning: Tuning,
        models: list[MotionModel],
        plan: Plan,
        time: float,
        drift: Array | None = None,
        top_pace: float = TOP_PACE,
    ) -> None:
        self._tuning = tuning
        self.plan = plan
        self.drift = plan.drift(tuning.problem) if drift is None else drift
        self.can_wait = all(model.can_wait for model in models)
        self._rates = np.diff(plan.states, axis=0) / plan.dt
        load, inertia = np.max([model.pace_limits(plan) for model in models], axis=0)
        self._top_pace = np.clip(_CATCHING_UP / np.maximum(load, 1e-9), 1.0, top_pace)
        self._inertia = np.maximum(inertia, _NO_INERTIA)  # s to change the pace by 1

        self.pace = 1.0
        self._pace_rate = 0.0
        self.last_on_plan = time  # the last of the plan's times at which all robots were on it
        self._move_to(time)

    @property
    def reference_rates(self) -> Array:
        return self.pace * self._rates[self.step]

    @property
    def top_pace(self) -> float:
        return float(self._top_pace[self.step])

    @property
    def cannot_regain_pace(self) -> bool:
        """Whether a robot with inertia has been slowed, and has no input to spare further on."""
        tight = (self._top_pace < 1 / SLOWED) & (self._inertia > _NO_INERTIA)
        return self.pace < SLOWED and bool(tight[self.step :].any())

    def advance(self, now: float, seconds: float) -> None:
        """Let some seconds pass, after which the real time is `now`."""
        time = self.time + self.pace * seconds if self.can_wait else now
        self._move_to(now if now - time < 1e-9 * self.plan.dt else time)

    def _move_to(self, time: float) -> None:
        self.time = time
        self.step = self.plan.step_at(time)
        self.reference = self.plan.state_at(time)
        # A robot that lags is still short of the end when its commands reach it.
        if (beyond := min(time - self.plan.end, self._tuning.lead)) > 0:
            self.reference = self.reference + beyond * self._rates[-1]

    def set_pace(self, now: float, error: Array, distances: Array, ignored: Array) -> Array:
        """Take the reference less the state, and its size for each robot. Return who is awaited."""
        tuning, metric = self._tuning, self._tuning.metric
        awaited = distances > tuning.tolerance
        if distances.max() < tuning.tolerance / 2:
            self.last_on_plan = self.time
        if not self.can_wait:
            self.pace = 1.0
            return np.zeros_like(awaited)

        behind = now - self.time
        inertia = self._inertia[self.step]
        hurry = min(tuning.gain * behind, math.sqrt(behind * _SPEEDING_UP / inertia))
        wanted = min(1 + hurry, self._top_pace[self.step])
        if self.time > self.plan.end + tuning.lead:  # the robots keep the plan's last place
            wanted = 0.0
        if awaited.any():
            # For a robot that is ahead, it is the plan that has to come.
            rates = self._rates[self.step]
            along = metric.position_products(error, rates)
            awaited &= ~((along < -0.5 * distances * metric.distances(rates)) | ignored)
            wanted *= min(max(_HALTING - (distances * awaited).max() / tuning.tolerance, 0.0), 1.0)

        rate = (wanted - self.pace) / tuning.interval
        self._pace_rate = min(max(rate, -BRAKING / inertia), _SPEEDING_UP / inertia)
        limited = self._pace_rate != rate
        self.pace = self.pace + self._pace_rate * tuning.interval if limited else wanted
        return awaited & (self.pace < SLOWED)

    def keep(self, pace: float) -> None:
        """Take a pace that is set elsewhere, in place of `set_pace`."""
        self.pace = pace
        self._pace_rate = 0.0

    def setpoint(self, error: Array, held: Array) -> Setpoint:
        """Return what the plan wants during the coming command."""
        plan, tuning = self.plan, self._tuning
        state = self.reference
        if self.can_wait and held.any():
            # Anti-windup: a robot that is held pushes no harder for being left further behind.
            most = _HALTING * tuning.tolerance
            excess = 1 - most / np.maximum(tuning.metric.distances(error), most)
            state = state - tuning.metric.per_state(held * excess) * error
        seconds = max(self.pace, 1e-3) * tuning.interval
        delayed_state = self.reference
        inputs = delayed_inputs = smooth_inputs = plan.mean_inputs(self.time, seconds)
        if (shift := (plan.dt - tuning.interval) / 2) > 1e-6 * plan.dt:
            delayed_state = plan.state_at(self.time - shift)
            delayed_inputs = plan.mean_inputs(self.time - shift, seconds)
            if tuning.limits_acceleration:
                smooth_inputs = plan.mean_inputs(self.time - shift, plan.dt)
        return Setpoint(
            plan=plan,
            plan_time=self.time,
            pace=self.pace,
            pace_rate=self._pace_rate,
            state=state,
            inputs=inputs,
            smooth_inputs=smooth_inputs,
            delayed_state=delayed_state,
            delayed_inputs=delayed_inputs,
            drift=self.drift[self.step],
        )

    def plan_times_at(self, times: Array, resumes: float) -> Array:
        """Forecast the plan's time at some real times, if it goes on at the real time `resumes`."""
        if not (self.can_wait and len(times)):
            return times
        ahead = slice(self.step, self.plan.step_at(times[-1]) + 1)
        marks = np.append(self.time, self.plan.times[1:][ahead])
        inertia = self._inertia[ahead] / _SPEEDING_UP
        begins = resumes + max(1 - self.pace, 0.0) ** 2 * inertia[0] / 2
        # A body with inertia takes its time to reach a higher pace, and to come down from it.
        gained = (marks[1:] - self.time) / (2 * inertia)
        paces = np.minimum(self._top_pace[ahead], max(self.pace, 1.0) + gained)
        reached = begins + np.append(0, np.cumsum(np.maximum(np.diff(marks), 0) / paces))
        return np.interp(times, np.maximum(reached, marks), marks)
