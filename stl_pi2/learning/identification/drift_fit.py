"""The drift, fitted to observations. Each state's rate gets the simplest form that explains it.

In order, those are: affine in the robot's own states; affine in all states, which is coupling;
a few terms of `drift_terms`; and what helps of these, with Gaussian bumps over the position.
Rates count in scales per horizon here.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.learning.identification.drift_terms import candidates_for
from stl_pi2.learning.identification.observations import Observations, block_steps
from stl_pi2.learning.identification.regression import Fit, Regression
from stl_pi2.planning.drift import Drift, RadialBasis, TermBasis
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of
from stl_pi2.stopping import poll

_EXACT = 1e-8  # a mean square below this is nothing
_ROUNDING = 1e-9  # a term that varies less than this share of its size is constant
_NOISE_SLACK = 1.15  # the noise's variance is itself an estimate
_BUMPS = 10  # along each axis
_MOST_TERMS = 10  # for one rate
_MOST_CASES = 2400  # from which terms are chosen
_WORTH = 0.7  # a part that leaves more than this share of the misfit is not worth having
_NEARLY_ALL = 1e-3  # and one that leaves less than this needs no other
_CLEARLY = 0.3  # as _WORTH, for parts that could easily fit by chance


def fit_drift(problem: Problem, observations: Array, noise: Array | float) -> Drift:
    """`noise` is the standard deviation of one step's rate, for all states or for each."""
    seen = Observations.of(problem, observations).regular(problem)
    drift = Drift.zero(problem)
    if not seen.states.shape[1]:
        return drift
    data = _Data(problem, seen, noise)
    parts: list[RadialBasis | TermBasis] = []
    for index, own in enumerate(problem.state_slices):
        curved = []
        for row in range(own.start, own.stop):
            if (fit := data.affine(row, own)) is None:
                curved.append(row)
            else:
                drift.matrix[row, fit.chosen] = fit.weights
        if curved:
            poll()
            parts += _Curves(data, index, curved).fit(drift.matrix)
    drift.matrix[:] *= data.units[:, None] / data.scales.states
    drift = Drift(drift.constant, drift.matrix, tuple(parts))
    left = seen.rates - drift.rates(seen.states, seen.inputs)
    for index, own in enumerate(problem.state_slices):
        drift.constant[own] = left[own][:, data.nearby(index)].mean(axis=1)
    drift.constant[(drift.constant / data.units) ** 2 < data.chance(1) + _EXACT**2] = 0.0
    return drift


