"""Long missions: the files in STL_PI2_MISSIONS, and generated ones on the maps in STL_PI2_MAPS.

Each is learnt by the command, whose CPU time is given as a multiple of `learn complex`'s.
mission_checks.py judges the trajectory. The tours with time windows need PyVRP.
"""

from __future__ import annotations

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from benchmarks.measuring import print_header, print_row
from benchmarks.mission_checks import CHECKS, Check, Recording, patrols, pixels_of
from benchmarks.mission_variants import (
    CLEARANCE,
    VARIANTS,
    Layout,
    tour_with_windows,
    two_opt,
    windows_of,
)
from benchmarks.pixels import maps_folder

SEEDS = 5
_MAPS = ("depot", "warehouse")
_DWELL = 5  # s


class Outcome(NamedTuple):
    met: bool  # by the verdict and by the check
    cost: float
    seconds: float
    recording: Recording


def cpu_seconds(*arguments: object) -> float:
    """Run the command on one thread."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "stl_pi2", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"STL_PI2_THREADS": "1"})
    if done.returncode > 1:
        raise SystemExit(done.stderr.decode())
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def unit_seconds() -> float:
    with tempfile.TemporaryDirectory() as out:
        runs = (cpu_seconds("learn", "complex", "--out", out, "--overwrite") for _ in range(3))
        return float(np.median(list(runs)))


def attempt(scenario: dict[str, Any], check: Check, seed: int = 0) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "mission.yaml")
        out = Path(folder, "run")
        file.write_text(yaml.safe_dump(scenario, sort_keys=False))
        seconds = cpu_seconds("learn", file, "--seed", seed, "--out", out)
        result = json.loads((out / "result.json").read_text())
        recording = Recording(scenario, Path(scenario["map"]), out)
    met = result["satisfied"] and recording.is_sound() and check(recording)
    return Outcome(bool(met), result["cost"], seconds, recording)


def given(name: str) -> dict[str, Any]:
    if not os.environ.get("STL_PI2_MISSIONS"):
        raise SystemExit(f"set STL_PI2_MISSIONS to the folder that has {name}.yaml")
    folder = Path(os.environ["STL_PI2_MISSIONS"])
    scenario = yaml.safe_load((folder / f"{name}.yaml").read_text())
    return scenario | {"map": str((folder / scenario["map"]).resolve())}


def _print_outcomes(name: str, outcomes: list[Outcome], unit: float, *more: str) -> None:
    met = f"{sum(outcome.met for outcome in outcomes)} of {len(outcomes)}"
    print_row(name, met, f"{max(outcome.seconds for outcome in outcomes) / unit:.1f}", *more)


def files(unit: float) -> None:
    print_header("The given missions", "Mission", "Met", "Most CPU time", "Least cost", "Most")
    outcomes = {}
    for name, check in CHECKS.items():
        outcomes[name] = [attempt(given(name), check, seed) for seed in range(SEEDS)]
        costs = [outcome.cost for outcome in outcomes[name]]
        _print_outcomes(name, outcomes[name], unit, f"{min(costs):.4g}", f"{max(costs):.4g}")

    tour = given("inspect40")
    places = np.array([region["circle"]["center"] for region in tour["regions"].values()])
    ways = pixels_of(Path(tour["map"])).shortest_ways(places, CLEARANCE)
    order = two_opt(ways)
    longest = max(outcome.recording.length() for outcome in outcomes["inspect40"])
    plain = ways[order[:-1], order[1:]].sum()
    print(f"\ninspect40 is at most {longest:.0f} m; 2-opt through the centres, {plain:.0f} m.")

    patrol = given("patrol60")
    short = patrol | {"horizon": 360, "task": patrol["task"].replace("3460", "220")}
    minutes = np.median([attempt(short, patrols(140, 220), seed).seconds for seed in range(3)])
    hour = np.median([outcome.seconds for outcome in outcomes["patrol60"]])
    print(f"An hour's patrol takes {hour / minutes:.1f} times the CPU time of six minutes'.")


def variants(unit: float) -> None:
    print_header("Generated missions", "Kind", "Met", "Most CPU time")
    maps = [pixels_of(maps_folder() / f"{name}.yaml") for name in _MAPS]
    for name, variant in VARIANTS.items():
        made = (variant(maps[seed % len(maps)], seed) for seed in range(4))
        _print_outcomes(name, [attempt(*mission) for mission in made], unit)


def _peer(layout: Layout, windows: list[tuple[int, int]]) -> list[int]:
    """Return PyVRP's shortest order that is in time at the top speed. It need not come home."""
    from pyvrp import Model
    from pyvrp.stop import MaxIterations

    model = Model()
    places = [model.add_location(*point) for point in layout.points.tolist()]
    model.add_depot(places[0])
    model.add_vehicle_type(1)
    for place, (opens, closes) in zip(places[1:], windows, strict=True):
        times = {"tw_early": 100 * opens, "tw_late": 100 * closes}
        model.add_client(place, service_duration=100 * _DWELL, **times)
    for (i, j), way in np.ndenumerate(layout.ways):
        model.add_edge(places[i], places[j], round(100 * way) * (j > 0), round(100 * way) * (j > 0))
    (route,) = model.solve(MaxIterations(2000), display=False).best.routes()
    return [0, *(1 + activity.idx for activity in route if activity.is_client())]


