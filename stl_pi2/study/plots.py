"""Draws a study's plots. Lines are medians over the seeds, and bands span 10% to 90% of them."""

from __future__ import annotations

import dataclasses
import io
import warnings
from collections.abc import Callable, Iterable, Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stl_pi2.arrays import Array
from stl_pi2.drawing.plots import draw_chart
from stl_pi2.drawing.run_charts import episode_of
from stl_pi2.drawing.views import scene_charts
from stl_pi2.logic.printing import Function
from stl_pi2.study.plot_options import Plot, predicate_index
from stl_pi2.study.tables import CaseResults

_PANEL_INCHES = (4.2, 3.0)
_MOST_PANELS, _MOST_LEGEND_ENTRIES = 48, 12
_HUGE = 1e30  # stands in for a diverged run's infinity, which has no quantiles

Group = list[CaseResults]


def draw(plot: Plot, results: Sequence[CaseResults]) -> bytes:
    """Return a PNG. A plot of a single run has a panel for each case, and shows its first seed."""
    shown = [result for result in results if plot.shows(result.case)]
    axes = list(results[0].case.labels)
    varying = [axis for axis in axes if len({each.case.labels[axis] for each in shown}) > 1]
    splitting = varying if plot.kind in ("paths", "funnels") else plot.panels
    groups = _grouped(shown, [axis for axis in splitting if axis in varying])
    colour_axes = [axis for axis in varying if axis not in (*splitting, plot.x)]
    subjects = {"curve": plot.y, "history": plot.y, "funnels": plot.predicates}.get(plot.kind, [""])
    panels = [(subject, *group) for subject in subjects for group in groups.items()]
    hidden, panels = len(panels) - _MOST_PANELS, panels[:_MOST_PANELS]
    columns = len(groups) if 2 <= len(groups) <= 3 else max(min(2, len(panels)), 1)
    rows = max(-(-len(panels) // columns), 1)

    with matplotlib.rc_context({"font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        size = _PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows
        figure = Figure(figsize=size, constrained_layout=True)
        if hidden > 0:
            figure.suptitle(f"{hidden} more panels are left out; choose some with 'where'")
        explained: list[list[str]] = []
        for number, (subject, title, group) in enumerate(panels, 1):
            panel = figure.add_subplot(rows, columns, number, title=title)
            panel.grid(alpha=0.3)
            for index, (label, line) in enumerate(_grouped(group, colour_axes).items()):
                style = {"color": f"C{index % 10}", "label": label and f" {label}"}
                _KINDS[plot.kind](panel, plot, subject, line, style)
            _finish(panel, plot, group)
            labels = panel.get_legend_handles_labels()[1]
            if 0 < len(labels) <= _MOST_LEGEND_ENTRIES and labels not in explained:
                explained.append(labels)
                panel.legend(fontsize=8)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=100)
    return image.getvalue()


def _grouped(results: Iterable[CaseResults], axes: Sequence[str]) -> dict[str, Group]:
    """Group cases by their values on `axes`, under a caption."""
    groups: dict[str, Group] = {}
    for result in results:
        values = ((axis, result.case.labels[axis]) for axis in axes)
        words = (f"{axis} = {value}" if "." in axis else value for axis, value in values)
        groups.setdefault(_plain(", ".join(words)), []).append(result)
    return groups


def _plain(text: str) -> str:
    return text.replace("$", r"\$")  # Matplotlib would read it as mathematics


def _finish(panel: Axes, plot: Plot, group: Group) -> None:
    if plot.reference:
        values = [float(result.case.labels[plot.x]) for result in group]
        x = np.linspace(min(values), max(values), 200)
        for name, term in plot.reference.items():
            panel.plot(x, Function([term], ["x"])(x[None])[0], "k--", label=f" {_plain(name)}")
    if plot.range:
        panel.set_ylim(plot.range[0], plot.range[1])


def _band(panel: Axes, x: Array, samples: Sequence[Sequence[float]], style: dict) -> None:
    """`samples` has, for each x, the values of all seeds."""
    edges = np.full((3, len(x)), np.nan)
    for index, values in enumerate(samples):
        if len(values):
            edges[:, index] = np.quantile(np.clip(values, -_HUGE, _HUGE), [0.1, 0.5, 0.9])
    edges[np.abs(edges) > _HUGE / 1e6] = np.nan
    panel.plot(x, edges[1], marker="." if len(x) < 20 else "", **style)
    panel.fill_between(x, edges[0], edges[2], color=style["color"], alpha=0.2, linewidth=0)


def _curve(panel: Axes, plot: Plot, measure: str, line: Group, style: dict) -> None:
    line = sorted(line, key=lambda result: float(result.case.labels[plot.x]))
    x = np.array([float(result.case.labels[plot.x]) for result in line])
    _band(panel, x, [result.values(measure) for result in line], style)
    panel.set(xlabel=_plain(plot.x), ylabel=measure.replace("_", " "))


def _history(panel: Axes, plot: Plot, measure: str, line: Group, style: dict) -> None:
    """A run that has stopped keeps its last value."""
    column = 2 if measure == "cost" else 3
    histories = [outcome["history"] for result in line for outcome in result.finished]
    iterations = np.arange(max(map(len, histories), default=0))
    samples = [[rows[min(k, len(rows) - 1)][column] for rows in histories] for k in iterations]
    _band(panel, iterations, samples, style)
    panel.set(xlabel="iteration", ylabel=measure)


def _scatter(panel: Axes, plot: Plot, _: str, line: Group, style: dict) -> None:
    for result in line:
        panel.plot(result.values("robustness"), result.values("cost"), ".", **style)
    panel.set(xlabel="robustness", ylabel="cost")


def _samples(panel: Axes, plot: Plot, _: str, line: Group, style: dict) -> None:
    for result in line:
        samples = np.reshape(result.runs[0][1].get("samples", []), (-1, 3))
        _iteration, cost, robustness = samples[samples[:, 0] == plot.iteration].T
        panel.plot(robustness, cost, ".", alpha=0.7, **style)
    panel.set(xlabel=f"robustness of the samples of iteration {plot.iteration}", ylabel="cost")


def _paths(panel: Axes, plot: Plot, _: str, line: Group, style: dict) -> None:
    order, outcome = line[0].runs[0]
    problem = order.load().problem
    shown = None
    if "detail" in outcome:
        shown = episode_of(problem, np.array(outcome["detail"]["states"], dtype=float))
    charts = scene_charts(problem, shown)
    if charts and charts[0].is_map:
        draw_chart(dataclasses.replace(charts[0], title="", x_label="", y_label=""), panel, False)
    elif shown is not None:
        for name, values in zip(problem.state_names, shown.states.T, strict=True):
            panel.plot(shown.times, values, label=f" {name}")
    if shown is None:
        return
    panel.set_xlabel(f"cost {outcome['cost']:.3g}, robustness {outcome['robustness']:.3g}")


def _funnels(panel: Axes, plot: Plot, predicate: str, line: Group, style: dict) -> None:
    order, outcome = line[0].runs[0]
    if "detail" not in outcome:
        return
    problem = order.load().problem
    index = predicate_index(predicate, problem.predicate_labels)
    for prefix, dashes, when in (("first_", "--", "before"), ("", "-", "after")):
        states, inputs, lower = (
            outcome["detail"].get(prefix + name) for name in ("states", "inputs", "lower")
        )
        values = problem.predicate_values(np.array(states), inputs and np.array(inputs))
        for colour, curves, name in (("C0", values, "ρ"), ("C3", lower, "γ")):
            curve = _drawable(curves)[:, index]
            panel.plot(problem.grid.times, curve, dashes, color=colour, label=f"{name} {when}")
    panel.set(xlabel="time (s)", ylabel=_plain(predicate))


def _drawable(values: Array | list) -> Array:
    return np.where(np.abs(values) < _HUGE, values, np.nan)


_KINDS: dict[str, Callable[[Axes, Plot, str, Group, dict], None]] = {
    "curve": _curve,
    "history": _history,
    "scatter": _scatter,
    "samples": _samples,
    "paths": _paths,
    "funnels": _funnels,
}
