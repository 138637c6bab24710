"""What a formula makes of the time before a signal's first value.

Windows count from the recording's first sample, however late a topic begins. Before its first
value a predicate breaks no `always`, since two topics may begin a moment apart. But it helps no
`eventually` around it: an answer that first comes after a minute has missed its deadline.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from stl_pi2.errors import InputError
from stl_pi2.logic.formula import (
    Eventually,
    Formula,
    Infixed,
    Junction,
    Not,
    Predicate,
    Prefixed,
    Until,
    Windowed,
)
from stl_pi2.logic.monitor_forms import Awaited, Once
from stl_pi2.monitor.trace import Trace


@dataclass(frozen=True)
class _Place:
    """Where a subformula stands in the whole."""

    sign: int = 1  # -1 under a `not`
    reach: float = 0.0  # it is asked for up to this time
    excused: bool | None = None  # whether each temporal operator around it, if any, is an `always`

    def under(self, every: bool) -> _Place:
        """Go into an operator that asks for every sample of its window, or else for one."""
        return replace(self, excused=self.excused is not False and every == (self.sign > 0))


_TOP = _Place()


class LateSignals:
    """`begins` has the first sample of each variable that lacks a value at the trace's first."""

    def __init__(self, trace: Trace) -> None:
        self._times = trace.times - trace.times[0]
        self.begins = {
            name: int(np.append(np.isnan(values), False).argmin())
            for name, values in trace.variables.items()
            if np.isnan(values[0])
        }

    def awaited(self, formula: Formula, place: _Place = _TOP) -> Formula:
        """Return the formula with each late predicate marked."""
        if isinstance(formula, Windowed | Until):
            place = replace(place, reach=place.reach + formula.interval.end)
        match formula:
            case Predicate():
                return self._predicate(formula, place)
            case Not(operand):
                return Not(self.awaited(operand, replace(place, sign=-place.sign)))
            case Junction(parts):
                return type(formula)(tuple(self.awaited(part, place) for part in parts))
            case Prefixed(operand):
                inner = place.under(every=not isinstance(formula, Eventually | Once))
                return replace(formula, operand=self.awaited(operand, inner))
            case Infixed(left, right):
                left = self.awaited(left, place.under(every=True))
                right = self.awaited(right, place.under(every=False))
                return replace(formula, left=left, right=right)
        return formula

    def _predicate(self, predicate: Predicate, place: _Place) -> Predicate:
        begins = max((self.begins.get(name, 0) for name in predicate.term.variables), default=0)
        if not begins:
            return predicate
        if begins == len(self._times):
            raise InputError(f"a signal of '{predicate}' has no value in the time to score")
        delay, before = float(self._times[begins]), None
        if place.excused and delay > place.reach * (1 + 1e-9):
            raise InputError(  # it would hold for lack of data
                f"'{predicate}' is asked for in the first {place.reach:g} s, but has no value "
                f"until {delay:.6g} s after the first sample; --start sets where time counts from"
            )
        if place.excused is not None:
            before = place.sign * (math.inf if place.excused else -math.inf)
        return Awaited(predicate.term, predicate.text, predicate.strict, begins, before)
