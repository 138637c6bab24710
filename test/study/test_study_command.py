import dataclasses
import os
import signal
import subprocess
from pathlib import Path

import psutil
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from study.study_cases import (
    COMMAND,
    HEAD,
    in_a_folder_with_the_scenario,  # noqa: F401
    journal_length,
    read_table,
    wait_until,
    write_study,
)

from stl_pi2 import learn, load_scenario
from stl_pi2.cli.main import main
from stl_pi2.study.folder import StudyFolder
from stl_pi2.study.loading import load_studies
from stl_pi2.study.orders import Order, carry_out
from stl_pi2.study.plots import draw
from stl_pi2.study.tables import gather

NO_PLOTS = HEAD + "plots: {}\n"


def study(*options):
    return main(["study", "study.yaml", "--out", "out", "--workers", "1", *options])


def test_the_tables_hold_what_learn_gives():
    write_study(HEAD + "seeds: [5, 0, 3]\ngrid: {plant.noise: [0, 0.1]}")
    assert study("--workers", "2") == 0
    rows, history = read_table("out/results.csv"), read_table("out/history.csv")
    assert [(row["plant.noise"], row["seed"]) for row in rows] == [
        (noise, seed) for noise in ("0", "0.1") for seed in "503"
    ]
    run = learn(load_scenario("tiny.yaml", {"plant.noise": 0.1}), method="paper", seed=3)
    assert (float(rows[-1]["cost"]), float(rows[-1]["robustness"])) == (run.cost, run.robustness)
    assert float(rows[-1]["success_rate"]) == run.verdict.statistics.success_rate
    assert rows[0]["success_rate"] == "" and rows[-1]["satisfied"] == str(run.satisfied).lower()
    last = run.history[-1]
    assert last.robustness < 0
    assert float(rows[-1]["penalised_cost"]) == pytest.approx(last.cost - 5000 * last.robustness**3)
    assert [float(row["cost"]) for row in history[-4:]] == [row.cost for row in run.history]
    median = sorted(float(row["cost"]) for row in rows[:3])[1]
    assert float(read_table("out/summary.csv")[0]["median_cost"]) == median
    assert sorted(path.name for path in Path("out").glob("*.png")) == ["history.png", "scatter.png"]


def test_every_plot_and_awkward_names():
    write_study(
        HEAD
        + r"""
seeds: 2
grid:
  min_robustness: [-0.1, 0]
  "@kind":
    "=1+1": {}
    "_$\\frac{$, \"温\"": {plant.drift.robot: ["exp(9 + robot.x)", "0"]}
plots:
  a: {kind: curve, x: min_robustness, reference: {twice: 2*x}, range: [0, 1]}
  b: {kind: history, panels: "@kind"}
  c: {kind: scatter, panels: []}
  d: {kind: samples, iteration: 2}
  e: {kind: paths}
  f: {kind: funnels, predicates: home, where: {min_robustness: 0}}
"""
    )
    assert study() == 0
    for name in "abcdef":
        pixels = imread(f"out/{name}.png")
        assert (pixels[..., 2] - pixels[..., 0] > 0.3).any(), f"{name} shows no blue data"
    for name in ("results", "history", "summary"):
        rows = read_table(f"out/{name}.csv")
        assert (rows[0]["'@kind"], rows[0]["min_robustness"]) == ("'=1+1", "-0.1")
        assert rows[-1]["'@kind"] == '_$\\frac{$, "温"'


def test_nothing_is_replaced_unasked(capsys):
    write_study(NO_PLOTS)
    Path("out").mkdir()
    Path("out/results.csv").write_text("mine")
    Path("out/notes.txt").write_text("mine")
    assert study() == study("--resume") == study("--resume", "--overwrite") == 2
    assert "is not empty" in capsys.readouterr().err
    with StudyFolder.claim(Path("out"), resume=False, overwrite=True):
        assert study("--overwrite") == 2
    assert "another study is writing" in capsys.readouterr().err
    assert Path("out/results.csv").read_text() == "mine"
    assert study("--overwrite") == 0
    assert len(read_table("out/results.csv")) == 1 and Path("out/notes.txt").read_text() == "mine"


