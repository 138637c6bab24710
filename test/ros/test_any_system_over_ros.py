"""3D robots and the user's own models, over real rclpy."""

import json

import numpy as np
import pytest
from wired_cases import run_for, scenario_for

import stl_pi2

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "robot", "columns"),
    [
        ("drone", {"start": [0, 0, 0.2, 1.0]}, (0, 1, 2)),
        ("car", {}, (0, 1, 3, 4)),  # the task does not read the speed
        ("cart", {"cart": True}, (0, 4)),
    ],
)
def test_an_outside_robot_meets_the_task(stage, name, robot, columns):
    run = run_for(name)
    robot, drive = stage.robot(**robot), stage.drive(run)
    assert drive.finish() in (0, 1)
    assert robot.robustness(run, columns) > 0.04
    assert stage.result()["robustness"] == pytest.approx(robot.robustness(run, columns), abs=0.005)


def test_all_four_nodes_take_own_models_3d_time_and_a_map(stage):
    file, out = stage.folder / "all.yaml", stage.folder / "run"
    scenario = scenario_for("everything")
    file.write_text(scenario.text)
    for name, content in scenario.attachments.items():
        (stage.folder / name).write_bytes(content)
    nodes = stage.cli("ros", file, "--method", "paper", "--out", out)
    alone = stl_pi2.learn(file, method="paper")
    assert nodes.finish() == (0 if alone.satisfied else 1)
    assert stl_pi2.load_run(out).files() == alone.files()
    learnt, driven = (
        np.loadtxt(folder / "trajectory.csv", delimiter=",", skiprows=1)
        for folder in (out, out / "driven")
    )
    assert driven == pytest.approx(learnt, abs=1e-4)
    assert stl_pi2.load_scenario(out / "driven/scenario.yaml").problem.map is not None


def test_a_time_limit_reaches_the_learner_node(stage):
    endless = ["simple", "--method", "paper", "--set", "learning.iterations=1e5"]
    assert stage.cli("ros", *endless, "--time-limit", 3, "--out", "run").finish() in (0, 1)
    assert "time limit" in json.loads((stage.folder / "run/result.json").read_text())["cut_short"]
