"""Fits the drift f to observations. Each state's rate gets the simplest model that explains it.

In order, those are: affine in the robot's own states; affine in all states, which is coupling;
a few terms of `term_library.py`, by sparse regression (as in SINDy); and what helps of these, with
Gaussian radial basis functions over the position. A model explains a rate if it leaves only noise.

Here states count in scales from the start, and rates in scales per horizon.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from stl_pi2.arrays import Array, quantile
from stl_pi2.learning.identification.observations import Observations, at_the_middles, block_steps
from stl_pi2.learning.identification.regression import COLLINEAR, Fit, Regression
from stl_pi2.learning.identification.term_library import library_for
from stl_pi2.planning.drift import Drift, RadialBasis, TermBasis
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of
from stl_pi2.stopping import poll

_NEGLIGIBLE = 1e-8  # a mean square below this is nothing
_NOISE_SLACK = 1.15  # the noise's variance is itself an estimate
_CENTRES = 10  # of the radial basis, along each axis
_MAX_TERMS = 10  # for one rate
_MAX_CASES = 2400  # from which terms are chosen
_WORTHWHILE = 0.7  # a part that leaves more than this share of the mse is not worth having
_NEARLY_ALL = 1e-3  # and one that leaves less than this needs no other
_SIGNIFICANT = 0.3  # as _WORTHWHILE, for parts that could easily fit by chance


def fit_drift(problem: Problem, observations: Array, noise: Array | float) -> Drift:
    """Return the drift that a table of `Observations` shows.

    `noise` is the standard deviation of one step's rate in units/s, for all states or for each.
    """
    seen = Observations.of(problem, observations).regular(problem)
    if problem.stepping == "accurate" and seen.rates.any() and not np.any(noise):
        # The bias is of the order of dt², and yet it would hide that a sparse fit is exact.
        seen = at_the_middles(problem, seen, _fit(problem, seen, noise))
    return _fit(problem, seen, noise)


def _fit(problem: Problem, seen: Observations, noise: Array | float) -> Drift:
    drift = Drift.zero(problem)
    if not seen.states.shape[1]:
        return drift
    data = _ScaledData(problem, seen, noise)
    parts: list[RadialBasis | TermBasis] = []
    for index, own in enumerate(problem.state_slices):
        nonlinear = []
        for row in range(own.start, own.stop):
            if (fit := data.affine(row, own)) is None:
                nonlinear.append(row)
            else:
                drift.matrix[row, fit.support] = fit.weights
        if nonlinear:
            poll()
            parts += _NonlinearFit(data, index, nonlinear).fit(drift.matrix)
    drift.matrix[:] *= data.units[:, None] / data.scales.states
    drift = Drift(drift.constant, drift.matrix, tuple(parts))
    left = seen.rates - drift.rates(seen.states, seen.inputs)
    for index, own in enumerate(problem.state_slices):
        drift.constant[own] = left[own][:, data.operating_region(index)].mean(axis=1)
    insignificant = (drift.constant / data.units) ** 2 < data.chi_square_bound(1) + _NEGLIGIBLE**2
    drift.constant[insignificant] = 0.0
    return drift


class _ScaledData:
    """The observations in scales, and their affine fits."""

    def __init__(self, problem: Problem, seen: Observations, noise: Array | float) -> None:
        self.problem = problem
        self.seen = seen
        self.scales = scales_of(problem)
        self.units = self.scales.states / problem.horizon
        self.states = (seen.states - problem.start[:, None]) / self.scales.states[:, None]
        self.rates = seen.rates / self.units[:, None]
        self.variances = (noise / self.units) ** 2 / block_steps(problem)
        self.noise_floor = _NOISE_SLACK * self.variances + _NEGLIGIBLE
        self._regression = Regression(self.states, self.rates)

    def chi_square_bound(self, features: int) -> Array:
        """Return the most mse that so many features explain of noise: χ²'s mean + 4 σ."""
        return self.variances * (features + 4 * np.sqrt(2 * features)) / self._regression.cases

    def fits(self, row: int, own: slice) -> list[Fit]:
        """Return a rate's fits by no states, by its robot's, and by all."""
        penalty = self.variances[row] / self._regression.cases
        options = range(0), range(own.start, own.stop), range(len(self.states))
        return [self._regression.fit(row, support, penalty) for support in options]

    def affine(self, row: int, own: slice) -> Fit | None:
        """Return the simplest affine fit that leaves only noise, or None."""
        if (level := self._regression.fit(row, [])).mse <= _NEGLIGIBLE**2:
            return level
        *simpler, whole = self.fits(row, own)
        if whole.mse > self.noise_floor[row]:
            return None
        for fit in simpler:
            spared = len(whole.support) - len(fit.support)
            if fit.mse - whole.mse <= self.chi_square_bound(spared)[row] + _NEGLIGIBLE:
                return fit
        if self.variances[row]:
            return whole
        return self._regression.fit(row, np.flatnonzero(whole.weights**2 > _NEGLIGIBLE).tolist())

    def operating_region(self, index: int) -> Array:
        """Return the cases that are near the latest, for a robot that may have fallen over."""
        cases = np.arange(self.states.shape[1])
        if self.problem.robots[index].invertible:
            return cases
        states = self.states[self.problem.state_slices[index]]
        latest = states[:, len(cases) * 2 // 3 :]
        low, high = (quantile(latest, share, axis=1)[:, None] for share in (0.05, 0.95))
        room = (high - low + 1) / 2
        inside = ((states >= low - room) & (states <= high + room)).all(axis=0)
        return cases[inside] if inside.any() else cases


class _NonlinearFit:
    """Fits one robot's rates that are not affine. Features are states, terms, and then bumps."""

    def __init__(self, data: _ScaledData, index: int, rows: list[int]) -> None:
        problem = data.problem
        seen = data.seen
        self._data = data
        self._rows = rows
        self._robot = problem.robots[index]
        own = problem.state_slices[index]
        inputs = problem.input_slices[index]
        cases = data.operating_region(index)
        cases = cases[np.linspace(0, len(cases) - 1, min(len(cases), _MAX_CASES)).astype(int)]
        fits = [data.fits(row, own) for row in rows]
        coupled = any(whole.mse < _WORTHWHILE * alone.mse for _, alone, whole in fits)
        self._states = np.arange(len(data.states)) if coupled else np.r_[own]
        self._own = np.flatnonzero(np.isin(self._states, np.r_[own])).tolist()
        self._columns = np.append(np.r_[own], len(data.states) + np.r_[inputs])
        self._library = library_for(self._robot, tuple(data.scales.states[own]))
        values = self._library.values(np.vstack([seen.states[own], seen.inputs[inputs]])[:, cases])
        values[~(np.abs(values) < 1e100).all(axis=1)] = 0.0
        spreads = values.std(axis=1)
        self._spreads = np.where(spreads > COLLINEAR * np.abs(values).max(axis=1), spreads, np.inf)
        self._features = np.vstack(
            [data.states[self._states][:, cases], values / self._spreads[:, None]]
        )
        self._terms = list(range(len(self._states), len(self._features)))
        self._radial_basis = None
        if self._robot.position:
            self._radial_basis = self._radial_grid(problem.position_rows[index][:2], cases)
            (x, y), _ = self._radial_basis.basis(seen.states[self._radial_basis.columns][:, cases])
            shapes = (x[:, :, None] * y[:, None, :]).reshape(len(cases), -1).T
            self._features = np.vstack([self._features, shapes])
        self._targets = data.rates[rows][:, cases]
        self._times = seen.times[0, cases]
        self._pooled = Regression(self._features, self._targets)

    @cached_property
    def _within_times(self) -> Regression:
        """With an intercept for each time: what depends on it alone, a plan's residual carries."""
        return Regression(self._features, self._targets, self._times)

    def _radial_grid(self, columns: Array, cases: Array) -> RadialBasis:
        """Spread bumps over where the robot has been, but not thin over its far excursions."""
        length = self._data.scales.units.length
        landmarks = self._data.scales.landmarks
        places = self._data.seen.states[columns][:, cases]
        visited = np.array([quantile(places, share, axis=1) for share in (0.002, 0.998)])
        low, high = visited.clip(landmarks.min(axis=0) - length, landmarks.max(axis=0) + length)
        centres = np.linspace(low - 0.1 * length, high + 0.1 * length, _CENTRES, axis=1)
        return RadialBasis(np.array(self._rows), columns, centres, np.zeros(0))

    def fit(self, matrix: Array) -> list[RadialBasis | TermBasis]:
        """Fill in these rows of `matrix`, and return the nonlinear parts."""
        weights = np.zeros((len(self._rows), len(self._features)))
        for target, row in enumerate(self._rows):
            fit = self._select_states(self._pooled, target)
            whole = self._pooled.fit(target, self._own).mse
            if fit.mse > max(self._data.noise_floor[row], _NEARLY_ALL * whole):
                within_times = self._select_states(self._within_times, target)
                fit = within_times if within_times.mse < _SIGNIFICANT * fit.mse else fit
            weights[target, fit.support] = fit.weights
        rows = np.array(self._rows)
        units = self._data.units[self._rows, None]
        linear, terms, heights = np.split(weights, [self._terms[0], self._terms[-1] + 1], axis=1)
        matrix[np.ix_(rows, self._states)] = linear
        parts: list[RadialBasis | TermBasis] = []
        if len(used := np.flatnonzero(terms.any(axis=0))):
            support = tuple(self._library.terms[index] for index in used)
            names = self._library.names
            read = [i for i, name in enumerate(names) if any(name in t.variables for t in support)]
            moved = terms.any(axis=1)
            terms = units * terms / self._spreads
            parts.append(
                TermBasis(
                    rows=rows[moved],
                    columns=self._columns[read],
                    names=tuple(names[index] for index in read),
                    terms=support,
                    weights=terms[moved][:, used],
                )
            )
        if self._radial_basis is not None and (moved := heights.any(axis=1)).any():
            heights = (units * heights)[moved].reshape(-1, _CENTRES, _CENTRES)
            parts.append(
                RadialBasis(
                    rows[moved], self._radial_basis.columns, self._radial_basis.centres, heights
                )
            )
        return parts

    def _select_states(self, regression: Regression, target: int) -> Fit:
        """Return the fit by the robot's own states, unless the others' clearly help."""
        fit = self._select_terms(regression, target, self._own)
        floor = self._data.variances[self._rows[target]]
        if (
            len(self._own) < len(self._states)
            and fit.mse > self._data.noise_floor[self._rows[target]]
        ):
            joint = self._select_terms(regression, target, list(range(len(self._states))))
            if joint.mse - floor < _SIGNIFICANT * (fit.mse - floor):
                return joint
        return fit

    def _select_terms(self, regression: Regression, target: int, states: list[int]) -> Fit:
        """Return an exact sparse fit, or else a ridge fit by the terms and bumps that help."""
        row = self._rows[target]
        data = self._data
        floor = data.variances[row]
        noise_floor = data.noise_floor[row]
        fits = regression.select_forward(
            target, states, self._terms, _MAX_TERMS, floor + _NEGLIGIBLE
        )
        if fits[-1].mse <= floor + _NEGLIGIBLE and not floor:
            return regression.eliminate_backward(target, fits[-1], _NEGLIGIBLE)
        options = self._terms
        bumps = list(range(self._terms[-1] + 1, len(self._features)))
        if bumps:  # which fade away from the data, where powers of the position do not
            plane = {self._library.names[index] for index in self._robot.position_indices[:2]}
            terms = zip(options, self._library.terms, strict=True)
            options = [index for index, term in terms if not term.variables <= plane]

        def ridge(support: list[int]) -> Fit:
            prior = max(fits[0].mse - floor, _NEGLIGIBLE)
            return regression.fit(target, support, (floor / prior + 1e-3) / regression.cases)

        def helps(more: Fit, fewer: Fit) -> bool:
            return fewer.mse > noise_floor and more.mse - floor < _WORTHWHILE * (fewer.mse - floor)

        def with_terms(support: list[int]) -> Fit:
            best = ridge(support)
            for grown in regression.select_forward(
                target, support, options, _MAX_TERMS, noise_floor
            )[1:]:
                if not helps(more := ridge(grown.support), best):
                    break
                best = more
            return best

        best = with_terms(states)
        if (
            bumps
            and best.mse > noise_floor
            and helps(with_basis := with_terms(states + bumps), best)
        ):
            return with_basis
        return best