class _Data:
    """The observations in scales, and their affine fits."""

    def __init__(self, problem: Problem, seen: Observations, noise: Array | float) -> None:
        self.problem, self.seen, self.scales = problem, seen, scales_of(problem)
        self.units = self.scales.states / problem.horizon
        self.states = (seen.states - problem.start[:, None]) / self.scales.states[:, None]
        self.rates = seen.rates / self.units[:, None]
        self.variances = (noise / self.units) ** 2 / block_steps(problem)
        self.enough = _NOISE_SLACK * self.variances + _EXACT
        self._regression = Regression(self.states, self.rates)

    def chance(self, features: int) -> Array:
        """Return the most that so many features explain of pure noise: χ² and 4 deviations."""
        return self.variances * (features + 4 * np.sqrt(2 * features)) / self._regression.cases

    def fits(self, row: int, own: slice) -> list[Fit]:
        """Return a rate's fits by no states, by its robot's, and by all."""
        shrink = self.variances[row] / self._regression.cases
        options = range(0), range(own.start, own.stop), range(len(self.states))
        return [self._regression.fit(row, chosen, shrink) for chosen in options]

    def affine(self, row: int, own: slice) -> Fit | None:
        """Return the simplest affine fit that leaves only noise, or None."""
        if (level := self._regression.fit(row, [])).misfit <= _EXACT**2:
            return level
        *simpler, whole = self.fits(row, own)
        if whole.misfit > self.enough[row]:
            return None
        for fit in simpler:
            spared = len(whole.chosen) - len(fit.chosen)
            if fit.misfit - whole.misfit <= self.chance(spared)[row] + _EXACT:
                return fit
        if self.variances[row]:
            return whole
        return self._regression.fit(row, np.flatnonzero(whole.weights**2 > _EXACT).tolist())

    def nearby(self, index: int) -> Array:
        """Return the cases that are near the latest, for a robot that may have fallen over."""
        cases = np.arange(self.states.shape[1])
        if self.problem.robots[index].invertible:
            return cases
        states = self.states[self.problem.state_slices[index]]
        low, high = np.quantile(states[:, len(cases) * 2 // 3 :], [0.05, 0.95], axis=1)[..., None]
        room = (high - low + 1) / 2
        inside = ((states >= low - room) & (states <= high + room)).all(axis=0)
        return cases[inside] if inside.any() else cases


class _Curves:
    """Fits one robot's rates that are not affine. Features are states, terms, and then bumps."""

    def __init__(self, data: _Data, index: int, rows: list[int]) -> None:
        problem, seen = data.problem, data.seen
        self._data, self._rows, self._robot = data, rows, problem.robots[index]
        own, inputs = problem.state_slices[index], problem.input_slices[index]
        cases = data.nearby(index)
        cases = cases[np.linspace(0, len(cases) - 1, min(len(cases), _MOST_CASES)).astype(int)]
        fits = [data.fits(row, own) for row in rows]
        coupled = any(whole.misfit < _WORTH * alone.misfit for _, alone, whole in fits)
        self._states = np.arange(len(data.states)) if coupled else np.r_[own]
        self._own = np.flatnonzero(np.isin(self._states, np.r_[own])).tolist()
        self._columns = np.append(np.r_[own], len(data.states) + np.r_[inputs])
        self._candidates = candidates_for(self._robot, tuple(data.scales.states[own]))
        values = self._candidates.values(
            np.vstack([seen.states[own], seen.inputs[inputs]])[:, cases]
        )
        values[~(np.abs(values) < 1e100).all(axis=1)] = 0.0
        spreads = values.std(axis=1)
        self._spreads = np.where(spreads > _ROUNDING * np.abs(values).max(axis=1), spreads, np.inf)
        self._features = np.vstack(
            [data.states[self._states][:, cases], values / self._spreads[:, None]]
        )
        self._terms = list(range(len(self._states), len(self._features)))
        self._bumps = None
        if self._robot.position:
            self._bumps = self._grid(problem.position_rows[index][:2], cases)
            (x, y), _ = self._bumps.basis(seen.states[self._bumps.columns][:, cases])
            shapes = (x[:, :, None] * y[:, None, :]).reshape(len(cases), -1).T
            self._features = np.vstack([self._features, shapes])
        self._targets, self._times = data.rates[rows][:, cases], seen.times[0, cases]
        self._plain = Regression(self._features, self._targets)

    @cached_property
    def _timeless(self) -> Regression:
        """Leaves out all that depends on the time alone, which a plan's residual carries."""
        return Regression(self._features, self._targets, self._times)

    def _grid(self, columns: Array, cases: Array) -> RadialBasis:
        """Spread bumps over where the robot has been, but not thin over its far excursions."""
        length, landmarks = self._data.scales.units.length, self._data.scales.landmarks
        visited = np.quantile(self._data.seen.states[columns][:, cases], [0.002, 0.998], axis=1)
        low, high = visited.clip(landmarks.min(axis=0) - length, landmarks.max(axis=0) + length)
        centres = np.linspace(low - 0.1 * length, high + 0.1 * length, _BUMPS, axis=1)
        return RadialBasis(np.array(self._rows), columns, centres, np.zeros(0))

    def fit(self, matrix: Array) -> list[RadialBasis | TermBasis]:
        """Fill in these rows of `matrix`, and return the nonlinear parts."""
        weights = np.zeros((len(self._rows), len(self._features)))
        for target, row in enumerate(self._rows):
            fit = self._best(self._plain, target)
            whole = self._plain.fit(target, self._own).misfit
            if fit.misfit > max(self._data.enough[row], _NEARLY_ALL * whole):
                timeless = self._best(self._timeless, target)
                fit = timeless if timeless.misfit < _CLEARLY * fit.misfit else fit
            weights[target, fit.chosen] = fit.weights
        rows, units = np.array(self._rows), self._data.units[self._rows, None]
        linear, terms, heights = np.split(weights, [self._terms[0], self._terms[-1] + 1], axis=1)
        matrix[np.ix_(rows, self._states)] = linear
        parts: list[RadialBasis | TermBasis] = []
        if len(used := np.flatnonzero(terms.any(axis=0))):
            chosen = tuple(self._candidates.terms[index] for index in used)
            names = self._candidates.names
            read = [i for i, name in enumerate(names) if any(name in t.variables for t in chosen)]
            moved, terms = terms.any(axis=1), units * terms / self._spreads
            parts.append(
                TermBasis(
                    rows=rows[moved],
                    columns=self._columns[read],
                    names=tuple(names[index] for index in read),
                    terms=chosen,
                    weights=terms[moved][:, used],
                )
            )
        if self._bumps is not None and (moved := heights.any(axis=1)).any():
            heights = (units * heights)[moved].reshape(-1, _BUMPS, _BUMPS)
            parts.append(
                RadialBasis(rows[moved], self._bumps.columns, self._bumps.centres, heights)
            )
        return parts

    def _best(self, regression: Regression, target: int) -> Fit:
        """Return the fit by the robot's own states, unless the others' clearly help."""
        fit = self._with_states(regression, target, self._own)
        floor = self._data.variances[self._rows[target]]
        if (
            len(self._own) < len(self._states)
            and fit.misfit > self._data.enough[self._rows[target]]
        ):
            joint = self._with_states(regression, target, list(range(len(self._states))))
            if joint.misfit - floor < _CLEARLY * (fit.misfit - floor):
                return joint
        return fit

    def _with_states(self, regression: Regression, target: int, states: list[int]) -> Fit:
        row, data = self._rows[target], self._data
        floor, enough = data.variances[row], data.enough[row]
        fits = regression.grow(target, states, self._terms, _MOST_TERMS, floor + _EXACT)
        if fits[-1].misfit <= floor + _EXACT and not floor:
            return regression.prune(target, fits[-1], _EXACT)
        options, bumps = self._terms, list(range(self._terms[-1] + 1, len(self._features)))
        if bumps:  # which fade away from the data, where powers of the position do not
            plane = {self._candidates.names[index] for index in self._robot.position_indices[:2]}
            terms = zip(options, self._candidates.terms, strict=True)
            options = [index for index, term in terms if not term.variables <= plane]

        def shrunk(chosen: list[int]) -> Fit:
            prior = max(fits[0].misfit - floor, _EXACT)
            return regression.fit(target, chosen, (floor / prior + 1e-3) / regression.cases)

        def helps(more: Fit, fewer: Fit) -> bool:
            return fewer.misfit > enough and more.misfit - floor < _WORTH * (fewer.misfit - floor)

        def with_terms(chosen: list[int]) -> Fit:
            best = shrunk(chosen)
            for grown in regression.grow(target, chosen, options, _MOST_TERMS, enough)[1:]:
                if not helps(more := shrunk(grown.chosen), best):
                    break
                best = more
            return best

        best = with_terms(states)
        if bumps and best.misfit > enough and helps(bumpy := with_terms(states + bumps), best):
            return bumpy
        return best
