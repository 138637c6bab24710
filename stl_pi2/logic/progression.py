"""Formula progression (Bacchus and Kabanza): what a formula still asks, after some samples.

What the samples have decided becomes true or false, and each window that is still open keeps the
part that lies ahead.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import (
    Always,
    And,
    Formula,
    Interval,
    Junction,
    Or,
    Truth,
    Until,
    Windowed,
)
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.timeline import Grid

TRUE = Truth(True)
FALSE = Truth(False)


@dataclass
class Progression:
    """Progresses positive formulas. Samples are numbered from the first that the signals have."""

    at_worst: Signals  # the known samples, and then −∞
    at_best: Signals  # the known samples, and then +∞
    known: int
    grid: Grid  # to the task's end, which may be further off than the signals'
    level: float  # the robustness that counts as holding
    now: float  # s after sample 0: the result's time 0

    def __post_init__(self) -> None:
        self._verdicts: dict[int, tuple[Array, Array]] = {}
        self._progressed: dict[tuple[int, int], Formula] = {}

    def at(self, formula: Formula, sample: int) -> Formula:
        """Return what must hold from now on, for the formula to hold at a known sample."""
        sure, possible = self._decided(formula)
        if sure[sample] or not possible[sample]:
            return Truth(bool(sure[sample]))
        key = id(formula), sample
        if key not in self._progressed:
            if isinstance(formula, Junction):
                owed = joined(type(formula), (self.at(part, sample) for part in formula.parts))
            else:
                assert isinstance(formula, Windowed | Until)
                first, last = self.grid.window(formula.interval)
                owed = self.undecided(formula, sample, sample + first, sample + last)
            self._progressed[key] = owed
        return self._progressed[key]

    def undecided(self, formula: Windowed | Until, sample: int, opens: int, closes: int) -> Formula:
        """As `at`, for an operator that is still open, over the samples `opens` to `closes`."""
        ahead = self._ahead(formula, opens, closes)
        sure, possible = self._decided(formula.operands[-1])
        if isinstance(formula, Windowed):
            instants = opens + np.flatnonzero((possible & ~sure)[opens : closes + 1])
            parts = [self.at(formula.operand, instant) for instant in instants.tolist()]
            return joined(And if isinstance(formula, Always) else Or, parts + ahead)
        options: list[Formula] = []
        held: Formula = TRUE
        for instant in range(sample, self.known):
            held = joined(And, [held, self.at(formula.left, instant)])
            if opens <= instant <= closes and possible[instant]:
                options.append(joined(And, [held, self.at(formula.right, instant)]))
        return joined(Or, options + [joined(And, [held, part]) for part in ahead])

    def _decided(self, formula: Formula) -> tuple[Array, Array]:
        """Say at which known samples the formula is sure to hold, and at which it still may."""
        if id(formula) not in self._verdicts:
            self._verdicts[id(formula)] = (
                self.at_worst.over_time(formula, self.known) >= self.level,
                self.at_best.over_time(formula, self.known) >= self.level,
            )
        return self._verdicts[id(formula)]

    def _ahead(self, formula: Windowed | Until, opens: int, closes: int) -> list[Formula]:
        """Return the formula over the part of its window that is still to come, if any is."""
        final = self.grid.samples - 1
        if max(opens, self.known) > min(closes, final):
            return []
        start = max(opens, self.known) * self.grid.step - self.now
        if isinstance(formula, Always) and opens < self.known:
            start = 0.0  # so that a safety clause holds on the way to the next sample too
        end = closes * self.grid.step - self.now if closes < final else math.inf
        return [dataclasses.replace(formula, interval=Interval(start, end))]


def flattened(kind: type[Junction], parts: Iterable[Formula]) -> Formula:
    """Return a junction with none of its own kind, and no constant, among its parts."""
    neutral = Truth(kind is And)
    flat = [
        part
        for whole in parts
        for part in (whole.parts if isinstance(whole, kind) else [whole])
        if part != neutral
    ]
    if any(isinstance(part, Truth) for part in flat):
        return Truth(not neutral.value)
    if len(flat) > 1:
        return kind(tuple(flat))
    return flat[0] if flat else neutral


def joined(kind: type[Junction], parts: Iterable[Formula]) -> Formula:
    """Return a flat junction, without the parts that others make needless."""

    def covers(one: Formula, other: Formula) -> bool:
        return _implies(one, other) if kind is And else _implies(other, one)

    kept: list[Formula] = []
    for whole in parts:
        for part in whole.parts if isinstance(whole, kind) else [whole]:
            if not any(covers(other, part) for other in kept):
                kept = [other for other in kept if not covers(part, other)] + [part]
    return flattened(kind, kept)


def _implies(one: Formula, other: Formula) -> bool:
    """Say whether that is plain from the form, for formulas that come from one progression."""
    if one is other or one == FALSE or other == TRUE:
        return True
    if isinstance(other, And):
        return all(_implies(one, part) for part in other.parts)
    if isinstance(one, Or):
        return all(_implies(part, other) for part in one.parts)
    if isinstance(one, And) and any(_implies(part, other) for part in one.parts):
        return True
    if isinstance(other, Or):
        return any(_implies(one, part) for part in other.parts)
    if type(one) is not type(other) or not isinstance(one, Windowed | Until):
        return False
    assert isinstance(other, Windowed | Until)
    if any(a is not b for a, b in zip(one.operands, other.operands, strict=True)):
        return False
    inner, outer = (other, one) if isinstance(one, Always) else (one, other)
    return outer.interval.start <= inner.interval.start and inner.interval.end <= outer.interval.end
