"""The trips of `map_trips`, driven with a pose that is 0.15 m off and with no lidar.

A trip has room if a body that is 0.2 m wider all round fits at its start, and has a way to the
goal that is at most a tenth longer. The error points each of four ways in turn, and the robot truly
starts where the trip does. Walls are judged on the true path, by the map's pixels.
"""

from __future__ import annotations

import logging

import numpy as np

import stl_pi2
from benchmarks.map_trips import TRIPS, Trip, random_trip
from benchmarks.measuring import print_header, print_row
from benchmarks.pixels import Pixels, maps_folder
from stl_pi2.arrays import Array
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.simulation.engine import NumpyEngine

ERROR = 0.15  # m
_ROOM = 0.2  # m
_DETOUR = 1.1


def true_path(run: stl_pi2.Run, driver: stl_pi2.Driver, error: Array) -> Array:
    """Return the positions of a robot whose measured position is off by `error`."""
    problem = run.scenario.problem
    engine = NumpyEngine(problem, run.scenario.plant)
    offset = np.pad(error, (0, len(problem.start) - 2))
    states = [problem.start]
    for time in problem.grid.times[:-1]:
        command = driver(time, states[-1] + offset)
        states.append(engine.step(states[-1], command, problem.dt, 0.0, time))
    return np.array(states)[:, :2]


def has_room(pixels: Pixels, trip: Trip, start: Array) -> bool:
    wider = trip.radius + _ROOM
    if min(pixels.least_clearance(np.array([end, end])) for end in (start, trip.goal)) < wider:
        return False
    own, roomy = (pixels.shortest_way(start, trip.goal, r) for r in (trip.radius, wider))
    return roomy <= _DETOUR * own


def attempts(pixels: Pixels, trip: Trip, run: stl_pi2.Run) -> list[tuple[float, bool]]:
    """Return the least gap to a wall, and whether the task was lost, for each way of the error."""
    found = []
    for error in ERROR * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]]):
        driver = stl_pi2.Driver(run, background=False)
        path = true_path(run, driver, error)
        found.append((pixels.least_clearance(path) - trip.radius, bool(driver.lost)))
    return found


def main() -> None:
    logging.getLogger("stl_pi2").setLevel(logging.ERROR)
    columns = "Trips with room", "Episodes", "Touched a wall", "Lost", "Least gap (mm)"
    print_header(f"The pose off by {ERROR} m", "Map", *columns)
    for file in sorted(maps_folder().glob("*.yaml")):
        pixels, found = Pixels(file), []
        for trip in (random_trip(pixels, index) for index in range(TRIPS)):
            scenario = parse_scenario(trip.text)
            if has_room(pixels, trip, scenario.problem.start[:2]):
                found += attempts(pixels, trip, stl_pi2.learn(scenario))
        gaps, lost = np.transpose(found)
        counts = f"{len(gaps) // 4} of {TRIPS}", len(gaps), (gaps < 0).sum(), int(lost.sum())
        print_row(file.stem, *counts, f"{1e3 * gaps.min():.0f}")
