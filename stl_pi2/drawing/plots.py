"""The report's charts as Matplotlib figures. Nothing here touches pyplot or needs a display."""

from __future__ import annotations

import dataclasses
import io
import textwrap
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon, Rectangle

from stl_pi2.drawing import run_charts
from stl_pi2.drawing.charts import (
    Area,
    Band,
    Chart,
    Discs,
    Dots,
    Image,
    Line,
    Mark,
    Shape,
    Span,
    label_place,
)
from stl_pi2.drawing.layout import with_marks
from stl_pi2.drawing.surroundings import Surroundings
from stl_pi2.drawing.views import planes_of, view
from stl_pi2.errors import InputError, RunFault, suggest
from stl_pi2.files import write_atomically
from stl_pi2.results.run import Run
from stl_pi2.scenario.loading import Scenario

FORMATS = ("png", "pdf", "svg")
_ROOM_FOR_A_NAME = 0.15  # of a map's width
_MOST_LEGEND_ENTRIES = 12  # more would cover the chart, and colours repeat by then
_MOST_FUNNELS = 24  # a taller figure is of no use on a page or a screen


def plot(run: Run, name: str = "overview") -> Figure:
    """Return one figure: overview, map, funnels, convergence, inputs or margins."""
    if name not in _FIGURES:
        raise InputError(f"unknown plot '{name}'{suggest(name, _FIGURES)}")
    return _FIGURES[name](run)


def save_plots(run: Run, folder: str | PathLike[str], format: str = "png") -> list[Path]:
    """Write every figure as FOLDER/NAME.png, .pdf or .svg, and return the paths."""
    if format not in FORMATS:
        raise InputError(f"unknown format '{format}'; choose from {', '.join(FORMATS)}")
    return [save_figure(plot(run, name), Path(folder, f"{name}.{format}")) for name in _FIGURES]


def save_scene(scenario: Scenario, path: Path) -> None:
    """Draw the regions, the map, the starts and what the plant holds, with axes for places."""
    if path.suffix[1:].lower() not in FORMATS:
        raise InputError(f"{path}: a plot's name ends in .png, .pdf or .svg")
    around = Surroundings(scenario.problem, scenario.plant.environment)
    scene = around.scene()
    charts = [view(scene, plane) for plane in planes_of(scene)]
    if not charts:
        raise InputError(f"{scenario.name}: there is no scene to plot: no robot has states x and y")
    charts[0] = with_marks(charts[0], around.overview(scene.horizon))
    if len(charts) == 1:
        charts = [dataclasses.replace(charts[0], title=scenario.name.replace("$", r"\$"))]
    figure = scene_sheet(charts, 10 if len(charts) == 1 else 6.5)
    for axes in figure.axes:
        axes.locator_params(nbins=16, steps=[1, 2, 5, 10])
        axes.minorticks_on()
        axes.grid(color="#d5d9df")
    save_figure(figure, path)


def save_figure(figure: Figure, path: Path) -> Path:
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=130)
    return write_picture(path, content.getvalue())


def write_picture(path: Path, content: bytes) -> Path:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
    except OSError as error:
        raise RunFault(f"{path}: cannot be written: {error.strerror}") from None
    return path


def scene_sheet(charts: list[Chart], width: float) -> Figure:
    if not charts[0].is_map:
        return _sheet(charts, 5.5, 2.6)
    flatness = max((c.bounds[3] - c.bounds[2]) / (c.bounds[1] - c.bounds[0]) for c in charts)
    return _sheet(charts, width, 0.3 + 0.9 * width * flatness)


def _overview(run: Run) -> Figure:
    """The map or the first states, beside the funnels of the tightest predicates."""
    figure, pairs = _blank(11, 5.2), run_charts.funnel_pairs(run, 3)
    grid = figure.add_gridspec(max(len(pairs), 1), 2)
    charts = run_charts.scene_charts_of(run)
    charts = charts[: 1 if charts[0].is_map else 4]
    column = grid[:, 0].subgridspec(len(charts), 1)
    for row, chart in enumerate(charts):
        draw_chart(chart, figure.add_subplot(column[row]))
    for row, pair in enumerate(pairs):
        x_label = pair.after.x_label if pair is pairs[-1] else ""
        chart = dataclasses.replace(pair.after, title=pair.label, x_label=x_label)
        draw_chart(chart, figure.add_subplot(grid[row, 1]), legend=pair is pairs[-1])
    return figure


