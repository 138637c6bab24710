"""How actuators answer their commands: first order plus dead time (FOPDT).

    τ·ẏ(t) = c(t − d) − y(t),    u(t) = g·y(t)

c is the command, held from one sending to the next, and u the input that acts. d is the delay
(s), τ the lag (s) and g the gain. The learner and the control loop share this one model.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stl_pi2.arrays import Array, moving_mean
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

_PHASE_LOSS = 0.4  # rad that feedback may lose to the actuators
_NO_LAG = 1e-15  # s


class LagResponse:
    """The response y to some commands, for several lags and delays at once.

    `commands` (count, *batch) were sent at the rising times `sent`. Before them, y = `initial`.
    """

    def __init__(self, sent: Array, commands: Array, initial: Array | float, lags: Array) -> None:
        batch = (1,) * (commands.ndim - 1)
        self._sent = sent
        self._initial = initial
        self._lags = np.maximum(lags, _NO_LAG).reshape(-1, *batch)
        self._levels = (commands - initial)[:, None]
        gaps = np.diff(sent, prepend=sent[0]).reshape(-1, 1, *batch)
        earlier = np.concatenate([np.zeros_like(self._levels[:1]), self._levels[:-1]])
        self._integrals = np.cumsum(earlier * gaps, axis=0)
        # e = y − c at each sending obeys eₖ = exp(−gap/τ)·eₖ₋₁ − (cₖ − cₖ₋₁): a prefix scan.
        decays = np.exp(-gaps / self._lags)
        self._errors = (earlier - self._levels) * np.ones(decays.shape)
        stride = 1
        while stride < len(sent) and decays[stride:].any():
            self._errors[stride:] += decays[stride:] * self._errors[:-stride]
            decays[stride:] = decays[stride:] * decays[:-stride]
            stride *= 2

    def at(self, times: Array, delays: Array | float) -> Array:
        """Return y, (times, lags, *batch), for one delay or one for each lag."""
        return self._initial + self._evaluate(times, delays)[0]

    def means(self, times: Array, delays: Array | float) -> Array:
        """Return the mean of y between rising times. It is exact, since ∫y = ∫c − τ·y."""
        response, integrals = self._evaluate(times, delays)
        integrals = integrals - self._lags * response
        seconds = (times[1:] - times[:-1]).reshape(-1, *(1,) * self._lags.ndim)
        return self._initial + (integrals[1:] - integrals[:-1]) / seconds

    def _evaluate(self, times: Array, delays: Array | float) -> tuple[Array, Array]:
        """Return y and ∫c, both counted from `initial`."""
        earlier = times[:, None] - delays
        last = np.maximum(self._sent.searchsorted(earlier, "right") - 1, 0)
        since = np.maximum(earlier - self._sent[last], 0)
        since = since.reshape(*last.shape, *(1,) * (self._lags.ndim - 1))
        levels = self._levels[last, 0]
        errors = self._errors[last, np.arange(len(self._lags))]
        response = levels + errors * np.exp(-since / self._lags)
        return response, self._integrals[last, 0] + levels * since


class SampledResponse:
    """The response on a problem's steps, as a simulation with those steps has it.

    Each step gets the y of its end, with yₖ = yₖ₋₁ + (cₖ − yₖ₋₁)·dt/(dt + τ): implicit Euler.
    """

    def __init__(self, dt: float, commands: Array, initial: Array | float, lags: Array) -> None:
        sent = dt * np.arange(len(commands))
        self._ends = sent + dt * (1 - 1e-9)
        with_that_pole = dt / np.log1p(dt / np.maximum(lags, _NO_LAG)) * (lags > 0)
        self._response = LagResponse(sent, commands, initial, with_that_pole)

    def delayed_by(self, seconds: float) -> Array:
        """Return (steps, lags, *batch)."""
        return self._response.at(self._ends, seconds)


@dataclass(frozen=True, eq=False)
class ActuatorModel:
    """A delay (s), a lag (s) and a gain for each input."""

    delays: Array
    lags: Array
    gains: Array

    @classmethod
    def uniform(cls, problem: Problem, delay: float = 0.0, lag: float = 0.0) -> ActuatorModel:
        """Return the same answer for all inputs; by default, at once."""
        ones = np.ones(len(problem.input_names))
        return cls(delay * ones, lag * ones, ones)

    @classmethod
    def from_state(cls, state: Mapping[str, Array]) -> ActuatorModel:
        return cls(state["delays"], state["lags"], state["factors"])

    def to_state(self) -> dict[str, Array]:
        """Return it under the keys that a checkpoint has."""
        return {"delays": self.delays, "lags": self.lags, "factors": self.gains}

    @property
    def is_ideal(self) -> bool:
        return not (self.delays.any() or self.lags.any() or (self.gains != 1).any())

    @cached_property
    def delay(self) -> float:
        """The typical input's."""
        return float(np.median(self.delays))

    @cached_property
    def lag(self) -> float:
        """The typical input's."""
        return float(np.median(self.lags))

    @cached_property
    def dead_time(self) -> float:
        """Delay and lag together, of the slowest input."""
        return float((self.delays + self.lags).max())

    def stable_gain(self, dt: float) -> float:
        """Return the feedback gain (1/s) above which the loop would oscillate."""
        return _PHASE_LOSS / (self.dead_time + dt) if self.dead_time else np.inf

    def delivered(self, problem: Problem, commands: Array) -> Array:
        """Return the inputs that act on each step of episodes, for (steps, inputs, *batch)."""
        if self.is_ideal:
            return commands
        inputs = np.empty(commands.shape)
        for index, resting in enumerate(resting_inputs(problem)):
            response = SampledResponse(problem.dt, commands[:, index], resting, self.lags[[index]])
            inputs[:, index] = self.gains[index] * response.delayed_by(self.delays[index])[:, 0]
        return inputs

    def commands_for(self, inputs: Array, dt: float) -> Array:
        """Invert the model: return commands (steps, inputs) that deliver about these inputs."""
        steps = np.arange(len(inputs))
        early = [
            np.interp(steps + (delay + lag) / dt, steps, moving_mean(column, round(lag / dt)))
            for column, delay, lag in zip(inputs.T, self.delays, self.lags, strict=True)
        ]
        return np.column_stack(early) / self.gains


def resting_inputs(problem: Problem) -> Array:
    """Return the inputs that are taken to act until the first command arrives."""
    return problem.start_inputs + scales_of(problem).trim
