"""Driving the real-time simulator, with the flaws of a real robot."""

import json

import pytest

import stl_pi2

SIM_TIME = ["--set", "ros.use_sim_time=true"]
FLAWS = {
    "lag": 0.05,
    "max_acceleration": 2,
    "odometry_noise": 0.001,
    "odometry_delay": 0.04,
    "dropout": 0.2,
}


def robustness(stage):
    return json.loads((stage.folder / "driven/result.json").read_text())["robustness"]


def test_a_stamped_robot_with_its_own_topics_and_frame_and_late_odometry(stage, learnt):
    wiring = {"namespace": "/lab/tb", "cmd_vel": "base/cmd_vel", "odom_frame": "start"}
    run = learnt({"ros.robots.bot": wiring})
    listener = stage.probe(cmd_vel="/lab/tb/base/cmd_vel", stamped=True)
    stage.simulator(run, set="ros.robots.bot.stamped=true", **FLAWS)
    assert stage.cli("drive", run, "--out", "driven", *SIM_TIME).finish() in (0, 1)
    assert robustness(stage) > 0
    listener.left_stopped()


def test_an_integrator_policy_steers_a_differential_drive_base(stage, learnt):
    base = learnt({"robots.bot.start": [0.9, 2, 0], "robots.bot.max_speed": 0.8})
    point = {"model": "integrator", "start": [1, 2], "max_speed": 0.6}
    run = learnt({"robots.bot": point, "ros.robots.bot": {"look_ahead": 0.1, "max_turn_rate": 3}})
    stage.simulator(base, real_time_factor=0.7)
    assert stage.cli("drive", run, "--out", "driven", *SIM_TIME).finish() in (0, 1)
    assert robustness(stage) > 0


@pytest.mark.parametrize("reset", ["trigger", "drive"])
def test_a_few_robot_episodes_make_up_for_a_disturbance(stage, hop, reset):
    stage.simulator(hop, lag=0.15, slip=0.12, current_y=-0.03 * (reset == "trigger"), dropout=0.05)
    drive = stage.cli(
        "drive", hop, "--learn", "--out", "run", *SIM_TIME, f"--set=ros.reset={reset}"
    )
    status = drive.finish()
    run = stl_pi2.load_run(stage.folder / "run")
    assert run.history[0].robustness < 0.05
    assert status == 0 and run.robustness >= 0.05 and run.robot_episodes <= 30
    assert "disagrees with the pose" not in drive.output
    assert ("driving back" in drive.output) == (reset == "drive")
