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
NAMES = (*PLANTS, "MuJoCo crane")
_SEEDS, _WHOLE_SEEDS = 10, 3  # for runs that stop when the task is met, and for whole ones


def learn_on(
    name: str, using: str, seed: int, stop_when_met: bool = False, **settings: Any
) -> stl_pi2.Run:
    overrides = {"learning": {"using": using, **settings}}
    if name in PLANTS:
        scenario = parse_scenario(textwrap.dedent(PLANTS[name].scenario), overrides=overrides)
        plant = PLANTS[name]()
    else:
        from examples import mujoco_crane  # needs the extra `mujoco`

        scenario = stl_pi2.load_scenario(mujoco_crane.SCENARIO, overrides)
        plant = mujoco_crane.Crane(scenario)
    return stl_pi2.learn(scenario, plant=plant, seed=seed, stop_when_met=stop_when_met)


def until_met(name: str) -> None:
    runs = [learn_on(name, "both", seed, stop_when_met=True) for seed in range(_SEEDS)]
    episodes = [run.episodes for run in runs]
    met = f"{sum(run.satisfied for run in runs)} of {_SEEDS}"
    print_row(name, met, f"{np.median(episodes):.0f}", max(episodes))


def whole(name: str, using: str) -> None:
    runs = [learn_on(name, using, seed) for seed in range(_WHOLE_SEEDS)]
    costs = [run.cost for run in runs if run.satisfied]
    print_row(
        name,
        using,
        f"{len(costs)} of {_WHOLE_SEEDS}",
        f"{np.median(costs):.4g}" if costs else "",
        f"{np.median([run.episodes for run in runs]):.0f}",
    )


def main() -> None:
    print_header("The defaults, until the task is met", "Plant", "Met", "Median episodes", "Most")
    for name in NAMES:
        until_met(name)
    print_header("Whole runs", "Plant", "Using", "Met", "Median cost where met", "Median episodes")
    for name in NAMES:
        for using in ("planner", "pi2", "both"):
            whole(name, using)
