"""All that a temporal operator needs of its past samples, in memory that does not grow with them.

Cut the samples at some instant. The operator's robustness at sample 0 then depends on what follows
the cut through a few *unknowns*: x₀, the operator over the rest of its window, and one more for
each operator nested in it whose window has no end. It is built from them by min and max alone, so
it is a lattice polynomial, and its values at the corners x ∈ {−∞, +∞}ⁿ fix it (Goodstein):

    ρ = max over sets S of min(c_S, min of xᵢ for i in S),   c_S = ρ with +∞ in S and −∞ elsewhere.

Moving the cut on changes the coefficients c_S and drops the samples before it. The cut trails the
newest sample by the nested windows that do end, so those are always seen whole.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import (
    Always,
    And,
    Formula,
    Interval,
    Or,
    Predicate,
    Until,
    Windowed,
    predicates,
    with_operands,
)
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.terms import variable
from stl_pi2.logic.timeline import Grid

Operator = Windowed | Until
Monomials = set[frozenset[int]]

_MOST_MONOMIALS = 256  # they can double with each unknown; past this, samples are cheaper to keep


def shape_of(operator: Operator) -> Formula:
    """Return the operator without its own window, and with its predicates numbered in order."""
    slots = {predicate: _slot(index) for index, predicate in enumerate(predicates(operator))}

    def numbered(formula: Formula) -> Formula:
        if isinstance(formula, Predicate):
            return slots[formula]
        return with_operands(formula, [numbered(operand) for operand in formula.operands])

    return numbered(dataclasses.replace(operator, interval=Interval()))


def unknowns_in(operator: Formula, grid: Grid) -> list[tuple[Operator, int]]:
    """Return the nested operators without end, each with the samples by which it leads the cut."""
    return [
        (node, lead)
        for node, lead in _nested(operator, grid)
        if isinstance(node, Operator) and _is_endless(node, grid)
    ]


class Shape:
    """What operators have in common that differ only in their own window and their predicates."""

    def __init__(self, formula: Formula, grid: Grid) -> None:
        self.formula = formula
        self.grid = grid
        self.slots = predicates(formula)
        self.unknowns = unknowns_in(formula, grid)
        self.reach = max(lead for _, lead in _nested(formula, grid))  # samples
        try:
            monomials = self._monomials(formula, own=0)
            self.folds = True
        except OverflowError:
            monomials = {frozenset(), frozenset({0})}
            self.folds = False
        self.monomials = sorted(monomials, key=lambda monomial: (len(monomial), sorted(monomial)))
        numbers = range(len(self.unknowns) + 1)
        self.corners = np.array([[n in monomial for monomial in self.monomials] for n in numbers])

    def number_of(self, formula: Formula) -> int | None:
        """Return the unknown that stands for this very node, if one does."""
        return next((n for n, (node, _) in enumerate(self.unknowns, 1) if node is formula), None)

    def _monomials(self, formula: Formula, own: int | None = None) -> Monomials:
        """Return the sets S that the formula's polynomial can need. `own` is its own unknown."""
        inner = [self._monomials(part, self.number_of(part)) for part in formula.operands]
        itself: Monomials = {frozenset(), frozenset(() if own is None else (own,))}
        if isinstance(formula, And):
            return _products(inner)
        if isinstance(formula, Always | Until):
            at_every_sample = [{frozenset(), monomial} for monomial in inner[0]]
            return _products([*at_every_sample, itself.union(*inner[1:])])
        assert isinstance(formula, Or | Windowed) or not inner, "the formula must be positive"
        return itself.union(*inner)


