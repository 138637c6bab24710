"""An ideal robot with one flaw in what it reports. Each is judged by where it really went."""

import functools
import signal

import pytest
from ros_stage import wait_until
from wired_cases import run_for

import stl_pi2
from stl_pi2.replaying import drive_simulated

pytestmark = pytest.mark.slow
NEARLY = 0.04  # of the 0.05 that the plans keep


@functools.cache
def flawless_cost(run):
    return drive_simulated(stl_pi2.load_run(run)).verdict.cost


@pytest.mark.parametrize(
    ("flaw", "said"),
    [
        ({}, ""),
        ({"clock_offset": 1}, "from another clock"),
        ({"clock_offset": -0.5}, "from another clock"),
        ({"clock_offset": 1, "drops_old_commands": True}, "ahead of ours"),
        ({"rate": 5}, ""),
        ({"rate": 3, "delay": 0.2}, ""),
        ({"lag": 0.15}, ""),
        ({"lag": 0.15, "rate": 5}, ""),
        ({"clock_rate": 10}, ""),
        ({"spikes": [1, 2.5]}, ""),
        ({"twist": "none", "rate": 5}, "disagrees with the pose"),
    ],
    ids=str,
)
def test_it_docks_all_the_same_and_records_what_happened(stage, flaw, said):
    run = run_for("dock")
    robot, drive = stage.robot(**flaw), stage.drive(run)
    assert drive.finish() in (0, 1)
    assert said in drive.output and (bool(said) == ("WARN" in drive.output))
    truth, result = robot.robustness(run), stage.result()
    assert truth > NEARLY
    assert not result["events"] or flaw.keys() & {"lag", "twist"}, (
        "the flaw passed for a hold or a push"
    )
    assert result["robustness"] == pytest.approx(truth, abs=0.01)
    assert result["cost"] == pytest.approx(flawless_cost(run), rel=0.15)


@pytest.mark.parametrize("flaw", [{"clock_offset": -0.5}, {"delay": 0.3}], ids=str)
def test_a_slow_start_does_not_confuse_a_clock_that_is_behind_with_a_delay(stage, flaw):
    run = run_for("dock")
    robot, drive = stage.robot(hold=[0, 0.6], **flaw), stage.drive(run)
    assert drive.finish() in (0, 1)
    assert robot.robustness(run) > NEARLY
    assert stage.result()["robustness"] == pytest.approx(robot.robustness(run), abs=0.01)


def test_a_twist_in_the_world_frame_is_read_as_such(stage):
    run = run_for("puck")
    robot, drive = stage.robot(start=[0, 0, 0, 1.57], twist="world"), stage.drive(run)
    assert drive.finish() in (0, 1)
    assert "disagrees with the pose: it is in the world frame" in drive.output
    assert robot.robustness(run, columns=(0, 1, 4, 5)) > NEARLY


@pytest.mark.parametrize(
    ("flaw", "cause"),
    [
        ({"lost": [2, "covariance"]}, "has lost track of the robot: its variance is 9999"),
        ({"lost": [2, "quaternion"]}, "has lost track of the robot: its quaternion is null"),
        ({"stamps_jump": [2, 100]}, "the stamps on /bot/odom jumped by +100 s"),
        ({"clock_jumps": [2, 100]}, "the clock jumped"),
    ],
    ids=str,
)
def test_what_hides_a_push_is_a_fault_and_never_met(stage, flaw, cause):
    robot, drive = stage.robot(push=[3, 6, 0.6, 0], **flaw), stage.drive(run_for("stand"))
    assert drive.finish() == 3 and cause in drive.output
    assert not stage.result()["satisfied"] and cause in stage.result()["stopped"]
    assert robot.path()[-1, 0] < 3


@pytest.mark.parametrize(
    ("flaw", "cause"),
    [
        ({"rival": True}, "/bot/odom has several publishers, /ekf and /robot"),
        ({"wrong_type": True}, "/bot/odom has the type geometry_msgs/msg/PoseStamped"),
    ],
    ids=str,
)
def test_a_topic_that_cannot_be_trusted_is_refused(stage, flaw, cause):
    robot, drive = stage.robot(**flaw), stage.drive(run_for("dock"))
    assert drive.finish() == 2 and cause in drive.output
    assert not robot.events("truth"), "it got a command"


def test_an_episode_after_a_teleport_begins_at_the_start_and_at_rest(stage):
    robot = stage.robot(rolling=0.5, lag=0.5, calls={"stop": 0.1})
    wiring = "{use_sim_time: true, odom_timeout: 20, wait_timeout: 90, reset: trigger}"
    assert stage.cli("drive", run_for("dock"), "--learn", f"--set=ros={wiring}").finish() == 3
    _, x, _, _, _, speed, _ = robot.path()[0]
    assert abs(x) < 0.01 and abs(speed) < 0.01


def test_commands_are_stamped_in_the_robots_clock_in_wall_time_too(stage):
    robot = stage.robot(wall=True, clock_offset=60, drops_old_commands=True, calls={"stop": 1.5})
    drive = stage.drive(run_for("dock"), "ros.use_sim_time=false")
    assert drive.finish() in (1, 3) and "ahead of ours" in drive.output
    assert robot.path()[-1, 1] > 0


def test_learning_on_a_robot_that_is_interrupted_says_how_to_go_on(stage):
    stage.robot(rolling=0.5, hold=[0, 99])
    wiring = "{use_sim_time: true, odom_timeout: 20, wait_timeout: 90, reset: trigger}"
    drive = stage.cli("drive", run_for("brief"), "--learn", "--out=run", f"--set=ros={wiring}")
    wait_until((stage.folder / "run/checkpoint.npz").exists, "a checkpoint")
    drive.process.send_signal(signal.SIGINT)
    assert drive.finish() == 130
    assert "at the start, and continue with --out run --resume" in drive.output
