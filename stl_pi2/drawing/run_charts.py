"""The charts of a run, each described once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.drawing.charts import (
    TIME_AXIS,
    Band,
    Chart,
    Dots,
    Line,
    Mark,
    Shape,
    drawable,
    extent,
    series,
    telling_samples,
    vertical_extent,
)
from stl_pi2.drawing.palette import BAD, FUNNEL, GOOD, INK, colour_of
from stl_pi2.drawing.scene import shown_states
from stl_pi2.drawing.views import Episode, scene_charts
from stl_pi2.guide.funnels import Funnels
from stl_pi2.logic.formula import predicates
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import variable
from stl_pi2.results.run import Run
from stl_pi2.results.verdict import Verdict
from stl_pi2.scenario.problem import Problem

MOST_ROWS = 100  # of predicates or clauses; the tightest are kept
_FEW_STEPS = 100  # up to here, it shows that an input is held for a whole step


@dataclass(frozen=True, eq=False)
class FunnelPair:
    """One predicate before and after learning."""

    label: str
    text: str
    before: Chart
    after: Chart


def episode_of(problem: Problem, states: Array) -> Episode:
    return Episode(shown_states(problem, states), (len(states) - 1) * problem.dt)


def scene_charts_of(run: Run) -> list[Chart]:
    problem = run.scenario.problem
    first, final = (episode_of(problem, verdict.states) for verdict in (run.first, run.verdict))
    return scene_charts(problem, final, [first])


def tightest_predicates(problem: Problem, verdict: Verdict) -> list[int]:
    """Return the predicates that decide a clause first, from the weakest clause on."""
    written = {predicate.text: predicate.term for predicate in predicates(problem.task)}
    deciding = (written.get(margin.predicate or "") for margin in verdict.clauses)
    rank = {term: place for place, term in enumerate(dict.fromkeys(deciding))}
    places = [  # a clause may name the predicate under a `not`
        rank.get(predicate.term, rank.get(-predicate.term, len(rank)))
        for predicate in problem.predicates
    ]
    return sorted(range(len(places)), key=places.__getitem__)


def funnel_pairs(run: Run, most: int = MOST_ROWS) -> list[FunnelPair]:
    problem = run.scenario.problem
    before, after = (
        drawable(problem.predicate_values(shown_states(problem, verdict.states), verdict.inputs))
        for verdict in (run.first, run.verdict)
    )
    return [
        FunnelPair(
            problem.predicate_labels[i],
            problem.predicates[i].text,
            predicate_chart("Before learning", problem, before, i, run.first_policy.funnels),
            predicate_chart("After learning", problem, after, i, run.policy.funnels),
        )
        for i in tightest_predicates(problem, run.verdict)[:most]
    ]


def predicate_chart(
    title: str, problem: Problem, values: Array, index: int, funnels: Funnels | None = None
) -> Chart:
    """Return one of `values` (samples, predicates) over time, in its funnel where that is on."""
    times = np.arange(len(values)) * problem.dt
    marks: list[Mark] = []
    if funnels is not None and funnels.active[:, index].any():
        on = funnels.active[:, index]
        lower, upper = (np.where(on, e[:, index], np.nan) for e in (funnels.lower, funnels.upper))
        kept = telling_samples(lower, upper)
        marks.append(Band(times[kept], lower[kept], upper[kept], FUNNEL, "funnel γ to Γ"))
    marks += [
        _level(0, times[-1], problem.min_robustness, "required"),
        series(times, values[:, index], colour_of(0), "ρ"),
    ]
    return Chart(title, TIME_AXIS, "robustness", marks, (0, times[-1], *vertical_extent(marks)))


def convergence_charts(run: Run) -> list[Chart]:
    episodes = np.array([record.episodes for record in run.history], dtype=float)
    left, right = extent([episodes, np.zeros(1)], 0.02)
    charts = []
    for name in ("cost", "robustness"):
        values = drawable(np.array([getattr(record, name) for record in run.history], dtype=float))
        marks: list[Mark] = [series(episodes, values, colour_of(0))]
        if len(values) <= 25:
            marks.append(Dots(episodes, values, colour_of(0)))
        if name == "robustness":
            marks.insert(0, _level(left, right, run.verdict.min_robustness, "required"))
        bounds = left, right, *vertical_extent(marks)
        charts.append(Chart(name.capitalize(), "episodes", name, marks, bounds))
    return charts


def input_charts(problem: Problem, applied: Array) -> list[Chart]:
    """Return one chart for each robot, with its inputs in percent of their limits."""
    times, charts = np.arange(len(applied) + 1) * problem.dt, []
    for robot, own in zip(problem.robots, problem.input_slices, strict=True):
        inputs, limits = drawable(applied[:, own]).T, robot.input_limits
        curves, levels = {}, set()
        for key, values, limit, (low, high) in zip(
            robot.input_keys, inputs, limits, robot.input_bounds, strict=True
        ):
            allowed = f"limit {limit:g}" if low == -high else f"{low:g} to {high:g}"
            curves[f"{key} ({allowed})"] = 100 * values / limit
            levels |= {100 * low / limit, 100 * high / limit}
        colours = [colour_of(index) for index in range(len(curves))] + [INK]
        for load, index in robot.input_loads([variable(key) for key in robot.input_keys]):
            if len(load.variables) > 1:
                size = Function([load], robot.input_keys)(inputs)[0]
                curves["magnitude"] = 100 * size / limits[index]
        marks: list[Mark] = [_level(0, times[-1], level) for level in sorted(levels)]
        for (label, values), colour in zip(curves.items(), colours, strict=False):
            held = np.repeat(times, 2)[1:-1], np.repeat(values, 2)
            x, y = held if len(applied) <= _FEW_STEPS else (times[:-1], values)
            marks.append(series(x, y, colour, label))
        bounds = 0, times[-1], *vertical_extent(marks)
        charts.append(Chart(robot.name, TIME_AXIS, "% of limit", marks, bounds))
    return charts


def margin_chart(verdict: Verdict) -> Chart:
    """Return a bar for each clause, the weakest on top; an infinite one reaches the edge."""
    clauses, required = verdict.clauses[:MOST_ROWS][::-1], verdict.min_robustness
    margins = np.array([clause.robustness - required for clause in clauses])
    left, right = extent([margins, np.zeros(1)])
    ends = np.clip(np.nan_to_num(margins, nan=left), left, right)
    marks: list[Mark] = [
        Shape((min(end, 0), max(end, 0), row - 0.3, row + 0.3), GOOD if end >= 0 else BAD)
        for row, end in enumerate(ends.tolist())
    ]
    bounds = left, right, -0.5, len(clauses) - 0.5
    marks.append(Line(np.zeros(2), np.array(bounds[2:]), INK))
    rows = tuple(clause.clause for clause in clauses)
    return Chart("Clause margins", "robustness − required", "", marks, bounds, rows=rows)


def _level(left: float, right: float, value: float, label: str = "") -> Line:
    return Line(np.array([left, right], dtype=float), np.full(2, value), BAD, label, dashed=True)