def _funnels(run: Run) -> Figure:
    charts = [
        dataclasses.replace(chart, title=f"{chart.title}: {pair.label}")
        for pair in run_charts.funnel_pairs(run, _MOST_FUNNELS)
        for chart in (pair.before, pair.after)
    ]
    return _sheet(charts, 5.5, 2.2)


def _margins(run: Run) -> Figure:
    chart = run_charts.margin_chart(run.verdict)
    return _sheet([chart], 11, 1.2 + 0.35 * len(chart.rows))


_FIGURES: dict[str, Callable[[Run], Figure]] = {
    "overview": _overview,
    "map": lambda run: scene_sheet(run_charts.scene_charts_of(run), 6.5),
    "funnels": _funnels,
    "convergence": lambda run: _sheet(run_charts.convergence_charts(run), 5.5, 3.2),
    "inputs": lambda run: _sheet(
        run_charts.input_charts(run.scenario.problem, run.verdict.inputs), 5.5, 2.6
    ),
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
        draw_chart(chart, figure.add_subplot(grid[divmod(index, columns)]))
    return figure


def draw_marks(marks: Sequence[Mark], chart: Chart, axes: Any) -> None:
    for mark in marks:
        match mark:
            case Line(x, y, colour, label, True):
                axes.plot(x, y, "--", color=colour, label=label, linewidth=0.9, alpha=0.7)
            case Line(x, y, colour, label, highlight=True):
                axes.plot(x, y, color=colour, label=label, linewidth=8, alpha=0.4)
            case Line(x, y, colour, label):
                axes.plot(x, y, color=colour, label=label, linewidth=1.7)
            case Dots(x, y, colour, hollow):
                axes.plot(x, y, "o", color=colour, mfc="white" if hollow else colour, ms=5)
            case Discs(x, y, 0, colour, label):
                axes.plot(x, y, ".", color=colour, label=label, ms=4, mew=0, alpha=mark.opacity)
            case Discs(x, y, radius, colour):
                for centre in zip(x.tolist(), y.tolist(), strict=True):
                    axes.add_patch(Circle(centre, radius, fc=colour, alpha=mark.opacity))
            case Band(x, lower, upper, colour, label):
                fill = {"facecolor": colour + "38", "edgecolor": colour, "linewidth": 0.7}
                axes.fill_between(x, lower, upper, label=label, **fill)
            case Span(start, end, colour, label):
                axes.axvspan(start, end, color=colour, alpha=0.2, label=label)
            case Shape((left, right, bottom, top), colour):
                size = right - left, top - bottom
                axes.add_patch(Rectangle((left, bottom), *size, fc=colour + "30", ec=colour))
            case Area():
                _draw_area(mark, chart, axes)
            case Image(bounds, opacity, colour):
                pixels = np.empty((*opacity.shape, 4), dtype=np.uint8)
                pixels[..., :3], pixels[..., 3] = list(bytes.fromhex(colour[1:])), opacity
                axes.imshow(pixels, extent=bounds, zorder=0.6)  # over the grid, under the rest


def draw_chart(chart: Chart, axes: Any, legend: bool = True) -> None:
    draw_marks(chart.marks, chart, axes)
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
    if legend and 0 < len(axes.get_legend_handles_labels()[0]) <= _MOST_LEGEND_ENTRIES:
        axes.legend(fontsize=8, loc="best")


def _draw_area(area: Area, chart: Chart, axes: Any) -> None:
    face, edge = ("0c", "60") if area.faint else ("30", "ff")  # opacities
    axes.add_patch(Polygon(area.outline, fc=area.colour + face, ec=area.colour + edge))
    if area.name:
        room = _ROOM_FOR_A_NAME * (chart.bounds[1] - chart.bounds[0])
        place, inside = label_place(area, room, room)
        # Above a column there is only the title.
        inside |= place[1] > chart.bounds[3] - room / 8
        font = {"ha": "center", "fontsize": 9, "color": area.colour}
        axes.annotate(
            area.name, place, (0, -9 if inside else 4), textcoords="offset points", **font
        )


def _shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"
