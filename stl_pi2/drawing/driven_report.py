"""report.html of a driven episode: where it waited, was restrained or replanned."""

from __future__ import annotations

from collections import Counter
from html import escape

import numpy as np

from stl_pi2.drawing import layout, run_charts, svg
from stl_pi2.drawing.animation import CURSOR
from stl_pi2.drawing.charts import Chart, Line, Mark, Span, drawable
from stl_pi2.drawing.page import folded, number
from stl_pi2.drawing.palette import BAD, FUNNEL, NEUTRAL
from stl_pi2.drawing.scene import scene_of
from stl_pi2.drawing.surroundings import Surroundings, signal_charts
from stl_pi2.drawing.views import Episode, Plane
from stl_pi2.driving.events import Event
from stl_pi2.logic.readings import FAR
from stl_pi2.results.driven import DrivenEpisode

_COLOURS = {
    "waited": FUNNEL,
    "restrained": "#c026d3",
    "avoided": "#65a30d",
    "blocked": "#b45309",
    "replanned": "#0891b2",
    "paused": NEUTRAL,
    "lost": BAD,
}
_MOST_EVENTS, _MOST_PLANS, _MOST_PREDICATES = 200, 8, 24
_EVENTS_NOTE = (
    "Waited: the plan's clock slowed for a robot that was behind. Restrained: a command was "
    "changed to keep a safety clause. Replanned: a new plan was made from where the robots were. "
    "The colours mark the same times on the map and in the charts."
)
_PREDICATES_NOTE = (
    "The tightest first. A predicate needs to be above the required value only at the times that "
    "the task asks for it."
)


def driven_report_html(episode: DrivenEpisode) -> str:
    problem = episode.problem
    shown = Episode(drawable(episode.states), float(episode.times[-1]))
    events = episode.events[:_MOST_EVENTS]

    def shaded(chart: Chart, robot: str = "") -> Chart:
        own = [event for event in events if not robot or robot in (event.robots or [robot])]
        return layout.with_marks(chart, [Span(e.start, e.end, _COLOURS[e.kind]) for e in own])

    values = drawable(problem.predicate_values(shown.states, episode.inputs, episode.times))
    if episode.judged_by:  # the gap to an empty region would flatten the rest of its curve
        is_far = np.abs(values) > FAR / 2
        values[is_far & ~is_far.all(axis=0)] = np.nan
    tightest = run_charts.tightest_predicates(problem, episode.verdict)[:_MOST_PREDICATES]
    charts = [
        shaded(run_charts.predicate_chart(problem.predicate_labels[i], problem, values, i))
        for i in tightest
    ]
    predicates = layout.grid(layout.figure(chart, CURSOR, False, 170) for chart in charts)
    inputs = [shaded(c, c.title) for c in run_charts.input_charts(problem, episode.inputs)]
    sections = [
        layout.section("What happened", _EVENTS_NOTE, _event_table(episode)),
        "" if episode.stopped else layout.clauses_section(episode.verdict),
        layout.section("Predicates", _PREDICATES_NOTE, f"<p>{svg.keys(charts)}</p>{predicates}"),
        _signals_section(episode),
        layout.inputs_section(inputs, "As they were commanded."),
    ]

    def on_map(plane: Plane) -> list[Mark]:
        stretches = [mark for event in events for mark in _stretches(episode, event, plane)]
        return stretches + layout.breach_marks(episode.verdict, plane)

    return layout.report_page(
        episode.scenario,
        _summary(episode),
        shown=shown,
        dashed=_planned(episode),
        sections=sections,
        on_map=on_map,
        around=Surroundings.of(episode),
    )


def _signals_section(episode: DrivenEpisode) -> str:
    recorded = episode.sensed.series() if episode.sensed else []
    charts = signal_charts(episode.problem, recorded, float(episode.times[-1]))
    figures = layout.grid(layout.figure(chart, CURSOR, False, 140) for chart in charts)
    return layout.section("Signals", "As the Driver was told them.", figures) if charts else ""


