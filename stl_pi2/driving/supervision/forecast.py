"""Where the robots will go if they keep to their plan, and where a new plan has to begin."""

from __future__ import annotations

import copy
import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.control_loop import ControlLoop
from stl_pi2.driving.estimation.state_estimator import Estimate
from stl_pi2.driving.supervision.request import Request
from stl_pi2.driving.supervision.retiming import closing_time
from stl_pi2.driving.task_progress import Ending, TaskProgress

_BRAKING_STEPS = 8
_REJOINING_PLACES = 32


class Forecast:
    """From the moment at which the next command takes effect. `task` is known up to then."""

    def __init__(self, loop: ControlLoop, task: TaskProgress, estimate: Estimate) -> None:
        self.task = task.followed_by(estimate.path)
        self.time = estimate.effective_time
        self._loop = loop
        self._estimate = estimate
        self._error = estimate.state - loop.governor.reference
        self.distances = loop.tuning.metric.distances(self._error)

    def _closing_time(self, distance: float) -> float:
        return closing_time(self._loop.tuning, distance)

    def optimistic(self) -> Ending:
        """Return the ending if the robots go on at once, and hurry."""
        fading = max(self._closing_time(self.distances.max()), 1 / self._loop.tuning.gain)
        return self._ending(held_for=0.0, settling=0.0, fading=fading)

    def cautious(self, held_for: float) -> Ending:
        """The same, if they are held for some more seconds, and the feedback takes its time."""
        governor, gain = self._loop.governor, self._loop.tuning.gain
        fading = 1.5 * max(self._closing_time(self.distances.max()), 1 / gain)
        # An own model may be unable to mend its error, as a car cannot move sideways.
        if not governor.can_wait:
            fading = math.inf
        return self._ending(held_for, min(self.time - governor.time, 2 / gain), fading)

    def _ending(self, held_for: float, settling: float, fading: float) -> Ending:
        """The error from the plan decays with the time constant `fading`, once a hold is over."""
        task, governor, tuning = self.task, self._loop.governor, self._loop.tuning
        times = task.samples_until(governor.plan.end)
        closing = self._closing_time(max(self.distances.max() - tuning.tolerance, 0.0))
        plan_times = governor.plan_times_at(times, self.time + held_for + closing + settling)
        left = np.exp(-np.maximum(times - self.time - held_for, 0) / fading)
        states = governor.plan.states_at(plan_times) + left[:, None] * self._error
        return task.ending(times, states, governor.plan.inputs_at(plan_times))

    def request(self, dt: float, lead: float, braking: bool, allowance: float) -> Request:
        """Ask for a plan with steps of `dt`, from the first of them that is `lead` seconds away."""
        loop, governor = self._loop, self._loop.governor
        origin = self.task.origin
        start = origin + dt * math.ceil((self.time + lead - origin) / dt - 1e-6)
        state, inputs, reached = self._after(max(start - self.time, 0.0), braking)
        if not governor.can_wait:  # the plan has gone on without a robot that was held
            times = np.linspace(reached, min(governor.last_on_plan, reached), _REJOINING_PLACES)
            errors = (governor.plan.states_at(times) - state).T
            reached = float(times[loop.tuning.metric.distances(errors).max(axis=0).argmin()])
        task = self.task.followed_by([])
        task.record(start, state, inputs)
        return Request(
            task=task,
            start=start,
            dt=dt,
            state=state,
            last_inputs=inputs,
            tuning=copy.copy(loop.tuning),
            between_samples=loop.constraints.between_samples,
            allowance=allowance,
            plan=governor.plan,
            reached=reached,
            disturbance=loop.estimator.disturbance.confirmed.copy(),
        )

    def _after(self, seconds: float, braking: bool) -> tuple[Array, Array, float]:
        """Return the state, the inputs and the plan's time after some seconds."""
        loop, governor, now = self._loop, self._loop.governor, self._estimate.state
        braking = braking and governor.can_wait
        reached = governor.time + (0.0 if braking else governor.pace * seconds)
        state = governor.plan.state_at(reached) + self._error
        inputs = loop.last_command.copy()
        drift = governor.drift[governor.step] + loop.estimator.disturbance.confirmed
        steps = np.full(_BRAKING_STEPS, seconds / _BRAKING_STEPS)
        for model in loop.models:
            if self._estimate.held[model.index]:
                state[model.states] = now[model.states]
                if np.isfinite(model.acceleration_limits).any():
                    inputs[model.inputs] = 0.0  # it will have to speed up from rest
            elif braking and seconds:
                stop = model.stop_now(now, loop.last_command, drift, steps)
                after = model.roll_out(now, stop[..., None], drift, steps, self.time)
                state[model.states] = after[:, -1, 0]
                inputs[model.inputs] = stop[:, -1]
        return state, inputs, reached
