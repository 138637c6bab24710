"""The report's charts as Matplotlib figures. Nothing here touches pyplot or needs a display."""

from __future__ import annotations

import dataclasses
import io
import textwrap
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Rectangle

from stl_pi2.drawing import run_charts
from stl_pi2.drawing.charts import Band, Chart, Dots, Line, Shape
from stl_pi2.errors import InputError, RunFault, suggest
from stl_pi2.files import write_atomically
from stl_pi2.results.run import Run

__all__ = ["plot", "save_plots"]

_FORMATS = ("png", "pdf", "svg")
_MOST_FUNNELS = 24  # a taller figure is of no use on a page or a screen


def plot(run: Run, name: str = "overview") -> Figure:
    """Return one figure: overview, map, funnels, convergence, inputs or margins."""
    if name not in _FIGURES:
        raise InputError(f"unknown plot '{name}'{suggest(name, _FIGURES)}")
    return _FIGURES[name](run)


def save_plots(run: Run, folder: str | PathLike[str], format: str = "png") -> list[Path]:
    """Write every figure as FOLDER/NAME.png, .pdf or .svg, and return the paths."""
    if format not in _FORMATS:
        raise InputError(f"unknown format '{format}'; choose from {', '.join(_FORMATS)}")
    paths = []
    for name in _FIGURES:
        content, path = io.BytesIO(), Path(folder, f"{name}.{format}")
        plot(run, name).savefig(content, format=format, dpi=130)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, content.getvalue())
        except OSError as error:
            raise RunFault(f"{path}: cannot be written: {error.strerror}") from None
        paths.append(path)
    return paths


def _overview(run: Run) -> Figure:
    """The map, beside the funnels of the tightest predicates."""
    figure, pairs = _blank(11, 5.2), run_charts.funnel_pairs(run, 3)
    grid = figure.add_gridspec(max(len(pairs), 1), 2)
    _draw(run_charts.map_chart(run), figure.add_subplot(grid[:, 0]))
    for row, pair in enumerate(pairs):
        x_label = pair.after.x_label if pair is pairs[-1] else ""
        chart = dataclasses.replace(pair.after, title=pair.label, x_label=x_label)
        _draw(chart, figure.add_subplot(grid[row, 1]), legend=pair is pairs[-1])
    return figure


def _funnels(run: Run) -> Figure:
    charts = [
        dataclasses.replace(chart, title=f"{chart.title}: {pair.label}")
        for pair in run_charts.funnel_pairs(run, _MOST_FUNNELS)
        for chart in (pair.before, pair.after)
    ]
    return _sheet(charts, 5.5, 2.2)


def _margins(run: Run) -> Figure:
    chart = run_charts.margin_chart(run)
    return _sheet([chart], 11, 1.2 + 0.35 * len(chart.rows))


_FIGURES: dict[str, Callable[[Run], Figure]] = {
    "overview": _overview,
    "map": lambda run: _sheet([run_charts.map_chart(run)], 6.5, 6.2),
    "funnels": _funnels,
    "convergence": lambda run: _sheet(run_charts.convergence_charts(run), 5.5, 3.2),
    "inputs": lambda run: _sheet(run_charts.input_charts(run), 5.5, 2.6),
    "margins": _margins,
}


def _blank(width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), constrained_layout=True)
    FigureCanvasAgg(figure)
    return figure


def _sheet(charts: list[Chart], width: float, height: float) -> Figure:
    """Lay charts out in two columns; the size is that of each, in inches."""
    columns, rows = 2 if len(charts) > 1 else 1, max(1, (len(charts) + 1) // 2)
    figure = _blank(columns * width, rows * height)
    grid = figure.add_gridspec(rows, columns)
    for index, chart in enumerate(charts):
        _draw(chart, figure.add_subplot(grid[divmod(index, columns)]))
    return figure


def _draw(chart: Chart, axes: Any, legend: bool = True) -> None:
    for mark in chart.marks:
        match mark:
            case Line(x, y, colour, label, True):
                axes.plot(x, y, "--", color=colour, label=label, linewidth=0.9, alpha=0.7)
            case Line(x, y, colour, label):
                axes.plot(x, y, color=colour, label=label, linewidth=1.7)
            case Dots(x, y, colour, hollow):
                axes.plot(x, y, "o", color=colour, mfc="white" if hollow else colour, ms=5)
            case Band(x, lower, upper, colour, label):
                fill = {"facecolor": colour + "38", "edgecolor": colour, "linewidth": 0.7}
                axes.fill_between(x, lower, upper, label=label, **fill)
            case Shape():
                _draw_shape(mark, chart, axes)
    axes.set(xlim=chart.bounds[:2], ylim=chart.bounds[2:], axisbelow=True)
    axes.set(xlabel=chart.x_label, ylabel=chart.y_label)
    axes.set_title(_shortened(chart.title, 60), loc="left", fontsize=10, fontweight="bold")
    axes.grid(color="#eceef1")
    if chart.is_map:
        axes.set_aspect("equal")
    if chart.rows:
        axes.set_yticks(range(len(chart.rows)))
        labels = [textwrap.fill(_shortened(row, 130), 70) for row in chart.rows]
        axes.set_yticklabels(labels, fontsize=8)
    if legend and axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8, loc="best")


def _draw_shape(shape: Shape, chart: Chart, axes: Any) -> None:
    left, right, bottom, top = shape.bounds
    width, height, middle = right - left, top - bottom, ((left + right) / 2, (bottom + top) / 2)
    style: dict[str, Any] = {"facecolor": shape.colour + "30", "edgecolor": shape.colour}
    axes.add_patch(
        Ellipse(middle, width, height, **style)
        if shape.rounded
        else Rectangle((left, bottom), width, height, **style)
    )
    if shape.name:
        roomy = min(width, height) > 0.15 * (chart.bounds[1] - chart.bounds[0])
        place, lift = (middle, -3) if roomy else ((middle[0], top), 4)
        font = {"ha": "center", "fontsize": 9, "color": shape.colour}
        axes.annotate(shape.name, place, (0, lift), textcoords="offset points", **font)


def _shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"
