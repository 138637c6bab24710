"""Turns a task into smooth pointwise constraints, by reading its choices off one trajectory."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic import formula as stl
from stl_pi2.logic.formula import And, Formula, Junction, Or, Predicate
from stl_pi2.logic.positive_form import positive_form
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.terms import ZERO, Term
from stl_pi2.logic.timeline import Grid
from stl_pi2.scenario.problem import Problem

_TIE_BREAK = 1e-7
_MOST_PIECES = 64


@dataclass
class Witnesses:
    """What makes the task hold along a trajectory. Instants are sample indices.

    A gap (from, to, least, most) bounds the time between two instants, in steps: while those
    hold, time can stretch without changing which constraints the task needs.
    """

    constraints: dict[Term, set[int]] = field(default_factory=dict)  # term >= 0 at these instants
    gaps: set[tuple[int, int, float, float]] = field(default_factory=set)
    settled: int = 0

    @property
    def signature(self) -> frozenset[tuple[Term, frozenset[int]]]:
        return frozenset((term, frozenset(at)) for term, at in self.constraints.items())


class SmoothTask:
    """The task and the settling condition, with every predicate smooth and wanted above zero."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._task = smoothed(problem.positive_task, problem.min_robustness)
        self._settling: Formula = stl.Truth(True)
        if problem.cost.settling is not None and problem.cost.settling_weight:
            self._settling = smoothed(positive_form(problem.cost.settling, problem.grid), 0.0)

    def witnesses(self, states: Array, inputs: Array) -> Witnesses:
        problem = self._problem
        values = problem.signals(self._task & self._settling, states, inputs).values
        reader = _Reader(values, problem.grid)
        reader.require(self._task, 0)
        holds = reader.over_time(self._settling) >= 0
        unsettled = len(holds) - int(np.logical_and.accumulate(holds[::-1]).sum())
        for instant in range(unsettled, len(holds)):
            reader.require(self._settling, instant)
        reader.found.settled = min(unsettled, problem.steps)
        return reader.found


class _Reader(Signals):
    """Robustness that is remembered, and in which an `and` prefers all its parts to be large."""

    def __init__(self, values: Mapping[Predicate, Array], grid: Grid) -> None:
        super().__init__(values, grid)
        self.found = Witnesses()
        self._signals: dict[int, Array] = {}
        self._required: set[tuple[int, int]] = set()

    def over_time(self, formula: Formula, count: int | None = None) -> Array:
        if id(formula) not in self._signals:
            signal = super().over_time(formula)
            if isinstance(formula, And):
                parts = np.array([self.over_time(part) for part in formula.parts])
                signal = signal + _TIE_BREAK * np.where(np.isfinite(parts), parts, 0).mean(axis=0)
            self._signals[id(formula)] = signal
        return self._signals[id(formula)][:count]

    def require(self, formula: Formula, now: int) -> None:
        if (id(formula), now) in self._required:
            return
        self._required.add((id(formula), now))
        match formula:
            case Predicate(term):
                self.found.constraints.setdefault(term, set()).add(now)
            case And(parts):
                for part in parts:
                    self.require(part, now)
            case Or(parts):
                self.require(max(parts, key=lambda part: self.over_time(part)[now]), now)
            case stl.Always() | stl.Eventually() | stl.Until():
                self._require_temporal(formula, now)

    def _require_temporal(self, formula: stl.Always | stl.Eventually | stl.Until, now: int) -> None:
        first, last = map(int, self.timeline.window(formula.interval))
        end = self.timeline.samples - 1
        window = range(now + first, min(now + last, end) + 1)
        if not window:
            return
        if isinstance(formula, stl.Always):
            for instant in window:
                self.require(formula.operand, instant)
            self.found.gaps.add((now, window[0], -np.inf, first))
            if window[-1] < end:
                self.found.gaps.add((now, window[-1], last, np.inf))
            return
        wanted = formula.right if isinstance(formula, stl.Until) else formula.operand
        merit = self.over_time(wanted)[window.start : window.stop]
        if isinstance(formula, stl.Until):
            so_far = np.minimum.accumulate(self.over_time(formula.left)[now : window.stop])[first:]
            merit = np.minimum(merit, so_far) + _TIE_BREAK * np.clip(merit, -1e6, 1e6)
        chosen = window[-1] - int(np.argmax(merit[::-1]))  # the last of equals asks the least
        self.require(wanted, chosen)
        self.found.gaps.add((now, chosen, first, last if last < end else np.inf))
        if isinstance(formula, stl.Until):
            for instant in range(now, chosen + 1):
                self.require(formula.left, instant)


def smoothed(formula: Formula, level: float) -> Formula:
    """Return a formula without `not` in smooth predicates, whose robustness is 0 at `level`."""
    match formula:
        case Predicate(term):
            return _pieces(term, 1.0, ZERO - level, _MOST_PIECES)
        case Junction(parts):
            return type(formula)(tuple(smoothed(part, level) for part in parts))
        case stl.Windowed(operand):
            return dataclasses.replace(formula, operand=smoothed(operand, level))
        case stl.Until(left, right, interval):
            return stl.Until(smoothed(left, level), smoothed(right, level), interval)
    return formula


def _pieces(term: Term, factor: float, rest: Term, room: int) -> Formula:
    """Return `factor·term + rest >= 0`, with min, max and abs written as `and` and `or`."""
    if term.op in ("min", "max", "abs") and room > 1:
        sides = term.args if term.op != "abs" else (term.args[0], -term.args[0])
        junction = And if (term.op == "min") == (factor > 0) else Or
        return junction(tuple(_pieces(side, factor, rest, room // 2) for side in sides))
    if term.op == "neg":
        return _pieces(term.args[0], -factor, rest, room)
    if term.op in ("add", "sub"):
        left, right = term.args
        sign = -factor if term.op == "sub" else factor
        if left.op == "constant" or right.op in ("min", "max", "abs"):
            return _pieces(right, sign, rest + factor * left, room)
        return _pieces(left, factor, rest + sign * right, room)
    if term.op == "mul":
        for scale, other in (term.args, term.args[::-1]):
            if scale.op == "constant":
                return _pieces(other, factor * scale.value, rest, room)
    if term.op == "sqrt" and factor < 0 and rest.op == "constant" and rest.value > 0:
        # Squared, since a distance has no curvature to work with at its centre.
        return Predicate((rest * rest - factor**2 * term.args[0]) / (2 * rest), "")
    return Predicate(factor * term + rest, "")
