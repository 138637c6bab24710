"""The server on the map `warehouse` in STL_PI2_MAPS: how soon a robot sets off, and what leaks.

The server and the simulator run as nodes, in real time. Jobs go out on `goal_pose`, and are judged
by the simulator's true poses on the map's pixels. Set a ROS_DOMAIN_ID that no robot has.
"""

from __future__ import annotations

import contextlib
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import psutil
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, Twist
from nav_msgs.msg import Odometry
from std_srvs.srv import Trigger

from benchmarks.measuring import print_header, print_row
from benchmarks.pixels import Pixels, maps_folder
from stl_pi2.ros.endpoint import Endpoint
from stl_pi2.ros.serving.poses import goal_of, pose_of

JOBS = 200
_FAR_EVERY = 10  # jobs: one goes anywhere on the map, and is cancelled once the robot has set off
_HOP = 0.4, 0.6  # m: the others are short, since they are driven to their end in real time
_RADIUS = 0.22
_TOLERANCE = 0.25


def site_text(pixels: Pixels, start: np.ndarray) -> str:
    robot = {"model": "unicycle", "start": [*start.tolist(), 0.0], "radius": _RADIUS}
    site = {
        "map": str(pixels.file),
        "horizon": 400,
        "dt": 0.1,
        "robots": {"r": robot | {"max_speed": 0.5, "max_turn_rate": 1.9}},
        "task": "true",
        "min_robustness": 0.05,
        "ros": {"odom_timeout": 5},
    }
    return yaml.safe_dump(site)


@contextlib.contextmanager
def node(name: str, folder: Path, *parameters: str) -> Iterator[psutil.Process]:
    flags = [part for given in ("scenario:=site.yaml", *parameters) for part in ("-p", given)]
    command = [sys.executable, "-m", "stl_pi2.cli.node", name, "--ros-args", *flags]
    with subprocess.Popen([*command, "--log-level", "error"], cwd=folder) as process:
        try:
            yield psutil.Process(process.pid)
        finally:
            process.terminate()


class Client:
    def __init__(self, endpoint: Endpoint, server: psutil.Process, pixels: Pixels) -> None:
        self._endpoint = endpoint
        self._server = server
        self._pixels = pixels
        self._random = np.random.default_rng(1)
        self._path: list[tuple[float, float, float]] = []
        self._moves = False
        self._outcome = ""
        self._is_served = False
        create = endpoint.node.create_subscription
        create(Odometry, "r/odom", self._on_odometry, 10)
        create(Twist, "r/cmd_vel", self._on_command, 10)
        create(DiagnosticArray, "jobs", self._on_report, 100)
        self._goals = endpoint.node.create_publisher(PoseStamped, "goal_pose", 1)
        self._cancel = endpoint.node.create_client(Trigger, "cancel")
        self._await(lambda: self._is_served and self._path and self._goals.get_subscription_count())

    def set_off(self) -> tuple[float, float]:
        """Return the wall's seconds and the server's own from a far goal to the first motion."""
        place = self._place(lambda: self._pixels.random_point(self._random, 0.0))
        wall, cpu = time.monotonic(), self._cpu_time()
        self._send(place, self._random.uniform(-math.pi, math.pi))
        self._await(lambda: self._moves or self._outcome)
        seconds = time.monotonic() - wall, self._cpu_time() - cpu
        if self._outcome:
            return math.inf, math.inf
        self._endpoint.call(self._cancel, Trigger.Request())
        self._await(lambda: self._outcome and not self._moves)
        return seconds

    def hop(self) -> bool:
        """Say whether the robot arrives with no wall touched, and the job says so."""
        *here, heading = self._path[-1]

        def ahead() -> np.ndarray:
            way = self._random.uniform(*_HOP) * np.exp(1j * self._random.normal(heading, 1.0))
            return np.add(here, (way.real, way.imag))

        place = self._place(ahead)
        yaw = math.atan2(*(place - here)[::-1])
        self._send(place, yaw)
        self._await(lambda: self._outcome and not self._moves)
        *there, heading = self._path[-1]
        error = max(math.dist(there, place), abs(math.remainder(heading - yaw, math.tau)))
        is_clear = self._pixels.least_clearance(np.array(self._path)[:, :2]) >= _RADIUS
        return self._outcome == "succeeded" and error <= _TOLERANCE and is_clear

    def _place(self, draw: Callable[[], np.ndarray]) -> np.ndarray:
        here = np.array(self._path[-1][:2])
        while True:
            place = draw()
            has_room = self._pixels.clearance(place[None])[0] >= 2 * _RADIUS
            if has_room and self._pixels.shortest_way(here, place, _RADIUS + 0.05) < math.inf:
                return place

    def _send(self, place: np.ndarray, yaw: float) -> None:
        self._outcome = ""
        self._path = self._path[-1:]
        self._goals.publish(pose_of(*place.tolist(), yaw))

    def _cpu_time(self) -> float:
        return sum(self._server.cpu_times()[:2])

    def _await(self, condition: Callable[[], object]) -> None:
        if not self._endpoint.pause(120, condition):
            raise SystemExit("the server does not answer")

    def _on_odometry(self, message: Odometry) -> None:
        pose = goal_of("r", PoseStamped(pose=message.pose.pose))
        self._path.append((pose.x, pose.y, pose.yaw or 0.0))

    def _on_command(self, message: Twist) -> None:
        self._moves = bool(message.linear.x or message.angular.z)

    def _on_report(self, message: DiagnosticArray) -> None:
        self._is_served = True
        for status in message.status[1:]:
            if status.message not in ("planning", "active"):
                self._outcome = status.message


def measure(client: Client, server: psutil.Process) -> None:
    columns = "Jobs", "Short trips that arrived", "Memory (MB)", "Threads", "Open files"
    print_header("Jobs in a row, each with its record", *columns)
    delays, arrivals = [], []
    for count in range(1, JOBS + 1):
        if count % _FAR_EVERY == 1:
            delays.append(client.set_off())
        else:
            arrivals.append(client.hop())
        if count % (JOBS // 4) == 0:
            arrived = f"{sum(arrivals)} of {len(arrivals)}"
            memory = f"{server.memory_info().rss / 1e6:.0f}"
            print_row(count, arrived, memory, server.num_threads(), server.num_fds())
    caption = f"Seconds from each of {len(delays)} far goals to the first motion"
    print_header(caption, "Clock", "First", "Median", "Longest")
    for clock, seconds in zip(("Wall", "The server's CPU"), np.transpose(delays), strict=True):
        print_row(clock, *(f"{one:.2f}" for one in (seconds[0], np.median(seconds), max(seconds))))


def main() -> None:
    pixels = Pixels(maps_folder() / "warehouse.yaml")
    start = pixels.random_point(np.random.default_rng(0), 1.0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "site.yaml").write_text(site_text(pixels, start), encoding="utf-8")
        with (
            node("simulator", folder, "real_time:=true", "publish_clock:=false", "rate:=20"),
            node("server", folder, "out:=records") as server,
            Endpoint("benchmark") as endpoint,
        ):
            measure(Client(endpoint, server, pixels), server)
