"""The planner alone, PI² alone and both, on plants that the fitted model cannot express."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

import stl_pi2
from benchmarks.flawed_plants import DeadBand, Delay, Friction
from benchmarks.measuring import print_header, print_row
from stl_pi2.scenario.loading import parse_scenario

PLANTS = {"dead band": DeadBand, "delay": Delay, "friction": Friction}
_SEEDS = {"planner": 10, "pi2": 3, "both": 10}  # PI² alone takes all its episodes


def learn_on(name: str, using: str, seed: int, **settings: Any) -> stl_pi2.Run:
    overrides = {"learning": {"using": using, **settings}}
    if name in PLANTS:
        scenario = parse_scenario(textwrap.dedent(PLANTS[name].scenario), overrides=overrides)
        return stl_pi2.learn(scenario, plant=PLANTS[name](), seed=seed)
    from examples import mujoco_crane  # needs the extra `mujoco`

    scenario = stl_pi2.load_scenario(mujoco_crane.SCENARIO, overrides)
    return stl_pi2.learn(scenario, plant=mujoco_crane.Crane(scenario), seed=seed)


def row(name: str, using: str) -> None:
    seeds = _SEEDS[using]
    runs = [learn_on(name, using, seed) for seed in range(seeds)]
    met = [run for run in runs if run.satisfied]
    margin = runs[0].scenario.problem.min_robustness
    first = [next(r.episodes for r in run.history if r.robustness >= margin) for run in met]
    print_row(
        name,
        using,
        f"{len(met)} of {seeds}",
        f"{np.median([run.cost for run in met]):.4g}" if met else "",
        f"{np.median(first):.0f}" if met else "",
        f"{np.median([run.episodes for run in runs]):.0f}",
        max(run.episodes for run in runs),
    )


def main() -> None:
    print_header(
        "Plants with unmodelled effects",
        *("Plant", "Using", "Met", "Median cost where met", "Median episodes until met"),
        *("Median episodes", "Most episodes"),
    )
    for name in (*PLANTS, "MuJoCo crane"):
        for using in _SEEDS:
            row(name, using)
