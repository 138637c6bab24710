import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import stl_pi2
from stl_pi2.cli.main import main
from stl_pi2.results.folder import RunFolder

FIXTURE = Path(__file__).parents[1] / "fixtures" / "run_format_1"
SMALL = ["simple", "--set", "dt=0.1", "--set", "learning.iterations=8"]
NOISY = [*SMALL, "--set", "plant.noise=0.1"]


def outcome(folder):
    """Everything in a run that must repeat."""
    result = json.loads((folder / "result.json").read_text())
    del result["seconds"]
    return result, stl_pi2.load_run(folder).files()


@pytest.fixture
def saved(tmp_path):
    return Path(shutil.copytree(FIXTURE, tmp_path / "run"))


def test_a_format_1_folder_opens_whole_and_its_policy_still_does_the_same():
    run = stl_pi2.load_run(FIXTURE)
    result = json.loads((FIXTURE / "result.json").read_text())
    assert result["format"] == 1 and len(run.history) > 1
    assert run.satisfied and run.cost == pytest.approx(result["cost"])
    assert run.summary().keys() >= result.keys()
    fresh = stl_pi2.replay(run, episodes=1)
    assert fresh.mean_cost == pytest.approx(result["cost"])
    assert fresh.min_robustness_seen == pytest.approx(result["robustness"], abs=1e-9)


def test_the_trajectory_follows_the_contract(tmp_path):
    assert main(["learn", "simple_unicycle", "--set", "dt=0.1", "--out", str(tmp_path)]) == 0
    header = (tmp_path / "trajectory.csv").read_text().splitlines()[0]
    assert header == "t,robot.x,robot.y,robot.theta,robot.v,robot.omega"
    t, x, y, theta, v, omega = np.loadtxt(tmp_path / "trajectory.csv", delimiter=",", skiprows=1).T
    assert len(t) == 101 and np.abs(v).max() <= 1
    assert np.diff(x) == pytest.approx(0.1 * (v * np.cos(theta))[:-1], abs=1e-12)
    assert np.diff(theta) == pytest.approx(0.1 * omega[:-1], abs=1e-12)
    to_goal = 0.2 - np.hypot(x - 1, y - 3.5)
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["cost"] == pytest.approx(
        0.1 * v @ v + 1.2 * t[np.flatnonzero(to_goal < 0)[-1] + 1]
    )
    clear = np.hypot(x - 2.5, y - 2).min() - 1.2
    assert result["robustness"] == pytest.approx(min(to_goal[-1], clear))
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize("name", ["result.json", "policy.npz", "trajectory.csv", "scenario.yaml"])
@pytest.mark.parametrize("damage", ["cut", "emptied", "removed"])
def test_a_damaged_folder_is_named_as_such(saved, name, damage, capsys):
    data = (saved / name).read_bytes()
    (saved / name).write_bytes(data[: len(data) // 3] if damage == "cut" else b"")
    if damage == "removed":
        (saved / name).unlink()
    assert main(["replay", str(saved)]) == 2
    message = capsys.readouterr().err
    assert name in message and ("damaged" in message or "--resume" in message)


def test_a_newer_folder_is_named_as_such(saved, capsys):
    (saved / "result.json").write_text('{"format": 2}')
    assert main(["replay", str(saved)]) == 2
    assert "newer stl_pi2" in capsys.readouterr().err


def test_a_run_is_overwritten_only_when_asked(saved, capsys):
    before = outcome(saved)
    assert main(["learn", *SMALL, "--out", str(saved)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main(["learn", *SMALL, "--out", str(saved), "--resume"]) == 2
    assert "another scenario" in capsys.readouterr().err
    assert outcome(saved) == before
    assert main(["learn", *SMALL, "--out", str(saved), "--overwrite"]) == 0
    assert outcome(saved) != before


@pytest.mark.parametrize("kept", [[], ["notes.txt"]])
def test_overwriting_removes_the_old_policys_driven_episode(saved, kept):
    (saved / "driven").mkdir()
    for name in ["result.json", "trajectory.csv", "scenario.yaml", *kept]:
        (saved / "driven" / name).touch()
    assert main(["learn", *SMALL, "--out", str(saved), "--overwrite"]) == 0
    assert [path.name for path in saved.glob("driven/*")] == kept


@pytest.mark.parametrize("flags", [[], ["--overwrite"], ["--learn", "--overwrite"]])
def test_driving_never_replaces_the_run_that_it_drives(saved, capsys, flags):
    before = outcome(saved)
    assert main(["drive", str(saved), "--out", f"{saved}/../{saved.name}", *flags]) == 2
    assert "holds the policy to drive" in capsys.readouterr().err
    assert outcome(saved) == before


def test_two_runs_cannot_share_a_folder(tmp_path, capsys):
    with RunFolder.claim(tmp_path):
        assert main(["learn", *SMALL, "--out", str(tmp_path)]) == 2
    assert "another run" in capsys.readouterr().err


def test_without_out_each_run_gets_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for flags in ([], [], ["--resume"]):
        assert main(["learn", *SMALL, *flags]) == 0
    assert sorted(path.name for path in Path("runs").iterdir()) == ["simple-1", "simple-2"]


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_full_disk_at_any_write_loses_nothing(tmp_path, monkeypatch, capsys, method):
    command = ["learn", *NOISY, "--method", method, "--out"]
    main([*command, str(tmp_path / "whole")])
    fsync, status, room = os.fsync, 3, 0

    def filling_up(descriptor):
        nonlocal room
        room -= 1
        if room < 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", filling_up)
    failures = 0
    while status == 3:
        room = failures // 2 + 1
        status = main([*command, str(tmp_path / "broken"), "--resume"])
        failures += status == 3
    assert failures > 5 and capsys.readouterr().err.count("No space left") == failures
    assert outcome(tmp_path / "broken") == outcome(tmp_path / "whole")
    assert not list((tmp_path / "broken").glob(".*"))


def start(arguments, folder):
    """Start a run, and return when it has begun to work in its folder."""
    command = [sys.executable, "-m", "stl_pi2", "learn", *arguments, "--out", str(folder)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    while not folder.exists() and process.poll() is None:
        time.sleep(0.002)
    return process


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_run_killed_at_random_moments_resumes_to_the_same_result(tmp_path, method):
    arguments = [*NOISY, "--method", method]
    whole = start(arguments, tmp_path / "whole")
    began = time.monotonic()
    whole.communicate()
    duration = (
        (tmp_path / "whole/result.json").stat().st_mtime - time.time() + time.monotonic() - began
    )
    interrupted = 0
    for index, share in enumerate(np.random.default_rng(0).permutation(10) / 10):
        folder = tmp_path / str(index)
        process = start(arguments, folder)
        time.sleep(max(share * duration, 0))
        process.kill()
        process.communicate()
        interrupted += not (folder / "result.json").exists()
        main(["learn", *arguments, "--out", str(folder), "--resume"])
        assert outcome(folder) == outcome(tmp_path / "whole")
    assert interrupted


def test_ctrl_c_says_how_to_continue(tmp_path):
    process = start(
        ["simple", "--method", "paper", "--set", "learning.iterations=1e5"], tmp_path / "run"
    )
    while not (tmp_path / "run/checkpoint.npz").exists() and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(signal.SIGINT)
    try:
        _, message = process.communicate(timeout=60)
    finally:
        process.kill()
    assert process.returncode == 130
    assert "--resume" in message and "Traceback" not in message
