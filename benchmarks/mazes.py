"""The default method in random mazes with thin walls, one seed each.

Each maze is a random tree over a square of rooms, so one way leads from corner to corner. The
horizon is enough to go through the middle of every room on it. Tuning used mazes 1000 and up.
"""

from __future__ import annotations

import itertools
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import yaml

import stl_pi2
from benchmarks.measuring import print_header, print_row
from stl_pi2.scenario.loading import Scenario, parse_scenario

Room = tuple[int, int]
_LIMITS = {
    "integrator": {"max_speed": 1},
    "unicycle": {"max_speed": 1, "max_turn_rate": 3},
    "double_integrator": {"max_acceleration": 2},
}


def _ways(side: int, random: np.random.Generator) -> dict[Room, list[Room]]:
    """Return the way to each room, by a random depth-first walk."""
    ways, way = {(0, 0): [(0, 0)]}, [(0, 0)]
    while way:
        x, y = way[-1]
        beside = [(x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1)]
        new = [room for room in beside if room not in ways and 0 <= min(room) <= max(room) < side]
        way = [*way, new[random.integers(len(new))]] if new else way[:-1]
        if new:
            ways[way[-1]] = way
    return ways


def maze(index: int) -> Scenario:
    """Rooms are 1 wide. Stepping over a wall and its margins would take a speed above 2.4."""
    random = np.random.default_rng(index)
    side, model = int(random.integers(3, 6)), list(_LIMITS)[index % 3]
    ways, half = _ways(side, random), float(random.uniform(0.01, 0.06))
    doors = {frozenset(way[-2:]) for way in ways.values()}
    walls = {}
    for (x, y), (right, up) in itertools.product(ways, [(1, 0), (0, 1)]):
        if (beyond := (x + right, y + up)) in ways and frozenset([(x, y), beyond]) not in doors:
            box = {"x": [x + right - half, x + 1 + half], "y": [y + up - half, y + 1 + half]}
            walls[f"wall{len(walls)}"] = {"box": box}
    start = [0.5, 0.5, 0.0] if model == "unicycle" else [0.5, 0.5]
    keeps = " and ".join(["inside(r, floor)", *(f"outside(r, {name})" for name in walls)])
    document = {
        "horizon": 2 * len(ways[side - 1, side - 1]),
        "dt": 0.05,
        "robots": {"r": {"model": model, "start": start} | _LIMITS[model]},
        "plant": {"drift": {"r": [f"{random.uniform(-0.08, 0.08):.3f}*cos(r.y)", "0.03"]}},
        "regions": walls | {"floor": {"box": {"x": [0, side], "y": [0, side]}}},
        "task": f"eventually dist(r, [{side - 0.5}, {side - 0.5}]) <= 0.25 and always ({keeps})",
        "min_robustness": 0.05,
    }
    return parse_scenario(yaml.safe_dump(document))


def attempt(index: int) -> tuple[bool, int, float]:
    started = time.process_time()
    run = stl_pi2.learn(maze(index))
    return run.satisfied, run.episodes, time.process_time() - started


def main() -> None:
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(attempt, range(30)))
    print_header("Random mazes with drift", "Robot", "Met", "Most episodes", "Median CPU seconds")
    for first, model in enumerate(_LIMITS):
        met, episodes, seconds = zip(*outcomes[first::3], strict=True)
        print_row(model, f"{sum(met)} of {len(met)}", max(episodes), f"{np.median(seconds):.1f}")
