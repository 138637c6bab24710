"""Our unchanged nodes on physical robots. Run with -s to see the figures."""

import json
import math
import subprocess
import sys

import pytest

import stl_pi2
from gazebo.robot import Robot

SPEED_UP = 3.0
# A timeout on the wall clock has to allow for a busy test machine.
WIRING = ["--set=ros.use_sim_time=true", "--set=ros.reset=trigger", "--set=ros.odom_timeout=2"]
RESET = """
import rclpy
from std_srvs.srv import Trigger

rclpy.init()
node = rclpy.create_node("resetter")
client = node.create_client(Trigger, "/reset")
assert client.wait_for_service(30)
for attempt in range(3):
    future = client.call_async(Trigger.Request())
    rclpy.spin_until_future_complete(node, future, timeout_sec=10)
    if future.done():
        break
assert future.result().success
"""


def python(rig, *arguments, statuses=(0, 1)):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=rig.environment, capture_output=True, text=True, timeout=900)
    assert done.returncode in statuses and "Traceback" not in done.stderr, done.stderr
    return done


def robots_of(run, **flaws):
    return [Robot(robot.name, robot.start, **flaws) for robot in run.scenario.problem.robots]


@pytest.mark.parametrize("name", ["turtlebot", "turtlebot_pair"])
def test_a_policy_from_the_kinematic_simulator_works_in_gazebo(start_gazebo, tmp_path, name):
    run = stl_pi2.learn(name, out=tmp_path / "run")
    rig = start_gazebo(robots_of(run, max_acceleration=1.0), SPEED_UP)
    measured = []
    for episode in range(10):
        out = tmp_path / str(episode)
        python(rig, "-c", RESET, statuses=(0,))
        drive = ["-m", "stl_pi2", "drive", run.folder, "--out", out, *WIRING]
        python(rig, *drive, statuses=(0, 1, 3))
        result = json.loads((out / "result.json").read_text())
        # An episode that a safety stop cut short is a miss.
        measured.append(-math.inf if "stopped" in result else result["robustness"])
        print(f"\n{name} {episode}: {measured[-1]:.4f} {result.get('stopped', '')}", end="")
    assert sum(value >= 0 for value in measured) >= 9


def test_learning_in_gazebo_makes_up_for_worn_wheels(start_gazebo, tmp_path):
    start = stl_pi2.learn("turtlebot", out=tmp_path / "start")
    rig = start_gazebo(robots_of(start, wheel_scale=(0.84, 0.92), max_acceleration=0.3), SPEED_UP)
    python(
        rig, "-m", "stl_pi2", "drive", start.folder, "--learn", "--out", tmp_path / "run", *WIRING
    )
    run = stl_pi2.load_run(tmp_path / "run")
    print(f"\nrobustness {[round(record.robustness, 4) for record in run.history]}\n{run}")
    assert run.history[0].robustness < 0.05 <= run.robustness
    assert run.satisfied and run.robot_episodes <= 30
