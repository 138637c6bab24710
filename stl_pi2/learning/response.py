"""How a real robot answers its commands: each input arrives scaled, and with a first-order lag."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.controller import controller_of
from stl_pi2.learning.allowances import moving_mean
from stl_pi2.scenario.problem import Problem

_LAGS_TRIED = 32
_LONGEST_LAG = 0.1  # of the horizon


@dataclass(frozen=True, eq=False)
class Response:
    """One lag (s) and one factor for each input."""

    lags: Array
    factors: Array

    def delivered(self, commands: Array, dt: float) -> Array:
        """Return the inputs that take effect, for commands (steps, inputs, episodes)."""
        return self.factors[:, None] * _lagged(commands, self.lags[:, None], dt)

    def commands_for(self, inputs: Array, dt: float) -> Array:
        """Return commands (steps, inputs) that deliver about these inputs: sent early."""
        steps = np.arange(len(inputs))
        early = [
            np.interp(steps + lag / dt, steps, moving_mean(column, round(lag / dt)))
            for column, lag in zip(inputs.T, self.lags, strict=True)
        ]
        return np.column_stack(early) / self.factors


def _lagged(commands: Array, lags: Array, dt: float) -> Array:
    out, held = np.empty(commands.shape), np.zeros(commands.shape[1:])
    for step, command in enumerate(commands):
        out[step] = held = held + (command - held) * dt / (dt + lags)
    return out


def fit_response(problem: Problem, states: Array, commands: Array) -> Response:
    """For each input, try a range of lags, and regress the rates on it and a constant drift."""
    rates_at, starts = controller_of(problem).rates, states[:-1].swapaxes(0, 1)
    count, dt = commands.shape[1], problem.dt
    coasting = rates_at(starts, np.zeros(count))
    seen = (np.diff(states, axis=0) / dt).swapaxes(0, 1) - coasting
    options = np.append(0, np.geomspace(dt / 4, _LONGEST_LAG * problem.horizon, _LAGS_TRIED))
    lagged = [_lagged(commands, lag, dt) for lag in options]
    lags, factors = np.zeros(count), np.ones(count)
    for index, unit in enumerate(np.eye(count)):
        direction = rates_at(starts, unit) - coasting
        rows = np.flatnonzero(direction.any(axis=(1, 2)))
        target = seen[rows] - seen[rows].mean(axis=(1, 2), keepdims=True)
        # An input that was hardly used keeps the factor 1 and no lag.
        prior = 2e-5 * problem.input_limits[index] ** 2
        least = np.inf
        for lag, filtered in zip(options, lagged, strict=True):
            effect = direction[rows] * filtered[:, index]
            effect -= effect.mean(axis=(1, 2), keepdims=True)
            factor = (np.mean(effect * target) + prior) / (np.mean(effect**2) + prior)
            misfit = np.mean((target - factor * effect) ** 2) + prior * lag / problem.horizon
            if misfit < least:
                least, lags[index], factors[index] = misfit, lag, np.clip(factor, 0.3, 3.0)
    return Response(lags, factors)
