"""report.html: one page that needs no other file, no network and no Matplotlib."""

from __future__ import annotations

import json
import math
from html import escape
from pathlib import Path
from string import Template

import numpy as np

from stl_pi2 import __version__
from stl_pi2.drawing import run_charts, svg
from stl_pi2.drawing.charts import Chart, Shape
from stl_pi2.results.run import Run
from stl_pi2.results.verdict import REQUIRED_SUCCESS_RATE

_ANIMATION_FRAMES = 400
_OPEN_ROWS = 12  # later ones are folded away
_CURSOR = '<line class="cursor" y2="100%"/>'


def report_html(run: Run) -> str:
    """Return the run's report. Every text of the user's is escaped, and none reaches the script."""
    template = Template(Path(__file__).with_suffix(".html").read_text(encoding="utf-8"))
    picture, animation = _animated_map(run)
    return template.substitute(
        name=escape(run.scenario.name.encode(errors="replace").decode()),
        outcome="good" if run.satisfied else "bad",
        headline=f"The task is {'met' if run.satisfied else 'not met'}",
        verdict="".join(f"<p>{escape(sentence)}</p>" for sentence in _verdict_in_words(run)),
        facts="".join(
            f"<div><dt>{key}</dt><dd>{escape(text)}</dd></div>" for key, text in _facts(run)
        ),
        map=picture,
        animation=animation,
        clauses=_clause_table(run),
        funnels=_funnels(run),
        convergence="".join(map(_figure, run_charts.convergence_charts(run))),
        inputs="".join(_figure(chart, _CURSOR) for chart in run_charts.input_charts(run)),
        scenario=escape(run.scenario.text),
        version=__version__,
    )


