"""In each case another process, the robot, must hear a zero command last."""

import json
import re
import signal

import numpy as np
import pytest
from ros_stage import wait_until
from wired_cases import run_for

START = [1, 2, 0.5]


@pytest.fixture(autouse=True)
def middleware_as_users_have_it(stage, request):
    """Whether the last zero arrives depends on its settings."""
    if request.node.name.startswith("test_zero"):
        del stage.environment["FASTDDS_DEFAULT_PROFILES_FILE"]


def test_zero_for_a_robot_that_never_moves_and_commands_within_limits(stage, hop):
    robot = stage.probe(pose=START, topics=["/robustness", "/diagnostics", "/markers"])
    drive = stage.cli("drive", hop, "--out", "driven")
    assert drive.finish() == 1, "the task is lost"
    robot.left_stopped()
    twists = np.abs([event["twist"] for event in robot.events("command")])
    assert twists[:, 0].max() > 0.3 and (twists <= [0.6, 0, 3]).all()
    assert "inside(bot, goal)" in stage.result()["stopped"]
    assert robot.events("robustness")[-1]["data"][0] == pytest.approx(0.15 - np.hypot(1.2, 0.4))
    assert "inside(bot, goal) is below its funnel" in [e["text"] for e in robot.events("status")]
    robot.shown("driven, NOT met: the task is lost")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_zero_on_a_signal(stage, long_hop, number):
    robot = stage.probe(pose=START)
    drive = stage.cli("drive", long_hop, "--out", "driven")
    robot.moving()
    drive.process.send_signal(number)
    assert drive.finish() == (-number if number == signal.SIGKILL else 130)
    robot.left_stopped()
    result = wait_until(lambda: list(stage.folder.glob("driven/result.json")))[0]
    assert json.loads(result.read_text())["stopped"] == "interrupted"
    wait_until(lambda: "saved in driven" in drive.output, "the folder's name")


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGTSTP])
def test_zero_when_the_nodes_own_terminal_closes_or_suspends_it(stage, long_hop, number):
    usual = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests may run under nohup
    node = stage.node("guide_controller", run=long_hop, out="driven")
    signal.signal(signal.SIGHUP, usual)
    robot = stage.probe(pose=START)
    robot.moving()
    node.process.send_signal(number)
    assert node.finish() == 130
    robot.left_stopped()


@pytest.mark.parametrize(
    ("order", "cause"),
    [("nan", "is not finite (NaN)"), ("stop", "stop service"), ("jump", "command is not finite")],
)
def test_zero_on_bad_odometry_and_on_the_stop_service(stage, long_hop, order, cause):
    robot = stage.probe(pose=START)
    drive = stage.cli("drive", long_hop, "--out", "driven")
    robot.moving()
    robot.tell(order)
    assert drive.finish() == 3
    assert cause in drive.output
    robot.left_stopped()
    assert np.isfinite([event["twist"] for event in robot.events("command")]).all()
    assert not json.loads((stage.folder / "driven/result.json").read_text())["satisfied"]


def test_zero_when_odometry_stops_on_the_walls_clock(stage, long_hop):
    robot = stage.probe(pose=START)
    drive = stage.cli("drive", long_hop, "--set", "ros={wait_timeout: 60, odom_timeout: 3}")
    robot.moving()
    robot.tell("silence")
    assert drive.finish() == 3
    assert float(re.search(r"is stale: none for (\S+) s", drive.output)[1]) >= 3
    robot.left_stopped()


def test_by_default_it_stops_within_half_a_second_of_the_last_odometry(stage):
    """In simulated time. A busy machine can make it stop sooner, but never later."""
    robot = stage.robot(odometry_ends=0.5)
    drive = stage.drive(run_for("dock"), "ros={use_sim_time: true, wait_timeout: 90}")
    assert drive.finish() == 3
    assert float(re.search(r"is stale: none for (\S+) s", drive.output)[1]) >= 0.3
    path = robot.path()
    assert not path[path[:, 0] > 0.5 + 0.5, 5:].any() and path[-1, 0] < 2


FAULTY_DRIVER = """
import sys
from stl_pi2.cli.node import main
from stl_pi2.driving.driver import Driver

working = Driver.__call__
Driver.__call__ = lambda self, time, state: working(self, time, state) if time < 1 else 1 / 0
sys.exit(main())
"""


def test_zero_on_an_exception(stage, long_hop):
    robot = stage.probe(pose=START)
    flags = ["--ros-args", "-p", f"run:={long_hop}", "-p", "out:=driven"]
    node = stage.start("-c", FAULTY_DRIVER, "guide_controller", *flags)
    assert node.process.wait(120) == 3 and "ZeroDivisionError" in node.output
    robot.left_stopped()


@pytest.mark.parametrize("victim", ["learner", "funnel_adapter", "simulator"])
def test_zero_when_a_node_is_killed_while_learning_on_the_robot(stage, long_hop, victim):
    robot, simulator = stage.probe(), stage.simulator(long_hop)
    flags = ["--set", "ros.use_sim_time=true", "--set", "ros.odom_timeout=3"]
    drive = stage.cli("drive", long_hop, "--learn", *flags)
    robot.moving()
    (drive.nodes() | {"simulator": simulator.process})[victim].kill()
    assert drive.finish() == 3
    assert ("is stale" if victim == "simulator" else f"{victim} node was killed") in drive.output
    robot.left_stopped()


@pytest.mark.parametrize(
    ("robot", "flags", "status", "cause"),
    [
        ({"pose": [2, 2, 0.5]}, [], 2, "bot is at (2, 2), 1 from its start"),
        ({"pose": [1, 2, 2]}, [], 2, "1.5 rad off its start heading"),
        ({"stamped": True}, ["ros.robots.bot.stamped=false"], 2, "subscribed to as TwistStamped"),
        ({}, ["ros.use_sim_time=true", "ros.wait_timeout=1"], 3, "gave up waiting for /clock"),
        ({"cmd_vel": None}, ["ros.wait_timeout=1"], 3, "a subscriber on /bot/cmd_vel"),
    ],
)
def test_it_refuses_to_start_and_says_why(stage, hop, robot, flags, status, cause):
    robot = stage.probe(**robot)
    drive = stage.cli("drive", hop, *(f"--set={flag}" for flag in flags))
    assert drive.finish() == status
    assert cause in drive.output and ":=" not in drive.output
    assert not [event for event in robot.events("command") if any(event["twist"])]


def test_a_node_gives_its_advice_in_parameters(stage, hop):
    stage.probe(pose=[2, 2, 0.5])
    node = stage.node("guide_controller", run=hop, out="driven")
    assert node.finish() == 2 and "start_here:=true plans from where" in node.output
