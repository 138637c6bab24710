"""Holds, pushes and pauses, with real rclpy. Each is judged by where the robot really went."""

import json

import numpy as np
import pytest
from wired_cases import run_for

pytestmark = pytest.mark.slow
CRATE, CRATE_RADIUS, DOCK, DOCK_RADIUS = (1, 0.35), 0.3, (2, 0.9), 0.2


def distances(path, place):
    return np.hypot(*(path[:, 1:3] - place).T)


def clear_of_the_crate(path):
    return distances(path, CRATE).min() > CRATE_RADIUS


def speeds(path, first, last):
    return np.hypot(*path[(path[:, 0] > first) & (path[:, 0] < last), 5:7].T)


def kinds(stage):
    return {event["kind"] for event in stage.result()["events"]}


def test_a_held_robot_is_waited_for_and_then_catches_up(stage):
    run = run_for("dock")
    robot, drive = stage.robot(hold=[1, 2]), stage.drive(run)
    assert drive.finish() in (0, 1)
    assert robot.robustness(run) > 0.04 and "waited" in kinds(stage)
    assert any("waited" in text for status in robot.events("status") for text in status["events"])
    assert "waited" in (stage.folder / "driven/report.html").read_text().lower()


def test_a_push_to_the_other_side_of_the_crate_is_met_by_a_new_plan(stage):
    run = run_for("dock")
    robot, drive = stage.robot(push=[0.8, 1.0, 0, -4]), stage.drive(run)
    assert drive.finish() in (0, 1)
    assert robot.robustness(run) > 0.04 and "replanned" in kinds(stage)


def test_pause_stops_the_robot_and_resume_still_meets_the_task(stage):
    run = run_for("dock")
    robot, drive = stage.robot(calls={"pause": 1, "resume": 2}), stage.drive(run)
    assert drive.finish() in (0, 1)
    path = robot.path()
    assert speeds(path, 0.5, 1).min() > 0.2 and speeds(path, 1.2, 2).max() == 0
    assert robot.robustness(run) > 0.04 and "paused" in kinds(stage)
    assert "paused" in [status["text"] for status in robot.events("status")]


def test_a_lost_task_is_named_at_once_and_the_robot_stops(stage):
    robot, drive = stage.robot(hold=[1, 4.8]), stage.drive(run_for("dock"))
    assert drive.finish() == 1
    clause = "eventually[0,5] always inside(bot, dock)"
    said = next(status for status in robot.events("status") if status["text"].startswith("lost"))
    assert clause in said["text"] and said["t"] < 4.8 and clause in drive.output
    assert clause in stage.result()["stopped"] and not stage.result()["satisfied"]
    assert distances(robot.path(), (0, 0)).max() < 0.6


def drive_command(stage, *flags):
    wiring = {"use_sim_time": True, "odom_timeout": 20, "wait_timeout": 90}
    return stage.cli(
        "drive", run_for("dock"), "--out=driven", f"--set=ros={json.dumps(wiring)}", *flags
    )


def test_finish_late_docks_after_the_horizon_and_is_not_met(stage):
    robot, drive = stage.robot(hold=[1, 4.8]), drive_command(stage, "--finish-late")
    assert drive.finish() == 1 and not stage.result()["satisfied"]
    path = robot.path()
    assert distances(path, DOCK)[-1] < DOCK_RADIUS and clear_of_the_crate(path)
    last = np.loadtxt(stage.folder / "driven/trajectory.csv", delimiter=",", skiprows=1)[-1]
    assert last[0] > 6 and last[1:3] == pytest.approx(path[-1, 1:3], abs=0.02)


def test_start_here_plans_from_where_the_robot_stands(stage):
    robot, drive = stage.robot(start=[0.6, -0.7, 0, 2.5]), drive_command(stage, "--start-here")
    assert drive.finish() in (0, 1)
    assert robot.robustness(run_for("dock")) > 0.04


def test_by_funnels_the_guide_law_brings_a_pushed_robot_back_and_rviz_shows_it(stage):
    """When tracking the plan, this push is met by a new one."""
    viewer = stage.probe(cmd_vel=None, topics=["/markers", "/live_markers"])
    robot = stage.robot(push=[2.4, 2.6, -1.5, 3])
    assert drive_command(stage, "--tracking", "funnels").finish() in (0, 1)
    assert robot.robustness(run_for("dock")) > 0.02 and "replanned" not in kinds(stage)
    assert "funnel charts" in viewer.shown("driven, ")
    viewer.shown("blue: robustness; red: required; orange: funnel")
    assert viewer.shown("t = ") >= {"funnels", "measured", "measured robustness"}
