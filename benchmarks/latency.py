"""From odometry to command, as a separate process sees it that plays the robots of `complex`."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.experimental import EventsExecutor  # adds least to what it measures

import stl_pi2
from benchmarks.measuring import print_header, print_row
from benchmarks.release import LATEST, ROOT, released
from stl_pi2.ros import messages
from stl_pi2.simulation.engine import NumpyEngine

_ROUNDS = 3  # each drives both versions, so that they share the machine's moods
_PATIENCE = 0.1  # s for an answer


def main() -> None:
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    rclpy.init()
    with released(LATEST) as folder:
        versions = {f"Release ({LATEST})": folder, "Now": ROOT}
        delays: dict[str, list[float]] = {name: [] for name in versions}
        runs = {name: folder / f"run{index}" for index, name in enumerate(versions)}
        for name, source in versions.items():
            _start(source, "learn", "complex", "--out", runs[name]).wait()
        for name, source in list(versions.items()) * _ROUNDS:
            out = "--out", folder / "driven", "--overwrite"
            with _start(source, "drive", runs[name], *out) as drive:
                delays[name] += _play(drive)
    print_header(
        "From the last of three odometry messages to the last of the three commands, at 100 Hz",
        *("Version", "Steps", "Median", "Ratio", "99th percentile", "Ratio"),
    )
    before = np.quantile(next(iter(delays.values())), [0.5, 0.99])
    for name, seconds in delays.items():
        pairs = zip(np.quantile(seconds, [0.5, 0.99]), before, strict=True)
        cells = [
            cell for now, then in pairs for cell in (f"{1e3 * now:.2f} ms", f"{now / then:.2f}")
        ]
        print_row(name, len(seconds), *cells)


def _start(source: Path, *arguments: object) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "stl_pi2", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(source)}
    return subprocess.Popen(command, cwd=source, env=environment, stdout=subprocess.DEVNULL)


def _play(drive: subprocess.Popen[bytes]) -> list[float]:
    """Move as the scenario's plant would under the commands, and time each answer."""
    scenario = stl_pi2.load_scenario("complex")
    problem, engine = scenario.problem, NumpyEngine(scenario.problem, scenario.plant)
    state, inputs, heard, delays = problem.start, problem.start_inputs.copy(), [], []
    node, executor = rclpy.create_node("robots"), EventsExecutor()
    executor.add_node(node)
    publishers = [node.create_publisher(Odometry, f"{r.name}/odom", 1) for r in problem.robots]
    for robot, own in zip(problem.robots, problem.input_slices, strict=True):

        def on_command(message: Twist, own: slice = own) -> None:
            heard.append(time.perf_counter())
            inputs[own] = message.linear.x, message.linear.y

        node.create_subscription(Twist, f"{robot.name}/cmd_vel", on_command, 10)
    stamp = time.time()
    while drive.poll() is None:
        before, earlier, stamp = len(heard), stamp, time.time()
        if before:
            state = engine.step(state, inputs, stamp - earlier, noise=0.0)
        for publisher, own in zip(publishers, problem.state_slices, strict=True):
            pose, twist = np.append(state[own], [0, 0]), np.append(inputs[own], [0, 0])
            message = messages.odometry("robot", stamp, pose, twist)
            sent = time.perf_counter()
            publisher.publish(message)
        while (now := time.perf_counter()) < sent + problem.dt or (
            before and len(heard) < before + 3 and now < sent + _PATIENCE
        ):
            executor.spin_once(timeout_sec=max(sent + problem.dt - now, 0.001))
        if before and len(heard) >= before + 3:
            delays.append(heard[before + 2] - sent)
    executor.shutdown()
    node.destroy_node()
    return delays
