"""From a formula to its streams."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from stl_pi2.logic.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Infixed,
    Interval,
    Junction,
    Not,
    Or,
    Prefixed,
    Until,
    is_temporal,
)
from stl_pi2.logic.monitor_forms import Historically, Once, Past, Since
from stl_pi2.logic.online.queues import PeakQueue, SinceQueue, UntilQueue
from stl_pi2.logic.online.streams import (
    Aligned,
    Either,
    HeldWindow,
    Instant,
    SampledWindow,
    Stream,
)


@dataclass(frozen=True)
class StreamCompiler:
    """`instants` gathers the parts without temporal operators: the columns of the streams' rows."""

    instants: list[Formula]
    enough: float
    held: bool

    def stream(self, formula: Formula, sign: float = 1.0) -> Stream:
        """Return the stream of the formula's robustness, times `sign`."""
        if not is_temporal(formula):
            self.instants.append(formula if sign > 0 else Not(formula))
            return Instant(len(self.instants) - 1)
        match formula:
            case Not(operand):
                return self.stream(operand, -sign)
            case Junction(parts):
                streams = [self.stream(part, sign) for part in parts if is_temporal(part)]
                if plain := tuple(part for part in parts if not is_temporal(part)):
                    streams.append(self.stream(type(formula)(plain), sign))
                return self._either(streams, sign if isinstance(formula, Or) else -sign)
            case Infixed(left, _, interval) if interval.start:
                # The left side must also hold between now and the window.
                kind = Always if isinstance(formula, Until) else Historically
                gap = self._window(
                    kind(left, Interval(0, interval.start)), sign, kind is not Always
                )
                return self._either([gap, self._window(formula, sign)], -sign)
            case Prefixed() | Infixed():
                return self._window(formula, sign)
        raise TypeError(formula)

    def aligned(self, formulas: Sequence[Formula], sign: float = 1.0) -> Stream:
        return Aligned([self.stream(formula, sign) for formula in formulas])

    def _window(self, formula: Prefixed | Infixed, sign: float, open_start: bool = False) -> Stream:
        start, end = formula.interval.start, formula.interval.end
        if isinstance(formula, Past | Since):
            start, end = -end, -start
        queue: type[PeakQueue | SinceQueue | UntilQueue]
        if isinstance(formula, Prefixed):
            operand = self.stream(formula.operand, sign)
            queue = PeakQueue
            sign = sign if isinstance(formula, Eventually | Once) else -sign
        elif isinstance(formula, Until):
            operand = self.aligned([formula.left, And(formula.operands)], sign)
            queue = UntilQueue
        else:
            operand = self.aligned(formula.operands, sign)
            queue = SinceQueue
        window = HeldWindow if self.held else SampledWindow
        return window(operand, queue(sign, self.enough, start > -inf), start, end, open_start)

    def _either(self, streams: Sequence[Stream], sign: float) -> Stream:
        if len(streams) == 1:
            return streams[0]
        half = len(streams) // 2
        halves = self._either(streams[:half], sign), self._either(streams[half:], sign)
        return Either(*halves, sign, self.enough)
