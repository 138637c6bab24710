"""Finds the delay, lag and factor of each input from episodes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.controller import controller_of
from stl_pi2.learning.identification.observations import unexplained_rates
from stl_pi2.learning.response import Response, delayed_by, lagged_by, resting_inputs
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

_LAGS_TRIED, _DELAYS_TRIED = 20, 12
_LONGEST_LAG = 0.1  # of the horizon
_FACTORS = (0.3, 3.0)  # past these, the model is of another machine
# Of an input's limit, squared: one that was hardly used keeps its plain answer.
_PRIOR, _WEAK_PRIOR = 2e-5, 2e-8
_ROUGHLY = 5  # a first look takes one lag in this many
_NEAR, _NOTHING = 10, 1e-6  # scales from the start, and scales per horizon
_OUTLYING = 2  # times an unexplained rate that four in five steps stay below
_PROMISING, _WORTH = 0.9, 0.7  # of the misfit: the most that a rough and a final answer may leave


def fit_response(
    problem: Problem, states: Array, commands: Array, varied: bool = False
) -> Response:
    """For each input, try delays and lags, and regress the rates on what each would deliver.

    `varied` episodes can tell that from a drift that is affine in the state. An input then keeps
    its plain answer unless another explains much of what is left.
    """
    response, scales = Response.plain(problem), scales_of(problem)
    with np.errstate(all="ignore"):
        left = unexplained_rates(problem, states, commands) / scales.states[:, None]
        away = np.abs(states[:-1] - problem.start[:, None]) / scales.states[:, None]
    for rows, own in zip(problem.state_slices, problem.input_slices, strict=True):
        sound = (away[:, rows] < _NEAR).all(axis=1) & np.isfinite(left[:, rows]).all(axis=1)
        sizes = np.abs(left[:, rows]).max(axis=1)
        if (sizes[sound] > _NOTHING / problem.horizon).any():
            if varied:  # bold episodes may come near a singularity of the model, or hit a stop
                sound &= sizes <= _OUTLYING * np.quantile(sizes[sound], 0.8) + 1 / problem.horizon
            _Answers(problem, rows, states, commands, left, sound, varied).fit(own, response)
    return response


class _Answer(NamedTuple):
    misfit: float
    steps: int  # of delay
    lag: float
    factor: float
    rates: Array  # that it explains beyond the plain answer


class _Answers:
    """One robot's rates at the `sound` steps, less what a drift could explain."""

    def __init__(
        self,
        problem: Problem,
        rows: slice,
        states: Array,
        commands: Array,
        left: Array,
        sound: Array,
        varied: bool,
    ) -> None:
        self._problem, self._rows, self._sound, self._varied = problem, rows, sound, varied
        self._commands, self._scales = commands, scales_of(problem)
        self._at = [part.swapaxes(0, 1)[:, sound] for part in (states[:-1], commands)]
        self._times = np.broadcast_to(problem.grid.times[:-1, None], sound.shape)[sound]
        own = (self._at[0][rows] - problem.start[rows, None]) / self._scales.states[rows, None]
        drifts = np.vstack([np.ones(own.shape[1]), own[: len(own) * varied]])
        self._drifts = np.linalg.qr(drifts.T)[0]
        self._left = self._without_drift(left[:, rows].swapaxes(0, 1)[:, sound])

    def _without_drift(self, rates: Array) -> Array:
        return rates - (rates @ self._drifts) @ self._drifts.T

    def fit(self, own: slice, response: Response) -> None:
        """Fill in these inputs. Twice, since inputs that move one rate hide each other."""
        inputs = range(own.start, own.stop)
        explained = dict.fromkeys(inputs, np.zeros(self._left.shape))
        for _ in range(min(len(inputs), 2)):
            for index in inputs:
                target = self._left - sum(part for i, part in explained.items() if i != index)
                explained[index] = self._fit_input(index, target, response)

    def _fit_input(self, index: int, target: Array, response: Response) -> Array:
        """Fill in one input's answer, and return the rates that it explains."""
        problem, dt, cases = self._problem, self._problem.dt, target.shape[1]
        direction = self._direction(index)
        moved = direction.any(axis=1)
        direction, rest = direction[moved], resting_inputs(problem)[index]
        plain = self._without_drift(direction * self._at[1][index])
        full = problem.input_limits[index] ** 2 * (direction**2).sum(axis=0).mean()
        prior = full * (_WEAK_PRIOR if self._varied else _PRIOR)
        wanted, explained = target[moved] + plain, np.zeros(target.shape)
        longest = _LONGEST_LAG * problem.horizon
        lags = np.append(0, np.geomspace(dt / 4, max(longest, dt), _LAGS_TRIED))
        lagged = lagged_by(self._commands[:, index, None] - rest, lags[:, None], dt)

        def tried(steps: int, lag: int) -> _Answer:
            arrived = (delayed_by(lagged[:, lag], steps) + rest)[self._sound]
            effect = self._without_drift(direction * arrived)
            power, link = (np.sum(effect * part) / cases + prior for part in (effect, wanted))
            factor = float(np.clip(link / power, *_FACTORS)) if power else 1.0
            misfit = np.sum((wanted - factor * effect) ** 2) / cases
            misfit += prior * (lags[lag] + 2 * steps * dt) / problem.horizon  # a lag is likelier
            return _Answer(misfit, steps, lags[lag], factor, factor * effect - plain)

        def best_of(delays: range, every: int = 1) -> _Answer:
            options = (tried(steps, lag) for steps in delays for lag in range(0, len(lags), every))
            return min(options, key=lambda answer: answer.misfit)

        best = unchanged = _Answer(np.sum(target[moved] ** 2) / cases, 0, 0.0, 1.0, 0 * plain)
        if not self._varied or best_of(range(1), _ROUGHLY).misfit < _PROMISING * best.misfit:
            gap = int(longest / dt) // _DELAYS_TRIED + 1
            best = best_of(range(0, int(longest / dt) + 1, gap))
            if gap > 1:
                first = max(best.steps - gap + 1, 0)
                best = best_of(range(first, best.steps + gap, gap // _DELAYS_TRIED + 1))
        if self._varied and best.misfit > _WORTH * unchanged.misfit:
            best = unchanged
        response.delays[index], response.lags[index] = best.steps * dt, best.lag
        response.factors[index], explained[moved] = best.factor, best.rates
        return explained

    def _direction(self, index: int) -> Array:
        """Return the rates for a unit of one input, in the states' scales."""
        rates_at, (states, inputs) = controller_of(self._problem).rates, self._at
        nudge = np.zeros((len(inputs), 1))
        nudge[index] = 1e-3 * self._scales.inputs[index]
        more, less = (rates_at(states, inputs + side * nudge, time=self._times) for side in (1, -1))
        slopes = (more - less)[self._rows] / (2 * nudge[index])
        return np.nan_to_num(slopes, posinf=0, neginf=0) / self._scales.states[self._rows, None]
