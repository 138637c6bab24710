"""The cost of sensing on the warehouse: the loop's CPU share, its memory over an hour, and detours.

The robot has 1,081 beams at 10 Hz, among 20 tracked people and 30 crates that the map does not
show. Detours are timed beside the replans that a push causes in the latest release.
"""

from __future__ import annotations

import math
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import stl_pi2
from benchmarks.measuring import print_header, print_row
from benchmarks.release import LATEST, released
from benchmarks.sensing_loop import CONTROL_PERIOD, SENSOR_PERIOD, charged_driver, drive
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.scenario.maps.occupancy import OccupancyMap
from stl_pi2.simulation.engine import NumpyEngine
from stl_pi2.simulation.lidar import Lidar

_GOALS = [(9.2, -4.4), (3.5, 13.3), (1.2, -14.6), (-9.8, -0.9), (0.3, 21.6), (-6.1, -8.9)]
_TRIP = """
map: {map}
horizon: 60
dt: 0.25
robots:
  r: {{model: unicycle, start: [0, 2, 0], max_speed: 1.0, max_turn_rate: 1.5, radius: 0.3}}
regions:
  goal: {{circle: {{center: [{goal[0]}, {goal[1]}], radius: 0.5}}}}
{perceived}
task: eventually[0,55] always inside(r, goal)
min_robustness: 0.05
"""
_PERCEIVED = "  clutter: {sensed: {}}\n  people: {tracked: {radius: 0.25}}"
_PATROL = "all(always[0,3480] eventually[0,120] dist(r, p) <= 0.5 for p in [[0, 2], [0.3, 21.6]])"
_REPLAN = """
import sys, time, numpy, stl_pi2
from stl_pi2.scenario.loading import parse_scenario
run = stl_pi2.learn(parse_scenario(sys.argv[1]))
driver, longest = stl_pi2.Driver(run, background=False), 0.0
for step in range(24):
    state = driver.plan.state_at(0.25 * step)
    if step == 20:
        state = driver.plans[0].state_at(0.0)
    began = time.process_time()
    driver(0.25 * step, state)
    longest = max(longest, time.process_time() - began)
assert len(driver.plans) > 1
print(longest)
"""


def _text(goal: tuple[float, float], perceived: str = _PERCEIVED) -> str:
    if "STL_PI2_MAPS" not in os.environ:
        raise SystemExit("set STL_PI2_MAPS to the folder with Nav2's warehouse.yaml")
    path = Path(os.environ["STL_PI2_MAPS"]).resolve() / "warehouse.yaml"
    return _TRIP.format(map=path, goal=goal, perceived=perceived)


def _free_places(floor: OccupancyMap, count: int, random: np.random.Generator) -> np.ndarray:
    places = random.uniform([-14, -24], [14, 24], (20 * count, 2))
    return places[floor.clearance(places) > 1.2][:count]


def _people(centres: np.ndarray, now: float) -> np.ndarray:
    """Each walks round a circle of 1 m at 0.8 m/s."""
    angles = 0.8 * now + np.arange(len(centres))
    return centres + np.column_stack([np.cos(angles), np.sin(angles)])


def _discs(places: np.ndarray, radius: float) -> np.ndarray:
    return np.column_stack([places, np.full(len(places), radius)])


def _trip(run: stl_pi2.Run, random: np.random.Generator) -> list[tuple[float, float]]:
    """Drive past crates and people that are all near the way. Return each cycle's CPU times."""
    floor, way = run.scenario.problem.map, run.verdict.states[40:160, :2]
    crates = np.vstack([way[30], _free_places(floor, 29, random)])
    centres = way[random.integers(len(way), size=20)] + random.normal(0, 3, (20, 2))
    lidar = Lidar(beams=1081, field_of_view=1.5 * math.pi, max_range=20, noise=0.01)
    driver = charged_driver(run, finish_late=True)

    def sense(now: float, pose: np.ndarray):
        people = _people(centres, now)
        ranges = lidar.scan(pose, floor, np.vstack([_discs(crates, 0.3), _discs(people, 0.25)]))

        def tell() -> None:
            driver.update_tracks("people", now, dict(enumerate(people)))
            driver.update_scan("clutter", now, pose, lidar.angles, ranges)

        return tell

    cycles: list[tuple[float, float]] = []
    for _ in drive(driver, sense, 30, cycles):
        pass
    return cycles


