"""What each release listed keeps working. freeze_release.py made its archive, with that release."""

import functools
import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from freeze_release import (
    PAGES,
    RELEASES,
    RUNS,
    LatePlant,
    options_of,
    policy_samples,
    unpacked,
    wandering,
)

import stl_pi2
from stl_pi2.cli.main import main
from stl_pi2.job import Job, run_on_robot
from stl_pi2.results.plots import plot
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.simulation.simulator import Simulator
from stl_pi2.study.loading import load_studies
from stl_pi2.study.orders import Order

BLOCK = re.compile(r"(?:`([\w-]+\.(?:yaml|csv))`:\n\n)?^```(\w*)\n(.*?)^```", re.M | re.S)
WALKTHROUGHS = ("tutorial", "formulas", "maps", "monitor")
CARRIED_OVER = ("api", "tutorial")  # slow pages, whose examples need to run only once
FIRST, LATER = RELEASES[0], RELEASES[1:]


def read_json(path):
    return json.loads(path.read_text())


def of_each_release(names, argument="name"):
    """Run a test for each release and each of its `names(release)`."""
    cases = [(release, name) for release in RELEASES for name in names(release)]
    return pytest.mark.parametrize(("release", argument), cases, indirect=["release"])


def only_of(*releases):
    return pytest.mark.parametrize("release", releases, indirect=True)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    return {name: unpacked(name, tmp_path_factory.mktemp("release") / name) for name in RELEASES}


@pytest.fixture(params=RELEASES)
def release(request, folders):
    """The folder of a release's files, named after its version."""
    return folders[request.param]


@pytest.fixture
def facts(release):
    return read_json(release / "facts.json")


@pytest.mark.parametrize("page", CARRIED_OVER)
def test_the_next_release_has_these_examples_of_the_first(folders, page):
    first, later = (
        "".join(
            code for *_, code in BLOCK.findall((folders[name] / f"{page}.md").read_text("utf-8"))
        )
        for name in RELEASES[:2]
    )
    remaining = iter(later.splitlines())
    assert first and all(line in remaining for line in first.splitlines())


