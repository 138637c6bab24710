"""Checks of missions that share no code with stl_pi2: plain arrays, and the map's own pixels."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import minimum_filter1d

from benchmarks.pixels import Pixels

pixels_of = functools.cache(Pixels)


class Recording:
    """A run folder's trajectory, with the scenario as it was written."""

    def __init__(self, scenario: dict[str, Any], map_file: Path, folder: Path) -> None:
        self.scenario = scenario
        self.margin = scenario["min_robustness"]
        self.pixels = pixels_of(map_file.resolve())
        header, *rows = (folder / "trajectory.csv").read_text().splitlines()
        table = np.array([[float(cell or 0) for cell in row.split(",")] for row in rows])
        self.columns = dict(zip(header.split(","), table.T, strict=True))
        self.times = self.columns["t"]

    def path(self, robot: str = "r") -> np.ndarray:
        return np.column_stack([self.columns[f"{robot}.{axis}"] for axis in "xy"])

    def length(self) -> float:
        return float(np.linalg.norm(np.diff(self.path(), axis=0), axis=1).sum())

    def distance(self, region: str, robot: str = "r") -> np.ndarray:
        """From the centre of a circle, which may move through waypoints."""
        centre = np.array(self.scenario["regions"][region]["circle"]["center"])
        if centre.ndim == 2:
            centre = np.column_stack([np.interp(self.times, centre[:, 0], c) for c in centre.T[1:]])
        return np.linalg.norm(self.path(robot) - centre, axis=1)

    def inside(self, region: str, robot: str = "r") -> np.ndarray:
        radius = self.scenario["regions"][region]["circle"]["radius"]
        return self.distance(region, robot) <= radius - self.margin

    def in_box(self, region: str) -> np.ndarray:
        """Also within the margin around it."""
        box = self.scenario["regions"][region]["box"]
        low, high = np.array([box["x"], box["y"]]).T
        return ((self.path() > low - self.margin) & (self.path() < high + self.margin)).all(axis=1)

    def stays(self, holds: np.ndarray, seconds: float) -> np.ndarray:
        """Return the times from which something holds for so long, all of it within the horizon."""
        size = round(seconds / self.scenario["dt"]) + 1
        return self.times[minimum_filter1d(holds, size, mode="constant", origin=-(size // 2))]

    def stop(self, region: str, seconds: float, opens: float = 0, closes: float = np.inf) -> bool:
        begins = self.stays(self.inside(region), seconds)
        return bool(((begins >= opens - 1e-6) & (begins <= closes + 1e-6)).any())

    def recurs(self, holds: np.ndarray, period: float, until: float, seconds: float = 0) -> bool:
        visits = np.append(self.stays(holds, seconds), np.inf)
        starts = self.times[self.times <= until]
        return bool((visits[np.searchsorted(visits, starts)] - starts <= period + 1e-6).all())

    def carries(self, pick: str, drop: str, seconds: float) -> bool:
        return any(
            self.stays(self.inside(pick, robot), seconds).min(initial=np.inf)
            <= self.stays(self.inside(drop, robot), seconds).max(initial=-np.inf)
            for robot in self.scenario["robots"]
        )

    def is_sound(self) -> bool:
        """Whether the robots obey their speeds and wheels, and touch no wall or each other."""
        robots = self.scenario["robots"]
        dt = self.scenario["dt"]
        for name, robot in robots.items():
            moves = np.diff(self.path(name), axis=0) / dt
            heading = np.interp(self.times[:-1] + dt / 2, self.times, self.columns[f"{name}.theta"])
            turns = np.abs(np.diff(self.columns[f"{name}.theta"]))
            sideways = np.abs(moves[:, 1] * np.cos(heading) - moves[:, 0] * np.sin(heading))
            if (
                np.hypot(*moves.T).max() > robot.get("max_speed", 1) + 1e-6
                or turns.max() > dt * robot.get("max_turn_rate", 1.5) + 1e-6
                or (sideways > turns / 2 + 1e-6).any()
                or self.pixels.least_clearance(self.path(name)) < robot["radius"]
            ):
                return False
        return all(
            np.linalg.norm(self.path(a) - self.path(b), axis=1).min()
            >= robots[a]["radius"] + robots[b]["radius"]
            for a, b in itertools.combinations(robots, 2)
        )


Check = Callable[[Recording], bool]


def patrols(period: float, until: float) -> Check:
    return lambda run: all(run.recurs(run.inside(name), period, until) for name in "abcd")


def _battery(run: Recording) -> bool:
    """Integrate the charge again, from the path and the speeds."""
    docked = 0.5 * (1 + np.tanh((0.6 - np.sqrt(run.distance("charger") ** 2 + 1e-4)) / 0.1))
    charge = 0.9
    for share, speed in zip(docked[:-1], run.columns["r.v"], strict=False):
        charge += run.scenario["dt"] * (0.03 * share * (1 - charge) - 0.001 - 0.005 * speed**2)
        if charge < 0.2:
            return False
    return patrols(200, 400)(run)


def _forklift(run: Recording) -> bool:
    heading = run.columns["r.theta"]
    ahead = np.column_stack([np.cos(heading), np.sin(heading)])
    gaps = [run.pixels.least_clearance(run.path() + k * ahead) for k in (0.7, 1.4, 2.0)]
    parked = run.inside("goal") & (-np.sin(heading) >= np.cos(0.15))
    return min(gaps) >= 0.65 and bool(parked[run.times >= 58 - 1e-6].all())


def _windows(run: Recording) -> bool:
    pattern = r"eventually\[(\d+),(\d+)\] always\[0,10\] inside\(r, (\w+)\)"
    stops = re.findall(pattern, run.scenario["task"])
    return len(stops) == 8 and all(run.stop(s, 10, int(a), int(b)) for a, b, s in stops)


def _oneway(run: Recording) -> bool:
    northwards = np.diff(run.columns["r.y"]) / run.scenario["dt"]
    return bool(run.inside("goal")[-1] and (northwards[run.in_box("aisle")[:-1]] <= 0.06).all())


CHECKS: dict[str, Check] = {
    "battery10": _battery,
    "follow": lambda run: bool((np.abs(run.distance("person") - 1.65) <= 0.85).all()),
    "forklift": _forklift,
    "hall": lambda run: bool(run.inside("dock", "turtlebot")[run.times >= 50 - 1e-6].all()),
    "inspect40": lambda run: (
        all(run.stop(f"p{i}", 3) for i in range(1, 41)) and run.stop("home", 2, 598)
    ),
    "oneway": _oneway,
    "patrol10": patrols(140, 460),
    "patrol60": patrols(140, 3460),
    "pickdrop4": lambda run: all(run.carries(f"pick{i}", f"drop{i}", 3) for i in range(6)),
    "windows": _windows,
}
