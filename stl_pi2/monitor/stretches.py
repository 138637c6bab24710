"""When a clause is broken."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.explanation import span
from stl_pi2.logic.formula import Always, Eventually, Formula, Interval, Until
from stl_pi2.logic.timeline import Timeline
from stl_pi2.monitor.evaluation import Clause


def condition_of(formula: Formula) -> Formula:
    """Return what an `always` or `eventually` at the top asks for, or else the formula itself."""
    if isinstance(formula, Eventually):
        return formula.operand
    while isinstance(formula, Always):
        formula = formula.operand
    return formula


def broken_samples(clause: Clause) -> Array:
    """Mark the samples that break the clause.

    Under `always` they are those at which its condition fails. A failed `eventually` has its whole
    window, and so has a failed `until`, unless its left side fails there.
    """
    formula, signals, timeline = clause.formula, clause.signals, clause.signals.timeline
    asked = np.arange(timeline.samples) == 0
    if signals.robustness(formula) > 0:
        return np.zeros(timeline.samples, dtype=bool)
    if isinstance(formula, Eventually):
        return _covered(asked, formula.interval, timeline)
    if isinstance(formula, Until):
        first, end = span(timeline, formula.interval, 0)
        reached = np.flatnonzero(signals.over_time(formula.right)[first:end] > 0)
        if not len(reached):
            return _covered(asked, formula.interval, timeline)
        before = np.arange(timeline.samples) <= first + reached[0]
        return before & (signals.over_time(formula.left) < 0)
    while isinstance(formula, Always):
        asked = _covered(asked, formula.interval, timeline)
        formula = formula.operand
    return asked & (signals.over_time(formula) < 0)


def stretches(times: Array, marked: Array, joined: float = 0.0) -> list[tuple[float, float]]:
    """Return the first and last time of each run of marks. Runs within `joined` s become one."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    starts, ends = times[edges[::2]], times[edges[1::2] - 1]
    apart = starts[1:] - ends[:-1] > joined
    if not len(starts):
        return []
    starts, ends = starts[np.append(True, apart)], ends[np.append(apart, True)]
    return list(zip(starts.tolist(), ends.tolist(), strict=True))


def _covered(asked: Array, interval: Interval, timeline: Timeline) -> Array:
    """Mark the samples in the window of any sample that is `asked`."""
    count = timeline.samples
    first, last = timeline.window(interval)
    if isinstance(first, int):
        first, last = np.arange(count) + first, np.arange(count) + last
    opens, closes = np.asarray(first)[asked], np.asarray(last)[asked] + 1
    opens, closes = np.minimum(opens, count), np.clip(closes, np.minimum(opens, count), count)
    changes = np.bincount(opens, minlength=count + 1) - np.bincount(closes, minlength=count + 1)
    return np.cumsum(changes)[:count] > 0
