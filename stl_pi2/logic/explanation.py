"""Says which predicate decides a formula's robustness, and when."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_pi2.logic.formula import (
    And,
    Eventually,
    Formula,
    Interval,
    Junction,
    Not,
    Predicate,
    Prefixed,
    Until,
    clauses,
)
from stl_pi2.logic.monitor_forms import Once, Past, Since
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.timeline import Timeline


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
        found = decider(clause, signals, 0)
        where = (str(found[0]), float(times[found[1]] - times[0])) if found else (None, None)
        margins.append(ClauseMargin(str(clause), float(signals.robustness(clause)), *where))
    return sorted(margins, key=lambda margin: np.nan_to_num(margin.robustness, nan=-np.inf))


def decider(formula: Formula, signals: Signals, now: int) -> tuple[Predicate, int] | None:
    """Return the predicate and the sample that set the formula's robustness at sample `now`."""
    match formula:
        case Predicate():
            return formula, now
        case Not(operand):
            return decider(operand, signals, now)
        case Junction(parts):
            values = [signals.over_time(part, now + 1)[now] for part in parts]
            choose = np.argmin if isinstance(formula, And) else np.argmax
            return decider(parts[choose(values)], signals, now)
        case Prefixed(operand, interval):
            window = span_before if isinstance(formula, Past) else span
            first, end = window(signals.timeline, interval, now)
            if first < end:
                choose = np.argmax if isinstance(formula, Eventually | Once) else np.argmin
                offset = int(choose(signals.over_time(operand, end)[first:]))
                return decider(operand, signals, first + offset)
        case Until(left, right, interval):
            first, end = span(signals.timeline, interval, now)
            if first < end:
                held = signals.over_time(left, end)[now:]
                so_far = np.minimum.accumulate(held)[first - now :]
                reached = signals.over_time(right, end)[first:]
                best = int(np.argmax(np.minimum(so_far, reached)))
                if not so_far[best] < reached[best] and not np.isnan(so_far[best]):
                    return decider(right, signals, first + best)
                return decider(left, signals, now + int(np.argmin(held[: first + best + 1 - now])))
        case Since(left, right, interval):
            first, end = span_before(signals.timeline, interval, now)
            if first < end:
                held = np.append(signals.over_time(left, now + 1), np.inf)
                after = np.minimum.accumulate(held[::-1])[::-1][first + 1 : end + 1]
                reached = signals.over_time(right, end)[first:]
                best = int(np.argmax(np.minimum(after, reached)))
                if not after[best] < reached[best] and not np.isnan(after[best]):
                    return decider(right, signals, first + best)
                start = first + best + 1
                return decider(left, signals, start + int(np.argmin(held[start:])))
    return None


def span_before(timeline: Timeline, interval: Interval, now: int) -> tuple[int, int]:
    """As `span`, for a window in the past."""
    first, end = span(timeline.backwards(), interval, timeline.samples - 1 - now)
    return timeline.samples - end, timeline.samples - first


def span(timeline: Timeline, interval: Interval, now: int) -> tuple[int, int]:
    """Return the first sample in the window from sample `now`, and the one after its last."""
    first, last = timeline.window(interval)
    if isinstance(first, int):
        return now + first, min(now + int(last) + 1, timeline.samples)
    return int(first[now]), int(np.asarray(last)[now]) + 1