def _number(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return "not a number"
    return f"{value:.{digits}g}".replace("inf", "∞").replace("-", "−")


def _verdict_in_words(run: Run) -> list[str]:
    verdict, statistics = run.verdict, run.verdict.statistics
    sentences = []
    diverged = ~np.isfinite(verdict.states).all(axis=1)
    if diverged.any():
        time = diverged.argmax() * run.scenario.problem.dt
        sentences.append(
            f"The plant diverged at t = {time:g} s, so the episode has no score. The charts end "
            f"where it runs off. Check the plant's drift, or try a smaller dt."
        )
    elif math.isinf(verdict.cost):
        sentences.append("A predicate or the cost is not a number somewhere along the episode.")
    else:
        failing = sum(not c.robustness >= verdict.min_robustness for c in verdict.clauses)
        sentences.append(
            f"The episode shown has robustness {_number(verdict.robustness, 6)}, "
            f"{'short of' if failing else 'which meets'} the required {verdict.min_robustness:g}."
        )
        if failing and verdict.robustness > 0:
            sentences.append("The formula holds, but with less margin than was asked for.")
        weakest = "Weakest clause" if failing else "Tightest clause"
        counted = f" of the {failing} that fall short" if failing > 1 else ""
        sentences.append(f"{weakest}{counted}: {verdict.clauses[0]}.")
    if statistics is not None:
        sentences.insert(
            0,
            f"Episodes vary, so the verdict rests on many: {statistics}. At least "
            f"{REQUIRED_SUCCESS_RATE:.0%} must succeed. The least robustness seen is "
            f"{_number(statistics.min_robustness_seen)}.",
        )
    if run.robot_episodes:
        sentences.append(
            f"Of the {run.episodes:,} episodes, {run.robot_episodes:,} ran on the robots, "
            f"over cmd_vel and odom."
        )
    elif statistics is not None:
        sentences.append("The charts and the clause margins are of an episode without noise.")
    return sentences


def _facts(run: Run) -> list[tuple[str, str]]:
    statistics = run.verdict.statistics
    facts = [("Success rate", f"{statistics.success_rate:.1%}")] if statistics else []
    facts += [
        ("Robustness", _number(run.robustness)),
        ("Required", _number(run.verdict.min_robustness)),
        ("Cost", _number(run.cost)),
        ("Episodes", f"{run.episodes:,}"),
    ]
    if run.robot_episodes:
        facts.append(("On robots", f"{run.robot_episodes:,}"))
    return facts + [
        ("Time", f"{run.seconds:.1f} s"),
        ("Method", str(run.method)),
        ("Engine", str(run.engine)),
        ("Seed", str(run.seed)),
    ]


def _figure(chart: Chart, overlay: str = "", legend: bool = True, height: int = 200) -> str:
    return svg.figure(chart, svg.Frame(chart, 520, height), overlay, legend)


def _animated_map(run: Run) -> tuple[str, str]:
    """Return the map, and JSON with each robot's [x, y, heading] in pixels at each frame."""
    problem = run.scenario.problem
    chart = run_charts.map_chart(run)
    frame = svg.Frame(chart, 560, 560)
    samples = problem.grid.samples
    picked = np.linspace(0, samples - 1, min(samples, _ANIMATION_FRAMES)).round().astype(int)
    states = run_charts.shown_states(problem, run.verdict.states)[picked]
    markers, tracks = [], []
    for index, (robot, own) in enumerate(zip(problem.robots, problem.state_slices, strict=True)):
        state = dict(zip(robot.state_keys, states[:, own].T, strict=True))
        heading = -np.degrees(state.get("theta", np.zeros(len(picked))))
        poses = np.column_stack([frame.x(state["x"]), frame.y(state["y"]), heading])
        tracks.append(poses[np.isfinite(poses).all(axis=1)].round(1).tolist())
        body = '<path d="M11 0L-7 7L-3 0L-7 -7z"/>' if "theta" in state else '<circle r="7"/>'
        markers.append(f'<g class="robot" color="{run_charts.colour_of(index)}">{body}</g>')
    data = {"times": problem.grid.times[picked].tolist(), "tracks": tracks}
    return svg.figure(chart, frame, "".join(markers)), json.dumps(data, separators=(",", ":"))


def _clause_table(run: Run) -> str:
    chart = run_charts.margin_chart(run)
    left, right = chart.bounds[:2]
    bars = [mark for mark in chart.marks if isinstance(mark, Shape)][::-1]
    rows = []
    for clause, bar in zip(run.verdict.clauses, bars, strict=False):
        start, end, zero = (100 * (x - left) / (right - left) for x in (*bar.bounds[:2], 0))
        where = "a constant or an empty window"
        if clause.predicate is not None:
            where = (
                f"<code>{escape(clause.predicate)}</code> at t&nbsp;=&nbsp;{clause.time:.6g}&nbsp;s"
            )
        margin = clause.robustness - run.verdict.min_robustness
        rows.append(
            f"<tr><td><code>{escape(clause.clause)}</code><small>set by {where}</small></td>"
            f'<td class="number">{_number(clause.robustness)}</td>'
            f'<td class="number" style="color:{bar.colour}">'
            f"{'+' if margin >= 0 else ''}{_number(margin, 3)}</td>"
            f'<td><div class="bar"><i style="left:{start:.1f}%;width:{end - start:.1f}%;'
            f'background:{bar.colour}"></i><u style="left:{zero:.1f}%"></u></div></td></tr>'
        )
    head = (
        '<table><tr><th>Clause</th><th class="number">Robustness</th>'
        '<th class="number">Margin</th><th></th></tr>'
    )
    return _folded(rows, len(run.verdict.clauses), "clauses", head, "</table>")


def _funnels(run: Run) -> str:
    pairs = run_charts.funnel_pairs(run)
    rows = []
    for pair in pairs:
        meaning = f" <code>{escape(pair.text)}</code>" if pair.text != pair.label else ""
        before, after = (
            _figure(pair.before, "", False, 170),
            _figure(pair.after, _CURSOR, False, 170),
        )
        rows.append(
            f'<h3>{escape(pair.label)}{meaning}</h3><div class="grid">{before}{after}</div>'
        )
    legend = svg.keys([chart for pair in pairs for chart in (pair.before, pair.after)])
    return f"<p>{legend}</p>" + _folded(rows, len(run.scenario.problem.predicates), "predicates")


def _folded(rows: list[str], total: int, noun: str, head: str = "", foot: str = "") -> str:
    text = head + "".join(rows[:_OPEN_ROWS]) + foot
    if len(rows) > _OPEN_ROWS:
        text += (
            f"<details><summary>{len(rows) - _OPEN_ROWS} more {noun}</summary>"
            f"{head}{''.join(rows[_OPEN_ROWS:])}{foot}</details>"
        )
    if total > len(rows):
        text += f'<p class="note">{total - len(rows):,} more {noun} are not shown.</p>'
    return text
