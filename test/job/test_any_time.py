import json
import signal
import subprocess
import sys

import numpy as np
import pytest

import stl_pi2
from stl_pi2.cli.main import main
from stl_pi2.stopping import CutShort, watched_by

SMALL = {"dt": 0.1, "learning.iterations": 4}


def learn(method="auto", overrides=SMALL, **options):
    return stl_pi2.learn(stl_pi2.load_scenario("simple", overrides), method=method, **options)


def at_poll(number, error):
    polls = iter(range(10**9))

    def watcher(doing):
        if next(polls) == number:
            raise error

    return watched_by(watcher)


def count_polls(method):
    polls = []
    with watched_by(polls.append):
        run = learn(method)
    return run, len(polls)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_run_cut_anywhere_is_whole_and_resumes_to_the_same_result(method, tmp_path):
    unbroken, polls = count_polls(method)
    for number in (0, 2, polls // 2, polls - 1):
        out = tmp_path / str(number)
        with at_poll(number, CutShort("a test")):
            cut = learn(method, out=out)
        saved = stl_pi2.load_run(out)
        assert cut.cut_short == saved.cut_short == "a test"
        assert (out / "report.html").exists() and "Cut short by a test" in str(saved)
        fresh = stl_pi2.replay(saved, episodes=1)
        assert fresh.min_robustness_seen == pytest.approx(saved.robustness)
        resumed = learn(method, out=out, resume=True)
        assert not resumed.cut_short and not stl_pi2.load_run(out).cut_short
        assert np.array_equal(resumed.verdict.states, unbroken.verdict.states)
        assert (resumed.history, resumed.episodes) == (unbroken.history, unbroken.episodes)


def test_ctrl_c_leaves_the_best_policy_and_goes_on_up(tmp_path):
    _, polls = count_polls("auto")
    with at_poll(polls - 1, KeyboardInterrupt()), pytest.raises(KeyboardInterrupt):
        learn(out=tmp_path)
    run = stl_pi2.load_run(tmp_path)
    assert run.satisfied and run.cut_short == "Ctrl-C"


def test_a_limit_that_has_passed_gives_an_honest_verdict(tmp_path, capsys):
    assert main(["learn", "simple", "--time-limit", "1e-9", "--out", str(tmp_path)]) == 1
    result = json.loads((tmp_path / "result.json").read_text())
    assert "time limit" in result["cut_short"] and not result["satisfied"]
    assert "NOT met" in capsys.readouterr().out


def test_a_limit_that_is_not_reached_changes_nothing():
    limited = learn(time_limit=1e6)
    assert not limited.cut_short and limited.history == learn().history


@pytest.mark.parametrize("limit", [0, -1, float("nan"), "5"])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises(stl_pi2.InputError, match="time limit"):
        learn(time_limit=limit)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_stop_when_met(noise):
    overrides = {"dt": 0.1, "plant.noise": noise}
    early = learn(overrides=overrides, stop_when_met=True)
    assert early.satisfied and "first policy" in early.cut_short
    assert early.history[-1].iteration < learn(overrides=overrides).history[-1].iteration


def test_the_papers_method_falls_back_on_an_earlier_policy_that_met_the_task():
    met = []

    def cut_after_a_relapse(progress):
        met.append(progress.robustness >= 0.05)
        if any(met) and not met[-1]:
            raise CutShort

    overrides = {"dt": 0.1, "learning.penalty_power": 1, "learning.penalty_end": 20}
    run = learn("paper", overrides, observer=cut_after_a_relapse)
    assert run.cut_short and run.satisfied


@pytest.mark.slow
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_leaves_a_whole_run_and_progress_comes_as_lines(number, status, tmp_path):
    flags = ["--method", "paper", "--set", "learning.iterations=100000", "--out", str(tmp_path)]
    command = [sys.executable, "-m", "stl_pi2", "learn", "simple", *flags]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        line = next(line for line in process.stderr if "iteration" in line)
        process.send_signal(number)
        out, error = process.communicate(timeout=120)
    assert line.startswith("simple: ") and "cost" in line
    assert process.returncode == status and "Traceback" not in error
    assert "Cut short" in out and stl_pi2.load_run(tmp_path).cut_short
