"""Wheel odometry that overstates by 5 or 10%, and localisers that correct it."""

import pytest
from wired_cases import run_for

pytestmark = pytest.mark.slow
FROM_TF = "ros.robots.bot.map_frame=map"
MARGIN = 0.05


def test_real_tf_twice_a_second_meets_the_task_that_odometry_alone_misses(tf_stage):
    run = run_for("dock")
    robot, drive = tf_stage.robot(drift=0.1, localiser="tf"), tf_stage.drive(run, FROM_TF)
    assert drive.finish() in (0, 1)
    assert robot.robustness(run) >= MARGIN
    assert tf_stage.result()["robustness"] == pytest.approx(robot.robustness(run), abs=0.015)

    robot = tf_stage.robot(drift=0.1, localiser="tf")
    drive = tf_stage.drive(run, overwrite=True)
    assert drive.finish() in (0, 1)
    assert robot.robustness(run) < 0


@pytest.mark.parametrize("joints", [0, 9], ids=["quiet tf", "busy tf"])
def test_the_pose_is_that_of_tf_where_a_filter_differs_from_the_wheels(tf_stage, joints):
    run = run_for("dock")
    robot = tf_stage.robot(drift=0.05, localiser="filtered", joints=joints)
    assert tf_stage.drive(run, FROM_TF).finish() in (0, 1)
    assert robot.robustness(run) >= MARGIN
    assert tf_stage.result()["robustness"] == pytest.approx(robot.robustness(run), abs=0.015)


@pytest.mark.parametrize(
    ("localiser", "wiring"),
    [("amcl", "{pose: amcl_pose}"), ("mocap", "{pose: mocap, odom: ''}")],
)
def test_a_pose_topic_places_the_robot(stage, localiser, wiring):
    run = run_for("dock")
    robot = stage.robot(drift=0.05, localiser=localiser)
    assert stage.drive(run, f"ros.robots.bot={wiring}").finish() in (0, 1)
    assert robot.robustness(run) > 0.03


def test_a_correction_that_jumps_is_handled_as_a_push(tf_stage):
    run = run_for("dock")
    robot = tf_stage.robot(drift=0.01, localiser="tf", push=[0.6, 0.8, -2, 2])  # unseen by wheels
    assert tf_stage.drive(run, FROM_TF).finish() in (0, 1)
    assert robot.robustness(run) > 0.04


@pytest.mark.parametrize(
    ("flaw", "link"),
    [
        ({"localiser": "tf", "localiser_ends": 1}, "map to odom"),
        ({"localiser": "filtered", "filter_ends": 1}, "odom to base_link"),
    ],
    ids=["localiser", "filter"],
)
def test_a_correction_that_stops_coming_is_a_fault(tf_stage, flaw, link):
    robot = tf_stage.robot(drift=0.05, **flaw)
    drive = tf_stage.drive(run_for("dock"), FROM_TF)
    assert drive.finish() == 3
    assert f"no new transform from {link} on /tf has come" in drive.output
    assert robot.path()[-1, 0] < 4 and not tf_stage.result()["satisfied"]


def test_a_map_with_a_frame_that_drifts_is_warned_of(stage):
    robot, drive = stage.robot(calls={"stop": 0.2}), stage.drive(run_for("mapped"))
    assert drive.finish() == 3 and robot.path()[-1, 0] < 1
    assert "has a map, but /bot/odom is in the frame 'odom', which drifts" in drive.output
