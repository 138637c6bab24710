"""The default method on the shipped scenarios: defaults only, no `funnels` section, 20 seeds."""

from __future__ import annotations

import math
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

import stl_pi2
from benchmarks.measuring import print_header, print_row

SEEDS = 20
COMPLEX_OPTIMUM = 7.49  # IPOPT with the full model; `python -m benchmarks whole_job` recomputes it


class Outcome(NamedTuple):
    met: bool
    cost: float
    episodes: int


def closed_form(weight: float) -> float:
    """Return the least cost of `simple`: two tangents and an arc, at one constant speed."""
    start, goal, centre = np.array([3.5, 0.3]), np.array([1.0, 3.5]), np.array([2.5, 2.0])
    radius, goal_radius = 1.2 + 0.05, 0.2
    out, back = start - centre, goal - centre
    a, b = np.linalg.norm(out), np.linalg.norm(back)
    arc = math.acos(out @ back / a / b) - math.acos(radius / a) - math.acos(radius / b)
    path = math.sqrt(a**2 - radius**2) + radius * arc + math.sqrt(b**2 - radius**2) - goal_radius
    speed = max(path / 10, min(1.0, math.sqrt(weight)))
    return path * (weight / speed + speed)


def _learn(name: str, overrides: dict[str, Any], seed: int) -> Outcome:
    scenario = stl_pi2.load_scenario(name, {"funnels": {}, "learning": {}} | overrides)
    run = stl_pi2.learn(scenario, seed=seed)
    if run.verdict.statistics is None:
        return Outcome(run.satisfied, run.cost, run.episodes)
    fresh = stl_pi2.replay(run, episodes=1000, seed=seed)
    return Outcome(fresh.satisfied, fresh.mean_cost, run.episodes)


def main() -> None:
    noise = {"plant.noise": 0.2}
    cases: list[tuple[str, str, dict[str, Any], float | None]] = [
        *(
            ("simple", f", ϑ = {w}", {"cost.settling_time.weight": w}, closed_form(w))
            for w in (0.1, 0.6, 1.2)
        ),
        ("simple_unicycle", "", {}, closed_form(1.2)),
        ("complex", "", {}, COMPLEX_OPTIMUM),
        ("simple", ", noise 0.2", noise, closed_form(1.2)),
        ("simple_unicycle", ", noise 0.2", noise, closed_form(1.2)),
        ("complex", ", noise 0.2", noise, COMPLEX_OPTIMUM),
        *((n, "", {}, None) for n in ("reach_avoid", "either_or", "narrow_passage", "door_puzzle")),
    ]
    print_header(
        "Under noise: a run meets the task if 95% of 1,000 fresh episodes do, at their mean cost",
        *("Scenario", "Runs that meet ρ_min", "Median cost", "Worst cost"),
        *("Noiseless optimum", "Median above it", "Most episodes"),
    )
    with ProcessPoolExecutor() as pool:
        for name, variant, overrides, optimum in cases:
            runs = list(pool.map(_learn, [name] * SEEDS, [overrides] * SEEDS, range(SEEDS)))
            costs = [run.cost for run in runs]
            median = float(np.median(costs))
            print_row(
                name + variant,
                f"{sum(run.met for run in runs)} of {SEEDS}",
                *(f"{median:.4g}", f"{max(costs):.4g}"),
                *((f"{optimum:.4g}", f"{median / optimum - 1:.1%}") if optimum else ("", "")),
                max(run.episodes for run in runs),
            )
