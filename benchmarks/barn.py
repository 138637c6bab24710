"""The BARN Challenge's 50 public worlds, with no map, in a kinematic simulation.

The worlds are by Perille, Truong, Xiao and Stone. Contact is judged on the true rectangle.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

import stl_pi2
from benchmarks.sensing_loop import charged_driver, drive, tracking_alone, worlds_folder
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.simulation.lidar import Lidar

_POST = 0.075
_HALF_BODY = np.array([0.21, 0.165])
_GOAL = (-2.25, 13.0)
SCENARIO = """
horizon: 100
dt: 0.1
robots:
  jackal:
    model: unicycle
    start: [-2.25, 3, 1.57]
    max_speed: 2
    max_turn_rate: 2.5
    max_acceleration: 2.5
    max_turn_acceleration: 6
    footprint: [[0.21, 0.165], [-0.21, 0.165], [-0.21, -0.165], [0.21, -0.165]]
regions:
  goal: {circle: {center: [-2.25, 13], radius: 0.5}}
  posts: {sensed: {}}
task: eventually always inside(jackal, goal)
cost: {energy: 0.01, settling_time: {predicate: "inside(jackal, goal)"}}
min_robustness: 0.02
"""


class Trip(NamedTuple):
    seconds: float  # inf if it did not arrive
    least_gap: float
    score: float


def trip(run: stl_pi2.Run, cells: np.ndarray, length: float, seed: int) -> Trip:
    rows, columns = np.nonzero(cells)
    posts = np.column_stack(
        [0.15 * columns - 4.425, 0.15 * rows + 0.075, np.full(len(rows), _POST)]
    )
    lidar = Lidar(beams=720, field_of_view=1.5 * math.pi, noise=0.02, seed=seed)
    driver = charged_driver(run)

    def sense(now: float, pose: np.ndarray):
        ranges = lidar.scan(pose, discs=posts)
        return lambda: driver.update_scan("posts", now, pose, lidar.angles, ranges)

    least = math.inf
    for now, pose, _ in drive(driver, sense, 100):
        cos, sin = math.cos(pose[2]), math.sin(pose[2])
        relative = (posts[:, :2] - pose[:2]) @ np.array([[cos, -sin], [sin, cos]])
        outside = np.maximum(np.abs(relative) - _HALF_BODY, 0)
        least = min(least, float(np.hypot(*outside.T).min()) - _POST)
        if least <= 0 or driver.finished:
            break
        if math.dist(pose[:2], _GOAL) <= 1:
            best = length / 2
            return Trip(now, least, best / np.clip(now, 2 * best, 8 * best))
    return Trip(math.inf, least, 0.0)


def report(title: str, trips: list[Trip]) -> None:
    seconds, gaps, scores = np.array(trips).T
    print(
        f"{title}: {np.isfinite(seconds).sum()} of {len(trips)} arrive, {(gaps <= 0).sum()} "
        f"collide; score {scores.mean():.3f} of 0.5; median {np.median(seconds):.1f} s; "
        f"least gap {gaps.min():.3f} m",
        flush=True,
    )


def main() -> None:
    with np.load(worlds_folder() / "barn.npz") as file:
        worlds, lengths = file["cylinders"], file["lengths"]
    run = stl_pi2.learn(parse_scenario(SCENARIO))
    report("the Driver", [trip(run, worlds[i], lengths[i], i) for i in range(0, 300, 6)])
    with tracking_alone():
        trips = [trip(run, worlds[i], lengths[i], i) for i in range(0, 300, 30)]
    report("without the sampling controller", trips)
