"""Five-stop tours of a double integrator among 20 discs: how much the cost depends on the seed.

The order of the stops, the time of each and the side on which each disc is passed all make local
minima. Each seed is compared with the best of all seeds on the same tour.
"""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import yaml

import stl_pi2
from benchmarks.measuring import print_header, print_row
from stl_pi2.scenario.loading import parse_scenario

TOURS = 10
COSTS: dict[str, dict[str, Any]] = {
    "energy": {"energy": 1},
    "time": {"energy": 0.1, "settling_time": {"predicate": "done", "weight": 1}},
}
_SEEDS = 5
_STOPS = 5
_DISCS = 20
_SIDE = 20.0  # m
_STOP_RADIUS = 0.5  # m


def tour(index: int, cost: str) -> dict[str, Any]:
    """Return a scenario. Where time has a price, the tour ends back at its start."""
    random = np.random.default_rng(index)
    places = random.uniform(0, _SIDE, (1 + _STOPS, 2)).round(2)
    circles = {f"stop{i}": (place, _STOP_RADIUS) for i, place in enumerate(places)}
    discs = 0
    while discs < _DISCS:
        centre = random.uniform(0, _SIDE, 2).round(2)
        radius = round(random.uniform(0.6, 1.5), 2)
        if np.linalg.norm(places - centre, axis=1).min() > radius + 2 * _STOP_RADIUS:
            circles[f"disc{discs}"] = centre, radius
            discs += 1
    clauses = [f"eventually inside(r, stop{i + 1})" for i in range(_STOPS)]
    clauses += [f"always outside(r, disc{i})" for i in range(_DISCS)]
    robot = {"model": "double_integrator", "start": places[0].tolist(), "max_acceleration": 2}
    return {
        "horizon": 40 if cost == "time" else 30,
        "dt": 0.2,
        "robots": {"r": robot},
        "regions": {
            name: {"circle": {"center": centre.tolist(), "radius": radius}}
            for name, (centre, radius) in circles.items()
        },
        "predicates": {"done": "inside(r, stop0)"},
        "task": " and ".join(clauses),
        "min_robustness": 0.05,
        "cost": COSTS[cost],
    }


def main() -> None:
    for cost in COSTS:
        columns = "Tour", "Met", "Best cost", "Median above it", "Worst", "Mean CPU seconds"
        print_header(f"Tours for the least {cost}, {_SEEDS} seeds each", *columns)
        for index in range(TOURS):
            scenario = parse_scenario(yaml.safe_dump(tour(index, cost), sort_keys=False))
            started = time.process_time()
            runs = [stl_pi2.learn(scenario, seed=seed) for seed in range(_SEEDS)]
            seconds = (time.process_time() - started) / _SEEDS
            costs = np.array([run.cost if run.satisfied else np.inf for run in runs])
            excess = costs / costs.min() - 1
            print_row(
                index,
                f"{sum(run.satisfied for run in runs)} of {_SEEDS}",
                f"{costs.min():.4g}",
                f"{np.median(excess):.1%}",
                f"{excess.max():.1%}",
                f"{seconds:.1f}",
            )
