"""`replay` with holds and pushes, and the benchmark's measure on a random task."""

import json

import pytest
from driving_cases import TEXTS

import stl_pi2
from benchmarks.driving import try_run
from benchmarks.random_tasks import random_task
from stl_pi2.cli.main import main
from stl_pi2.scenario.loading import parse_scenario


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("replay") / "run"
    stl_pi2.learn(parse_scenario(TEXTS["integrator"]), engine="numpy", out=out)
    return out


def test_a_disturbed_replay_saves_its_events_and_a_report(folder, tmp_path, capsys):
    disturbances = ["--hold", "bot,1,1", "--push", "bot,4,-0.3,-1"]
    assert main(["replay", str(folder), *disturbances, "--out", str(tmp_path), "--json"]) == 0
    result = json.loads((tmp_path / "result.json").read_text())
    assert result == json.loads(capsys.readouterr().out) and result["satisfied"]
    assert {"waited", "replanned"} <= {event["kind"] for event in result["events"]}
    assert "replanned" in (tmp_path / "report.html").read_text()


def test_a_late_episode_is_not_met_and_is_saved_whole(folder, tmp_path, capsys):
    late = ["--hold", "bot,2,7", "--finish-late", "--out", str(tmp_path)]
    assert main(["replay", str(folder), *late]) == 1
    assert "lost at" in capsys.readouterr().out
    assert float((tmp_path / "trajectory.csv").read_text().splitlines()[-1].split(",")[0]) > 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--hold", "bot,1"], "--hold takes ROBOT,START,SECONDS"),
        (["--hold", "bto,1,1"], "unknown robot 'bto'"),
        (["--hold", "bot,1,-1"], "a hold lasts more than 0 s"),
        (["--push", "bot,11,1,1"], "not within the horizon"),
        (["--push", "bot,1,1,1,1"], "up to 2 finite numbers, to add to bot.x, bot.y"),
        (["--push", "bot,1,x"], "--push takes"),
        (["--drive", "--episodes", "5"], "one episode"),
        (["--overwrite"], "only a driven episode is saved"),
    ],
)
def test_mistakes_are_named(folder, arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["replay", str(folder), *arguments]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_the_run_itself_is_never_overwritten(folder):
    assert main(["replay", str(folder), "--drive", "--out", str(folder), "--overwrite"]) == 2
    assert stl_pi2.load_run(folder).satisfied


@pytest.mark.slow
def test_a_random_task_stays_safe_and_is_met_where_it_can_be():
    """It has one robot of each model, and one of its holds is in a close pass."""
    trial = try_run(stl_pi2.learn(random_task(1006).scenario), 1006, count=4)
    assert trial.undisturbed_met and trial.excess <= 0.25
    assert not any(result.avoidable for result in trial.results)
    assert all(result.met for result in trial.results if result.could_be_met)
    assert sum(result.met for result in trial.results) >= 5
