"""Spatial robustness (Donzé and Maler) of a batch of sampled trajectories."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Junction,
    Not,
    Predicate,
    Truth,
    Until,
    predicates,
)
from stl_pi2.logic.monitor_forms import Awaited, Once, Past, Since
from stl_pi2.logic.printing import Function
from stl_pi2.logic.timeline import Timeline
from stl_pi2.logic.windows import range_max, sliding_max, unbounded_until


class Signals:
    """Each predicate's robustness over a timeline: arrays of shape (samples, *batch)."""

    def __init__(
        self, values: Mapping[Predicate, Array], timeline: Timeline, batch: tuple[int, ...] = ()
    ) -> None:
        self.values, self.timeline, self.batch = values, timeline, batch

    @classmethod
    def of(cls, formula: Formula, variables: Mapping[str, Array], timeline: Timeline) -> Signals:
        """Evaluate the formula's predicates on named variables of shape (samples, *batch)."""
        parts = predicates(formula)
        names = sorted(set().union(*(part.term.variables for part in parts)))
        batch = next((np.shape(values)[1:] for values in variables.values()), ())
        table = np.empty((len(names), timeline.samples, *batch))
        for row, name in enumerate(names):
            table[row] = variables[name]
        values = {part: Function([part.term], names)(table)[0] for part in parts}
        return cls(values, timeline, batch)

    def robustness(self, formula: Formula) -> Array:
        """Return the robustness at the first sample, for each trajectory."""
        return self.over_time(formula, 1)[0]

    def over_time(self, formula: Formula, count: int | None = None) -> Array:
        """Return the robustness at each of the first `count` samples (default: all)."""
        count = self.timeline.samples if count is None else count
        match formula:
            case Truth(value):
                return np.full((count, *self.batch), np.inf if value else -np.inf)
            case Predicate():
                return self.values[formula][:count]
            case Not(operand):
                return -self.over_time(operand, count)
            case Junction(parts):
                combine = np.minimum if isinstance(formula, And) else np.maximum
                return functools.reduce(combine, (self.over_time(part, count) for part in parts))
            case Eventually(operand, interval):
                first, last = self.timeline.window(interval)
                return _max(self._up_to(operand, last, count), first, last, count)
            case Always(operand, interval):
                first, last = self.timeline.window(interval)
                return -_max(-self._up_to(operand, last, count), first, last, count)
            case Until():
                return self._until(formula, count)
            case Past() | Since():
                return self._backwards(formula)[::-1][:count]
        raise TypeError(formula)

    def _backwards(self, formula: Past | Since) -> Array:
        """Return the robustness from the last sample to the first: the past is then ahead."""
        count = self.timeline.samples
        first, last = self.timeline.backwards().window(formula.interval)
        if isinstance(formula, Past):
            sign = 1 if isinstance(formula, Once) else -1
            return sign * _max(sign * self.over_time(formula.operand)[::-1], first, last, count)
        # As `until`, but `left` need not hold at the instant of `right`.
        left, right = (self.over_time(side)[::-1] for side in formula.operands)
        now = 0 if isinstance(first, int) else np.arange(count)
        opens = np.minimum(np.arange(count) + first - now, count - 1)
        before = -_max(-left, now, first - 1, count)
        in_order = unbounded_until(np.maximum(left, right), right)[opens]
        return np.minimum(np.minimum(before, in_order), _max(right, first, last, count))

    def _up_to(self, formula: Formula, last: Array | int, count: int) -> Array:
        """Evaluate only as far as the windows of the first `count` samples reach."""
        reach = count + last if isinstance(last, int) else int(last[count - 1]) + 1
        return self.over_time(formula, max(1, min(reach, self.timeline.samples)))

    def _until(self, formula: Until, count: int) -> Array:
        """`left` holds until the window opens, `right` comes in it, and in the right order."""
        first, last = self.timeline.window(formula.interval)
        left = self._up_to(formula.left, last, count)
        right = self._up_to(formula.right, last, count)
        now: Array | int = 0
        if not isinstance(first, int):
            now, opens = np.arange(count), np.minimum(first[:count], len(left) - 1)
            before = -_max(-left, now, opens, count)
        else:
            opens = np.minimum(np.arange(count) + first, len(left) - 1)
            before = -_max(-left, now, first, count)
        in_order = unbounded_until(left, right)[opens]
        return np.minimum(np.minimum(before, in_order), _max(right, first, last, count))


class DecidedSignals(Signals):
    """Robustness that is never 0, so that its sign is the formula's Boolean truth.

    A predicate at 0 counts as +TIE if it holds there (`<=`), and as −TIE if not (`<`). Least,
    greatest and negation then do to the signs what `and`, `or` and `not` do to truth values.
    """

    TIE = float(np.finfo(float).tiny)

    def over_time(self, formula: Formula, count: int | None = None) -> Array:
        values = super().over_time(formula, count)
        if isinstance(formula, Awaited):
            first = self.values[formula][formula.begins]
            values = values.copy()
            values[: formula.begins] = first if formula.before is None else formula.before
        if isinstance(formula, Predicate):
            return np.where(values == 0, -self.TIE if formula.strict else self.TIE, values)
        return values

    @classmethod
    def plain(cls, values: Array) -> Array:
        """Return the robustness itself, with 0 for a tie."""
        return np.where(np.abs(values) == cls.TIE, 0.0, values)


def _max(signal: Array, first: Array | int, last: Array | int, count: int) -> Array:
    if isinstance(first, int) and isinstance(last, int):
        return sliding_max(signal, first, last, count)
    return range_max(signal, np.asarray(first)[:count], np.asarray(last)[:count])
