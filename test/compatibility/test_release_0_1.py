"""What release 0.1.0 listed keeps working. freeze_release.py made the archive with that release."""

import functools
import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from freeze_release import PAGES, RUNS, options_of, unpacked, wandering

import stl_pi2
from stl_pi2.cli.main import main
from stl_pi2.job import Job, run_on_robot
from stl_pi2.results.plots import plot
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.simulation.simulator import Simulator
from stl_pi2.study.loading import load_studies
from stl_pi2.study.orders import Order

BLOCK = re.compile(r"(?:`([\w-]+\.(?:yaml|csv))`:\n\n)?^```(\w*)\n(.*?)^```", re.M | re.S)
FOLDERS = [*RUNS, "transfer"]


def read_json(path):
    return json.loads(path.read_text())


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return unpacked(tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="module")
def facts(release):
    return read_json(release / "facts.json")


@pytest.mark.slow
@pytest.mark.parametrize("page", [Path(page).name for page in PAGES])
def test_the_examples_of_its_manual_work(release, page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scope, walkthrough = {"__name__": "example"}, page in ("tutorial.md", "formulas.md")
    for name, language, code in BLOCK.findall((release / page).read_text(encoding="utf-8")):
        if name:
            Path(name).write_text(code, encoding="utf-8")
        if language == "python":
            exec(compile(code, page, "exec"), scope)
        elif language == "yaml" and re.search("^task:", code, re.M):
            parse_scenario(code, page)
        elif language == "yaml" and code.startswith("ros:"):
            parse_scenario((release / "config/turtlebot.yaml").read_text() + code, page)
        elif language == "yaml":
            Path("study.yaml").write_text(code)
            assert load_studies("study.yaml")
        elif language == "text":
            assert code in capsys.readouterr().out
        elif walkthrough:
            for command in re.findall("^stl-pi2 (.*)", code, re.M):
                assert main(shlex.split(command, comments=True)) == 0, command


def test_its_commands_options_and_python_names_exist(facts):
    for verb, options in facts["options"].items():
        assert set(options) <= set(options_of(verb)), verb
    assert all(getattr(stl_pi2, name) for name in facts["names"])


def test_its_scenarios_score_a_trajectory_as_they_did(release, facts):
    assert len(facts["scores"]) > 10
    for name, score in facts["scores"].items():
        problem = stl_pi2.load_scenario(release / name).problem
        assert problem.score(*wandering(problem)) == pytest.approx(score, rel=1e-9), name


def test_its_built_in_scenarios_and_studies_are_still_there(release):
    for path in release.glob("config/*.yaml"):
        assert stl_pi2.load_scenario(path.stem).name == path.stem
    assert load_studies(str(release / "config/studies/paper.yaml")) and load_studies("paper")


@pytest.mark.parametrize("name", FOLDERS)
def test_its_run_folders_open_whole(release, facts, name):
    run, result = stl_pi2.load_run(release / name), read_json(release / name / "result.json")
    summary = json.loads(json.dumps(run.summary()))
    for key in result.keys() - {"clauses", "format"}:
        assert summary[key] == pytest.approx(result[key]), key
    for now, then in zip(summary["clauses"], result["clauses"], strict=True):
        assert {key: now[key] for key in ("robustness", "time")} == pytest.approx(
            {key: then[key] for key in ("robustness", "time")}
        )
    assert len(run.history) == len((release / name / "history.csv").read_text().split()) - 1
    states = wandering(run.scenario.problem)[0]
    inputs = [run.policy(0.4 * k, 0.2 * states[2 * k]) for k in range(9)]
    assert np.array(inputs) == pytest.approx(np.array(facts["policies"][name]))


@pytest.mark.parametrize("name", ["auto", "paper"])
def test_its_runs_replay_plot_and_are_monitored(release, name, capsys):
    result = read_json(release / name / "result.json")
    fresh = stl_pi2.replay(release / name, episodes=1, engine="numpy")
    assert fresh.mean_cost == pytest.approx(result["cost"])
    assert fresh.min_robustness_seen == pytest.approx(result["robustness"])
    main(["monitor", "task", str(release / name / "trajectory.csv"), "--json"])
    assert json.loads(capsys.readouterr().out)["robustness"] == pytest.approx(result["robustness"])
    run = stl_pi2.load_run(release / name)
    for chart in ("map", "funnels", "convergence", "inputs", "margins"):
        assert plot(run, chart).axes


@pytest.mark.parametrize("stage", ["_after_0", "_after_1", "_after_2", ""])
@pytest.mark.parametrize("name", RUNS)
def test_its_checkpoints_resume(release, tmp_path, name, stage):
    method, overrides = RUNS[name]
    out = shutil.copytree(release / f"{name}{stage}", tmp_path / "run")
    scenario = stl_pi2.load_scenario(release / "mixed.yaml", overrides)
    run = stl_pi2.learn(scenario, method=method, engine="numpy", out=out, resume=True)
    then = stl_pi2.load_run(release / name)
    kept = int(stage[-1]) + 1 if stage else len(then.history)
    assert run.history[:kept] == then.history[:kept]
    if method == "paper":  # the published method does not change
        assert (run.cost, run.robustness) == pytest.approx((then.cost, then.robustness))
    else:
        assert then.satisfied and run.satisfied and run.cost <= 1.05 * then.cost
    assert stl_pi2.load_run(out).cost == pytest.approx(run.cost)


def test_learning_on_a_robot_resumes(release, tmp_path):
    out = shutil.copytree(release / "transfer_after_1", tmp_path / "run")
    start = stl_pi2.load_run(release / "auto")
    pulled = stl_pi2.load_scenario(release / "mixed.yaml", {"plant.drift.robots": [-0.05, 0]})
    robot = Simulator(pulled.problem, pulled.plant, "numpy")
    run = run_on_robot(Job(start.scenario, out=out, resume=True), start, robot)
    assert run.satisfied and run.history[:2] == stl_pi2.load_run(release / "transfer").history[:2]


def test_its_study_keeps_its_runs_under_a_later_version(release, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("stl_pi2.cli.study.__version__", "9.0.0")
    monkeypatch.setattr(Order, "of", functools.partial(Order.of, version="9.0.0"))
    out = shutil.copytree(release / "study", tmp_path / "study")
    assert main(["study", str(release / "study.yaml"), "--out", str(out), "--resume"]) == 0
    messages = capsys.readouterr().err
    assert "0 runs to do" in messages and "2 of those keep the results of release 0.1.0" in messages
    assert (out / "results.csv").read_text() == (release / "study/results.csv").read_text()


def test_its_studies_of_built_in_scenarios_keep_their_runs(release):
    for path in release.glob("config/*.yaml"):
        then, now = (Order.of(stl_pi2.load_scenario(source)) for source in (path, path.stem))
        assert then.first_release_key == now.first_release_key, path.stem


def test_a_study_names_a_strict_predicate_as_it_was_printed(release, tmp_path):
    (tmp_path / "study.yaml").write_text(
        f"scenarios: {release / 'mixed.yaml'}\nset: {{task: always t.y > 0.5 and once}}\n"
        "plots: {f: {kind: funnels, predicates: [t.y >= 0.5, t.y > 0.5]}}"
    )
    (study,) = load_studies(str(tmp_path / "study.yaml"))
    assert study.plots["f"].predicates == ("t.y >= 0.5", "t.y > 0.5")


@pytest.mark.slow
def test_its_study_resumes_without_repeating_a_run(release, tmp_path):
    out = shutil.copytree(release / "study", tmp_path / "study")
    first = (out / "journal.jsonl").read_text().splitlines(keepends=True)[0]
    (out / "journal.jsonl").write_text(first)
    flags = ["--out", str(out), "--resume", "--workers", "1"]
    assert main(["study", str(release / "study.yaml"), *flags]) == 0
    assert len((out / "journal.jsonl").read_text().splitlines()) == 2
    for table in ("results.csv", "history.csv", "summary.csv"):
        now, then = ((folder / table).read_text().split() for folder in (out, release / "study"))
        assert len(now) == len(then) and set(then[0].split(",")) <= set(now[0].split(","))
