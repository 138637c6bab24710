"""The page of `monitor --report`: each clause and each signal over time."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.drawing.charts import Chart, Dots, Line, Mark, Span, drawable, extent, series
from stl_pi2.drawing.layout import figure, grid, section
from stl_pi2.drawing.page import folded, number, page, plain
from stl_pi2.drawing.palette import BAD, INK, NEUTRAL, colour_of
from stl_pi2.logic.formula import Until
from stl_pi2.logic.robustness import DecidedSignals
from stl_pi2.logic.terms import TIME
from stl_pi2.monitor.evaluation import variables_of
from stl_pi2.monitor.monitoring import ClauseScore, TraceScore
from stl_pi2.monitor.stretches import broken_samples, condition_of, stretches

_MOST_CHARTS = 48  # of clauses, and of signals
_MOST_LISTED = 5
_PIXELS = 400  # across a chart; stretches less than one apart are drawn as one
_LONGEST_FORMULA = 2000  # characters
_CLAUSE_NOTE = (
    "The weakest first. Dashed: the clause's robustness if it were scored from that moment; its "
    "left end is the verdict. Solid: the robustness of what it asks for. Flags, and windows with "
    "no sample, have infinite robustness, which is drawn at the edge."
)

Stretch = tuple[float, float]


def monitor_report_html(score: TraceScore) -> str:
    trace, name = score.evaluation.trace, score.evaluation.path.name
    shown = score.clauses[:_MOST_CHARTS]
    broken = [_broken(score, clause) for clause in shown]
    rows = [_clause_row(score, *pair) for pair in zip(shown, broken, strict=True)]
    used = [sorted(variables_of(clause.source.formula) - {TIME.name}) for clause in shown]
    signals = list(dict.fromkeys(signal for own in used for signal in own))[:_MOST_CHARTS]
    charts = []
    for signal in signals:
        own = [
            found
            for names, all_ in zip(used, broken, strict=True)
            if signal in names
            for found in all_
        ]
        curve = series(trace.times - trace.times[0], drawable(trace.variables[signal]), INK)
        charts.append(figure(_chart(score, signal, "value", [curve], own)))
    note = "Shaded where a clause that reads the signal is broken."
    if left_out := len(trace.variables.keys() - {TIME.name, *signals}):
        note += f" {left_out:,} more signals are not shown."
    body = (
        f"<h1>{plain(name)}</h1>{_verdict(score)}"
        + section("Clauses", _CLAUSE_NOTE, folded(rows, len(score.clauses), "clauses"))
        + section("Signals", note, grid(charts))
    )
    return page(f"{name}: {score.headline}", body)


def _verdict(score: TraceScore) -> str:
    trace, formula = score.evaluation.trace, str(score.evaluation.formula)
    formula = formula[:_LONGEST_FORMULA] + (" ..." if formula[_LONGEST_FORMULA:] else "")
    sentences = [f"Broken between two samples: {found}." for found in score.breaches[:_MOST_LISTED]]
    sentences.append(
        f"{score.samples:,} samples over {trace.times[-1] - trace.times[0]:.6g} s. The charts "
        f"count time from the first, which is at t = {trace.clock(0)} s."
    )
    sentences += [f"Warning: {warning}." for warning in score.warnings]
    return (
        f'<section class="verdict {"good" if score.satisfied else "bad"}">'
        f"<h2>{plain(score.headline)}</h2><p><code>{plain(formula)}</code></p>"
        f"{''.join(f'<p>{plain(sentence)}</p>' for sentence in sentences)}</section>"
    )


def _broken(score: TraceScore, clause: ClauseScore) -> list[Stretch]:
    whole = score.evaluation.trace
    times = clause.source.trace.times - whole.times[0]
    found = stretches(times, broken_samples(clause.source), joined=times[-1] / _PIXELS)
    instants = [breach.time - whole.origin - whole.times[0] for breach in clause.breaches]
    return found + [(instant, instant) for instant in instants]


def _clause_row(score: TraceScore, clause: ClauseScore, broken: list[Stretch]) -> str:
    source, formula = clause.source, clause.source.formula
    times = source.trace.times - score.evaluation.trace.times[0]
    asked = (
        {"left side": formula.left, "right side": formula.right}
        if isinstance(formula, Until)
        else {}
    )
    if condition_of(formula) is not formula:
        asked = {"what it asks for": condition_of(formula)}
    curves = [DecidedSignals.plain(source.signals.over_time(f)) for f in (formula, *asked.values())]
    edge = max(map(abs, extent(curves)))
    own, *parts = (np.where(np.isinf(y), np.copysign(edge, y), drawable(y)) for y in curves)
    marks: list[Mark] = [Line(times[[0, -1]], np.zeros(2), NEUTRAL)]
    for index, (label, values) in enumerate(zip(asked, parts, strict=True)):
        marks.append(series(times, values, colour_of(index), label))
    marks += [series(times, own, INK, "the clause", dashed=True), Dots(times[:1], own[:1], INK)]
    listed = ", ".join(map(_in_words, broken[:_MOST_LISTED])) + (
        ", ..." if broken[_MOST_LISTED:] else ""
    )
    where = f"<p>Broken {listed} after the first sample.</p>" if broken else ""
    holds = clause.satisfied and not clause.breaches
    return (
        f"<h3>{'Holds' if holds else 'Fails'}: robustness {number(clause.robustness)}"
        f"<code>{plain(clause.clause[:_LONGEST_FORMULA])}</code></h3>"
        f'<div class="grid">{figure(_chart(score, "", "robustness", marks, broken))}'
        f"<div><p>Set by {plain(clause.cause)}.</p>{where}</div></div>"
    )


def _in_words(stretch: Stretch) -> str:
    start, end = stretch
    return f"at {start:.6g} s" if start == end else f"from {start:.6g} to {end:.6g} s"


def _chart(
    score: TraceScore, title: str, y_label: str, marks: list[Mark], broken: list[Stretch]
) -> Chart:
    times = score.evaluation.trace.times
    heights: list[Array] = [mark.y for mark in marks if isinstance(mark, Line)]
    bounds = (*extent([times[[0, -1]] - times[0]], margin=0.01), *extent(heights))
    spans = [Span(start, end, BAD, "broken") for start, end in _united(broken)]
    return Chart(title, "time (s)", y_label, [*spans, *marks], bounds)


def _united(broken: list[Stretch]) -> list[Stretch]:
    united: list[Stretch] = []
    for start, end in sorted(broken):
        if united and start <= united[-1][1]:
            start, before = united.pop()
            end = max(end, before)
        united.append((start, end))
    return united