def _detour_seconds(run: stl_pi2.Run, across_the_aisle: bool) -> float:
    """Return the longest call, while the robot gets round a crate or a barrier of 6 m."""
    driver = stl_pi2.Driver(run, background=False)
    problem, longest = driver.problem, 0.0
    x, y, heading = driver.plan.state_at(16.0)
    sideways = np.linspace(-3, 3, 13)[:, None] * [-math.sin(heading), math.cos(heading)]
    discs = _discs(np.array([x, y]) + across_the_aisle * sideways, 0.3)
    lidar, engine = Lidar(beams=1081), NumpyEngine(problem, run.scenario.plant)
    state = problem.start
    for now in problem.grid.times[:-1]:
        ranges = lidar.scan(state, problem.map, discs)
        began = time.process_time()
        driver.update_scan("clutter", now, state, lidar.angles, ranges)
        inputs = driver(now, state)
        longest = max(longest, time.process_time() - began)
        state = engine.step(state, inputs, problem.dt, 0.0)
        assert np.hypot(*(discs[:, :2] - state[:2]).T).min() > 0.6, "it has touched"
    assert len(driver.plans) > 1 and not driver.lost, driver.lost
    return longest


def _an_hour(random: np.random.Generator) -> list[tuple[int, float]]:
    """Patrol for an hour. Return the sensed points and the resident MB every ten minutes."""
    changes = {"horizon": 3600, "task": _PATROL}
    run = stl_pi2.learn(parse_scenario(_text(_GOALS[4]), overrides=changes))
    problem = run.scenario.problem
    driver = stl_pi2.Driver(run, background=False, finish_late=True)
    lidar, engine = (
        Lidar(beams=1081, max_range=20, noise=0.01),
        NumpyEngine(problem, run.scenario.plant),
    )
    crates, centres = (_free_places(problem.map, count, random) for count in (30, 20))
    state, sizes = problem.start, []
    for scan in range(round(3600 / SENSOR_PERIOD)):
        now = scan * SENSOR_PERIOD
        people = _people(centres, now)
        discs = np.vstack([_discs(crates, 0.3), _discs(people, 0.25)])
        driver.update_tracks("people", now, {(scan // 300, i): p for i, p in enumerate(people)})
        driver.update_scan(
            "clutter", now, state, lidar.angles, lidar.scan(state, problem.map, discs)
        )
        state = engine.step(state, driver(now, state), SENSOR_PERIOD, 0.0)
        if scan % 6000 == 5999:
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            megabytes = pages * resource.getpagesize() / 2**20
            sizes.append((len(driver.world.obstacles("clutter")), megabytes))
    print(f"An hour's patrol: {driver.lost or 'nothing lost'}.")
    return sizes


def main() -> None:
    random = np.random.default_rng(0)
    runs = [stl_pi2.learn(parse_scenario(_text(goal))) for goal in _GOALS]

    print_header("CPU seconds", "Goal", "Round a crate", "Round a barrier", f"Replan in {LATEST}")
    rows = []
    with released(LATEST) as folder:
        for goal, run in zip(_GOALS, runs, strict=True):
            command = [sys.executable, "-c", _REPLAN, _text(goal, "")]
            environment = os.environ | {"PYTHONPATH": str(folder)}
            before = float(subprocess.check_output(command, cwd=folder, env=environment))
            rows.append((_detour_seconds(run, False), _detour_seconds(run, True), before))
            print_row(goal, *(f"{seconds:.3f}" for seconds in rows[-1]))
    crate, barrier, before = np.exp(np.log(rows).mean(axis=0))
    print(f"\nDetours are {before / crate:.1f} and {before / barrier:.1f} times as fast.")

    cycles, beside = np.concatenate([_trip(run, random) for run in runs[:3]]).T
    share = (cycles + beside).mean() / CONTROL_PERIOD
    median, slowest = 1e3 * np.quantile(cycles, [0.5, 0.99])
    print(
        f"20 Hz takes {share:.2f} of a core with its planning; a cycle {median:.1f} ms, "
        f"and {slowest:.1f} ms at the 99th percentile."
    )
    sizes = _an_hour(random)
    print("After each ten minutes:", "; ".join(f"{n} points, {mb:.0f} MB" for n, mb in sizes))
