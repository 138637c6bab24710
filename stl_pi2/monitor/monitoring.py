"""Scores a recorded trace against a formula, and says which clause decides and where."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stl_pi2 import limits
from stl_pi2.errors import InputError
from stl_pi2.logic.explanation import ClauseMargin, clause_margins
from stl_pi2.logic.formula import Formula, Until, Windowed, look_ahead, predicates, walk
from stl_pi2.logic.grammar import FormulaError
from stl_pi2.logic.parser import Vocabulary, parse_formula
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.terms import in_order, variable
from stl_pi2.logic.timeline import timeline_of
from stl_pi2.monitor.trace import Trace, TraceFile
from stl_pi2.scenario.problem import Problem

_SHOWN_CLAUSES = 10


@dataclass(frozen=True)
class ClauseScore:
    """`time` is on the trace's own clock. The last three are None if no sample decides."""

    clause: str
    robustness: float
    predicate: str | None
    time: float | None
    line: int | None

    def __str__(self) -> str:
        cause = "a constant or an empty window"
        if self.predicate is not None:
            cause = f"{self.predicate} at t = {self.time:.15g} s (line {self.line})"
        return f"'{self.clause}' has robustness {self.robustness:.6g}, set by {cause}"


@dataclass(frozen=True)
class TraceScore:
    formula: str
    robustness: float
    samples: int
    clauses: list[ClauseScore]  # the weakest, which decides, first
    warnings: list[str]

    @property
    def satisfied(self) -> bool:
        return self.robustness >= 0

    def __str__(self) -> str:
        outcome = "holds" if self.satisfied else "does NOT hold"
        lines = [f"The formula {outcome}: robustness {self.robustness:.6g}."]
        lines.append(f"Deciding clause: {self.clauses[0]}.")
        lines += [f"Then: {clause}." for clause in self.clauses[1:_SHOWN_CLAUSES]]
        if len(self.clauses) > _SHOWN_CLAUSES:
            lines.append(f"{len(self.clauses) - _SHOWN_CLAUSES} more are listed by --json.")
        return "\n".join(lines)


def score_trace(text: str, path: Path, problem: Problem | None = None) -> TraceScore:
    """With `problem`, the formula may use its robots, regions and named parts, and `task`."""
    file = TraceFile(path)
    try:
        formula = parse_formula(text, _vocabulary(file.names, problem))
    except FormulaError as error:
        raise InputError(f"formula: {error}") from None
    terms = [predicate.term for predicate in predicates(formula)]
    names = sorted(set().union(*(term.variables for term in terms)))
    for name in names:
        if name not in file.names:
            raise InputError(f"{path}: the formula needs a column named '{name}'")
    if file.most_rows * (len(in_order(terms)) + formula.size) > limits.OPERATION_VALUES:
        raise InputError(
            f"{path}: rows × the formula's operations is past the limit of "
            f"{limits.OPERATION_VALUES:,}; monitor its clauses one at a time"
        )
    trace = file.read(names)
    signals = Signals.of(formula, trace.variables, timeline_of(trace.times))
    scores = [_placed(margin, signals, trace) for margin in clause_margins(formula, signals)]
    for score in scores:
        if math.isnan(score.robustness):
            raise InputError(
                f"{path}:{score.line}: '{score.predicate}' is not a number here, "
                f"as after 0/0 or the root of a negative value"
            )
    warnings = list(_doubts(formula, trace, scores))
    return TraceScore(str(formula), scores[0].robustness, len(trace.times), scores, warnings)


def _vocabulary(columns: Collection[str], problem: Problem | None) -> Vocabulary:
    """Columns NAME.x and NAME.y make a point, with or without a scenario."""
    stems = [name.removesuffix(".x") for name in columns if name.endswith(".x")]
    points = {
        stem: (variable(f"{stem}.x"), variable(f"{stem}.y"))
        for stem in stems
        if f"{stem}.y" in columns and stem not in columns
    }
    if problem is None:
        return Vocabulary(columns, points)
    known = problem.vocabulary
    task = {} if "task" in columns or "task" in known.points else {"task": problem.task}
    return Vocabulary(columns, {**points, **known.points}, known.regions, {**task, **known.parts})


def _placed(margin: ClauseMargin, signals: Signals, trace: Trace) -> ClauseScore:
    robustness = margin.robustness + 0.0  # turns -0.0 into 0.0
    if margin.time is None:
        return ClauseScore(margin.clause, robustness, None, None, None)
    times = signals.timeline.times
    row = int(np.searchsorted(times - times[0], margin.time))
    place = float(trace.times[row]), int(trace.lines[row])
    return ClauseScore(margin.clause, robustness, margin.predicate, *place)


def _doubts(formula: Formula, trace: Trace, scores: list[ClauseScore]) -> Iterator[str]:
    duration, ahead = float(trace.times[-1] - trace.times[0]), look_ahead(formula)
    open_ended = [
        max(map(look_ahead, node.operands))
        for node in walk(formula)
        if isinstance(node, Windowed | Until) and node.interval.end == math.inf
    ]
    if ahead > duration * (1 + 1e-9) + 2 * np.spacing(np.abs(trace.times).max()):
        yield (
            f"the formula looks {ahead:g} s ahead, past the end of the trace at {duration:g} s "
            f"from its start; its windows are cut there"
        )
    elif any(open_ended):
        yield (
            f"in its last {max(open_ended):g} s, the formula looks past the end of the trace; "
            f"its windows are cut there"
        )
    for score in scores[:_SHOWN_CLAUSES]:
        if score.predicate is None and not re.search(r"\b(true|false)\b", score.clause):
            yield f"no sample decides '{score.clause}': a window holds none"
