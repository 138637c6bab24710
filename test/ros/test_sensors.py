"""Scans, costmaps, tracks and signals, with real rclpy. Each is judged by the true path."""

import json
from pathlib import Path

import numpy as np
import pytest
from ros_stage import Robot
from wired_cases import run_for

pytestmark = pytest.mark.slow
RADIUS, MARGIN = 0.1, 0.05  # of the robot, and of the task
SCAN = "ros.robots.bot.scan=scan"
DOCK = [2.4, 0, 0.3]
BOX = [1.3, 0.05, 0.2]  # on the straight way to the dock


def sensing(stage, **options):
    script = Path(__file__).with_name("ros_sensing_robot.py")
    return stage.start(script, json.dumps(options), kind=Robot)


def true_gaps(path, x, y, radius, vx=0, vy=0):
    times, east, north = path[:, :3].T
    return np.hypot(east - x - vx * times, north - y - vy * times) - radius


def readings(stage):
    return np.loadtxt(stage.folder / "driven/readings.csv", delimiter=",", skiprows=1).T


def assert_kept_clear_and_measured(stage, robot, *discs, tolerance):
    path = robot.path()
    gaps = np.min([true_gaps(path, *disc) for disc in discs], axis=0)
    times, sensed = readings(stage)
    times -= robot.head_start()
    assert gaps.min() > RADIUS + MARGIN / 2 and true_gaps(path, *DOCK)[-1] < 0
    assert sensed == pytest.approx(np.interp(times, path[:, 0], gaps), abs=tolerance)


def test_a_saved_run_keeps_clear_of_what_a_lidar_shows_that_is_backwards_and_upside_down(tf_stage):
    robot = sensing(tf_stage, discs=[BOX], scans=[[0, "late"]], mounted=True)
    assert tf_stage.drive(run_for("aisle"), SCAN).finish() in (0, 1)
    assert_kept_clear_and_measured(tf_stage, robot, BOX, tolerance=0.02)
    assert tf_stage.result()["judged_by"] == "sensed"


def test_a_costmaps_lethal_cells_are_obstacles_and_its_inflation_is_not(stage):
    robot = sensing(stage, discs=[BOX], costmap=True)
    assert stage.drive(run_for("aisle"), "ros.robots.bot.costmap=costmap").finish() in (0, 1)
    assert_kept_clear_and_measured(stage, robot, BOX, tolerance=0.04)


ODDITIES = ["lds-01", "lds-02", "beyond", "clockwise", "speckled", "own body", "unstamped"]


def test_each_odd_scan_shows_what_is_there_and_clears_what_has_gone(stage):
    """Each oddity has its own disc, further off than the one before, which it must see through."""
    starts = 0.7 * np.arange(len(ODDITIES) + 1)
    places = [(0.4 * t + 0.2, (-1) ** k * (0.8 + 0.25 * k), 0.3) for k, t in enumerate(starts)]
    discs = [[*place, 0, 0, t, t + 0.7] for place, t in zip(places, starts, strict=True)]
    robot = sensing(stage, discs=discs, scans=list(zip(starts, ["", *ODDITIES], strict=True)))
    assert stage.drive(run_for("aisle"), SCAN).finish() == 0
    path, (times, sensed) = robot.path(), readings(stage)
    times -= robot.head_start()
    for oddity, place, start in zip(ODDITIES, places[1:], starts[1:], strict=True):
        during = (times > start + 0.4) & (times < start + 0.65)
        truth = np.interp(times[during], path[:, 0], true_gaps(path, *place))
        assert during.any() and sensed[during] == pytest.approx(truth, abs=0.03), oddity


@pytest.mark.parametrize(
    ("oddity", "cause"),
    [
        ("silent", " s"),
        ("blind", ": it has no valid range"),
        ("old", ": its stamps are 60 s behind"),
        ("unplaced", ": its frame 'laser' has no transform from base_link"),
    ],
)
def test_a_scan_that_stops_or_cannot_be_placed_stops_the_robot(tf_stage, oddity, cause):
    robot = sensing(tf_stage, scans=[[0, ""], [0.3, oddity]])
    drive = tf_stage.drive(run_for("aisle"), SCAN)
    assert drive.finish() == 3
    assert "no usable scan has come on /bot/scan for 1." in drive.output and cause in drive.output
    assert robot.path()[-1, 0] < 1.8 and not tf_stage.result()["satisfied"]