def test_resume_does_only_what_is_missing_or_changed(capsys):
    write_study(NO_PLOTS + "seeds: 3")
    assert study() == 0
    whole = read_table("out/results.csv")
    journal = Path("out/journal.jsonl")
    journal.write_bytes(journal.read_bytes()[:-20])  # as a crash while writing leaves it
    write_study(NO_PLOTS + "seeds: 4")
    assert study("--resume") == 0 and "2 runs to do, 2 done" in capsys.readouterr().err
    assert read_table("out/results.csv")[:3] == whole
    assert study("--resume") == 0 and "0 runs to do, 4 done" in capsys.readouterr().err
    Path("tiny.yaml").write_text(Path("tiny.yaml").read_text() + "min_robustness: 0.1")
    assert study("--resume") == 0 and "4 runs to do, 0 done" in capsys.readouterr().err


def test_a_failed_run_is_recorded_and_tried_again(monkeypatch, capsys):
    write_study(HEAD + "grid: {engine: [compiled, numpy]}\nplots: {p: {kind: paths}}")
    with monkeypatch.context() as patch:
        patch.setenv("CC", "no-such-compiler")
        assert study() == 3
    failed, finished = read_table("out/results.csv")
    assert (failed["status"], failed["cost"], finished["status"]) == ("failed", "", "finished")
    assert "no C compiler" in failed["error"] and "1 of the runs failed" in capsys.readouterr().err
    assert study("--resume") == 0 and "1 runs to do" in capsys.readouterr().err


def test_a_killed_worker_costs_one_run_and_ctrl_c_leaves_no_process():
    write_study(NO_PLOTS + "seeds: 5000")
    command = [*COMMAND, "--out", "out", "--workers", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(journal_length)
            (first,) = psutil.Process(process.pid).children()
            first.kill()
            wait_until(lambda: "signal 9" in Path("out/journal.jsonl").read_text())
            so_far = journal_length()
            wait_until(lambda: journal_length() > so_far)
            (second,) = psutil.Process(process.pid).children()
            os.kill(process.pid, signal.SIGINT)
            messages = process.communicate()[1]
        finally:
            process.kill()
    assert process.returncode == 130 and "--resume" in messages and "Traceback" not in messages
    assert not second.is_running()
    assert Path("out/journal.jsonl").read_text().count('"error"') == 1


def test_a_collection_has_a_folder_for_each_study_and_shares_runs():
    Path("a.yaml").write_text(NO_PLOTS + "seeds: 2")
    Path("b.yaml").write_text(NO_PLOTS + "seeds: [1]")
    write_study("studies: [a.yaml, b.yaml]")
    assert main(["study", "study.yaml"]) == 0
    out = "runs/study-study-1"
    assert read_table(f"{out}/a/results.csv")[1:] == read_table(f"{out}/b/results.csv")
    assert journal_length(out) == 2


def test_adaptation_can_wait_for_an_iteration():
    write_study(HEAD + "grid: {v: {never: {learning.adapt: false}, late: {adapt_from: 1}}}")
    never, late = (
        carry_out(dataclasses.replace(case.order, sampled=(1, 2)).as_json())["samples"]
        for case in load_studies("study.yaml")[0].cases
    )
    assert [sample[0] for sample in late] == [1] * 10 + [2] * 10
    assert never[:10] == late[:10] and never[10:] != late[10:]


def test_a_worker_of_another_release_refuses():
    assert "the worker has stl_pi2" in carry_out(Order("", version="0.0.0").as_json())["error"]


@pytest.mark.parametrize("count", ["0", "-1", "100000"])
def test_a_bad_number_of_workers(count, capsys):
    write_study(HEAD)
    assert study("--workers", count) == 2 and "--workers must be" in capsys.readouterr().err


def test_a_funnel_plot_has_the_inputs_that_a_predicate_reads(monkeypatch):
    write_study(
        "scenarios: tiny.yaml\nset: {task: eventually home and always robot.ux <= 2}\n"
        "plots: {f: {kind: funnels, predicates: robot.ux <= 2}}"
    )
    (loaded,) = load_studies("study.yaml")
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    draw(loaded.plots["f"], gather(loaded, lambda order: carry_out(order.as_json())))
    after = figures[0].axes[0].lines[2]
    assert after.get_label() == "ρ after" and after.get_ydata() == pytest.approx(1.65, abs=0.02)
