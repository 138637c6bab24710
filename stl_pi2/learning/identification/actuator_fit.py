"""Fits the actuator model by separable least squares.

For each delay and lag on a grid, the commands give the inputs that would have acted, and those
the rates e. The gain g then follows by linear regression of the measured rates y:

    minimise Σ w·(y − g·e)² + prior·(g − 1)².

The learner fits each input on whole episodes, and the control loop all inputs on a sliding window.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.controller import controller_of
from stl_pi2.learning.identification.actuator import ActuatorModel, SampledResponse, resting_inputs
from stl_pi2.learning.identification.observations import regular_steps, unexplained_rates
from stl_pi2.scenario.deadlines import task_duration
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

_GAINS = (0.3, 3.0)  # past these, the model is of another machine
_LAGS_TRIED = 20
_DELAYS_TRIED = 12  # at first, and then again around the best
_LONGEST = 0.1  # of the task's duration
# Of an input's limit, squared: one that was hardly used keeps its ideal answer.
_PRIOR = 2e-5
_PRIOR_IF_EXCITED = 2e-8
_NEAR = 10  # scales from the start
_NOTHING = 1e-6  # scales in the task's duration
_PROMISING = 0.9  # of the misfit: the most that the best lag may leave, for delays to be tried
_WORTHWHILE = 0.7  # the same for the best model, for it to be taken


def fit_gains(
    effects: Array, rates: Array, weights: Array | float, prior: float = 0.0
) -> tuple[Array, Array]:
    """Regress `rates` on `effects` along the last axis. Return the gains, and the misfits."""
    power = (weights * effects * effects).sum(axis=-1) + prior
    correlation = (weights * effects * rates).sum(axis=-1) + prior
    gains = np.clip(
        np.divide(correlation, power, out=np.ones(power.shape), where=power > 0), *_GAINS
    )
    return gains, (weights * (rates - gains[..., None] * effects) ** 2).sum(axis=-1)


def fit_actuators(
    problem: Problem, states: Array, commands: Array, excited: bool = False
) -> ActuatorModel:
    """Fit each input on episodes, (samples, states, episodes) and (steps, inputs, episodes).

    `excited` episodes can tell the actuators from a drift that is affine in the state. An input
    then keeps its ideal answer unless another explains much of what is left.
    """
    scales = scales_of(problem)
    fits = [_InputFit(0.0, 0.0, 0.0, 1.0, np.zeros(0))] * len(problem.input_names)
    with np.errstate(all="ignore"):
        left = unexplained_rates(problem, states, commands) / scales.states[:, None]
        away = np.abs(states[:-1] - problem.start[:, None]) / scales.states[:, None]
        regular = regular_steps(problem, states, commands)
    for rows, own in zip(problem.state_slices, problem.input_slices, strict=True):
        sound = (
            regular & (away[:, rows] < _NEAR).all(axis=1) & np.isfinite(left[:, rows]).all(axis=1)
        )
        sizes = np.abs(left[:, rows]).max(axis=1)
        if (sizes[sound] > _NOTHING / task_duration(problem)).any():
            fits[own] = _RobotFit(problem, rows, states, commands, left, sound, excited).fit(own)
    return ActuatorModel(*np.array([(fit.delay, fit.lag, fit.gain) for fit in fits]).T)


class _InputFit(NamedTuple):
    misfit: float
    delay: float
    lag: float
    gain: float
    rates: Array  # that it explains beyond the ideal answer


class _RobotFit:
    """One robot's rates at the `sound` steps, less what a drift could explain."""

    def __init__(
        self,
        problem: Problem,
        rows: slice,
        states: Array,
        commands: Array,
        unexplained: Array,
        sound: Array,
        excited: bool,
    ) -> None:
        self._problem = problem
        self._scales = scales_of(problem)
        self._rows = rows
        self._sound = sound
        self._excited = excited
        self._commands = commands
        self._at = [part.swapaxes(0, 1)[:, sound] for part in (states[:-1], commands)]
        self._times = np.broadcast_to(problem.grid.times[:-1, None], sound.shape)[sound]
        own = (self._at[0][rows] - problem.start[rows, None]) / self._scales.states[rows, None]
        regressors = np.vstack([np.ones(own.shape[1]), own[: len(own) * excited]])
        self._drift_basis = np.linalg.qr(regressors.T)[0]
        self._unexplained = self._without_drift(unexplained[:, rows].swapaxes(0, 1)[:, sound])

    def _without_drift(self, rates: Array) -> Array:
        return rates - (rates @ self._drift_basis) @ self._drift_basis.T

    def fit(self, inputs: slice) -> list[_InputFit]:
        """By backfitting, in two sweeps: inputs that move one rate hide each other."""
        indices = range(inputs.start, inputs.stop)
        fits: dict[int, _InputFit] = {}
        for _ in range(min(len(indices), 2)):
            for index in indices:
                others = sum(fit.rates for other, fit in fits.items() if other != index)
                fits[index] = self._fit_input(index, self._unexplained - others)
        return list(fits.values())

    def _fit_input(self, index: int, unexplained: Array) -> _InputFit:
        problem, cases = self._problem, unexplained.shape[1]
        sensitivity = self._sensitivity(index)
        moved = sensitivity.any(axis=1)
        sensitivity = sensitivity[moved]
        ideal = self._without_drift(sensitivity * self._at[1][index])
        rates = (unexplained[moved] + ideal).ravel()
        at_the_limit = problem.input_limits[index] ** 2 * (sensitivity**2).sum(axis=0).mean()
        prior = at_the_limit * (_PRIOR_IF_EXCITED if self._excited else _PRIOR)
        duration = task_duration(problem)
        lags = np.geomspace(problem.dt / 4, max(_LONGEST * duration, problem.dt), _LAGS_TRIED)
        lags = np.append(0, lags)
        resting = resting_inputs(problem)[index]
        response = SampledResponse(problem.dt, self._commands[:, index], resting, lags)

        def with_delay(steps: int) -> _InputFit:
            delay = steps * problem.dt
            delivered = response.delayed_by(delay).swapaxes(0, 1)[:, self._sound]
            effects = self._without_drift(sensitivity * delivered[:, None])
            gains, misfits = fit_gains(effects.reshape(len(lags), -1), rates, 1 / cases, prior)
            misfits += prior * (lags + 2 * delay) / duration  # a lag is likelier than a delay
            best = misfits.argmin()
            explained = np.zeros(unexplained.shape)
            explained[moved] = gains[best] * effects[best] - ideal
            return _InputFit(misfits[best], delay, lags[best], gains[best], explained)

        def best_of(delays: range) -> _InputFit:
            return min(map(with_delay, delays), key=lambda fit: fit.misfit)

        unchanged = _InputFit(
            (unexplained[moved] ** 2).sum() / cases, 0.0, 0.0, 1.0, 0 * unexplained
        )
        if self._excited and not with_delay(0).misfit < _PROMISING * unchanged.misfit:
            return unchanged
        most = int(_LONGEST * duration / problem.dt)
        gap = most // _DELAYS_TRIED + 1
        best = best_of(range(0, most + 1, gap))
        if gap > 1:
            near = round(best.delay / problem.dt)
            best = best_of(range(max(near - gap + 1, 0), near + gap, gap // _DELAYS_TRIED + 1))
        return unchanged if self._excited and best.misfit > _WORTHWHILE * unchanged.misfit else best

    def _sensitivity(self, index: int) -> Array:
        """Return ∂f/∂u of one input by central differences, in the states' scales."""
        rates_at = controller_of(self._problem).rates
        states, inputs = self._at
        nudge = np.zeros((len(inputs), 1))
        nudge[index] = 1e-3 * self._scales.inputs[index]
        more, less = (rates_at(states, inputs + side * nudge, time=self._times) for side in (1, -1))
        column = np.nan_to_num((more - less)[self._rows] / (2 * nudge[index]), posinf=0, neginf=0)
        return column / self._scales.states[self._rows, None]
