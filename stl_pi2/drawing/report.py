"""report.html of a learnt run."""

from __future__ import annotations

import functools
from html import escape

import numpy as np

from stl_pi2.drawing import layout, run_charts, svg
from stl_pi2.drawing.animation import CURSOR
from stl_pi2.drawing.layout import figure, grid, section
from stl_pi2.drawing.page import folded, number
from stl_pi2.results.run import Run
from stl_pi2.results.verdict import REQUIRED_SUCCESS_RATE

_FUNNEL_NOTE = (
    "The guide pushes each predicate's robustness ρ up, the harder the nearer it is to the "
    "funnel's lower edge. Where no funnel is drawn, it is off. Funnels act in the episodes of "
    "learning; the Driver follows the episode shown, and enforces the safety clauses instead. A "
    "predicate needs to be above the required value only at the times that the task asks for it."
)


def report_html(run: Run) -> str:
    problem, verdict = run.scenario.problem, run.verdict
    summary = layout.Summary(
        satisfied=run.satisfied,
        headline=f"The task is {'met' if run.satisfied else 'not met'}",
        sentences=_verdict_in_words(run),
        facts=_facts(run),
        key="Solid: the learned policy. Dashed: before learning.",
    )
    convergence = grid(map(figure, run_charts.convergence_charts(run)))
    inputs = run_charts.input_charts(problem, verdict.inputs)
    return layout.report_page(
        run.scenario,
        summary,
        shown=run_charts.episode_of(problem, verdict.states),
        dashed=[run_charts.episode_of(problem, run.first.states)],
        sections=[
            layout.clauses_section(verdict),
            section("Predicates in their funnels", _FUNNEL_NOTE, _funnels(run)),
            section(
                "Convergence", "The policy that the run held after each iteration.", convergence
            ),
            layout.inputs_section(inputs, "As the robots applied them."),
        ],
        on_map=functools.partial(layout.breach_marks, verdict),
    )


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
    else:
        sentences += layout.scores_in_words(verdict)
    if statistics is not None:
        sentences.insert(
            0,
            f"Episodes vary, so the verdict rests on many: {statistics}. At least "
            f"{REQUIRED_SUCCESS_RATE:.0%} must succeed. The least robustness seen is "
            f"{number(statistics.min_robustness_seen)}.",
        )
    if run.advice:
        sentences.append(run.advice)
    if run.cut_short:
        sentences.append(
            f"Learning was cut short by {run.cut_short}, so this is the best policy so far; "
            f"--resume continues."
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
        ("Robustness", number(run.robustness)),
        ("Required", number(run.verdict.min_robustness)),
        ("Cost", number(run.cost)),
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


def _funnels(run: Run) -> str:
    pairs = run_charts.funnel_pairs(run)
    rows = []
    for pair in pairs:
        meaning = f" <code>{escape(pair.text)}</code>" if pair.text != pair.label else ""
        before, after = (
            figure(pair.before, "", False, 170),
            figure(pair.after, CURSOR, False, 170),
        )
        rows.append(
            f'<h3>{escape(pair.label)}{meaning}</h3><div class="grid">{before}{after}</div>'
        )
    legend = svg.keys([chart for pair in pairs for chart in (pair.before, pair.after)])
    return f"<p>{legend}</p>" + folded(rows, len(run.scenario.problem.predicates), "predicates")
