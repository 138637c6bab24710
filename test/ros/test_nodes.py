import json
import signal

import numpy as np
import pytest
from ros_stage import wait_until

import stl_pi2

MIXED = """
horizon: 3
dt: 0.03
robots:
  y: {model: integrator, start: [0, 1], max_speed: 1}
  rover: {model: unicycle, start: [0, 0, 3], max_speed: 1, max_turn_rate: 3}
  puck: {model: double_integrator, start: [2, 2], max_acceleration: 1}
plant: {consensus: {gain: 0.05}}
regions:
  goal: {circle: {center: [1.5, 0.5], radius: 0.3}}
task: eventually always inside(rover, goal) and eventually dist(y, puck) <= 0.5
min_robustness: 0.05
ros: {wait_timeout: 90, robots: {y: {heading: 1.0, stamped: true}}}
"""
ENDLESS = ["simple", "--method", "paper", "--set", "learning.iterations=1e5"]


def table(folder):
    return np.loadtxt(folder / "trajectory.csv", delimiter=",", skiprows=1)


@pytest.mark.parametrize(("method", "samples"), [("auto", 24), ("paper", 200)])
def test_the_nodes_learn_what_one_process_learns_and_then_drive_it(stage, method, samples):
    file, out = stage.folder / "mixed.yaml", stage.folder / "run"
    file.write_text(MIXED + f"learning: {{iterations: 5, samples: {samples}}}")
    nodes = stage.cli("ros", file, "--method", method, "--seed", 3, "--out", out)
    alone = stl_pi2.learn(file, method=method, seed=3)
    assert nodes.finish() == (0 if alone.satisfied else 1)
    run = stl_pi2.load_run(out)
    assert run.files() == alone.files() and run.episodes == alone.episodes

    assert table(out / "driven") == pytest.approx(table(out), abs=1e-5)
    driven = json.loads((out / "driven/result.json").read_text())
    assert driven["robustness"] == pytest.approx(run.robustness, abs=1e-5)


# As launched with RViz. The nodes stay up, so that all they sent arrives however late the probe is.
WATCHED = """
import sys
from pathlib import Path
from stl_pi2.cli.main import guarded
from stl_pi2.ros.graph import Options, learning_graph
from stl_pi2.ros.supervisor import run_graph

options = Options(out=Path("run"), watch=True, stay=True)
sys.exit(guarded(lambda: run_graph(learning_graph("mixed.yaml", sys.argv[1], "auto", 3, options))))
"""


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_each_iteration_calls_the_funnel_service_and_is_published(stage, method):
    (stage.folder / "mixed.yaml").write_text(MIXED + "learning: {iterations: 3}")
    topics = ["/parameter_events", "/learner/progress", "/markers", "/live_markers"]
    probe, nodes = stage.probe(cmd_vel=None, topics=topics), stage.start("-c", WATCHED, method)
    # The probe hears only what comes after discovery, so the learner is kept waiting until then.
    simulator = wait_until(lambda: nodes.nodes().get("simulator"), "the simulator's start")
    simulator.suspend()
    try:
        wait_until(lambda: probe.events("found"), "the discovery of the publishers")
        assert "regions" in probe.shown("mixed: learning"), "the scene comes before any episode"
    finally:
        simulator.resume()
    wait_until(lambda: "press Ctrl-C to end" in nodes.output, "the run's end")
    history = stl_pi2.load_run(stage.folder / "run").history

    # A call of the funnel service is one update of all six parameters. Driving makes one more.
    def updates():
        return [event for event in probe.events("parameters") if len(event["names"]) == 6]

    wait_until(lambda: len(updates()) >= len(history) + 1, "an update for each iteration")
    wait_until(lambda: len(probe.events("progress")) >= len(history), "each iteration's progress")
    assert [event["data"] for event in probe.events("progress")] == [
        [record.iteration, record.episodes, record.cost, record.robustness] for record in history
    ]

    def groups():
        return {group for picture in probe.events("markers") for group, _ in picture["names"]}

    wanted = {"regions", "samples", "best", "funnel charts", "robots", "funnels", "measured"}
    wait_until(lambda: groups() >= wanted, "each group of markers")
    probe.shown("driven, ")
    for picture in probe.events("markers"):
        assert picture["visible"] and picture["finite"]
        assert len({tuple(name) for name in picture["names"]}) == len(picture["names"])
    if method == "paper":  # the default method adapts several candidates in an iteration
        assert len(updates()) == len(history) + 1


