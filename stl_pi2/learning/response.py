"""How a plant answers its commands: each input arrives late, lags behind, and is scaled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array, moving_mean
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

_PHASE = 0.4  # radians that feedback may lose to the lag


@dataclass(frozen=True, eq=False)
class Response:
    """For each input, a delay and a lag in seconds, and a factor."""

    delays: Array
    lags: Array
    factors: Array

    @classmethod
    def plain(cls, problem: Problem) -> Response:
        count = len(problem.input_names)
        return cls(np.zeros(count), np.zeros(count), np.ones(count))

    @property
    def is_plain(self) -> bool:
        return not (self.delays.any() or self.lags.any() or (self.factors != 1).any())

    def stable_gain(self, dt: float) -> float:
        """Feedback that is much faster than the answer would oscillate."""
        slowest = float((self.delays + self.lags).max())
        return _PHASE / (slowest + dt) if slowest else np.inf

    def delivered(self, problem: Problem, commands: Array) -> Array:
        """Return the inputs that take effect, for commands (steps, inputs, episodes)."""
        if self.is_plain:
            return commands
        rest = resting_inputs(problem)[:, None]
        lagged = lagged_by(commands - rest, self.lags[:, None], problem.dt)
        for index, delay in enumerate(self.delays):
            lagged[:, index] = delayed_by(lagged[:, index], round(delay / problem.dt))
        return self.factors[:, None] * (lagged + rest)

    def commands_for(self, inputs: Array, dt: float) -> Array:
        """Return commands (steps, inputs) that deliver about these inputs: sent early."""
        steps = np.arange(len(inputs))
        early = [
            np.interp(steps + (delay + lag) / dt, steps, moving_mean(column, round(lag / dt)))
            for column, delay, lag in zip(inputs.T, self.delays, self.lags, strict=True)
        ]
        return np.column_stack(early) / self.factors


def resting_inputs(problem: Problem) -> Array:
    """Return the inputs that are taken to act until the first command arrives."""
    return problem.start_inputs + scales_of(problem).trim


def lagged_by(commands: Array, lags: Array, dt: float) -> Array:
    shape = np.broadcast_shapes(commands.shape[1:], lags.shape)
    out, held = np.empty((len(commands), *shape)), np.zeros(shape)
    for step, command in enumerate(commands):
        out[step] = held = held + (command - held) * dt / (dt + lags)
    return out


def delayed_by(values: Array, steps: int) -> Array:
    return np.concatenate([np.zeros_like(values[:steps]), values])[: len(values)]
