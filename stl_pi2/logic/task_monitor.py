"""Follows a task on its grid, a sample at a time, at a cost that does not grow with the past."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic import formula as formulas
from stl_pi2.logic.formula import Always, And, Formula, Interval, Junction, Or, Predicate
from stl_pi2.logic.progression import FALSE, TRUE, Progression, flattened, joined
from stl_pi2.logic.residual import Operator, Residual, Shape, shape_of, unknowns_in
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.timeline import Grid

_Value = TypeVar("_Value")

_BATCH = 256  # samples that may wait to be folded in, while nobody asks for a result


class TaskMonitor:
    """Bounds on a positive task's robustness, and what the task still asks.

    Each outermost temporal operator keeps a `Residual`. Those of one shape, such as a fleet's
    distances, share one, so the work in Python does not grow with their number.
    """

    def __init__(self, task: Formula, predicates: Sequence[Predicate], grid: Grid) -> None:
        self.samples = 0  # taken so far
        self._task = task
        self._grid = grid
        self._clauses = formulas.clauses(task)
        self._width = len(predicates)
        self._waiting: list[Array] = []
        self._bounds: dict[float, float] = {}  # by the future's value, until the next sample

        alike: dict[Formula, list[tuple[Formula, Operator]]] = {}
        for part in (part for clause in self._clauses for part in _outermost(clause)):
            operator = part if isinstance(part, Operator) else Always(part, Interval(0, 0))
            alike.setdefault(shape_of(operator), []).append((part, operator))
        column = {predicate: index for index, predicate in enumerate(predicates)}
        self._parts = [part for members in alike.values() for part, _ in members]
        self._operators = [[operator for _, operator in members] for members in alike.values()]
        self._columns = [
            np.array([[column[p] for p in formulas.predicates(one)] for one in group], int).T
            for group in self._operators
        ]
        self._residuals = [
            Residual.at_start(Shape(shape, grid), [operator.interval for operator in group])
            for shape, group in zip(alike, self._operators, strict=True)
        ]

    def update(self, values: Array) -> None:
        """Take the predicates' robustness at the next sample. NaN counts as −∞.

        Samples after the grid's end count for nothing.
        """
        if self.samples < self._grid.samples:
            self.samples += 1
            self._waiting.append(np.fmax(values, -np.inf))
            self._bounds = {}
            if len(self._waiting) >= _BATCH:
                self._catch_up()

    @property
    def low(self) -> float:
        """The task's robustness if all values to come are −∞."""
        return self._bound(-math.inf)

    @property
    def high(self) -> float:
        """The task's robustness if all values to come are +∞."""
        return self._bound(math.inf)

    def copy(self) -> TaskMonitor:
        """Return an independent monitor. What the two share never changes."""
        twin = copy.copy(self)
        twin._waiting = list(self._waiting)
        twin._bounds = dict(self._bounds)
        return twin

    def robustness(self, future: Array) -> float:
        """Return the task's robustness if `future`, (samples, predicates), comes next.

        Its last row then holds until the grid's end; if it has none, the last sample does.
        """
        return min(self._clause_robustness(future))

    def weakest_clause(self, future: Array | None = None) -> str:
        """Return the clause with the least robustness: with that future, or else at best."""
        margins = self._clause_robustness(self._steady(math.inf) if future is None else future)
        return str(self._clauses[margins.index(min(margins))])

    def owed(self, level: float, now: float) -> Formula:
        """Return what must hold from `now` on, for the whole task to reach `level`.

        `now` (s) is the result's time 0. It lies at or after the last sample, and before the next.
        """
        return flattened(And, self.owed_by_clause(level, now)) if self.samples else self._task

    def owed_by_clause(self, level: float, now: float) -> list[Formula]:
        """The same for each clause. One that can no longer reach the level is `false`."""
        if not self.samples:
            return list(self._clauses)
        self._catch_up()
        owed = [
            formula
            for residual, operators in zip(self._residuals, self._operators, strict=True)
            for formula in _owed(residual, operators, level, now)
        ]
        return self._by_clause(owed, flattened)

    def _bound(self, value: float) -> float:
        if value not in self._bounds:
            self._bounds[value] = self.robustness(self._steady(value))
        return self._bounds[value]

    def _steady(self, value: float) -> Array:
        return np.full((1, self._width), value)

    def _catch_up(self) -> None:
        if self._waiting:
            rows = np.array(self._waiting)
            self._waiting = []
            self._residuals = [
                residual.extended(rows[:, columns])
                for residual, columns in zip(self._residuals, self._columns, strict=True)
            ]

    def _clause_robustness(self, future: Array) -> list[float]:
        self._catch_up()
        future = np.fmax(future[: self._grid.samples - self.samples], -np.inf)
        values: list[float] = []
        for residual, columns in zip(self._residuals, self._columns, strict=True):
            values += residual.polynomial(residual.unknowns(future[:, columns])).tolist()
        return self._by_clause(values, lambda kind, parts: (min if kind is And else max)(parts))

    def _by_clause(
        self, values: list[_Value], join: Callable[[type[Junction], list[_Value]], _Value]
    ) -> list[_Value]:
        """Given a value for each outermost operator, return one for each clause."""
        known = dict(zip(map(id, self._parts), values, strict=True))

        def value_of(formula: Formula) -> _Value:
            if isinstance(formula, Junction):
                return join(type(formula), [value_of(part) for part in formula.parts])
            return known[id(formula)]

        return [value_of(clause) for clause in self._clauses]


def _outermost(formula: Formula) -> Iterator[Formula]:
    """Yield what the formula's leading `and`s and `or`s join."""
    if isinstance(formula, Junction):
        for part in formula.parts:
            yield from _outermost(part)
    else:
        yield formula


def _owed(
    residual: Residual, operators: list[Operator], level: float, now: float
) -> Iterator[Formula]:
    """Yield what each operator still asks: some monomial whose coefficient reaches the level."""
    shape = residual.shape
    known = len(residual.rows)
    grid = Grid(shape.grid.step, shape.grid.samples - residual.cut)
    futures = [np.full((1, *residual.rows.shape[1:]), value) for value in (-np.inf, np.inf)]
    sure, possible = (residual.unknowns(future) >= level for future in futures)
    continued = [residual.continued(future) for future in futures]
    timeline = Grid(grid.step, len(continued[0]))

    for index, operator in enumerate(operators):
        own = formulas.predicates(operator)
        at_worst, at_best = (
            Signals(dict(zip(own, rows[:, :, index].T, strict=True)), timeline)
            for rows in continued
        )
        progression = Progression(
            at_worst, at_best, known, grid, level, now - residual.cut * grid.step
        )
        unknowns: list[Formula] = [TRUE if sure[0, index] else FALSE]
        if possible[0, index] and not sure[0, index]:
            opens = max(int(residual.first[index]) - residual.cut, 0)
            closes = int(residual.last[index]) - residual.cut
            unknowns[0] = progression.undecided(operator, 0, opens, closes)
        if residual.cut:  # until it has moved, the operator itself is all that is unknown
            unknowns += [progression.at(*nested) for nested in unknowns_in(operator, shape.grid)]
        reached = residual.coefficients[:, index] >= level
        enough: list[frozenset[int]] = []
        for monomial, reaches in zip(shape.monomials, reached, strict=True):
            if reaches and not any(smaller <= monomial for smaller in enough):
                enough.append(monomial)
        options = [joined(And, [unknowns[n] for n in sorted(one, reverse=True)]) for one in enough]
        yield joined(Or, options)
