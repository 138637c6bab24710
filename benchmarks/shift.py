"""A patrol of eight hours in the depot of STL_PI2_MAPS, with a battery, calls and holds.

The run is of ten minutes, and the Driver plans the whole shift as it goes.
Four stations are each due every 200 s, and the battery stays above a fifth. About every five
minutes somebody calls, until the robot has come to the desk, which is due within 60 s. About
once a minute the robot is held for 5 s. Each hour is judged on the true path, as it goes by.
"""

from __future__ import annotations

import logging
import math
import resource
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

import stl_pi2
from benchmarks.measuring import print_header, print_row
from benchmarks.pixels import maps_folder
from stl_pi2.arrays import Array
from stl_pi2.scenario.loading import Scenario, parse_scenario
from stl_pi2.simulation.engine import NumpyEngine
from stl_pi2.world import World

SCENARIO = """
map: {map}
horizon: {horizon}
dt: 0.25
models:
  amr:
    states: [x, y, theta, charge]
    inputs: {{v: 1.0, omega: 1.5}}
    weights: [1, 0.001]
    where: {{docked: "0.5*(1 + tanh((0.6 - sqrt((x - 3)^2 + (y - 3)^2 + 0.0001))/0.1))"}}
    rates: [v*cos(theta), v*sin(theta), omega, 0.03*docked*(1 - charge) - 0.0005 - 0.002*v^2]
robots:
  r: {{model: amr, start: [3, 3, 0, 0.9], radius: 0.3}}
regions:
  a: {{circle: {{center: [3.0, 13.0], radius: 0.5}}}}
  b: {{circle: {{center: [27.0, 13.5], radius: 0.5}}}}
  c: {{circle: {{center: [28.5, 1.5], radius: 0.5}}}}
  d: {{circle: {{center: [11.0, 2.0], radius: 0.5}}}}
  desk: {{circle: {{center: [13.0, 9.0], radius: 0.5}}}}
  charger: {{circle: {{center: [3.0, 3.0], radius: 0.5}}}}
signals: {{call: false}}
task: >
  all(always[0,{rounds}] eventually[0,200] inside(r, s) for s in [a, b, c, d])
  and always r.charge >= 0.2
  and always[0,{rounds}] (call -> eventually[0,60] inside(r, desk))
min_robustness: 0.05
"""


@dataclass(frozen=True)
class Shift:
    """What the robot `r` has to put up with, in seconds. It patrols all regions but two."""

    between_calls: float = 300.0
    between_holds: float = 60.0
    hold: float = 5.0
    last_call: float = 200.0  # before the end
    stretch: float = 3600.0  # that is reported at a time


@dataclass
class Stretch:
    longest_gap: float = 0.0  # s for which a station was left alone
    longest_answer: float = 0.0  # s from a call until the desk
    least_charge: float = math.inf
    least_clearance: float = math.inf  # m between the body and a wall
    calls: int = 0
    holds: int = 0
    commands: list[float] = field(default_factory=list)  # CPU seconds of each


def drive_shift(scenario: Scenario, driver: stl_pi2.Driver, shift: Shift) -> Iterator[Stretch]:
    problem, random = scenario.problem, np.random.default_rng(0)
    engine = NumpyEngine(problem, scenario.plant)
    circles = {name: region.solid(0.0) for name, region in problem.regions.items()}
    visited = dict.fromkeys(circles.keys() - {"desk", "charger"}, 0.0)

    def is_in(name: str, state: Array) -> bool:
        return math.dist(state[:2], circles[name].middle[:2]) <= circles[name].radius

    state, seen = problem.start, Stretch()
    call = random.exponential(shift.between_calls)
    hold = shift.between_holds * random.uniform(0.5, 1.5)
    for step in range(problem.steps):
        now = step * problem.dt
        is_calling = call <= now and call < problem.horizon - shift.last_call
        driver.update_signal("call", now, is_calling)
        began = time.process_time()
        command = driver(now, state)
        seen.commands.append(time.process_time() - began)

        if is_calling:
            seen.longest_answer = max(seen.longest_answer, now - call)
            if is_in("desk", state):
                seen.calls += 1
                call = now + random.exponential(shift.between_calls)
        for name, last in visited.items():
            if last < problem.horizon - shift.last_call:
                seen.longest_gap = max(seen.longest_gap, now - last - problem.dt)
            visited[name] = now if is_in(name, state) else last
        seen.least_charge = min(seen.least_charge, state[3])
        if problem.map is not None:
            clearance = problem.map.clearance(state[None, :2])[0] - problem.robots[0].radius
            seen.least_clearance = min(seen.least_clearance, clearance)

        if now >= hold + shift.hold:
            seen.holds += 1
            hold += shift.between_holds * random.uniform(0.5, 1.5)
        # A robot that is held still runs its battery down.
        state = engine.step(state, command * (now < hold), problem.dt, 0.0, now)
        if (step + 1) % round(shift.stretch / problem.dt) == 0:
            yield seen
            seen = Stretch()


def report(run: stl_pi2.Run, whole: Scenario, shift: Shift) -> None:
    driver = stl_pi2.Driver(run, background=False, world=World(whole.problem))
    print_header(
        "Each hour",
        *("Hour", "Calls", "Holds", "Longest gap (s)", "Slowest answer (s)", "Least charge"),
        *("Least clearance (m)", "Median command (ms)", "CPU with plans (s)", "Resident (MB)"),
    )
    for hour, seen in enumerate(drive_shift(whole, driver, shift), 1):
        with open("/proc/self/statm") as pages:
            resident = int(pages.read().split()[1]) * resource.getpagesize()
        print_row(
            *(hour, seen.calls, seen.holds, f"{seen.longest_gap:.1f}"),
            *(f"{seen.longest_answer:.1f}", f"{seen.least_charge:.2f}"),
            *(f"{seen.least_clearance:.2f}", f"{1e3 * np.median(seen.commands):.2f}"),
            *(f"{sum(seen.commands):.0f}", f"{resident / 1e6:.0f}"),
        )
        if driver.lost:
            sys.exit(f"lost: {driver.lost}")


def depot_for(seconds: float) -> Scenario:
    floor = maps_folder() / "depot.yaml"
    return parse_scenario(SCENARIO.format(map=floor, horizon=seconds, rounds=seconds - 200))


def main() -> None:
    logging.getLogger("stl_pi2").setLevel(logging.ERROR)
    report(stl_pi2.learn(depot_for(600)), depot_for(8 * 3600), Shift())