@pytest.mark.slow
@of_each_release(lambda v: [p for p in PAGES[v] if v != FIRST or p not in CARRIED_OVER], "page")
def test_the_examples_of_its_manual_work(release, page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for saved_map in release.glob("config/maps/*"):
        shutil.copy(saved_map, tmp_path)
    scope, text = {"__name__": "example"}, (release / f"{page}.md").read_text(encoding="utf-8")
    for name, language, code in BLOCK.findall(text):
        if name:
            Path(name).write_text(code, encoding="utf-8")
        if language == "python":
            exec(compile(code, page, "exec"), scope)
        elif language == "yaml" and re.search("^task:", code, re.M):
            parse_scenario(code, page)
        elif language == "yaml" and code.startswith("ros:") and "turtlebot" in code:
            parse_scenario((release / "config/turtlebot.yaml").read_text() + code, page)
        elif language == "yaml" and page == "studies":
            Path("study.yaml").write_text(code)
            assert load_studies("study.yaml")
        elif language == "text" and page in WALKTHROUGHS:
            assert code in capsys.readouterr().out
        elif page in WALKTHROUGHS:
            for command in re.findall("^stl-pi2 (.*)", code, re.M):
                assert main(shlex.split(command, comments=True)) == 0, command
    if page == "driving":
        assert "waited" in [event.kind for event in scope["driver"].events]
        assert np.hypot(*scope["state"] - [1.0, 3.5]) < 0.2  # in the goal of `simple`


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


@of_each_release(lambda version: [*RUNS[version], "transfer", *["cut_short"] * (version != FIRST)])
def test_its_run_folders_open_whole(release, facts, name):
    run, result = stl_pi2.load_run(release / name), read_json(release / name / "result.json")
    summary = json.loads(json.dumps(run.summary()))
    for key in result.keys() - {"clauses", "format"}:
        assert summary[key] == pytest.approx(result[key]), key
    for now, then in zip(summary["clauses"], result["clauses"], strict=True):
        assert {key: now[key] for key in ("robustness", "time")} == pytest.approx(
            {key: then[key] for key in ("robustness", "time")}
        )
    assert len(run.history) == len((release / name / "history.csv").read_text().splitlines()) - 1
    assert np.array(policy_samples(run)) == pytest.approx(np.array(facts["policies"][name]))


@of_each_release(lambda version: [name for name in RUNS[version] if name != "auto_noisy"])
def test_its_runs_replay_and_are_monitored(release, name, capsys):
    result = read_json(release / name / "result.json")
    plant = LatePlant() if result["engine"] == "plant" else None
    fresh = stl_pi2.replay(release / name, episodes=1, engine="numpy", plant=plant)
    assert fresh.mean_cost == pytest.approx(result["cost"])
    assert fresh.min_robustness_seen == pytest.approx(result["robustness"])
    main(["monitor", "task", str(release / name / "trajectory.csv"), "--json"])
    assert json.loads(capsys.readouterr().out)["robustness"] == pytest.approx(result["robustness"])


@of_each_release(lambda version: ["auto", "paper"] if version == FIRST else ["on_a_map"])
def test_its_runs_plot(release, name):
    run = stl_pi2.load_run(release / name)
    for chart in ("map", "funnels", "convergence", "inputs", "margins"):
        assert plot(run, chart).axes


def checkpoints_of(version):
    for name, recipe in RUNS[version].items():
        yield from [name, *(f"{name}_after_{stage}" for stage in recipe.stages)]


@of_each_release(checkpoints_of, "folder")
def test_its_checkpoints_resume(release, tmp_path, folder):
    name, _, stage = folder.partition("_after_")
    out = shutil.copytree(release / folder, tmp_path / "run")
    run = RUNS[release.name][name].learn(release, out=out, resume=True)
    then = stl_pi2.load_run(release / name)
    kept = int(stage) + 1 if stage else len(then.history)
    assert run.history[:kept] == then.history[:kept]
    if run.method == "paper":  # the published method does not change
        assert (run.cost, run.robustness) == pytest.approx((then.cost, then.robustness))
    else:
        assert then.satisfied and run.satisfied and run.cost <= 1.05 * then.cost
    assert stl_pi2.load_run(out).cost == pytest.approx(run.cost)


@only_of(*LATER)
def test_its_run_that_was_cut_short_resumes(release, tmp_path):
    out = shutil.copytree(release / "cut_short", tmp_path / "run")
    cut, whole = stl_pi2.load_run(out), stl_pi2.load_run(release / "own_model")
    run = RUNS[release.name]["own_model"].learn(release, out=out, resume=True)
    assert cut.cut_short and not run.cut_short
    assert run.history[: len(cut.history) - 1] == cut.history[:-1]
    assert run.satisfied and run.cost <= 1.05 * whole.cost
    assert stl_pi2.load_run(out).scenario.problem.stepping == "euler"


@only_of(*LATER)
def test_its_own_model_keeps_eulers_step_through_two_resumes(release, tmp_path):
    out = shutil.copytree(release / "own_model_after_1", tmp_path / "run")
    recipe = RUNS[release.name]["own_model"]
    assert recipe.learn(release, out=out, resume=True, time_limit=1e-6).cut_short
    run = recipe.learn(release, out=out, resume=True)
    x, v = run.verdict.states.T
    assert run.satisfied and np.diff(x) == pytest.approx(0.1 * v[:-1])


@only_of(*LATER)
@pytest.mark.parametrize("name", ["on_a_map", "own_model"])
def test_its_runs_are_driven(release, name, tmp_path):
    assert main(["replay", str(release / name), "--drive", "--out", str(tmp_path / "out")]) == 0


@only_of(*LATER)
def test_its_run_on_a_late_plant_is_driven_there(release):
    run, plant = stl_pi2.load_run(release / "on_a_plant"), LatePlant()
    options = {"period": 0, "delay": 0, "lag": 0, "finish_late": False, "background": False}
    driver = stl_pi2.Driver(run, **options)
    states, inputs = [plant.reset(0)], []
    for step in range(run.scenario.problem.steps):
        inputs.append(driver(0.1 * step, states[-1]))
        states.append(plant.step(inputs[-1]))
    assert run.scenario.problem.score(np.array(states), np.array(inputs))[1] > 0


@only_of(*LATER)
def test_the_driver_has_its_documented_members(release):
    run = stl_pi2.load_run(release / "on_a_plant")
    driver, start = stl_pi2.Driver(run, background=False), [0.0, 0.1]
    driver.start_from(start)
    driver(0.0, start)
    assert (driver.status, driver.lost, driver.finished) == ("driving", "", False)
    assert np.shape(driver.reference) == (2,) and 0 <= driver.progress < 1
    driver.pause()
    driver(0.1, start)
    assert driver.status == "paused"
    driver.resume()
    driver(0.2, start)
    (pause,) = (event for event in driver.events if event.kind == "paused")
    assert pause.start <= pause.end and hasattr(pause, "robots") and hasattr(pause, "detail")
    driver.close()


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
    assert "0 runs to do" in messages
    assert f"2 of those keep the results of release {release.name}" in messages
    assert (out / "results.csv").read_text() == (release / "study/results.csv").read_text()


@only_of(FIRST)
def test_its_studies_of_built_in_scenarios_keep_their_runs(release):
    for path in release.glob("config/*.yaml"):
        then, now = (Order.of(stl_pi2.load_scenario(source)) for source in (path, path.stem))
        assert then.first_release_key == now.first_release_key, path.stem


@only_of(FIRST)
def test_a_study_names_a_strict_predicate_as_it_was_printed(release, tmp_path):
    (tmp_path / "study.yaml").write_text(
        f"scenarios: {release / 'mixed.yaml'}\nset: {{task: always t.y > 0.5 and once}}\n"
        "plots: {f: {kind: funnels, predicates: [t.y >= 0.5, t.y > 0.5]}}"
    )
    (study,) = load_studies(str(tmp_path / "study.yaml"))
    assert study.plots["f"].predicates == ("t.y >= 0.5", "t.y > 0.5")


@pytest.mark.slow
@only_of(FIRST)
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