@dataclass(frozen=True, eq=False)
class Residual:
    """Operators of one shape, side by side on the last axis of each array. It never changes."""

    shape: Shape
    first: Array  # (operators,): each one's window, in samples from sample 0
    last: Array
    cut: int
    rows: Array  # (samples from the cut on, slots, operators): the predicates' robustness
    coefficients: Array  # (monomials, operators)

    @classmethod
    def at_start(cls, shape: Shape, intervals: Sequence[Interval]) -> Residual:
        windows = [shape.grid.window(interval) for interval in intervals]
        first, last = np.array([(a, b) if a <= b else (0, -1) for a, b in windows]).T
        coefficients = np.full((len(shape.monomials), len(intervals)), -np.inf)
        coefficients[shape.monomials.index(frozenset({0}))] = np.inf
        rows = np.empty((0, len(shape.slots), len(intervals)))
        return cls(shape, first, last, 0, rows, coefficients)

    def extended(self, rows: Array) -> Residual:
        """Return it after further samples, with the cut moved on as far as it can go."""
        shape = self.shape
        rows = np.concatenate([self.rows, rows])
        moved = len(rows) - 1 - shape.reach
        if moved <= 0 or not shape.folds:
            return dataclasses.replace(self, rows=rows)
        corners = _CornerSignals(shape, rows)
        operands = corners.operands(shape.formula, moved, unknown=0)
        opens = np.minimum(self.first - self.cut, moved)
        own = _over_window(shape.formula, operands, opens, self.last - self.cut)
        nested = [corners.results[id(node)][lead] for node, lead in shape.unknowns]
        coefficients = self.polynomial(np.array([own, *nested]))
        return Residual(
            shape, self.first, self.last, self.cut + moved, rows[moved:].copy(), coefficients
        )

    def unknowns(self, future: Array) -> Array:
        """Return x, (unknowns, operators), if `future` comes next and its last row then holds."""
        shape = self.shape
        rows = self.continued(future)
        steady = len(self.rows) + len(future) - 1
        skipped = shape.grid.samples - self.cut - len(rows)
        window = np.array([self.first, self.last]) - self.cut
        opens, closes = np.maximum(np.minimum(window, steady), window - skipped)
        values = dict(zip(shape.slots, rows.swapaxes(0, 1), strict=True))
        signals = Signals(values, Grid(shape.grid.step, len(rows)), rows.shape[2:])
        operands = [signals.over_time(operand) for operand in shape.formula.operands]
        own = _over_window(shape.formula, operands, opens, closes)
        nested = [
            signals.over_time(node, min(lead + 1, len(rows)))[-1] for node, lead in shape.unknowns
        ]
        return np.array([own, *nested])

    def continued(self, future: Array) -> Array:
        """Return the rows from the cut to the grid's end, less the middle of a long steady tail.

        Where the predicates are steady, so is each nested formula, until its windows feel the
        grid's end. That is `reach` samples before it, so no more of the tail need be kept.
        """
        rows = np.concatenate([self.rows, future])
        tail = np.repeat(rows[-1:], self.shape.reach, axis=0)
        return np.concatenate([rows, tail])[: self.shape.grid.samples - self.cut]

    def polynomial(self, unknowns: Array) -> Array:
        """Return ρ, (..., operators), given x as (unknowns, ..., operators)."""
        unknowns = np.moveaxis(unknowns, 0, -2)[..., None, :]
        least = np.where(self.shape.corners[..., None], unknowns, np.inf).min(axis=-3)
        return np.minimum(least, self.coefficients).max(axis=-2)


class _CornerSignals(Signals):
    """Robustness as (samples, corners, operators), with each unknown at its corner's ±∞."""

    def __init__(self, shape: Shape, rows: Array) -> None:
        batch = (len(shape.monomials), rows.shape[2])
        columns = np.broadcast_to(
            rows.swapaxes(0, 1)[:, :, None], (rows.shape[1], len(rows), *batch)
        )
        values = dict(zip(shape.slots, columns, strict=True))
        super().__init__(values, Grid(shape.grid.step, len(rows)), batch)
        self._shape = shape
        self.results: dict[int, Array] = {}  # of each nested operator without end, by its id

    def operands(self, formula: Formula, count: int, unknown: int) -> list[Array]:
        """Return each operand at `count` samples, and then at one that stands for all the rest."""
        rest = np.empty((1, *self.batch))
        rest[0] = np.where(self._shape.corners[unknown], np.inf, -np.inf)[:, None]
        return [np.concatenate([self.over_time(part, count), rest]) for part in formula.operands]

    def over_time(self, formula: Formula, count: int | None = None) -> Array:
        unknown = self._shape.number_of(formula)
        if unknown is None:
            return super().over_time(formula, count)
        assert count is not None
        grid = self._shape.grid
        operands = self.operands(formula, count + _look_ahead(formula, grid), unknown)
        slots = [_slot(index) for index in range(len(operands))]
        values = dict(zip(slots, operands, strict=True))
        signals = Signals(values, Grid(grid.step, len(operands[0])), self.batch)
        self.results[id(formula)] = signals.over_time(with_operands(formula, slots), count)
        return self.results[id(formula)]


def _over_window(operator: Formula, operands: list[Array], first: Array, last: Array) -> Array:
    """Return the robustness at the operands' first sample, with a window for each operator."""
    goal = operands[-1]
    samples = np.arange(len(goal)).reshape(-1, *[1] * (goal.ndim - 1))
    inside = (first <= samples) & (samples <= last)
    if isinstance(operator, Always):
        return np.where(inside, goal, np.inf).min(axis=0)
    if isinstance(operator, Until):
        goal = np.minimum(goal, np.minimum.accumulate(operands[0], axis=0))
    return np.where(inside, goal, -np.inf).max(axis=0)


def _nested(formula: Formula, grid: Grid, lead: int = 0) -> Iterator[tuple[Formula, int]]:
    """Yield all below the formula, each with how far ahead the windows in between have led."""
    for operand in formula.operands:
        yield operand, lead
        yield from _nested(operand, grid, lead + _look_ahead(operand, grid))


def _look_ahead(formula: Formula, grid: Grid) -> int:
    """Return the samples to the end of the formula's window, or to its start if it has no end."""
    if not isinstance(formula, Operator):
        return 0
    first, last = grid.window(formula.interval)
    return first if _is_endless(formula, grid) else last


def _is_endless(operator: Operator, grid: Grid) -> bool:
    return grid.window(operator.interval)[1] == grid.samples - 1


def _products(factors: list[Monomials]) -> Monomials:
    products: Monomials = {frozenset()}
    for factor in factors:
        products = {one | other for one, other in itertools.product(products, factor)}
        if len(products) > _MOST_MONOMIALS:
            raise OverflowError
    return products


def _slot(index: int) -> Predicate:
    return Predicate(variable(f"slot{index}"), f"slot{index}")
