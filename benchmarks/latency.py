"""From odometry to command, as a separate process sees it that plays the robots of `complex`."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.experimental import EventsExecutor  # adds least to what it measures

import stl_pi2
from benchmarks.measuring import print_header, print_row
from stl_pi2.ros import messages


def main() -> None:
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    with tempfile.TemporaryDirectory() as folder:
        run = stl_pi2.learn("complex", out=f"{folder}/run")
        command = [
            sys.executable,
            "-m",
            "stl_pi2",
            "drive",
            f"{folder}/run",
            "--out",
            f"{folder}/out",
        ]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as drive:
            delays = 1e3 * np.array(_play(run, drive))
    print_header(
        "From the last of three odometry messages to the last of the three commands, at 100 Hz",
        *("Steps", "Median", "99th percentile", "Median in steps of dt"),
    )
    median, high = np.quantile(delays, [0.5, 0.99])
    share = median / 1e3 / run.scenario.problem.dt
    print_row(len(delays), f"{median:.2f} ms", f"{high:.2f} ms", f"{share:.2f}")


def _play(run: stl_pi2.Run, drive: subprocess.Popen[bytes]) -> list[float]:
    """Replay the learnt episode as odometry, and time each answer."""
    problem, heard, delays = run.scenario.problem, [], []
    rclpy.init()
    node, executor = rclpy.create_node("robots"), EventsExecutor()
    executor.add_node(node)
    publishers = [node.create_publisher(Odometry, f"{r.name}/odom", 1) for r in problem.robots]
    for robot in problem.robots:
        topic = f"{robot.name}/cmd_vel"
        node.create_subscription(Twist, topic, lambda _: heard.append(time.perf_counter()), 10)
    while drive.poll() is None:
        state, before = run.verdict.states[min(len(delays), problem.steps)], len(heard)
        for publisher, own in zip(publishers, problem.state_slices, strict=True):
            pose = np.append(state[own], [0.0, 0.0])
            message = messages.odometry("robot", time.time(), pose, np.zeros(4))
            sent = time.perf_counter()
            publisher.publish(message)
        while (now := time.perf_counter()) < sent + problem.dt or (
            before and len(heard) < before + 3 and now < sent + 0.1
        ):
            executor.spin_once(timeout_sec=max(sent + problem.dt - now, 0.001))
        if before and len(heard) >= before + 3:
            delays.append(heard[before + 2] - sent)
    return delays
