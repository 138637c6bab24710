"""What the reports of a learnt run and of a driven episode have in common."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from stl_pi2.drawing import run_charts, svg
from stl_pi2.drawing.animation import CURSOR, animated
from stl_pi2.drawing.charts import Chart, Dots, Mark, Shape
from stl_pi2.drawing.page import filled, folded, number, page, plain
from stl_pi2.drawing.palette import BAD
from stl_pi2.drawing.scene import Scene
from stl_pi2.drawing.surroundings import Surroundings
from stl_pi2.drawing.views import Episode, Plane, planes_of, state_charts, view
from stl_pi2.results.verdict import Verdict
from stl_pi2.scenario.loading import Scenario

_STATES_BESIDE_THE_VERDICT = 2
_MOST_BREACHES = 5


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The top of a report, in plain text. `key` says what the solid and dashed lines are."""

    satisfied: bool
    headline: str
    sentences: list[str]
    facts: list[tuple[str, str]]
    key: str


def report_page(
    scenario: Scenario,
    summary: Summary,
    shown: Episode,
    dashed: Sequence[Episode],
    sections: Sequence[str],
    on_map: Callable[[Plane], list[Mark]],
    around: Surroundings | None = None,
) -> str:
    """Return the page. Every text of the user's is escaped, and none reaches the script."""
    around = around or Surroundings(scenario.problem)
    scene = around.scene()
    views = [with_marks(view(scene, p, shown, dashed), on_map(p)) for p in planes_of(scene)]
    views[:1] = [with_marks(above, around.overview(shown.end)) for above in views[:1]]
    animation = animated(scene, shown, views, around.moment)
    states = [figure(chart, CURSOR) for chart in state_charts(scenario.problem, shown, dashed)]
    first = animation.figures[:1]
    if not first:
        first, states = states[:_STATES_BESIDE_THE_VERDICT], states[_STATES_BESIDE_THE_VERDICT:]
    more = [section("From the side", "", grid(animation.figures[1:]))] if len(views) > 1 else []
    if states:
        more.append(section("States", "", grid(states)))
    body = filled(
        "report.html",
        name=plain(scenario.name),
        outcome="good" if summary.satisfied else "bad",
        headline=escape(summary.headline),
        verdict="".join(f"<p>{escape(sentence)}</p>" for sentence in summary.sentences),
        facts="".join(f"<div><dt>{k}</dt><dd>{escape(v)}</dd></div>" for k, v in summary.facts),
        scene="".join(first),
        key=f"{summary.key} {_scene_key(scene, around)}",
        sections="".join([*more, *sections]),
        scenario=escape(scenario.text),
        player=animation.script,
    )
    return page(f"{scenario.name}: {summary.headline}", body)


def _scene_key(scene: Scene, around: Surroundings) -> str:
    if not scene.bodies:
        return ""
    notes = ["Each robot goes from the ring to the dot."]
    if scene.zones:
        notes.append("Green regions are to be reached, and red ones avoided.")
    if any(zone.moves for zone in scene.zones) or any(body.radius for body in scene.bodies):
        notes.append("Faint outlines are later places, at equal steps of time.")
    if scene.walls is not None:
        notes.append("Grey is unknown, and counts as wall.")
    if around.environment.obstacles or around.environment.tracks:
        notes.append("Brown is what was really there.")
    if any(len(snapshot.tracks) for snapshot in around.snapshots):
        notes.append("A violet disc is a track, and its line the way that was predicted.")
    return " ".join(notes)


def with_marks(chart: Chart, marks: Sequence[Mark]) -> Chart:
    return dataclasses.replace(chart, marks=[*chart.marks, *marks])


def section(title: str, note: str, content: str) -> str:
    return f'\n<h2>{title}</h2><p class="note">{note}</p>{content}'


def grid(figures: Iterable[str]) -> str:
    return f'<div class="grid">{"".join(figures)}</div>'


def figure(chart: Chart, overlay: str = "", legend: bool = True, height: int = 200) -> str:
    return svg.figure(chart, svg.Frame(chart, 520, height), overlay, legend)


def scores_in_words(verdict: Verdict) -> list[str]:
    if math.isinf(verdict.cost):
        return ["A predicate or the cost is not a number somewhere along the episode."]
    failing = sum(not c.robustness >= verdict.min_robustness for c in verdict.clauses)
    sentences = [
        f"The episode shown has robustness {number(verdict.robustness, 6)}, "
        f"{'short of' if failing else 'which meets'} the required {verdict.min_robustness:g}"
        f"{' at the samples' if verdict.breaches else ''}."
    ]
    if verdict.breaches:
        broken = verdict.breaches[:_MOST_BREACHES]
        return sentences + [f"Broken between two samples: {breach}." for breach in broken]
    if failing and verdict.robustness > 0:
        sentences.append("The formula holds, but with less margin than was asked for.")
    weakest = "Weakest clause" if failing else "Tightest clause"
    counted = f" of the {failing} that fall short" if failing > 1 else ""
    return [*sentences, f"{weakest}{counted}: {verdict.clauses[0]}.", *verdict.warnings]


def breach_marks(verdict: Verdict, plane: Plane) -> list[Mark]:
    """Return a dot wherever a robot breaks a safety clause between two samples."""
    places = [(*place, 0.0)[:3] for breach in verdict.breaches for place in breach.places.values()]
    x, y = plane.of(np.reshape(places, (-1, 3))).T
    return [Dots(x, y, BAD, label="broken between samples")] if places else []


def inputs_section(charts: Iterable[Chart], origin: str) -> str:
    note = f"{origin} The dashed lines are the limits."
    return section("Inputs", note, grid(figure(chart, CURSOR) for chart in charts))


def clauses_section(verdict: Verdict) -> str:
    note = (
        "The task is all of these together, the weakest first. The margin is the robustness "
        "less the required value."
    )
    return section("Clauses", note, _clause_table(verdict))


def _clause_table(verdict: Verdict) -> str:
    chart = run_charts.margin_chart(verdict)
    left, right = chart.bounds[:2]
    bars = [mark for mark in chart.marks if isinstance(mark, Shape)][::-1]
    rows = []
    for clause, bar in zip(verdict.clauses, bars, strict=False):
        start, end, zero = (100 * (x - left) / (right - left) for x in (*bar.bounds[:2], 0))
        where = "a constant or an empty window"
        if clause.predicate is not None:
            where = (
                f"<code>{escape(clause.predicate)}</code> at t&nbsp;=&nbsp;{clause.time:.6g}&nbsp;s"
            )
        margin = clause.robustness - verdict.min_robustness
        rows.append(
            f"<tr><td><code>{escape(clause.clause)}</code><small>set by {where}</small></td>"
            f'<td class="number">{number(clause.robustness)}</td>'
            f'<td class="number" style="color:{bar.colour}">'
            f"{'+' if margin >= 0 else ''}{number(margin, 3)}</td>"
            f'<td><div class="bar"><i style="left:{start:.1f}%;width:{end - start:.1f}%;'
            f'background:{bar.colour}"></i><u style="left:{zero:.1f}%"></u></div></td></tr>'
        )
    head = (
        '<table><tr><th>Clause</th><th class="number">Robustness</th>'
        '<th class="number">Margin</th><th></th></tr>'
    )
    return folded(rows, len(verdict.clauses), "clauses", head, "</table>")
