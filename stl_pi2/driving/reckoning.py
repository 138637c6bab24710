"""Where the commands that were given lead, in robots that answer them late."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.tuning import Tuning
from stl_pi2.guide.controller import controller_of
from stl_pi2.learning.response import resting_inputs

_MOST_STEPS = 12  # of one way
_FADED = 8.0  # time constants, after which a command has taken its whole effect
_SLIVER = 1e-6  # of the time between commands: rounding, and no time

Way = list[tuple[float, Array]]  # times, each with its state


class Command(NamedTuple):
    time: float
    inputs: Array
    drift: Array  # that the plan knows, for when the command takes effect
    offset: Array  # that the observer adds


class Reckoning:
    """Until the first command takes effect, the robots have the inputs that leave them at rest."""

    def __init__(self, tuning: Tuning) -> None:
        problem = tuning.problem
        self._tuning, self._rates = tuning, controller_of(problem).rates
        self._idle = resting_inputs(problem)
        self._began = math.inf
        self._sent = np.zeros(0)
        self._values = np.zeros((0, len(self._idle) + 2 * len(problem.start)))

    def add(self, command: Command, oldest: float) -> None:
        """Take a command, and forget those that no longer act at the time `oldest`."""
        values = np.concatenate(command[1:])
        if not len(self._sent):
            self._began, self._sent = command.time, np.array([-math.inf])
            self._values = np.append(self._idle, values[len(self._idle) :])[None]
        first = self._index(oldest - _FADED * self._tuning.answer.seconds)
        self._sent = np.append(self._sent[first:], command.time)
        self._values = np.concatenate([self._values[first:], values[None]])

    def way(self, state: Array, since: float, until: float) -> Way:
        """Carry a state through a stretch of time. The last command is taken to stay."""
        since, interval, answer = (
            max(since, self._began),
            self._tuning.interval,
            self._tuning.answer,
        )
        if until - since < _SLIVER * interval:
            return []
        count = min(max(round((until - since) / interval), 1), _MOST_STEPS)
        times, way = since + (until - since) / count * np.arange(count + 1), []
        if count == 1 and since >= self._sent[-1] and not answer.seconds:
            inputs = self._values[-1:, : len(self._idle)]
        else:
            inputs = self.delivered(times, np.array([answer]))[0]
        drift, offset = self.drifts(times)
        ends = times.tolist()
        for start, end, given, pull in zip(ends, ends[1:], inputs, drift + offset, strict=False):
            state = state + (end - start) * (self._rates(state, given, time=start) + pull)
            way.append((end, state))
        return way

    def delivered(self, times: Array, answers: Array) -> Array:
        """Return the mean inputs that act between rising times, (answers, times - 1, inputs).

        Of a step in the command, 1 − exp(−s/lag) acts at s seconds after the delay.
        """
        delays, lags = np.maximum(answers.T, 1e-300)[..., None, None]
        first = self._index(times[0] - (delays + _FADED * lags).max())
        inputs = self._values[first:, : len(self._idle)]
        since = np.maximum(times[:, None] - self._sent[first + 1 :] - delays, 0)
        acted = since + lags * np.expm1(-np.minimum(since, 1e3 * lags) / lags)
        shares = (acted[:, 1:] - acted[:, :-1]) / (times[1:] - times[:-1])[:, None]
        return inputs[0] + shares @ (inputs[1:] - inputs[:-1])

    def drifts(self, times: Array) -> tuple[Array, Array]:
        """Return the known drift and the observer's offset between times, (times - 1, states)."""
        middles = (times[1:] + times[:-1]) / 2 - self._tuning.lead
        values = self._values[
            np.maximum(self._sent.searchsorted(middles) - 1, 0), len(self._idle) :
        ]
        half = values.shape[1] // 2
        return values[:, :half], values[:, half:]

    def _index(self, time: float) -> int:
        """Return which command was the last before a time."""
        return max(int(self._sent.searchsorted(time)) - 1, 0)
