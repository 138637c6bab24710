"""The charts of a run, each described once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.drawing.charts import (
    Band,
    Chart,
    Dots,
    Line,
    Mark,
    Shape,
    drawable,
    extent,
    telling_samples,
    vertical_extent,
)
from stl_pi2.guide.funnels import Funnels
from stl_pi2.logic.positive_form import negated
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import variable
from stl_pi2.results.run import Run
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.regions import Circle

GOOD, BAD, NEUTRAL, INK, FUNNEL = "#1a7f4b", "#c0392b", "#7a8594", "#1f2937", "#e69f00"
_PALETTE = (
    *("#0072b2", "#d55e00", "#8e44ad", "#009e73", "#cc79a7"),
    *("#8c564b", "#56b4e9", "#a8a200", "#222222", "#e7298a"),
)
_PATH_POINTS = 1000
_TIME = "time (s)"
MOST_ROWS = 100  # of predicates or clauses; the tightest are kept


@dataclass(frozen=True, eq=False)
class FunnelPair:
    """One predicate before and after learning."""

    label: str
    text: str
    before: Chart
    after: Chart


def colour_of(index: int) -> str:
    return _PALETTE[index % len(_PALETTE)]


def shown_states(problem: Problem, states: Array) -> Array:
    """Blank a diverging episode from where it runs off, since the rest would dwarf the start."""
    states = drawable(states)
    if np.isnan(states).any():
        reach = max(robot.reach(problem.horizon) for robot in problem.robots)
        columns = [part.start + axis for part in problem.state_slices for axis in (0, 1)]
        near = (np.abs(states - problem.start)[:, columns] <= 3 * reach).all(axis=1)
        states[~np.logical_and.accumulate(near)] = np.nan
    return states


def map_chart(run: Run) -> Chart:
    problem = run.scenario.problem
    marks: list[Mark] = [
        Shape(region.bounds, region_colour(problem, name), name, isinstance(region, Circle))
        for name, region in problem.regions.items()
    ]
    samples = problem.grid.samples
    picked = np.linspace(0, samples - 1, min(samples, _PATH_POINTS)).round().astype(int)
    first, final = (shown_states(problem, v.states)[picked] for v in (run.first, run.verdict))
    columns = np.array([part.start for part in problem.state_slices])
    for index, (robot, column) in enumerate(zip(problem.robots, columns, strict=True)):
        colour, (x, y) = colour_of(index), final[:, column : column + 2].T
        marks += [
            Line(first[:, column], first[:, column + 1], colour, dashed=True),
            Line(x, y, colour, robot.name),
            Dots(x[:1], y[:1], colour, hollow=True),
            Dots(x[-1:], y[-1:], colour),
        ]
    # The first attempt may have strayed far: it does not get to shrink the result.
    corners = np.array([region.bounds for region in problem.regions.values()]).reshape(-1, 4)
    ends = np.array(
        [
            extent([corners[:, :2], final[:, columns]], 0.08),
            extent([corners[:, 2:], final[:, columns + 1]], 0.08),
        ]
    )
    spans = ends[:, 1] - ends[:, 0]
    growth = np.maximum(np.array([1.0, 0.5]) * spans.max() - spans, 0) / 2  # no slivers
    (left, bottom), (right, top) = ends[:, 0] - growth, ends[:, 1] + growth
    return Chart("Trajectories", "x", "y", marks, (left, right, bottom, top), is_map=True)


def region_colour(problem: Problem, name: str) -> str:
    texts = [p.text for p in problem.predicates if p.text.endswith(f", {name})")]
    uses = {text.partition("(")[0] for text in texts}
    return GOOD if uses == {"inside"} else BAD if uses == {"outside"} else NEUTRAL


def funnel_pairs(run: Run, most: int = MOST_ROWS) -> list[FunnelPair]:
    """Return the predicates that decide a clause first, from the weakest clause on."""
    problem = run.scenario.problem
    before, after = (
        drawable(problem.predicate_values(shown_states(problem, verdict.states)))
        for verdict in (run.first, run.verdict)
    )
    rank: dict[str, int] = {}
    for margin in run.verdict.clauses:
        rank.setdefault(margin.predicate or "", len(rank))
    places = [  # a clause may name the predicate under a `not`
        rank.get(predicate.text, rank.get(negated(predicate).text, len(rank)))
        for predicate in problem.predicates
    ]
    order = sorted(range(len(places)), key=places.__getitem__)
    return [
        FunnelPair(
            problem.predicate_labels[i],
            problem.predicates[i].text,
            _funnel_chart("Before learning", problem, before[:, i], run.first_policy.funnels, i),
            _funnel_chart("After learning", problem, after[:, i], run.policy.funnels, i),
        )
        for i in order[:most]
    ]


def _funnel_chart(
    title: str, problem: Problem, values: Array, funnels: Funnels, index: int
) -> Chart:
    times = problem.grid.times
    lower, upper = funnels.lower[:, index], funnels.upper[:, index]
    active = upper > lower
    marks: list[Mark] = []
    if active.any():
        lower, upper = (np.where(active, edge, np.nan) for edge in (lower, upper))
        kept = telling_samples(lower, upper)
        marks.append(Band(times[kept], lower[kept], upper[kept], FUNNEL, "funnel γ to Γ"))
    marks += [
        _level(0, problem.horizon, problem.min_robustness, "required"),
        _series(times, values, _PALETTE[0], "ρ"),
    ]
    return Chart(title, _TIME, "robustness", marks, (0, problem.horizon, *vertical_extent(marks)))


def convergence_charts(run: Run) -> list[Chart]:
    episodes = np.array([record.episodes for record in run.history], dtype=float)
    left, right = extent([episodes, np.zeros(1)], 0.02)
    charts = []
    for name in ("cost", "robustness"):
        values = drawable(np.array([getattr(record, name) for record in run.history], dtype=float))
        marks: list[Mark] = [_series(episodes, values, _PALETTE[0])]
        if len(values) <= 25:
            marks.append(Dots(episodes, values, _PALETTE[0]))
        if name == "robustness":
            marks.insert(0, _level(left, right, run.verdict.min_robustness, "required"))
        bounds = left, right, *vertical_extent(marks)
        charts.append(Chart(name.capitalize(), "episodes", name, marks, bounds))
    return charts


def input_charts(run: Run) -> list[Chart]:
    """Return one chart for each robot, with its inputs in percent of their limits."""
    problem = run.scenario.problem
    times, charts = problem.grid.times, []
    for robot, own in zip(problem.robots, problem.input_slices, strict=True):
        inputs = drawable(run.verdict.inputs[:, own]).T
        limits = robot.input_limits
        curves = {
            f"{key} (limit {limit:g})": values / limit
            for key, limit, values in zip(robot.input_keys, limits, inputs, strict=True)
        }
        for load, index in robot.input_loads([variable(key) for key in robot.input_keys]):
            if len(load.variables) > 1:
                curves["magnitude"] = Function([load], robot.input_keys)(inputs)[0] / limits[index]
        marks: list[Mark] = [_level(0, problem.horizon, side) for side in (-100, 100)]
        for (label, values), colour in zip(curves.items(), (*_PALETTE[:2], INK), strict=False):
            # An input is held for a whole step, which shows when the steps are few.
            held = np.repeat(times, 2)[1:-1], np.repeat(100 * values, 2)
            x, y = held if problem.steps <= 100 else (times[:-1], 100 * values)
            marks.append(_series(x, y, colour, label))
        bounds = 0, problem.horizon, *vertical_extent(marks)
        charts.append(Chart(robot.name, _TIME, "% of limit", marks, bounds))
    return charts


def margin_chart(run: Run) -> Chart:
    """Return a bar for each clause, the weakest on top; an infinite one reaches the edge."""
    clauses, required = run.verdict.clauses[:MOST_ROWS][::-1], run.verdict.min_robustness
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


def _series(x: Array, y: Array, colour: str, label: str = "") -> Line:
    kept = telling_samples(y)
    return Line(x[kept], y[kept], colour, label)


def _level(left: float, right: float, value: float, label: str = "") -> Line:
    return Line(np.array([left, right], dtype=float), np.full(2, value), BAD, label, dashed=True)
