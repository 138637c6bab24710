"""Scores a recording against a formula, and says which clause decides and where."""

from __future__ import annotations

import dataclasses
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stl_pi2.errors import InputError
from stl_pi2.logic.explanation import decider
from stl_pi2.logic.monitor_forms import Awaited
from stl_pi2.logic.robustness import DecidedSignals
from stl_pi2.monitor.between import breaches_of
from stl_pi2.monitor.doubts import doubts
from stl_pi2.monitor.evaluation import Clause, Evaluation, evaluate, place
from stl_pi2.monitor.trace import TraceOptions
from stl_pi2.scenario.loading import Scenario
from stl_pi2.scenario.safety import Breach

_SHOWN_CLAUSES = 10


@dataclass(frozen=True)
class ClauseScore:
    """`predicate`, `time` and `line` are None if no sample decides, and a bag has no lines.

    `time` is on the recording's own clock, and `clock` is the same to the last digit.
    """

    source: Clause
    robustness: float
    satisfied: bool
    predicate: str | None = None
    clock: str | None = None
    line: int | None = None
    breaches: tuple[Breach, ...] = ()  # between samples, if the formula holds at them

    @property
    def clause(self) -> str:
        return str(self.source.formula)

    @property
    def time(self) -> float | None:
        return None if self.clock is None else float(self.clock)

    def summary(self) -> dict[str, Any]:
        keys = ("clause", "robustness", "satisfied", "predicate", "time", "line")
        return {key: getattr(self, key) for key in keys}

    @property
    def cause(self) -> str:
        if self.predicate is None:
            return "a constant or an empty window"
        line = "" if self.line is None else f" (line {self.line})"
        return f"{self.predicate} at t = {self.clock} s{line}"

    def __str__(self) -> str:
        tie = "" if self.robustness else " and holds" if self.satisfied else " and fails"
        return f"'{self.clause}' has robustness {self.robustness:.6g}{tie}, set by {self.cause}"


@dataclass(frozen=True)
class TraceScore:
    evaluation: Evaluation
    clauses: list[ClauseScore]  # the weakest, which decides, first
    warnings: list[str]

    @property
    def breaches(self) -> list[Breach]:
        found = (breach for clause in self.clauses for breach in clause.breaches)
        return sorted(found, key=lambda breach: breach.robustness)

    @property
    def robustness(self) -> float:
        return self.clauses[0].robustness

    @property
    def samples(self) -> int:
        return len(self.evaluation.trace.times)

    @property
    def satisfied(self) -> bool:
        return self.clauses[0].satisfied and not self.breaches

    def summary(self) -> dict[str, Any]:
        """Return what --json prints."""
        return {
            "satisfied": self.satisfied,
            "formula": str(self.evaluation.formula),
            "robustness": self.robustness,
            "samples": self.samples,
            "clauses": [clause.summary() for clause in self.clauses],
            "breaches": [dataclasses.asdict(breach) for breach in self.breaches],
            "warnings": self.warnings,
        }

    @property
    def headline(self) -> str:
        outcome = "holds" if self.satisfied else "does NOT hold"
        where = " at the samples" if self.breaches else ""
        return f"The formula {outcome}: robustness {self.robustness:.6g}{where}."

    def __str__(self) -> str:
        lines = [self.headline]
        lines += [
            f"Broken between two samples: {found}." for found in self.breaches[:_SHOWN_CLAUSES]
        ]
        lines.append(f"Deciding clause: {self.clauses[0]}.")
        lines += [f"Then: {clause}." for clause in self.clauses[1:_SHOWN_CLAUSES]]
        if len(self.clauses) > _SHOWN_CLAUSES:
            lines.append(f"{len(self.clauses) - _SHOWN_CLAUSES} more are listed by --json.")
        return "\n".join(lines)


def score_trace(
    text: str, path: Path, scenario: Scenario | None = None, options: TraceOptions | None = None
) -> TraceScore:
    """With `scenario`, the formula may use its robots, regions and named parts, and `task`."""
    evaluation = evaluate(text, path, scenario, options)
    scores = [_scored(clause, path) for clause in evaluation.clauses]
    scores.sort(key=lambda score: (score.robustness, score.satisfied))
    problem = evaluation.problem
    if problem is not None and problem.between_samples and scores[0].satisfied:
        scores = [
            dataclasses.replace(score, breaches=tuple(breaches_of(score.source, problem)))
            for score in scores
        ]
    with_samples = [score.source for score in scores if score.predicate]
    broken = [score.source for score in scores if not score.satisfied]
    warnings = list(doubts(evaluation, with_samples, broken))
    warnings += [
        f"no sample decides '{score.clause}': a window holds none"
        for score in scores[:_SHOWN_CLAUSES]
        if score.predicate is None and not re.search(r"\b(true|false)\b", score.clause)
    ]
    return TraceScore(evaluation, scores, list(dict.fromkeys(warnings)))


def _scored(clause: Clause, path: Path) -> ClauseScore:
    decided = clause.signals.robustness(clause.formula)
    robustness, satisfied = float(DecidedSignals.plain(decided)), bool(decided > 0)
    found, trace = decider(clause.formula, clause.signals, 0), clause.trace
    if found is None:
        return ClauseScore(clause, robustness, satisfied)
    predicate, sample = found
    if isinstance(predicate, Awaited) and (satisfied or predicate.before is None):
        sample = max(sample, predicate.begins)
    if math.isnan(robustness):
        raise InputError(
            f"{place(path, trace, sample)}: '{predicate}' is not a number here, "
            f"as after 0/0 or the root of a negative value"
        )
    line = None if trace.lines is None else int(trace.lines[sample])
    return ClauseScore(clause, robustness, satisfied, str(predicate), trace.clock(sample), line)
