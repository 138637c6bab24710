"""Random trips of a unicycle with a body, on each map in the folder STL_PI2_MAPS.

The least energy is (shortest way)²/time: at an even speed, and with turns that take no time.
"""

from __future__ import annotations

import logging
import math
import time
from dataclasses import dataclass

import numpy as np
import yaml

import stl_pi2
from benchmarks.measuring import print_header, print_row
from benchmarks.pixels import Pixels, maps_folder
from stl_pi2.scenario.loading import parse_scenario

TRIPS = 20
_RADII = (0.12, 0.22, 0.32)
_MARGIN, _GOAL_RADIUS = 0.02, 0.15
_SHORTEST = 2.0  # metres; on a shorter trip, the first turn takes much of the time
_MAX_SPEED, _PACES = 0.5, (0.5, 0.85)  # the shortest way takes this share of the speed


@dataclass(frozen=True)
class Trip:
    text: str
    goal: np.ndarray
    radius: float
    way: float


@dataclass(frozen=True)
class Outcome:
    met: bool  # by the verdict and by the pixels
    spare: float  # the least gap between the body and a wall, between samples too
    excess: float  # of the energy, relative to the least
    seconds: float


def trip_between(
    pixels: Pixels, start: np.ndarray, goal: np.ndarray, radius: float, random: np.random.Generator
) -> Trip | None:
    way = pixels.shortest_way(start, goal, radius + _MARGIN) - (_GOAL_RADIUS - _MARGIN)
    if not _SHORTEST <= way < math.inf:
        return None
    robot = {"model": "unicycle", "start": [*start.tolist(), random.uniform(-math.pi, math.pi)]}
    document = {
        "map": str(pixels.file),
        "horizon": math.ceil(way / _MAX_SPEED / random.uniform(*_PACES)),
        "dt": 0.1,
        "robots": {"r": robot | {"max_speed": _MAX_SPEED, "max_turn_rate": 2.0, "radius": radius}},
        "regions": {"goal": {"circle": {"center": goal.tolist(), "radius": _GOAL_RADIUS}}},
        "task": "eventually inside(r, goal)",
        "min_robustness": _MARGIN,
    }
    return Trip(yaml.safe_dump(document), goal, radius, way)


def random_trip(pixels: Pixels, index: int) -> Trip:
    random, radius = np.random.default_rng(index), _RADII[index % len(_RADII)]
    while True:
        start = pixels.random_point(random, radius + _MARGIN)
        goal = pixels.random_point(random, radius + _GOAL_RADIUS)
        if trip := trip_between(pixels, start, goal, radius, random):
            return trip


def attempt(pixels: Pixels, trip: Trip) -> Outcome:
    started = time.process_time()
    run = stl_pi2.learn(parse_scenario(trip.text))
    seconds, problem = time.process_time() - started, run.scenario.problem
    path = run.verdict.states[:, :2]
    spare = pixels.least_clearance(path) - trip.radius
    arrives = np.linalg.norm(path - trip.goal, axis=1).min() <= _GOAL_RADIUS
    energy = float((run.verdict.inputs[:, 0] ** 2).sum() * problem.dt)
    excess = energy * problem.horizon / trip.way**2 - 1
    return Outcome(bool(run.satisfied and arrives and spare >= 0), spare, excess, seconds)


def main() -> None:
    logging.getLogger("stl_pi2").setLevel(logging.ERROR)
    columns = "Met", "Least gap (mm)", "Median excess", "Greatest excess", "Median CPU seconds"
    print_header("Random trips, and their energy above (shortest way)²/time", "Map", *columns)
    for file in sorted(maps_folder().glob("*.yaml")):
        pixels = Pixels(file)
        outcomes = [attempt(pixels, random_trip(pixels, index)) for index in range(TRIPS)]
        excess = [outcome.excess for outcome in outcomes]
        print_row(
            file.stem,
            f"{sum(outcome.met for outcome in outcomes)} of {TRIPS}",
            f"{1e3 * min(outcome.spare for outcome in outcomes):.1f}",
            f"{np.median(excess):.1%}",
            f"{max(excess):.1%}",
            f"{np.median([outcome.seconds for outcome in outcomes]):.1f}",
        )
