import json

import pytest

from stl_pi2.cli.main import main

SMALL = ["simple", "--set", "dt=0.1"]


def test_learn_then_replay(tmp_path, capsys):
    assert main(["learn", *SMALL, "--set", "plant.noise=0.1", "--out", str(tmp_path)]) == 0
    assert "fresh episodes succeed" in capsys.readouterr().out
    result = json.loads((tmp_path / "result.json").read_text())
    contract = {"format", "satisfied", "cost", "robustness", "min_robustness", "episodes"}
    assert result.keys() >= contract | {"seconds", "method", "engine", "seed", "success_rate"}
    assert main(["replay", str(tmp_path), "--episodes", "200", "--json"]) == 0
    replayed = json.loads(capsys.readouterr().out)
    assert replayed["episodes"] == 200 and replayed["success_rate"] >= 0.95
    assert replayed["mean_cost"] == pytest.approx(result["mean_cost"], rel=0.02)
    assert replayed["min_robustness_seen"] < result["robustness"]


def test_a_missed_margin_is_said_and_exits_1(tmp_path, capsys):
    flags = ["--method", "paper", "--set", "learning.iterations=1", "--out", str(tmp_path)]
    assert main(["learn", *SMALL, *flags]) == 1
    assert "NOT met" in capsys.readouterr().out
    assert main(["replay", str(tmp_path), "--episodes", "1"]) == 1


def test_infinite_robustness_is_still_json(tmp_path):
    flags = ["--set", "task=true", "--set", "funnels=", "--out", str(tmp_path)]
    assert main(["learn", *SMALL, *flags]) == 0
    result = json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    assert result["robustness"] == float("inf")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["learn", "complx"], "did you mean 'complex'"),
        (["learn", "simple", "--seed", "-1"], "seed"),
        (["learn", "simple", "--set", "dt"], "KEY=VALUE"),
        (["learn", "simple", "--set", "learning.sample=3"], "did you mean 'samples'"),
        (["learn", "simple", "--resume", "--overwrite"], "either"),
        (["learn", "simple", "--out", "/dev/null/run"], "cannot be a run folder"),
        (["replay", "nowhere"], "no such run folder"),
        (["replay", ".", "--episodes", "0"], "episodes"),
    ],
)
def test_bad_arguments_get_one_message(arguments, cause, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    message = capsys.readouterr().err
    assert cause in message and message.count("\n") == 1
    assert not list(tmp_path.iterdir())
