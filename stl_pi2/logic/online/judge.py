"""Bounds on a whole formula's robustness, its verdict and its breaches, step by step."""

from __future__ import annotations

import functools
from collections.abc import Callable
from math import inf
from typing import NamedTuple

from stl_pi2.logic.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Interval,
    Junction,
    Not,
    Or,
    Until,
    Windowed,
    clauses,
    walk,
)
from stl_pi2.logic.online.compiling import StreamCompiler
from stl_pi2.logic.online.outermost import Outermost, outermost
from stl_pi2.logic.online.streams import Row
from stl_pi2.logic.robustness import DecidedSignals

_Bounds = Callable[[], tuple[float, float]]


class Verdict(NamedTuple):
    """The robustness lies from `low` to `high`, whatever comes. `satisfied` is None while open."""

    low: float
    high: float
    satisfied: bool | None


class Violation(NamedTuple):
    """An `always` clause fails from `time` on, with a robustness of `robustness` or less."""

    clause: str
    time: float
    robustness: float


class Judge:
    """Follows each outermost operator. `breaches` are those that the last step made certain.

    The robustness under a window is only settled when the window closes, but its sign often is long
    before. So an operator that holds such a window is followed twice, once for each.
    """

    def __init__(self, formula: Formula, held: bool) -> None:
        self.verdict = Verdict(-inf, inf, None)
        self.breaches: tuple[Violation, ...] = ()
        self._held = held
        self.instants: list[Formula] = []  # the parts without temporal operators
        self._open: list[Outermost] = []
        self._bounds = self._followed(formula, required=True)

    @property
    def failing(self) -> bool:
        """Whether a breach is going on, at the latest time whose outcome is certain."""
        return any(operator.failing for operator in self._open)

    @property
    def is_watching(self) -> bool:
        """Whether a verdict or a further breach can still come."""
        return self.verdict.satisfied is None or any(operator.alarm for operator in self._open)

    def begin(self, time: float) -> None:
        for operator in self._open:
            operator.begin(time)

    def step(self, now: float, slack: float, row: Row) -> Verdict:
        """As a stream's step, with a row of the `instants`' robustness."""
        self.breaches = ()
        changed = False
        for operator in self._open:
            changed |= operator.step(now, slack, row)
        if changed:
            self._open = [operator for operator in self._open if not operator.done]
            low, high = self._bounds()
            satisfied = True if low > 0 else False if high < 0 else None
            self.verdict = Verdict(_plain(low), _plain(high), satisfied)
        return self.verdict

    def _followed(self, formula: Formula, required: bool) -> _Bounds:
        """Follow a formula at the first sample. If it is `required`, the whole fails with it."""
        formula = _negation_inside(formula)
        parts = _clauses(formula)
        if len(parts) > 1:
            return _joined(min, [self._followed(part, required) for part in parts])
        match formula := parts[0]:
            case Or(options):
                return _joined(max, [self._followed(part, False) for part in options])
            case Not(Until() as operand):
                return _negated(self._followed(operand, False))
            case Windowed() | Until():
                return self._operator(formula, required and isinstance(formula, Always))
        return self._operator(Eventually(formula, Interval(0, 0)), False)

    def _operator(self, operator: Windowed | Until, reports: bool) -> _Bounds:
        alarm = functools.partial(self._report, str(operator)) if reports else None
        by_value = StreamCompiler(self.instants, inf, self._held)
        if not any(map(_looks_ahead, operator.operands)):
            only = outermost(operator, by_value, alarm)
            self._open.append(only)
            return lambda: (only.low, only.high)
        exact = outermost(operator, by_value)
        early = outermost(operator, StreamCompiler(self.instants, 0.0, self._held), alarm)
        self._open += [exact, early]
        return lambda: (
            max(exact.low, early.low) if early.low > 0 else exact.low,
            min(exact.high, early.high) if early.high < 0 else exact.high,
        )

    def _report(self, clause: str, time: float, value: float) -> None:
        self.breaches += (Violation(clause, time / 1e9 if self._held else time, _plain(value)),)


def _negation_inside(formula: Formula) -> Formula:
    """Move a leading `not` behind the next operator, if that has a dual."""
    match formula:
        case Not(Not(operand)):
            return _negation_inside(operand)
        case Not(Junction(parts) as junction):
            return (Or if isinstance(junction, And) else And)(tuple(map(Not, parts)))
        case Not(Windowed(operand, interval) as windowed):
            return (Eventually if isinstance(windowed, Always) else Always)(Not(operand), interval)
    return formula


def _clauses(formula: Formula) -> list[Formula]:
    """As `clauses`, and `always (p -> q and r)` is two if `q and r` looks ahead.

    A stream keeps its order, so one that waited for `q` would hold back a later failure of `r`.
    """
    match formula:
        case Always(Or([*conditions, And(parts) as last]), interval) if _looks_ahead(last):
            return [Always(Or((*conditions, part)), interval) for part in parts]
    return clauses(formula)


def _looks_ahead(formula: Formula) -> bool:
    return any(isinstance(node, Windowed | Until) for node in walk(formula))


def _joined(choose: Callable[..., float], parts: list[_Bounds]) -> _Bounds:
    def bounds() -> tuple[float, float]:
        lows, highs = zip(*[part() for part in parts], strict=True)
        return choose(lows), choose(highs)

    return bounds


def _negated(part: _Bounds) -> _Bounds:
    def bounds() -> tuple[float, float]:
        low, high = part()
        return -high, -low

    return bounds


def _plain(value: float) -> float:
    return 0.0 if abs(value) == DecidedSignals.TIE else value