def _planned(episode: DrivenEpisode) -> list[Episode]:
    """Return the first and last plan whole, and others while they held: many would look solid."""
    plans = [Episode(plan.states, plan.end, start=plan.start) for plan in episode.plans]
    for index in range(1, len(plans) - 1):
        plan = plans[index]
        times = plan.times[: max(2, int(np.sum(plan.times <= plans[index + 1].start)))]
        plans[index] = Episode(plan.states[: len(times)], float(times[-1]), start=plan.start)
    return [*plans[:1], *plans[1:][-_MOST_PLANS:]]


def _summary(episode: DrivenEpisode) -> layout.Summary:
    verdict, counts = episode.verdict, Counter(event.kind for event in episode.events)
    if episode.stopped:
        sentences, facts = [f"The episode was cut short, and has no score: {episode.stopped}."], []
    else:
        sentences = layout.scores_in_words(verdict)
        facts = [("Robustness", number(verdict.robustness)), ("Cost", number(verdict.cost))]
        sentences += [f"The task was {event}." for event in episode.events if event.kind == "lost"]
    sentences += filter(None, [episode.basis])
    measured = episode.times[np.isfinite(episode.states).all(axis=1)]
    facts += [
        ("Required", number(verdict.min_robustness)),
        ("Driven", f"{measured.max(initial=0):.4g} s"),
        ("Horizon", f"{episode.scenario.problem.horizon:g} s"),
    ]
    for kind in ("waited", "restrained", "avoided", "blocked", "paused"):
        if counts[kind]:
            facts.append((kind.capitalize(), f"{_duration(episode.events, kind):.1f} s"))
    if counts["replanned"]:
        facts.append(("Replans", str(counts["replanned"])))
    return layout.Summary(
        satisfied=episode.satisfied,
        headline=f"Driven: the task is {'met' if episode.satisfied else 'not met'}",
        sentences=sentences,
        facts=facts,
        key="Solid: as measured. Dashed: as planned.",
    )


def _duration(events: tuple[Event, ...], kind: str) -> float:
    """Return the time that events of a kind cover; those of different robots may overlap."""
    total = reached = 0.0
    for start, end in sorted((event.start, event.end) for event in events if event.kind == kind):
        total += max(end - max(start, reached), 0)
        reached = max(reached, end)
    return total


def _stretches(episode: DrivenEpisode, event: Event, plane: Plane) -> list[Mark]:
    """Return the part of each robot's path that an event covers."""
    problem = episode.scenario.problem
    last = max(int(np.isfinite(episode.states).all(axis=1).sum()) - 1, 0)
    first, end = (min(round(time / problem.dt), last) for time in (event.start, event.end))
    states = drawable(episode.states[first : end + 1])
    marks: list[Mark] = []
    for body in scene_of(problem).bodies:
        if not event.robots or body.name in event.robots:
            x, y = plane.of(body.places(states)).T
            marks.append(Line(x, y, _COLOURS[event.kind], event.kind, highlight=True))
    return marks


def _event_table(episode: DrivenEpisode) -> str:
    if not episode.events:
        return "<p>Nothing got in the way.</p>" if episode.plans else "<p>No record was kept.</p>"
    rows, whole = [], float(episode.times[-1])
    for event in episode.events[:_MOST_EVENTS]:
        colour, who = _COLOURS[event.kind], escape(", ".join(event.robots))
        left, right = (100 * min(time / whole, 1) for time in (event.start, event.end))
        rows.append(
            f'<tr><td><b style="color:{colour}">{event.kind}</b> {who}'
            f"<small>{escape(event.detail)}</small></td>"
            f'<td class="number">{event.start:.2f}</td><td class="number">{event.end:.2f}</td>'
            f'<td><div class="bar track"><i style="left:{left:.1f}%;width:{right - left:.1f}%;'
            f'background:{colour}"></i></div></td></tr>'
        )
    head = (
        '<table><tr><th>Event</th><th class="number">From (s)</th>'
        '<th class="number">To (s)</th><th></th></tr>'
    )
    return folded(rows, len(episode.events), "events", head, "</table>")