def tours() -> None:
    """Both orders are measured through the centres of the stops, each at its best timing."""
    columns = "Stops", "Met", "Our order (m)", "PyVRP's (m)", "Our energy", "In PyVRP's order"
    print_header("Tours of the warehouse with windows of 150 s", *columns)
    pixels = pixels_of(maps_folder() / "warehouse.yaml")
    for seed, stops in enumerate((12, 20, 20, 30, 40)):
        layout = Layout(pixels, 1 + stops, seed)
        windows = windows_of(layout, _DWELL, 150)
        scenario, check = tour_with_windows(layout, windows, _DWELL)
        ours = attempt(scenario, check)
        begins = [
            min(
                time
                for time in ours.recording.stays(ours.recording.inside(name), _DWELL)
                if time >= opens
            )
            for name, (opens, _) in zip(layout.names[1:], windows, strict=True)
        ]
        orders = [0, *(1 + np.argsort(begins))], _peer(layout, windows)
        lengths = (f"{layout.ways[order[:-1], order[1:]].sum():.1f}" for order in orders)
        energy = _least_energy(layout, windows, orders[1])
        energies = f"{_least_energy(layout, windows, orders[0]):.1f}", f"{energy:.1f}"
        print_row(stops, ours.met, *lengths, *energies)


def _least_energy(layout: Layout, windows: list[tuple[int, int]], order: list[int]) -> float:
    """Return the least Σ length²/duration of an order through the centres, within its windows."""
    from scipy.optimize import minimize

    lengths = layout.ways[order[:-1], order[1:]]
    opens, closes = np.array(windows)[np.array(order[1:]) - 1].T
    sums = np.tri(len(lengths))
    dwelt = _DWELL * np.arange(len(lengths))
    rows = np.vstack([sums, -sums])
    bounds = np.append(opens - dwelt, dwelt - closes)
    return float(
        minimize(
            lambda seconds: (lengths**2 / seconds).sum(),
            lengths / 0.7,
            jac=lambda seconds: -((lengths / seconds) ** 2),
            bounds=[(0.5 * length, None) for length in lengths],
            constraints={"type": "ineq", "fun": lambda s: rows @ s - bounds, "jac": lambda _: rows},
            options={"maxiter": 500},
        ).fun
    )


def main() -> None:
    unit = unit_seconds()
    print(f"\n`learn complex` takes {unit:.2f} s of CPU time.")
    files(unit)
    variants(unit)
    tours()
