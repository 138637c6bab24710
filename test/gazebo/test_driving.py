"""Our nodes on physical robots, judged by Gazebo's own poses. Run with -s to see the figures."""

import json
import os
import subprocess
import sys
from xml.etree.ElementTree import tostring

import pytest

import stl_pi2
from gazebo.robot import Robot
from gazebo.truth import last_episode
from stl_pi2.drawing.scene import scene_of
from stl_pi2.ros.gazebo.world import walls_model

SPEED_UP = float(os.environ.get("STL_PI2_GAZEBO_SPEED", 1))  # above 1, latency is magnified too
EPISODES = int(os.environ.get("STL_PI2_GAZEBO_EPISODES", 10))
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


def true_episodes(rig, run, folder):
    """Drive with plain `drive`, and yield the verdict on the true poses, and all contacts."""
    for number in range(EPISODES):
        out = folder / str(number)
        python(rig, "-c", RESET, statuses=(0,))
        python(rig, "-m", "stl_pi2", "drive", run.folder, "--out", out, *WIRING, statuses=(0, 1, 3))
        result, episode = json.loads((out / "result.json").read_text()), last_episode(rig.truth)
        verdict = episode.verdict(run.scenario.problem)
        print(
            f"\n{run.scenario.name} {number}: truly {verdict.robustness:.4f}, reported "
            f"{result['robustness']} {result.get('stopped', '')} {sorted(episode.contacts) or ''}",
            end="",
        )
        # An episode that a safety stop cut short is a miss.
        yield verdict.satisfied and "stopped" not in result, episode.contacts


@pytest.mark.parametrize(
    ("name", "body"),
    [
        ("turtlebot", {"max_acceleration": 1.0}),
        ("turtlebot_pair", {"max_acceleration": 1.0}),
        ("simple_unicycle", {"max_speed": 1.0, "max_turn_rate": 5.0}),
    ],
)
def test_plain_drive_meets_the_margin_at_the_first_try(start_gazebo, tmp_path, name, body):
    run = stl_pi2.learn(name, out=tmp_path / "run")
    rig = start_gazebo(robots_of(run, **body), SPEED_UP)
    assert sum(met for met, _ in true_episodes(rig, run, tmp_path)) >= 0.9 * EPISODES


def test_a_robot_goes_through_a_maps_door_without_contact(start_gazebo, tmp_path):
    run = stl_pi2.learn("two_rooms", out=tmp_path / "run")
    problem = run.scenario.problem
    walls = tostring(walls_model(scene_of(problem).walls), "unicode")
    robots = robots_of(run, max_acceleration=1.0, radius=problem.robots[0].radius)
    rig = start_gazebo(robots, SPEED_UP, walls)
    assert list(true_episodes(rig, run, tmp_path)) == [(True, set())] * EPISODES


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
