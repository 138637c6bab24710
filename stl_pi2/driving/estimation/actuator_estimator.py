"""Identifies the actuators' delay and lag while driving, on a sliding window of measurements.

It is the learner's regression (learning/identification/actuator_fit.py), with one delay and lag
for all inputs, and a gain and a constant for each rate. So neither a weak motor nor a wind passes
for a lag. A state that is older than it seems does.
"""

from __future__ import annotations

import collections
import math
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.estimation.disturbance_observer import DisturbanceObserver
from stl_pi2.driving.estimation.smith_predictor import SmithPredictor
from stl_pi2.driving.estimation.stall_detector import STALLED
from stl_pi2.driving.tuning import Tuning
from stl_pi2.guide.controller import controller_of
from stl_pi2.guide.equations import equations_of
from stl_pi2.learning.identification.actuator import ActuatorModel
from stl_pi2.learning.identification.actuator_fit import fit_gains

_LONGEST = 0.6  # s of delay and lag together
_LONGEST_INTERVALS = 4  # if that is longer
# Of the longest, (delays, lags): a delay, a lag, or half of each.
_TRIED = np.kron([0.5, *range(1, 13)], [[0, 0.5, 1], [1, 0.5, 0]]) / 12
_SPACING = 0.1  # of the longest, between the states that are kept: less magnifies noise
_WINDOW = 28  # states
_FEWEST_RATES = 5
_REFITS = 6  # while the window is renewed
_BETTER = 0.35  # of the present model's misfit: the most that another may leave
_CHANCE = 1e-6  # the same for the likelihood ratio, since a few noisy rates fit some lag too
_NEGLIGIBLE = 0.01  # of the typical speed: a smaller misfit is no reason to change


class _Sample(NamedTuple):
    time: float
    state: Array
    jumped: bool  # since the sample before


class ActuatorEstimator:
    def __init__(
        self, tuning: Tuning, predictor: SmithPredictor, disturbance: DisturbanceObserver
    ) -> None:
        problem = tuning.problem
        self._tuning = tuning
        self._predictor = predictor
        self._disturbance = disturbance
        # Only the rates that read an input can tell when it acts.
        inputs = set(problem.input_names)
        self._driven = np.array([bool(r.variables & inputs) for r in equations_of(problem).rates])
        self._found: ActuatorModel | None = None
        self._window: collections.deque[_Sample] = collections.deque(maxlen=_WINDOW)
        self._unfitted = 0  # states since the last fit
        self._is_in_doubt = False  # whether the present model has mispredicted since then
        self._noise_floor = 0.0  # the least misfit that any model has left in a whole window
        self._jumped = False
        self._next_sample = -math.inf

    @property
    def _longest(self) -> float:
        longest = max(_LONGEST, _LONGEST_INTERVALS * self._tuning.interval)
        return min(longest, self._tuning.longest_dead_time)

    def needs_since(self, now: float) -> float:
        """Return the time from which it needs the commands."""
        return (self._window[0].time if self._window else now) - 2 * self._longest

    def forget(self, time: float) -> None:
        """A robot that is held would seem to answer late, and so would its start afterwards.

        In the first moments, it may be a late answer that looks like a hold.
        """
        self._window.clear()
        self._next_sample = time + (self._longest if time > self._longest else 0.0)

    def add(self, time: float, state: Array, surprise: float, jumped: bool) -> None:
        """Take a fresh measurement, with the time that it seems to be of.

        `surprise` is the size of its innovation, in lengths per second.
        """
        self._jumped |= jumped
        self._is_in_doubt |= surprise > _NEGLIGIBLE * self._tuning.speed and not jumped
        if time >= self._next_sample:
            self._window.append(_Sample(time, state, self._jumped))
            self._jumped = False
            self._unfitted += 1
            self._next_sample = time + _SPACING * self._longest

    def model(self, prior: ActuatorModel) -> ActuatorModel:
        """Return the prior, until another model explains the motion far better."""
        count = len(self._window)
        if (
            self._is_in_doubt
            and count > _FEWEST_RATES
            and self._unfitted >= max(count // _REFITS, 1)
        ):
            self._unfitted = 0
            self._refit(self._found or prior)
        return self._found or prior

    def _refit(self, present: ActuatorModel) -> None:
        window = _Window(self._tuning, self._predictor, self._driven, list(self._window))
        misfit = window.fit(np.array([present.delay]), np.array([present.lag]))[0][0]
        excess = misfit - (_NEGLIGIBLE * self._tuning.speed) ** 2 / _BETTER
        self._is_in_doubt = bool(excess > 0)
        if not (self._is_in_doubt and _BETTER * misfit > self._noise_floor):
            return
        models = np.column_stack([(0, 0), _TRIED * self._longest])
        misfits, residuals = window.fit(*models)
        best = misfits.argmin()
        if misfits[best] < excess * min(_BETTER, _CHANCE ** (2 / window.freedom)):
            self._found = ActuatorModel.uniform(self._tuning.problem, *models[:, best])
            # The observer has been explaining the late answer as a disturbance.
            self._disturbance.reset(residuals[best])
        if len(self._window) == _WINDOW:
            self._noise_floor = min(misfits[best], self._noise_floor or math.inf)


class _Window:
    """The measured rates between some states, less the known drift. Rates are (states, gaps)."""

    def __init__(
        self,
        tuning: Tuning,
        predictor: SmithPredictor,
        driven: Array,
        samples: list[_Sample],
    ) -> None:
        self._predictor = predictor
        self._model = controller_of(tuning.problem).rates
        self._sizes = tuning.metric.sizes
        times, states, jumped = (np.array(part).T for part in zip(*samples, strict=True))
        gaps = np.diff(times)
        # Halfway from state to state, as the Euler steps of a simulation would see it.
        shares = np.maximum(1 - tuning.euler_step / gaps, 0) / 2
        self._times = times
        own_shares = np.where(tuning.problem.continuous_states[:, None], 0.5, shares)
        self._middles = states[:, :-1] + own_shares * np.diff(states)
        self._middle_times = times[:-1] + shares * gaps
        self._rates = np.diff(states) / gaps - predictor.drifts(times)[:, 0].T

        # A state that is as slow as a held one shows no lag.
        commanded = self._modelled(np.zeros(1), np.zeros(1))[0]
        counted = driven[:, None] & (np.abs(self._rates) > STALLED * np.abs(commanded))
        self._smooth = ~jumped[1:]
        counted &= self._smooth
        counts = counted.sum(axis=1, keepdims=True)
        self._weights = counted * (counts >= _FEWEST_RATES) / np.maximum(counts, 1)
        self.freedom = int((counts - 2)[counts >= _FEWEST_RATES].sum())  # degrees of

    def fit(self, delays: Array, lags: Array) -> tuple[Array, Array]:
        """Return the mean square that each model leaves, and the mean rates that it misses."""
        modelled = self._modelled(delays, lags)
        misfits = fit_gains(self._centred(modelled), self._centred(self._rates), self._weights)[1]
        missed = (self._rates - modelled) @ self._smooth / max(self._smooth.sum(), 1)
        return misfits @ self._sizes**-2.0, missed

    def _modelled(self, delays: Array, lags: Array) -> Array:
        """Return the rates under each model, (models, states, gaps)."""
        response = self._predictor.response(self._times[0] - delays.max(), lags)
        middles = self._middles[:, None].repeat(len(lags), axis=1)
        inputs = response.means(self._times, delays).T
        return self._model(middles, inputs, time=self._middle_times).swapaxes(0, 1)

    def _centred(self, rates: Array) -> Array:
        return rates - (self._weights * rates).sum(axis=-1, keepdims=True)
