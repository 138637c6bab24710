"""Says which predicate decides a formula's robustness, and when."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_pi2.logic.formula import (
    Always,
    And,
    Formula,
    Interval,
    Junction,
    Not,
    Predicate,
    Until,
    Windowed,
    clauses,
)
from stl_pi2.logic.robustness import Signals


@dataclass(frozen=True)
class ClauseMargin:
    """A clause's robustness, and the predicate and time (s from the start) that set it.

    `predicate` and `time` are None if a constant or an empty window decides.
    """

    clause: str
    robustness: float
    predicate: str | None
    time: float | None

    def __str__(self) -> str:
        where = (
            "set by a constant or an empty window"
            if self.predicate is None
            else f"set by {self.predicate} at t = {self.time:.6g} s"
        )
        return f"'{self.clause}' has robustness {self.robustness:.4g}, {where}"


def clause_margins(formula: Formula, signals: Signals) -> list[ClauseMargin]:
    """Explain each clause on a single trajectory, the weakest first."""
    times = signals.timeline.times
    margins = []
    for clause in clauses(formula):
        found = _decider(clause, signals, 0)
        where = (str(found[0]), float(times[found[1]] - times[0])) if found else (None, None)
        margins.append(ClauseMargin(str(clause), float(signals.robustness(clause)), *where))
    return sorted(margins, key=lambda margin: np.nan_to_num(margin.robustness, nan=-np.inf))


def _decider(formula: Formula, signals: Signals, now: int) -> tuple[Predicate, int] | None:
    match formula:
        case Predicate():
            return formula, now
        case Not(operand):
            return _decider(operand, signals, now)
        case Junction(parts):
            values = [signals.over_time(part, now + 1)[now] for part in parts]
            choose = np.argmin if isinstance(formula, And) else np.argmax
            return _decider(parts[choose(values)], signals, now)
        case Windowed(operand, interval):
            first, end = _span(signals, interval, now)
            if first < end:
                choose = np.argmin if isinstance(formula, Always) else np.argmax
                offset = int(choose(signals.over_time(operand, end)[first:]))
                return _decider(operand, signals, first + offset)
        case Until(left, right, interval):
            first, end = _span(signals, interval, now)
            if first < end:
                held = signals.over_time(left, end)[now:]
                so_far = np.minimum.accumulate(held)[first - now :]
                reached = signals.over_time(right, end)[first:]
                best = int(np.argmax(np.minimum(so_far, reached)))
                if not so_far[best] < reached[best] and not np.isnan(so_far[best]):
                    return _decider(right, signals, first + best)
                return _decider(left, signals, now + int(np.argmin(held[: first + best + 1 - now])))
    return None


def _span(signals: Signals, interval: Interval, now: int) -> tuple[int, int]:
    first, last = signals.timeline.window(interval)
    if isinstance(first, int):
        return now + first, min(now + int(last) + 1, signals.timeline.samples)
    return int(first[now]), int(np.asarray(last)[now]) + 1