@pytest.mark.parametrize("victim", ["simulator", "learner", "funnel_adapter", "ctrl-c"])
def test_a_killed_node_or_ctrl_c_ends_the_run_with_its_checkpoint_intact(stage, victim):
    out = stage.folder / "run"
    program = stage.cli("ros", *ENDLESS, "--out", out)
    wait_until((out / "checkpoint.npz").exists, "a checkpoint")
    nodes = program.nodes()
    assert len(nodes) == 4
    if victim == "ctrl-c":
        program.process.send_signal(signal.SIGINT)
        assert program.finish() == 130
        assert "Ctrl-C" in stl_pi2.load_run(out).cut_short
    else:
        nodes[victim].kill()
        assert program.finish() == 3
        assert f"the {victim} node was killed" in program.output
    assert not any(node.is_running() for node in nodes.values())

    class Resumed(Exception):
        pass

    def observer(progress):
        raise Resumed(progress.iteration)

    scenario = stl_pi2.load_scenario("simple", {"learning.iterations": "1e5"})
    with pytest.raises(Resumed) as resumed:
        stl_pi2.learn(scenario, method="paper", out=out, resume=True, observer=observer)
    assert resumed.value.args[0] >= 1


def test_nodes_that_all_get_ctrl_c_as_under_ros2_launch_leave_a_whole_run(stage):
    shared = {"scenario": "simple", "set": "learning.iterations=1e5"}
    nodes = [stage.node(name, **shared) for name in ("simulator", "funnel_adapter")]
    nodes += [stage.node("guide_controller", lockstep=True, **shared)]
    nodes += [stage.node("learner", method="paper", out="run", **shared)]
    wait_until((stage.folder / "run/checkpoint.npz").exists, "a checkpoint")
    for node in nodes * 2:  # the terminal's, and that of `ros2 launch`
        node.process.send_signal(signal.SIGINT)
    assert [node.finish() for node in nodes] == [0, 0, 0, 130]
    assert "Ctrl-C" in stl_pi2.load_run(stage.folder / "run").cut_short
    assert "resume:=true continues" in nodes[-1].output and "Saved in run" in nodes[-1].output


def test_a_wait_between_episodes_in_lockstep_does_not_make_the_odometry_stale(stage):
    (stage.folder / "mixed.yaml").write_text(MIXED + "learning: {iterations: 1, samples: 8}")
    shared = {"scenario": "mixed.yaml"}
    stage.node("simulator", **shared)
    stage.node("guide_controller", lockstep=True, set="ros.wait_timeout=2", **shared)
    learner = stage.node("learner", method="paper", out="run", **shared)
    # The learner says this after 2 s, so learning outlasts the controller's timeout.
    wait_until(lambda: "for the service /funnel_adapter" in learner.output, "the learner's wait")
    stage.node("funnel_adapter", **shared)
    assert learner.finish() in (0, 1), learner.output
    assert table(stage.folder / "run/driven") == pytest.approx(
        table(stage.folder / "run"), abs=1e-5
    )


def test_a_learner_without_a_simulator_says_so_and_gives_up(stage):
    flags = ["-p", "scenario:=simple", "-p", "set:=ros.wait_timeout=2.5"]
    learner = stage.start("-m", "stl_pi2.cli.node", "learner", "--ros-args", *flags)
    assert learner.finish() == 3
    assert "waiting up to 2.5 s for the service /simulator/episodes" in learner.output
    assert "gave up" in learner.output