def test_a_learners_episode_stops_short_of_a_box_and_ends_with_its_scans(stage):
    robot = sensing(stage, discs=[BOX], scans=[[0, ""], [4, "silent"]])
    wiring = "{use_sim_time: true, odom_timeout: 20, wait_timeout: 90, robots: {bot: {scan: scan}}}"
    drive = stage.cli("drive", run_for("aisle"), "--learn", f"--set=ros={wiring}")
    assert drive.finish() == 3 and "no usable scan has come on /bot/scan" in drive.output
    assert RADIUS < true_gaps(robot.path(), *BOX).min() < RADIUS + 0.2


def test_a_topic_of_another_type_is_refused_before_the_robot_moves(stage):
    robot, drive = stage.robot(), stage.drive(run_for("aisle"), "ros.robots.bot.scan=/clock")
    assert drive.finish() == 2 and not robot.events("truth")
    assert "its type is rosgraph_msgs/msg/Clock, not sensor_msgs/msg/LaserScan" in drive.output


@pytest.mark.parametrize("kind", ["poses", "markers"])
def test_it_keeps_clear_of_a_tracked_person_who_crosses_its_way(stage, kind):
    walker, bystander = [1.0, -1.25, 0.25, 0, 0.5], [2, 1.5, 0.25]
    robot = sensing(stage, discs=[walker, bystander], tracks=kind)
    assert stage.drive(run_for("crossing")).finish() in (0, 1)
    assert_kept_clear_and_measured(stage, robot, walker, bystander, tolerance=0.06)


def test_a_short_press_calls_the_robot_and_a_battery_in_per_cent_reads_as_a_share(stage):
    robot = sensing(stage, press=1, battery=[[0, 80], [2, 1]])
    drive = stage.drive(run_for("called"), "ros.signals.charge=battery_state.percentage")
    assert drive.finish() == 0
    path = robot.path()
    assert np.abs(path[path[:, 0] < 1, 1:3]).max() < 0.01
    assert true_gaps(path[path[:, 0] < 5.1], 1, 0, 0.3).min() < -MARGIN
    header = (stage.folder / "driven/readings.csv").read_text().split("\n")[0].split(",")
    assert readings(stage)[header.index("charge"), [0, -1]] == pytest.approx([0.8, 0.01])


def test_scans_on_the_localisers_map_take_out_its_error(tf_stage):
    posts = [[x, y, 0.4] for x in (-1, 1, 3.5) for y in (-1.5, 1.5)]
    robot = sensing(
        tf_stage, localiser="tf", localiser_error=0.2, discs=posts, mapped=True, scans=[[0, ""]]
    )
    run = run_for("mapped aisle")
    assert tf_stage.drive(run, SCAN, "ros.robots.bot.map_frame=map").finish() == 0
    assert tf_stage.result()["robustness"] == pytest.approx(robot.robustness(run), abs=0.025)
    assert tf_stage.result()["localisation"]["bot"]["matched"] == pytest.approx(0.2, abs=0.025)


def test_a_margin_that_is_gone_is_said_at_once_and_the_localisers_doubt_at_the_end(tf_stage):
    robot = sensing(
        tf_stage, localiser="tf", variance=0.01, discs=[[0, 0.33, 0.2]], scans=[[0, ""]]
    )
    drive = tf_stage.drive(run_for("aisle"), SCAN, "ros.robots.bot.map_frame=map")
    assert drive.finish() == 1 and robot.path()[-1, 1] > 2
    assert "gone: 'always clear(bot, obstacles)' starts at a robustness of 0.03" in drive.output
    assert "a standard deviation of 0.11 m on average, and up to 0.2 m" in drive.output
    assert tf_stage.result()["localisation"]["bot"]["largest"] == pytest.approx(0.2)
