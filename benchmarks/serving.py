"""A server's jobs on the map `warehouse` in STL_PI2_MAPS: how soon the robot sets off, and leaks.

The robot is simulated in this process, and is judged by its true path on the map's pixels.
"""

from __future__ import annotations

import gc
import math
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import yaml

from benchmarks.measuring import one_core, print_header, print_row
from benchmarks.pixels import Pixels, maps_folder
from stl_pi2.driving.jobs.dispatcher import Dispatcher
from stl_pi2.driving.jobs.goals import Goal
from stl_pi2.driving.jobs.job import Job, JobState
from stl_pi2.driving.jobs.warm_up import warm_up
from stl_pi2.ros.serving.records import Records
from stl_pi2.scenario.loading import parse_scenario

GOALS = 20
JOBS = 200
_RADIUS, _MARGIN, _SPEED = 0.22, 0.05, 0.5
_PERIOD = 0.05  # s between commands
_NEARBY = 3.0  # m: the longest trip among the many jobs, which keeps their driving short


@dataclass(frozen=True)
class Trip:
    wall: float  # s from the goal to the first command that moves the robot
    cpu: float  # the same in processor time, of all threads
    arrived: bool  # by the true path, with no wall touched, and the job says so
    pace: float  # the trip's time, over the shortest way's at the top speed


class Warehouse:
    """Its clock keeps to the wall's until the robot sets off, and then runs as fast as it can."""

    def __init__(self, folder: Path, background: bool) -> None:
        self.pixels = Pixels(maps_folder() / "warehouse.yaml")
        self.random = np.random.default_rng(0)
        self.state = np.append(self.pixels.random_point(self.random, 1.0), 0.0)
        robot = {"model": "unicycle", "start": self.state.tolist(), "radius": _RADIUS}
        site = {
            "map": str(self.pixels.file),
            "horizon": 400,
            "dt": 0.1,
            "robots": {"r": robot | {"max_speed": _SPEED, "max_turn_rate": 1.9}},
            "task": "true",
            "min_robustness": _MARGIN,
        }
        scenario = parse_scenario(yaml.safe_dump(site))
        warm_up(scenario.problem)
        self.dispatcher = Dispatcher(scenario.problem, background=background)
        self.records = Records(scenario, self.dispatcher, folder)
        self._time = 0.0
        self.tick()

    def tick(self) -> bool:
        """Say whether the robot moves."""
        speed, turn = self.dispatcher(self._time, self.state)
        news = [item for item in self.dispatcher.news() if isinstance(item, Job)]
        self.records.add(self._time, self.state, news)
        heading = self.state[2] + turn * _PERIOD / 2
        rates = speed * math.cos(heading), speed * math.sin(heading), turn
        self.state = self.state + _PERIOD * np.array(rates)
        self._time += _PERIOD
        return bool(speed or turn)

    def random_goal(self, within: float) -> tuple[Goal, float]:
        """Return a goal that can be reached, and the shortest way there."""
        while True:
            place = self.pixels.random_point(self.random, _RADIUS + 0.25)
            if 1 < math.dist(place, self.state[:2]) < within:
                way = self.pixels.shortest_way(self.state[:2], place, _RADIUS + _MARGIN)
                if way < 3 * within:
                    return Goal("r", *place.tolist(), self.random.uniform(-math.pi, math.pi)), way

    def go(self, within: float, paced: bool) -> Trip:
        goal, way = self.random_goal(within)
        while self.tick():
            pass
        wall, cpu, began = time.monotonic(), time.process_time(), self._time
        job = self.dispatcher.submit(goal)
        while not (self.tick() or job.has_ended):
            time.sleep(paced * max(wall + self._time - began - time.monotonic(), 0))
        wall, cpu = time.monotonic() - wall, time.process_time() - cpu
        path = [self.state]
        while not job.has_ended:
            self.tick()
            path.append(self.state)
            time.sleep(_PERIOD * any(thread.name == "replan" for thread in threading.enumerate()))
        self.records.filed(wait=True)
        off = math.dist(self.state[:2], (goal.x, goal.y))
        turned = abs(math.remainder(self.state[2] - (goal.yaw or 0.0), math.tau))
        clear = len(path) > 1 and self.pixels.least_clearance(np.array(path)[:, :2]) >= _RADIUS
        arrived = job.state is JobState.SUCCEEDED and max(off, turned) <= 0.25 and clear
        return Trip(wall, cpu, arrived, (self._time - began) * _SPEED / way)


def setting_off(folder: Path) -> None:
    site = Warehouse(folder, background=True)
    trips = [site.go(within=100.0, paced=True) for _ in range(GOALS)]
    columns = "Arrived", "Time over the least", "Clock", "First (s)", "Median (s)", "Longest (s)"
    print_header(f"From each of {GOALS} random goals to the first motion", *columns)
    arrived = f"{sum(trip.arrived for trip in trips)} of {GOALS}"
    pace = f"{np.median([trip.pace for trip in trips]):.2f}"
    for clock in ("cpu", "wall"):
        seconds = [getattr(trip, clock) for trip in trips]
        figures = seconds[0], np.median(seconds), max(seconds)
        print_row(arrived, pace, clock, *(f"{figure:.2f}" for figure in figures))


def leaks(folder: Path) -> None:
    site, process, arrived = Warehouse(folder, background=True), psutil.Process(), 0
    columns = "Jobs", "Arrived", "Memory (MB)", "Python objects", "Threads", "Open files"
    print_header("Jobs in a row, each with its record", *columns)
    for count in range(1, JOBS + 1):
        arrived += site.go(_NEARBY, paced=True).arrived
        if count % (JOBS // 4) == 0:
            gc.collect()
            memory = f"{process.memory_info().rss / 1e6:.0f}"
            used = len(gc.get_objects()), threading.active_count(), process.num_fds()
            print_row(count, arrived, memory, *used)


def main() -> None:
    with one_core():
        for measure in (setting_off, leaks):
            with tempfile.TemporaryDirectory() as folder:
                measure(Path(folder))
