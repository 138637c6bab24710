"""A model of the drift, in the form that the planner differentiates.

    f(x, u) = constant + matrix x + Σ parts,

where each part is nonlinear and lies within one robot. Only a robot of the user's own model has
parts that read its inputs. Among `columns`, the inputs come after all the states.
"""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import Term
from stl_pi2.scenario.problem import Problem


@dataclass(frozen=True, eq=False)
class RadialBasis:
    """Gaussians on a grid over the two `columns` of a position, that add to the rates `rows`."""

    rows: Array
    columns: Array
    centres: Array  # (2, bumps)
    heights: Array  # (rows, bumps, bumps)

    def basis(self, values: Array) -> tuple[Array, Array]:
        """Return the Gaussians along x and y and their derivatives, each (2, cases, bumps)."""
        offsets = self._offsets(values)
        gaussians = _gaussian(offsets)
        return gaussians, -gaussians * offsets / self._width

    def rates(self, values: Array) -> Array:
        """Return (rows, cases) for `values` (columns, cases)."""
        return self._mix(*_gaussian(self._offsets(values)))

    def jacobian(self, values: Array) -> Array:
        """Return ∂rates/∂values, (rows, columns, cases)."""
        (x, y), (by_x, by_y) = self.basis(values)
        return np.stack([self._mix(by_x, y), self._mix(x, by_y)], axis=1)

    @functools.cached_property
    def _width(self) -> Array:
        return 1.2 * (self.centres[:, 1:2, None] - self.centres[:, :1, None])

    def _offsets(self, values: Array) -> Array:
        return (values[:, :, None] - self.centres[:, None, :]) / self._width

    def _mix(self, x: Array, y: Array) -> Array:
        return np.einsum("acb,cb->ac", x @ self.heights, y)


@dataclass(frozen=True, eq=False)
class TermBasis:
    """Weighted sums of a few terms, whose variables `names` stand for the `columns`."""

    rows: Array
    columns: Array
    names: tuple[str, ...]
    terms: tuple[Term, ...]
    weights: Array  # (rows, terms)

    def rates(self, values: Array) -> Array:
        """Return (rows, cases) for `values` (columns, cases)."""
        return self.weights @ _finite(_functions(self.terms, self.names)[0](values))

    def jacobian(self, values: Array) -> Array:
        """Return ∂rates/∂values, (rows, columns, cases)."""
        jacobian = _finite(_functions(self.terms, self.names)[1](values))
        sums = self.weights @ jacobian.reshape(len(self.terms), -1)
        return sums.reshape(len(self.rows), *values.shape)


@functools.lru_cache(maxsize=256)
def _functions(terms: tuple[Term, ...], names: tuple[str, ...]) -> tuple[Function, Function]:
    jacobian = [derivative(term, name) for term in terms for name in names]
    return Function(terms, names), Function(jacobian, names)


def _gaussian(offsets: Array) -> Array:
    return np.exp(-0.5 * np.minimum(offsets**2, 200))


def _finite(values: Array) -> Array:
    return np.where(np.abs(values) < 1e100, values, 0.0)


@dataclass(frozen=True, eq=False)
class Drift:
    """States are (states, ...) and inputs (inputs, ...). Inputs that are not given are zero."""

    constant: Array
    matrix: Array  # exactly zero between robots that do not act on each other
    nonlinear: tuple[RadialBasis | TermBasis, ...] = ()

    @classmethod
    def zero(cls, problem: Problem) -> Drift:
        """Return the drift of a plant that has none."""
        size = len(problem.start)
        return cls(np.zeros(size), np.zeros((size, size)))

    @property
    def is_approximate(self) -> bool:
        """Whether it is only an approximation, which episodes along a route will change."""
        return any(isinstance(part, RadialBasis) for part in self.nonlinear)

    def rates(self, states: Array, inputs: Array | None = None) -> Array:
        """Return f(x, u), in each state's unit per second, with the shape of `states`."""
        rates = self.constant[:, None] + self.matrix @ states.reshape(len(states), -1)
        rates = rates.reshape(states.shape)
        self.add_nonlinear_rates(rates, states, inputs)
        return rates

    def add_nonlinear_rates(self, rates: Array, states: Array, inputs: Array | None) -> None:
        """Add the nonlinear parts to `rates`, in place. It has the shape of `states`."""
        for part in self.nonlinear:
            own = part.rates(_values(part, states, inputs))
            rates[part.rows] += own.reshape(len(part.rows), *states.shape[1:])

    def jacobian_entries(
        self, states: Array, inputs: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """Return the nonlinear parts' Jacobian as rows, columns and values. Repeats add up."""
        rows = [np.zeros(0, int)]
        columns = [np.zeros(0, int)]
        values = [np.zeros((0, *states.shape[1:]))]
        for part in self.nonlinear:
            rows.append(part.rows.repeat(len(part.columns)))
            columns.append(np.tile(part.columns, len(part.rows)))
            values.append(
                part.jacobian(_values(part, states, inputs)).reshape(-1, *states.shape[1:])
            )
        return np.concatenate(rows), np.concatenate(columns), np.concatenate(values)

    def jacobian(self, states: Array, inputs: Array) -> Array:
        """Return ∂f/∂(x, u), as (..., states, states + inputs)."""
        jacobian = np.zeros((*states.shape[1:], len(states), len(states) + len(inputs)))
        jacobian[..., : len(states)] = self.matrix
        for row, column, values in zip(*self.jacobian_entries(states, inputs), strict=True):
            jacobian[..., row, column] += values
        return jacobian

    def coupled_groups(self, problem: Problem) -> list[list[int]]:
        """Return the robots in groups that no drift joins."""
        firsts = [own.start for own in problem.state_slices]
        acts = np.add.reduceat(np.add.reduceat(np.abs(self.matrix), firsts), firsts, axis=1) > 0
        labels = np.arange(len(firsts))
        for a, b in zip(*np.nonzero(acts), strict=True):
            labels[labels == labels[a]] = labels[b]
        return [np.flatnonzero(labels == label).tolist() for label in dict.fromkeys(labels)]

    def restricted_to(
        self, state_rows: Array | slice, input_rows: Array | slice, others: Array | None = None
    ) -> Drift:
        """Return the drift of some whole robots. The rest stand at the states `others`, or 0."""
        size = len(self.constant)
        states = np.arange(size)[state_rows]
        inputs = np.r_[input_rows]
        places = {old: new for new, old in enumerate([*states, *(size + inputs)])}
        constant = self.constant[states]
        if others is not None:
            constant = constant + np.delete(self.matrix[states] * others, states, 1).sum(axis=1)
        parts = [
            dataclasses.replace(
                part,
                rows=np.array([places[row] for row in part.rows]),
                columns=np.array([places[column] for column in part.columns]),
            )
            for part in self.nonlinear
            if part.rows[0] in places
        ]
        return Drift(constant, self.matrix[np.ix_(states, states)], tuple(parts))


def _values(part: RadialBasis | TermBasis, states: Array, inputs: Array | None) -> Array:
    """Return a part's variables, (columns, cases)."""
    values = np.zeros((len(part.columns), *states.shape[1:]))
    for index, column in enumerate(part.columns):
        if column < len(states):
            values[index] = states[column]
        elif inputs is not None:
            values[index] = inputs[column - len(states)]
    return values.reshape(len(values), -1)
