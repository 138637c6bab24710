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
    topics = ["/parameter_events", "/learner/progress", "/markers", "/live_markers"]
    probe = stage.probe(cmd_vel=None, topics=topics)
    nodes = stage.cli("ros", file, "--method", method, "--seed", 3, "--out", out)
    # The probe hears only what comes after it has found the controller.
    learner = wait_until(lambda: nodes.nodes().get("learner"), "the learner's start")
    learner.suspend()
    wait_until(lambda: probe.events("controller"), "the controller's start")
    alone = stl_pi2.learn(file, method=method, seed=3)
    learner.resume()
    assert nodes.finish() == (0 if alone.satisfied else 1)
    run = stl_pi2.load_run(out)
    assert run.files() == alone.files() and run.episodes == alone.episodes

    assert table(out / "driven") == pytest.approx(table(out), abs=1e-5)
    driven = json.loads((out / "driven/result.json").read_text())
    assert driven["robustness"] == pytest.approx(run.robustness, abs=1e-5)

    # Each iteration's call of the funnel service is one update of all the policy's parameters.
    def updates():
        return [e for e in probe.events("parameters") if len(e["names"]) == 6]

    wait_until(lambda: len(updates()) >= len(run.history) + 1, "an update for each iteration")
    if method == "paper":
        assert len(updates()) == len(run.history) + 1
        return  # this run can be over before the probe has found the learner
    last = probe.events("progress")[-1]["data"]
    assert last[:3] == [run.history[-1].iteration, run.history[-1].episodes, run.history[-1].cost]

    pictures = probe.events("markers")
    assert all(p["visible"] and p["finite"] for p in pictures)
    assert all(len({tuple(name) for name in p["names"]}) == len(p["names"]) for p in pictures)
    groups = {group for picture in pictures for group, _ in picture["names"]}
    assert groups >= {"regions", "samples", "best", "funnel charts", "robots", "funnels"}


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


def test_a_learner_without_a_simulator_says_so_and_gives_up(stage):
    flags = ["-p", "scenario:=simple", "-p", "set:=ros.wait_timeout=2.5"]
    learner = stage.start("-m", "stl_pi2.cli.node", "learner", "--ros-args", *flags)
    assert learner.finish() == 3
    assert "waiting up to 2.5 s for the service /simulator/episodes" in learner.output
    assert "gave up" in learner.output
