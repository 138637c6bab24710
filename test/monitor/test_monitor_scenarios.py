"""`monitor --scenario` on trajectories, and `--report`."""

import json
import re

import numpy as np
import pytest

from stl_pi2.errors import InputError
from stl_pi2.monitor.evaluation import evaluate
from stl_pi2.monitor.monitoring import score_trace
from stl_pi2.monitor.stretches import broken_samples, stretches
from stl_pi2.results.formats import trajectory_text
from stl_pi2.results.verdict import Verdict
from stl_pi2.scenario.loading import load_scenario, parse_scenario

WIDE = """
horizon: 2
dt: 0.25
models: {tank: {states: [level], inputs: {flow: [0.1, 2]}, rates: [flow]}}
robots:
  drone: {model: integrator, start: [0, 0, 1], max_speed: 9, radius: 0.1}
  bot: {model: unicycle, start: [3, 0, 0], max_speed: 9, max_turn_rate: 9, radius: 0.2}
  vat: {model: tank, start: [0]}
regions:
  ball: {sphere: {center: [1, 1, 2], radius: 0.5}}
  walker: {circle: {center: [5 + 0.3*t, 2], radius: 0.4}}
task: >
  eventually inside(drone, ball) and always all(clear(r, walker) for r in [drone, bot])
  and always vat.flow >= 0.2 and eventually vat.level > t
"""
FENCE = """
horizon: 3
dt: 1
robots: {bot: {model: integrator, start: [0, 0], max_speed: 9}}
regions: {fence: {box: {x: [1.4, 1.6], y: [-1, 1]}}}
task: always outside(bot, fence)
"""
THROUGH = "t,bot.x,bot.y\n10,0,0\n10.5,1,0\n12.5,2,0\n13,3,0\n"


@pytest.mark.parametrize("scenario", [parse_scenario(WIDE), load_scenario("two_rooms")])
def test_a_trajectory_scores_as_its_verdict(saved, scenario):
    problem, random = scenario.problem, np.random.default_rng(0)
    states = problem.start + random.normal(0, 0.3, (problem.grid.samples, len(problem.start)))
    inputs = random.uniform(0.5, 1, (problem.steps, len(problem.input_names)))
    score = score_trace("task", saved(trajectory_text(problem, states, inputs)), scenario)
    assert {c.clause: c.robustness for c in score.clauses} == pytest.approx(
        {c.clause: c.robustness for c in Verdict.of(problem, states, inputs).clauses}
    )


def test_a_route_through_a_fence_between_samples_does_not_hold(saved, monitor):
    scenario, trace = saved(FENCE, "fence.yaml"), saved(THROUGH)
    status, out, _ = monitor("task", trace, "--scenario", scenario, "--json")
    result = json.loads(out)
    assert status == 1 and result["robustness"] == pytest.approx(0.4)
    (breach,) = result["breaches"]
    assert (breach["robustness"], breach["time"]) == pytest.approx((-0.1, 11.5))
    assert breach["places"] == {"bot": [1.5, 0]}
    assert "Broken between two samples" in monitor("task", trace, "--scenario", scenario)[1]
    loose = saved(FENCE + "between_samples: false", "loose.yaml")
    assert monitor("task", trace, "--scenario", loose)[0] == 0


@pytest.mark.parametrize(
    ("formula", "holds"),
    [
        ("always[0,0.5] outside(bot, fence)", True),
        ("always[2.5,3] outside(bot, fence)", True),
        ("always[0.5,2.5] not inside(bot, fence)", False),
        ("outside(bot, fence) until bot.x >= 1", True),
        ("outside(bot, fence) until not bot.x <= 1", False),
    ],
)
def test_the_check_between_samples_keeps_to_the_clauses_time(saved, formula, holds):
    assert score_trace(formula, saved(THROUGH), parse_scenario(FENCE)).satisfied == holds


