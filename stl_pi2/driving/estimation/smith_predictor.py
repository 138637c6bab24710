"""A Smith predictor: where the commands that were sent lead, in robots that answer them late.

    x(t + h) = x(t) + h·(model(x, u) + drift + disturbance),

with u the mean input that the actuator model delivers during the step h.
"""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.tuning import Tuning
from stl_pi2.guide.controller import controller_of
from stl_pi2.guide.stepping import stepping_of
from stl_pi2.learning.identification.actuator import LagResponse, resting_inputs

_MOST_STEPS = 12  # of one prediction
_SETTLED = 8.0  # time constants, after which a command has taken its whole effect

Path = list[tuple[float, Array]]  # times, each with its state


class SmithPredictor:
    """Until the first command takes effect, the robots have the inputs that leave them at rest."""

    def __init__(self, tuning: Tuning) -> None:
        problem = tuning.problem
        self._tuning = tuning
        self._rates = controller_of(problem).rates
        self._stepping = stepping_of(problem)
        self._began = math.inf
        self._initial = resting_inputs(problem)  # the inputs before the oldest command
        self._sent = np.zeros(0)
        self._commands = np.zeros((0, len(self._initial)))
        self._drifts = np.zeros((0, 2, len(problem.start)))  # the known one, and the disturbance

    def record(self, time: float, command: Array, drift: Array, disturbance: Array) -> None:
        """Take a command, and the rates that will add to the model's when it takes effect."""
        self._began = min(self._began, time)
        self._sent = np.append(self._sent, time)
        self._commands = np.concatenate([self._commands, command[None]])
        self._drifts = np.concatenate([self._drifts, [[drift, disturbance]]])

    def forget_before(self, time: float) -> None:
        """Drop the commands that no longer act at that time."""
        first = self._acting_at(time, self._tuning.actuator.dead_time)
        self._initial = self._before(first)
        self._sent = self._sent[first:]
        self._commands = self._commands[first:]
        self._drifts = self._drifts[first:]

    def predict(self, state: Array, since: float, until: float) -> Path:
        """Carry a state through a stretch of time. The last command is taken to stay."""
        since = max(since, self._began)
        actuator = self._tuning.actuator
        steps = (until - since) / self._tuning.interval
        if steps < 1e-6:
            return []
        count = min(max(round(steps), 1), _MOST_STEPS)
        times = since + (until - since) / count * np.arange(count + 1)
        if since >= self._sent[-1] and not actuator.dead_time:
            inputs = [self._commands[-1]] * count
        else:
            inputs = list(self._own_response(since).means(times, actuator.delay)[:, 0])
        ends = times.tolist()
        path = []
        for step, drift in enumerate(self.drifts(times).sum(axis=1)):
            seconds = ends[step + 1] - ends[step]
            rates = self._stepping.model_rates(state, inputs[step], ends[step], seconds, drift)
            state = state + seconds * rates
            path.append((ends[step + 1], state))
        return path

    def coast(self, state: Array, time: float) -> Array:
        """Return the state that the commands so far commit the robots to, whatever comes next.

        That is z = x + τ·ẋ after the delay. It moves as if the actuators had no lag τ.
        """
        actuator = self._tuning.actuator
        if path := self.predict(state, time, time + actuator.delay):
            state = path[-1][1]
        if not (actuator.lag and len(self._sent)):
            return state
        inputs = self._own_response(time).at(np.array([time]), 0.0)[0, 0]
        rates = self._rates(state, inputs, time=time + actuator.delay) + self._drifts[-1].sum(
            axis=0
        )
        return state + actuator.lag * rates

    def response(self, since: float, lags: Array) -> LagResponse:
        """Return the answer to the commands under some lags, for times from `since` on."""
        first = self._acting_at(since, lags.max())
        return LagResponse(self._sent[first:], self._commands[first:], self._before(first), lags)

    def drifts(self, times: Array) -> Array:
        """Return the known drift and the disturbance between times, (times − 1, 2, states)."""
        middles = (times[1:] + times[:-1]) / 2 - self._tuning.lead
        return self._drifts[np.maximum(self._sent.searchsorted(middles) - 1, 0)]

    def _own_response(self, since: float) -> LagResponse:
        actuator = self._tuning.actuator
        return self.response(since - actuator.delay, np.array([actuator.lag]))

    def _acting_at(self, time: float, dead_time: float) -> int:
        """Return the oldest command that has not yet been superseded in full at a time."""
        return max(int(self._sent.searchsorted(time - _SETTLED * dead_time)) - 1, 0)

    def _before(self, index: int) -> Array:
        return self._commands[index - 1] if index else self._initial
