import dataclasses
import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from report_page import Page
from sample_runs import KINDS, run_of, sample_run

from stl_pi2.drawing import run_charts, svg
from stl_pi2.drawing.charts import Band, extent, telling_samples
from stl_pi2.guide.funnels import Funnels


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_run_gives_a_whole_page_that_stands_alone(kind):
    run = sample_run(kind)
    page, problem = Page(run), run.scenario.problem
    assert ("The task is met" in page.text) == run.satisfied != ("is not met" in page.text)
    assert page.count("figure") == 3 + 2 * len(problem.predicates) + len(problem.robots)
    assert all(clause.clause in page.text for clause in run.verdict.clauses)
    assert len(page.animation["tracks"]) == page.count("g", "robot") == len(problem.robots)
    for _, attributes in page.tags:
        assert not {"src", "href"} & attributes.keys()
        assert not re.search(r"\b(nan|inf)\b|\d{12}", " ".join(filter(None, attributes.values())))
    assert len(page.html) < 1_500_000


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("met", "robustness 0.5, which meets the required 0.1"),
        ("failed", "less margin than was asked for"),
        ("failed", "set by inside(drone, goal) at t = 4 s"),
        ("diverged", "The plant diverged at t = 3.1 s"),
        ("infinite", "−∞"),
        ("noisy", "90.0% of 1000 fresh episodes"),
        ("on robots", "20 ran on the robots"),
        ("crowd", "63 more predicates"),
    ],
)
def test_the_verdict_is_in_words(kind, words):
    assert words in Page(sample_run(kind)).text


def test_a_run_that_was_cut_short_says_so():
    run = dataclasses.replace(sample_run("met"), cut_short="the time limit")
    assert "cut short by the time limit" in Page(run).text


def test_a_users_text_stays_text():
    hostile = "</title><script>alert(1)</script>\"'&amp;$name"
    run = run_of({"task": "always drone.x<rover.y + 9"})
    scenario = dataclasses.replace(run.scenario, name=hostile, text=hostile)
    clause = dataclasses.replace(run.verdict.clauses[0], clause=hostile, predicate=hostile)
    verdict = dataclasses.replace(run.verdict, clauses=[clause])
    page = Page(dataclasses.replace(run, scenario=scenario, verdict=verdict, engine=hostile))
    assert [tag for tag, _ in page.tags] == [tag for tag, _ in Page(run).tags]
    assert page.text.count(hostile) == 8 and "drone.x < rover.y + 9" in page.text


def test_the_animation_ends_in_the_goal_as_drawn():
    page = Page(sample_run("met"))
    goal = next(a["d"] for _, a in page.tags if a.get("class") == "area")
    corners = np.array(re.findall(r"-?\d+", goal), float).reshape(-1, 2).cumsum(axis=0) / 8
    low, high = corners.min(axis=0), corners.max(axis=0)
    assert (high - low)[0] == pytest.approx((high - low)[1], abs=0.3)
    assert page.animation["tracks"][0][-1][:2] == pytest.approx((low + high) / 2, abs=0.3)
    path = next(a["d"] for _, a in page.tags if a.get("class") == "line")
    end = np.array(re.findall(r"-?\d+", path.removesuffix("h0")), float).reshape(-1, 2).sum(axis=0)
    assert end / 8 == pytest.approx(page.animation["tracks"][0][-1][:2], abs=0.2)


def test_a_funnel_is_drawn_only_while_it_is_on():
    run = sample_run("met")
    lower = run.policy.funnels.lower
    upper = lower.copy()
    upper[5:10, 0] += 1
    upper[20:30, 0] += 1
    run = dataclasses.replace(
        run, policy=dataclasses.replace(run.policy, funnels=Funnels(lower, upper))
    )
    marks = [mark for pair in run_charts.funnel_pairs(run) for mark in pair.after.marks]
    (band,) = (mark for mark in marks if isinstance(mark, Band))
    assert np.flatnonzero(np.isfinite(band.lower)).tolist() == [*range(5, 10), *range(20, 30)]
    outlines = [
        a["d"].count("z") for tag, a in Page(run).tags if (tag, a.get("class")) == ("path", "band")
    ]
    assert outlines == [1, 2, 1, 1]


def test_charts_hold_the_runs_numbers():
    run = sample_run("met")
    pairs = run_charts.funnel_pairs(run)
    assert [pair.label for pair in pairs] == ["home", "rover.y >= 0.25", "outside(drone, wall)"]
    assert (pairs[0].before.marks[-1].y[-1], pairs[0].after.marks[-1].y[-1]) == (-3.5, 0.5)
    inputs = run_charts.input_charts(run.scenario.problem, run.verdict.inputs)
    drone, rover, _ = ({mark.label: mark.y[0] for mark in chart.marks} for chart in inputs)
    assert drone["magnitude"] == pytest.approx(50 * 2**0.5) and rover["omega (limit 5)"] == 50
    colours = {mark.name: mark.colour for mark in run_charts.scene_charts_of(run)[0].marks[:2]}
    assert colours == {"goal": run_charts.GOOD, "wall": run_charts.BAD}


def test_a_diverging_episode_does_not_dwarf_the_map():
    assert max(map(abs, run_charts.scene_charts_of(sample_run("diverged"))[0].bounds)) < 10


@given(st.integers(1, 12_000), st.integers(0, 99))
def test_thinning_keeps_the_ends_the_extremes_and_the_gaps(count, seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=count)
    gap = random.integers(count)
    values[gap] = np.nan
    kept = telling_samples(values)
    extremes = {np.argmin(np.nan_to_num(values, nan=9)), np.argmax(np.nan_to_num(values, nan=-9))}
    assert {0, count - 1, gap, *extremes} <= set(kept) and len(kept) < 410


@given(st.lists(st.floats(), max_size=3), st.integers(5, 10))
def test_any_values_get_an_axis_with_distinct_labels(values, most):
    low, high = extent([np.array(values)])
    labels = svg.ticks(low, high, most)
    assert low < high and 2 <= len(set(labels.values())) == len(labels) <= most + 1


def test_the_report_does_not_import_matplotlib():
    code = "import sys, stl_pi2.drawing.report; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