@pytest.mark.parametrize(
    ("formula", "broken"),
    [
        ("always x < 1", [(1, 2), (5, 5)]),
        ("always[2,4] x <= 0", [(2, 2)]),
        ("always[0,1] always[2,4] x < 1", [(2, 2), (5, 5)]),
        ("always (x > 0 -> eventually[0,1] x == 0)", [(1, 1)]),
        ("eventually[3,4] x > 0", [(3, 4)]),
        ("x < 1 until t >= 4", [(1, 2)]),
        ("x > 0", [(0, 0)]),
        ("eventually x > 0", []),
    ],
)
@pytest.mark.parametrize("last", [6, 5.5], ids=["even", "irregular"])
def test_the_stretches_that_break_a_clause(saved, formula, broken, last):
    path = saved(f"t,x\n0,0\n1,1\n2,3\n3,0\n4,0\n5,1\n{last},0\n")
    (clause,) = score_trace(formula, path).evaluation.clauses
    assert stretches(clause.trace.times, broken_samples(clause)) == broken


def test_the_report_shows_signals_clauses_and_stretches(saved, monitor, tmp_path):
    path = saved("t,x,ok,<b>\n10,0,true,1\n11,2,true,1\n12,3,true,1\n13,0,false,1\n", "<i>.csv")
    formula = "always x <= 1 and eventually not ok and b > 0 until x > 2"
    assert monitor(formula, path, "--report", tmp_path / "r.html")[0] == 1
    html = (tmp_path / "r.html").read_text()
    assert "does NOT hold" in html and "Broken from 1 to 2 s" in html
    assert re.findall("<figcaption><b>(.*?)</b>", html) == ["", "", "", "x", "b", "ok"]
    assert html.count('class="span"') == 2 and "<i>.csv" not in html and "nan" not in html


def test_a_report_of_a_long_noisy_trace_stays_small(saved, monitor, tmp_path):
    x = np.random.default_rng(0).normal(size=20_000).tolist()
    path = saved("t,x\n" + "".join(f"{k / 100},{value}\n" for k, value in enumerate(x)))
    assert monitor("always x < 2", path, "--report", tmp_path / "r.html")[0] == 1
    assert (tmp_path / "r.html").stat().st_size < 100_000


def test_a_report_never_replaces_a_recording(saved, monitor, tmp_path):
    path = saved("t,x\n0,1\n")
    for target in (path, tmp_path / "none" / "r.html"):
        assert monitor("x > 0", path, "--report", target)[:2] == (2, "")
    assert path.read_text() == "t,x\n0,1\n"


def test_an_episode_that_finished_late_does_not_meet_its_task(saved, monitor):
    scenario = saved(FENCE.replace("always outside", "eventually inside"), "scenario.yaml")
    rows = "t,bot.x,bot.y\n" + "".join(f"{k},{0.3 * k},0\n" for k in range(6))
    status, out, _ = monitor("task", saved(rows, "trajectory.csv"), "--json")
    assert status == 1 and json.loads(out)["robustness"] == pytest.approx(-0.5)
    status, _, err = monitor("task", saved(rows), "--scenario", scenario)
    assert status == 0 and "the task has only 3 s" in err


def test_an_until_that_a_flag_ends_is_checked_between_samples(saved):
    path = saved("t,bot.x,bot.y,done\n0,0,0,0\n1,1,0,0\n2,2,0,1")
    score = score_trace("outside(bot, fence) until done", path, parse_scenario(FENCE))
    assert score.robustness > 0 and not score.satisfied


def test_what_only_sensors_knew_is_never_taken_to_hold(tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text("t,cart.x,cart.y,cart.theta,cart.v\n0,1,2,0,0\n1,1,2,0,0\n")
    lobby = load_scenario("lobby")
    assert (
        "leaves out what it says of clutter, people"
        in evaluate("task", trace, lobby).trace.warnings[-1]
    )
    with pytest.raises(InputError, match="people"):
        evaluate("always clear(cart, people)", trace, lobby)
