"""Where the robots will go if they keep to their plan, and where a new plan has to begin."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.bodies import Body
from stl_pi2.driving.history import History
from stl_pi2.driving.observer import Observer
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.progress import Progress
from stl_pi2.driving.replanning import Situation
from stl_pi2.driving.tuning import Tuning

_GUESSED_PACE = 2.0  # of a first guess, until it is back at the old plan's times
_BRAKING_STEPS = 8


@dataclass(frozen=True, eq=False)
class Forecast:
    """From the robots' `state` at `time`, after the command `inputs`."""

    tuning: Tuning
    history: History
    progress: Progress
    observer: Observer
    time: float
    state: Array
    inputs: Array

    @property
    def _error(self) -> Array:
        return self.state - self.progress.reference

    def _closing_time(self, error: Array) -> float:
        return float(self.tuning.distances(error).max()) / (2 * self.tuning.speed)

    def at_best(self) -> History:
        """Return the episode if the robots go on at once, and hurry."""
        closing = self._closing_time(self._error)
        return self._ending(0.0, 0.0, max(closing, 1 / self.tuning.gain))

    def warily(self, held_for: float) -> History:
        """The same, if they are held for some more seconds, and the feedback takes its time."""
        tuning, closing = self.tuning, self._closing_time(self._error)
        settling = min(self.time - self.progress.time, 2 / tuning.gain)
        # An own model may have no input that mends its error, as a car cannot move sideways.
        fading = 1.5 * max(closing, 1 / tuning.gain) if self.progress.can_wait else math.inf
        return self._ending(held_for, settling, fading)

    def _ending(self, held_for: float, settling: float, fading: float) -> History:
        tuning, times, plan = self.tuning, self.history.times, self.progress.plan
        closing = self._closing_time(self._error) - tuning.tolerance / (2 * tuning.speed)
        along = self.progress.forecast(self.time, held_for + max(closing, 0.0) + settling, times)
        left = np.exp(-np.maximum(times - self.time - held_for, 0) / fading)
        states = plan.states_at(along) + left[:, None] * self._error
        return self.history.continued(states, plan.inputs[plan.steps_at(along)])

    def situation(
        self, dt: float, lead: float, between_samples: bool, parked: list[Body]
    ) -> Situation:
        """Prepare for a plan with steps of `dt`, from the first of them that is `lead` s away."""
        history, plan = self.history, self.progress.plan
        start = history.origin + dt * math.ceil((self.time + lead - history.origin) / dt - 1e-6)
        state, inputs, reached = self._after(max(start - self.time, 0.0), parked)
        past = history.until(self.time)
        past.record(start, state, inputs)

        times = start + dt * np.arange(max(round((history.end - start) / dt), 0) + 1)
        along = np.minimum(times, reached + _GUESSED_PACE * (times - start))
        error = state - plan.state_at(reached)
        closing = max(2 * self._closing_time(error), 3 / self.tuning.gain)
        left = np.maximum(1 - (times - start) / closing, 0)
        steps = plan.steps_at(along[:-1])
        guess = Plan(start, dt, plan.states_at(along) + left[:, None] * error, plan.inputs[steps])
        return Situation(
            history=past,
            guess=guess,
            residual=self.tuning.residual(plan)[steps] + self.observer.trusted_offset,
            inputs=inputs,
            between_samples=between_samples,
            tuning=copy.copy(self.tuning),
        )

    def _after(self, seconds: float, parked: list[Body]) -> tuple[Array, Array, float]:
        """Return the state, the inputs and the plan's time after some seconds."""
        progress, inputs = self.progress, self.inputs.copy()
        reached = progress.time + (0.0 if parked else progress.pace * seconds)
        state = progress.plan.state_at(reached) + self._error
        drift = progress.drift[progress.step] + self.observer.trusted_offset
        for body in parked if seconds else ():
            steps = np.full(_BRAKING_STEPS, seconds / _BRAKING_STEPS)
            braking = body.stopping(self.state, self.inputs, drift, steps)
            after = body.roll_out(self.state, braking[..., None], drift, steps, self.time)
            state[body.rows], inputs[body.own] = after[:, -1, 0], braking[:, -1]
        held = self.tuning.rows_of(self.observer.held)
        state[held] = self.state[held]
        for own, is_held in zip(self.tuning.problem.input_slices, self.observer.held, strict=True):
            if is_held and np.isfinite(self.tuning.problem.acceleration_limits[own]).any():
                inputs[own] = 0.0  # it will have to speed up from rest
        return state, inputs, reached
