"""`replay` plays what the plant holds through sensors, and judges by the truth."""

import json

import numpy as np
import PIL.Image
import pytest
from sample_surroundings import learnt, scenario_with

import stl_pi2
from stl_pi2.cli.main import main
from stl_pi2.replaying import drive_simulated
from stl_pi2.scenario.assignments import rewired

IN_THE_WAY = {"plant.obstacles.crate.box": "{x: [1.9, 2.1], y: [-3, 3]}"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("surroundings")
    (root / "walks.csv").write_text("t,person,x,y\n2,ann,0,-2\n6,ann,4,-2\n")
    scenario = scenario_with({"plant.tracks.people": "walks.csv"}, root / "trip.yaml")
    stl_pi2.learn(scenario, out=root / "run")
    (root / "walks.csv").unlink()
    return root / "run"


def test_the_learner_knows_nothing_of_it():
    blocked = stl_pi2.learn(scenario_with(IN_THE_WAY))
    assert np.array_equal(blocked.verdict.states, learnt().verdict.states)
    assert "with nothing sensed" in str(blocked)


def test_the_driver_is_told_what_the_sensors_report():
    episode = drive_simulated(learnt())
    at = {round(snapshot.time, 1): snapshot for snapshot in episode.sensed.snapshots}
    assert episode.satisfied and episode.judged_by == "truth"
    assert not len(at[1.8].tracks) and not len(at[6.2].tracks)
    assert at[5.0].tracks == pytest.approx(np.array([[3, -2, 1, 0, 0.25]]))
    assert [at[time].signals["alarm"] for time in (2.8, 3.0, 3.8, 4.0)] == [0, 1, 1, 0]
    x, y = at[8.0].points.T
    assert len(x) > 20 and np.abs(np.maximum(abs(x - 2) - 0.5, abs(y - 1.75) - 0.25)).max() < 1e-9


def test_what_the_lidar_misses_is_hit_and_counts():
    blind = scenario_with(IN_THE_WAY | {"plant.lidar.rate": 0.01, "plant.lidar.range": 1})
    episode = drive_simulated(learnt(), scenario=blind)
    assert not any(len(snapshot.points) for snapshot in episode.sensed.snapshots)
    assert not episode.satisfied
    assert episode.verdict.clauses[0].clause == "always clear(bot, clutter)"


def test_the_command_saves_the_readings_a_report_and_an_animation(folder, tmp_path, capsys):
    out, gif = tmp_path / "out", tmp_path / "trip.gif"
    assert main(["replay", str(folder), "--out", str(out), "--plot", str(gif)]) == 0
    assert "true obstacles" in capsys.readouterr().out
    assert json.loads((out / "result.json").read_text())["judged_by"] == "truth"
    assert "bot to people" in (out / "readings.csv").read_text()
    assert stl_pi2.load_scenario(out / "scenario.yaml").plant.environment.tracks
    report = (out / "report.html").read_text()
    assert all(part in report for part in (">crate<", ">sensed<", '"moments"', "<h2>Signals"))
    with PIL.Image.open(gif) as film:
        first = np.array(film.convert("RGB"))
        assert first[0, 0].tolist() == [255, 255, 255]
        film.seek(film.n_frames // 2)
        assert film.n_frames > 20 and (np.array(film.convert("RGB")) != first).any()


def test_a_run_is_tried_in_another_plant(folder, tmp_path, capsys):
    flat = ["--set", "plant.signals.charge=[[2, 0.1]]", "--plot", str(tmp_path / "trip.png")]
    assert main(["replay", str(folder), "--out", str(tmp_path / "out"), *flat]) == 1
    assert "charge >= 0.2" in capsys.readouterr().out and (tmp_path / "trip.png").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "horizon=9"], "only the keys under 'plant' and 'ros' can change"),
        (["--plot", "trip.mp4"], "ends in .png, .pdf, .svg or .gif"),
    ],
)
def test_mistakes_are_named_first(folder, arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["replay", str(folder), *arguments]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_episodes_of_the_bare_policy_say_what_they_leave_out(caplog):
    stl_pi2.replay(learnt(), episodes=1)
    assert "leave out the plant's obstacles" in caplog.text


def test_check_describes_it(folder, capsys):
    assert main(["check", str(folder / "scenario.yaml")]) == 0
    described = capsys.readouterr().out
    for part in ("has crate", "180 beams", "1 person from 2 to 6 s", "sets it at 3, 4 s"):
        assert part in described


def test_a_run_that_sensed_nothing_gets_a_lidar_by_its_wiring():
    blind = {"regions": {"goal": {"circle": {"center": [4, 0], "radius": 0.4}}}, "plant": {}}
    run = stl_pi2.learn(scenario_with(blind))
    post = {"circle": {"center": [2, 0.1], "radius": 0.2}}
    changes = {"plant.obstacles.post": post, "ros.robots.bot.scan": "scan"}
    episode = drive_simulated(run, scenario=rewired(run.scenario, changes, ("plant", "ros")))
    x, y = episode.states.T
    assert x.max() > 3 and np.hypot(x - 2, y - 0.1).min() > 0.4
