"""`--method paper` on the paper's tasks, with its cubic penalty and with a linear one."""

from __future__ import annotations

import numpy as np

import stl_pi2
from benchmarks.measuring import print_header, print_row

_LINEAR = {"learning.penalty_power": 1, "learning.penalty_end": 200}
_TASKS = ("simple", "simple_unicycle", "complex")
_SEEDS = 10


def _cells(name: str, overrides: dict[str, float]) -> list[str]:
    scenario = stl_pi2.load_scenario(name, overrides)
    runs = [stl_pi2.learn(scenario, method="paper", seed=seed) for seed in range(_SEEDS)]
    return [
        f"{sum(run.satisfied for run in runs)} of {_SEEDS}",
        f"{np.median([run.cost for run in runs]):.2f}",
        f"{np.median([run.robustness for run in runs]):.3f}",
    ]


def main() -> None:
    columns = [
        f"{penalty}: {cell}" for penalty in ("Cubic", "Linear") for cell in ("met", "C", "ρ")
    ]
    print_header("The penalty of the paper's method", "Task", *columns)
    for name in _TASKS:
        print_row(name, *_cells(name, {}), *_cells(name, _LINEAR))
