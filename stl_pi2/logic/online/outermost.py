"""Bounds on an outermost operator, which is judged at the first sample alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import inf

from stl_pi2.logic.formula import Always, Until, Windowed
from stl_pi2.logic.online.compiling import StreamCompiler
from stl_pi2.logic.online.streams import END, Row, nanoseconds
from stl_pi2.logic.online.tableau import START, Tableau, Weights, unrolls

Alarm = Callable[[float, float], None]  # takes the time at which a breach begins, and its value


class Outermost:
    """`low` and `high` only tighten. `done` says that no later sample has anything to add.

    With an `alarm`, it is an `always` that reports the start of each stretch in which it fails.
    """

    def __init__(self, operator: Windowed | Until, held: bool, alarm: Alarm | None) -> None:
        self.low = -inf
        self.high = inf
        self.done = False
        self.alarm = alarm
        self.failing = False  # at the latest time that is settled; only with an alarm
        self._held = held
        in_its_unit = nanoseconds if held else float
        self._opens: float = in_its_unit(operator.interval.start)
        self._closes: float = in_its_unit(operator.interval.end)
        self._settled = -1 if held else -inf  # the operands are, up to this time
        self._needed = -inf  # the last time so far that the window needs

    def begin(self, time: float) -> None:
        """Take the first sample's time, from which the window counts."""
        self._opens += time
        self._closes += time

    def step(self, now: float, slack: float, row: Row) -> bool:
        """As a stream's step. Say whether a bound or `done` has changed."""
        raise NotImplementedError

    def _is_closed(self, now: float, slack: float) -> bool:
        """Say whether the operands are settled in all of the window. Call it at each step."""
        if now == END:
            return True
        if now <= self._closes + slack:
            self._needed = now
        elif self._held:
            self._needed = self._closes
        return now >= self._closes - slack and self._settled >= self._needed

    def _watch(self, time: float, value: float) -> None:
        if self.alarm:
            if value < 0 and not self.failing:
                self.alarm(time, value)
            self.failing = value < 0


def outermost(
    operator: Windowed | Until, compiler: StreamCompiler, alarm: Alarm | None = None
) -> Outermost:
    if isinstance(operator, Windowed) and not unrolls(operator.operand):
        return _Extremum(operator, compiler, alarm)
    return _Automaton(operator, compiler, alarm)


class _Extremum(Outermost):
    """`always` or `eventually` over one stream: its least or greatest value so far."""

    def __init__(self, operator: Windowed, compiler: StreamCompiler, alarm: Alarm | None) -> None:
        super().__init__(operator, compiler.held, alarm)
        self._is_always = isinstance(operator, Always)
        self._operand = compiler.stream(operator.operand, 1.0 if self._is_always else -1.0)
        self._least = inf

    def step(self, now: float, slack: float, row: Row) -> bool:
        changed = False
        for last, value in self._operand.step(now, slack, row):
            first = self._settled + 1 if self._held else last
            self._settled = last
            if last >= self._opens - slack and first <= self._closes + slack:
                if value < self._least:
                    self._least = value
                    changed = True
                if self.failing != (value < 0):
                    self._watch(max(first, self._opens), value)
        if (self._closes < inf or now == END) and self._is_closed(now, slack):
            self.done = True
            self.low = self.high = self._least if self._is_always else -self._least
            return True
        if changed and self._is_always:
            self.high = self._least
        elif changed:
            self.low = -self._least
        return changed


class _Automaton(Outermost):
    """Any operator, by its tableau. With an alarm, it starts afresh after each failure."""

    def __init__(
        self, operator: Windowed | Until, compiler: StreamCompiler, alarm: Alarm | None
    ) -> None:
        super().__init__(operator, compiler.held, alarm)
        self._tableau = Tableau(operator)
        self._atoms = compiler.aligned(self._tableau.atoms)
        self._weights: Weights = {START: inf}

    def step(self, now: float, slack: float, row: Row) -> bool:
        before = self.low, self.high
        for last, atoms in self._atoms.step(now, slack, row):
            first = self._settled + 1 if self._held else last
            self._settled = last
            # A run may reach across the window's ends. Within a part, its length does not matter.
            if first < self._opens - slack:
                self._advance(first, atoms, in_window=False)
            if last >= self._opens - slack and first <= self._closes + slack:
                self._advance(max(first, self._opens), atoms, in_window=True)
            if last > self._closes + slack:
                self._weights = self._tableau.closed(self._weights, every_window=False)
                self._advance(max(first, self._closes), atoms, in_window=False)
        if self._is_closed(now, slack):
            self._weights = self._tableau.closed(self._weights, every_window=now == END)
        if now == END:
            self._watch(self._settled, self._best)
        self.high = min(self.high, self._best)
        self.low = min(self.high, self._weights.get(frozenset(), -inf))
        self.done = not any(self._weights)
        return self.done or before != (self.low, self.high)

    @property
    def _best(self) -> float:
        return max(self._weights.values(), default=-inf)

    def _advance(self, time: float, atoms: Sequence[float], in_window: bool) -> None:
        self._weights = self._tableau.advanced(self._weights, atoms, in_window)
        if self.alarm:
            self._watch(time, self._best)
            if self.failing:
                self.high = min(self.high, self._best)
                self._weights = {START: inf}
