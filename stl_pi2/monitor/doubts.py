"""Warnings about a verdict that the recording or the formula gives reason to doubt."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stl_pi2.logic.formula import Formula, Infixed, Prefixed, Until, Windowed, look_ahead, walk
from stl_pi2.logic.hopeless import hopeless_untils
from stl_pi2.logic.monitor_forms import Past, Since, split_text_test
from stl_pi2.monitor.evaluation import Clause, Evaluation
from stl_pi2.monitor.late_signals import LateSignals
from stl_pi2.monitor.trace import DROPOUT, JITTER, Trace, usual_step

_MUCH_OF_A_WINDOW = 0.25


@dataclass(frozen=True)
class _Window:
    """An operator is asked for up to `asked` s, and its windows reach from `first` to `last`."""

    node: Prefixed | Infixed
    asked: float
    first: float
    last: float


def doubts(
    evaluation: Evaluation, with_samples: list[Clause], broken: list[Clause]
) -> Iterator[str]:
    """`with_samples` are the clauses that are not warned of for an empty window already."""
    trace, formula = evaluation.trace, evaluation.formula
    yield from trace.warnings
    yield from hopeless_untils(formula)
    yield from _late_signal(evaluation, broken)
    yield from _cut_windows(evaluation)
    for window in _windows(formula):
        if isinstance(window.node, Past | Since) and window.asked <= 0:
            yield (
                f"'{window.node}' is scored at the first sample, which has no past; put it "
                f"under always or eventually"
            )
    if not trace.held:
        windows = [window for clause in with_samples for window in _windows(clause.formula)]
        yield from itertools.islice(_thin(trace, windows), 1)  # every clause would name one dropout


def _late_signal(evaluation: Evaluation, broken: list[Clause]) -> Iterator[str]:
    """In a bag nearly every topic begins a moment late, which matters only to a broken clause."""
    traces = {clause.trace: clause.trace.held * JITTER for clause in evaluation.clauses}
    traces |= {clause.trace: 0.0 for clause in broken}
    delays = [
        (delay, name)
        for trace, harmless in traces.items()
        for name, first in LateSignals(trace).begins.items()
        if (delay := trace.times[first] - trace.times[0]) >= harmless
    ]
    for delay, name in sorted(delays)[-1:]:
        yield (
            f"'{split_text_test(name)[0]}' has no value until {delay:.6g} s after the first "
            f"sample; before its first value, a signal breaks no 'always' and meets no "
            f"'eventually'; --start sets where time counts from"
        )


def _cut_windows(evaluation: Evaluation) -> Iterator[str]:
    episode, problem = evaluation.episode, evaluation.problem
    short = ""
    if episode is not None and problem is not None:
        duration = _duration(episode)
        if duration > problem.horizon + problem.dt:
            yield (
                f"all {duration:g} s of the trace are scored, though the task has only "
                f"{problem.horizon:g} s; --start and --end choose the episode"
            )
        if problem.horizon - problem.dt > _reach(episode):
            short = f"the trace ends after {duration:g} s of the task's {problem.horizon:g} s"
    aheads = [(look_ahead(clause.formula), clause.trace) for clause in evaluation.clauses]
    cut = [(ahead, _duration(trace)) for ahead, trace in aheads if ahead > _reach(trace)]
    open_ended = [
        max(map(look_ahead, node.operands))
        for node in walk(evaluation.formula)
        if isinstance(node, Windowed | Until) and node.interval.end == math.inf
    ]
    if cut:
        ahead, duration = max(cut)
        yield (
            f"the formula looks {ahead:g} s ahead, past the end of the trace at {duration:g} s "
            f"from its start; its windows are cut there"
        )
    elif short:
        yield short
    elif any(open_ended):
        yield (
            f"in its last {max(open_ended):g} s, the formula looks past the end of the trace; "
            f"its windows are cut there"
        )


def _duration(trace: Trace) -> float:
    return float(trace.times[-1] - trace.times[0])


def _reach(trace: Trace) -> float:
    """Return the duration, with the rounding error to forgive."""
    spacing = float(np.spacing(np.abs(trace.times[[0, -1]]).max()))
    return _duration(trace) * (1 + 1e-9) + 2 * spacing + trace.rounding


def _windows(formula: Formula, first: float = 0.0, last: float = 0.0) -> Iterator[_Window]:
    """Yield the temporal operators of a formula that is asked for from `first` to `last`."""
    if isinstance(formula, Prefixed | Infixed):
        start, end = formula.interval.start, formula.interval.end
        start = 0.0 if isinstance(formula, Infixed) else start  # the left side's
        asked = last
        if isinstance(formula, Past | Since):
            first, last = first - end, last - start
        else:
            first, last = first + start, last + end
        yield _Window(formula, asked, first, last)
    for operand in formula.operands:
        yield from _windows(operand, first, last)


def _thin(trace: Trace, windows: list[_Window]) -> Iterator[str]:
    """Yield a warning for each window that holds far fewer samples than it should."""
    times = trace.times - trace.times[0]
    steps = np.diff(times)
    if not steps.any():
        return
    median, usual = float(np.median(steps[steps > 0])), usual_step(times)
    long = np.flatnonzero(steps > DROPOUT * median)
    for window in windows:
        interval = window.node.interval
        width = interval.end - interval.start
        if 0 < width < min(median, usual) * (1 - 1e-6):
            yield (
                f"the samples are {median:.6g} s apart, so the window {interval} holds at most "
                f"one; check the unit of the time and of the interval"
            )
        missed = np.minimum(times[long + 1], window.last) - np.maximum(times[long], window.first)
        if len(long) and width > 0:
            least = min(DROPOUT * usual, _MUCH_OF_A_WINDOW * min(width, times[-1]))
            if missed.max() > max(least, DROPOUT * median):
                gap = long[missed.argmax()]
                yield (
                    f"a window of '{window.node}' holds far fewer samples than it should: there is "
                    f"none for {steps[gap]:.6g} s after t = {trace.clock(gap)} s, and they are "
                    f"usually {median:.3g} s apart"
                )
