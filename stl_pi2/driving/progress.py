"""The clock that all robots share on a plan. It waits for one that is behind, then catches up."""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.bodies import Body, Target
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.tuning import Tuning

_TOP_PACE = 1.5  # energy grows with its square; where this is not enough, a new plan is cheaper
_CATCHING_UP = 0.92  # of a limit: the rest is for feedback
_SPEEDING_UP, _SLOWING_DOWN = 0.6, 0.85  # of an acceleration limit, for changing the pace
_SLOWED, _ROOMY = 0.9, 1.1  # paces
_NO_INERTIA = 1e-9  # s


class Progress:
    """`time` is the plan's, and runs at `pace` seconds for each real one. It is never early.

    The pace falls from full to 0 as a robot falls from one tolerance behind to two.
    """

    def __init__(self, tuning: Tuning, bodies: list[Body], plan: Plan, time: float) -> None:
        self._tuning, self.plan, self.time, self.pace = tuning, plan, time, 1.0
        self.drift = plan.drift(tuning.problem)
        self.can_wait = all(body.can_wait for body in bodies)
        self.on_track_at = time  # the last of the plan's times at which all robots were on it
        self._rates = np.diff(plan.states, axis=0) / plan.dt
        load, inertia = np.max([body.pace_limits(plan) for body in bodies], axis=0)
        self._top_pace = np.clip(_CATCHING_UP / np.maximum(load, 1e-9), 1.0, _TOP_PACE)
        self._inertia = np.maximum(inertia, _NO_INERTIA)  # s to change the pace by 1
        self._limited = bool(np.isfinite(tuning.problem.acceleration_limits).any())
        self._pace_change = 0.0
        self.step, self.reference = plan.step_at(time), plan.state_at(time)

    @property
    def planned_rates(self) -> Array:
        return self.pace * self._rates[self.step]

    @property
    def strained(self) -> bool:
        """Whether a robot with inertia has to regain its pace, with nothing to spare for that."""
        tight = (self._top_pace < _ROOMY) & (self._inertia > _NO_INERTIA)
        return self.pace < _SLOWED and bool(tight[self.step :].any())

    def advance(self, now: float, seconds: float) -> None:
        self.time = min(self.time + self.pace * seconds, now) if self.can_wait else now
        if now - self.time < 1e-9 * self.plan.dt:
            self.time = now
        self.step, self.reference = self.plan.step_at(self.time), self.plan.state_at(self.time)
        # A robot that lags is still short of the end when its commands reach it.
        if (beyond := min(self.time - self.plan.end, self._tuning.lead)) > 0:
            self.reference = self.reference + beyond * self._rates[-1]

    def set_pace(self, now: float, error: Array, distances: Array, ignored: Array) -> Array:
        """Take the reference less the state, and its size for each robot. Return who is awaited."""
        tuning, step = self._tuning, self.step
        awaited = distances > tuning.tolerance
        if distances.max() < tuning.tolerance / 2:
            self.on_track_at = self.time
        if not self.can_wait:
            return np.zeros_like(awaited)
        lag, inertia = now - self.time, self._inertia[step]
        hurry = min(tuning.gain * lag, math.sqrt(lag * _SPEEDING_UP / inertia))
        wanted = min(1 + hurry, self._top_pace[step])
        if awaited.any():
            # For a robot that is ahead, it is the plan that has to come.
            speeds = tuning.distances(self._rates[step])
            ahead = tuning.alignments(error, self._rates[step]) < -0.5 * distances * speeds
            awaited &= ~(ahead | ignored)
            wanted *= min(max(2 - (distances * awaited).max() / tuning.tolerance, 0.0), 1.0)
        change = (wanted - self.pace) / tuning.interval
        self._pace_change = min(max(change, -_SLOWING_DOWN / inertia), _SPEEDING_UP / inertia)
        if self._pace_change == change:
            self.pace = wanted
        else:
            self.pace += self._pace_change * tuning.interval
        return awaited

    def halt(self) -> None:
        self.pace = self._pace_change = 0.0

    def target(self) -> Target:
        plan, time, interval = self.plan, self.time, self._tuning.interval
        seconds = max(self.pace, 1e-3) * interval
        state, inputs = self.reference, plan.mean_inputs(time, seconds)
        late_state, late_inputs, smooth_inputs = state, inputs, inputs
        if (shift := (plan.dt - interval) / 2) > 1e-6 * plan.dt:
            late_state = plan.state_at(time - shift)
            late_inputs = plan.mean_inputs(time - shift, seconds)
            if self._limited:
                smooth_inputs = plan.mean_inputs(time - shift, plan.dt)
        return Target(
            plan=plan,
            progress=time,
            pace=self.pace,
            pace_change=self._pace_change,
            state=state,
            inputs=inputs,
            smooth_inputs=smooth_inputs,
            late_state=late_state,
            late_inputs=late_inputs,
            drift=self.drift[self.step],
        )

    def forecast(self, now: float, wait: float, times: Array) -> Array:
        """Return the plan's time at some real times, if it goes on after `wait` more seconds."""
        if not self.can_wait:
            return times
        plan, step = self.plan, self.step
        marks = np.append(self.time, plan.times[step + 1 :])
        inertia = self._inertia[step] / _SPEEDING_UP
        begins = now + wait + max(1 - self.pace, 0.0) ** 2 * inertia / 2
        # A body with inertia takes its time to reach a higher pace, and to come down from it.
        gained = (marks[1:] - self.time) / (2 * self._inertia[step:] / _SPEEDING_UP)
        paces = np.minimum(self._top_pace[step:], max(self.pace, 1.0) + gained)
        reached = begins + np.append(0, np.cumsum(np.maximum(np.diff(marks), 0) / paces))
        return np.interp(times, np.maximum(reached, marks), marks)
