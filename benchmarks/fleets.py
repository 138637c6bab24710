"""How time and memory grow with the fleet: robots swap places across a circle."""

from __future__ import annotations

import itertools
import tempfile
from pathlib import Path

import numpy as np
import yaml

from benchmarks.measuring import print_header, print_row
from benchmarks.process import learn_in_a_process

_SIZES = (6, 8, 12, 16, 25, 32, 50)


def swap(count: int) -> str:
    """Return the scenario, in words that the release knows too. The circle grows with the fleet."""
    radius = max(count / 4, 2.0)
    angles = (
        2 * np.pi * (np.arange(count) + np.random.default_rng(0).uniform(0, 0.1, count)) / count
    )
    starts = (radius * np.column_stack([np.cos(angles), np.sin(angles)])).round(3)
    robots = {"model": "integrator", "max_speed": 1.0}
    pairs = itertools.combinations(range(count), 2)
    clauses = [f"eventually always inside(r{i}, g{i})" for i in range(count)]
    clauses += [f"always dist(r{i}, r{j}) >= 0.5" for i, j in pairs]
    scenario = {
        "horizon": 4 * radius,
        "dt": radius / 50,
        "min_robustness": 0.03,
        "robots": {f"r{i}": robots | {"start": start} for i, start in enumerate(starts.tolist())},
        "regions": {
            f"g{i}": {"circle": {"center": goal, "radius": 0.2}}
            for i, goal in enumerate((-starts).tolist())
        },
        "task": " and ".join(clauses),
    }
    return yaml.safe_dump(scenario, sort_keys=False)


def main() -> None:
    print_header(
        "The whole process with an empty kernel cache, and clear between samples.",
        *("Robots", "Pairs", "Met", "Cost", "CPU (s)", "Peak memory (MB)", "CPU over half as many"),
    )
    seconds: dict[int, float] = {}
    for count in _SIZES:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "swap.yaml").write_text(swap(count), encoding="utf-8")
            used = learn_in_a_process(f"{folder}/swap.yaml", cache=folder)
        seconds[count], half = used.processor, seconds.get(count // 2)
        print_row(
            *(count, count * (count - 1) // 2, used.result["satisfied"]),
            *(f"{used.result['cost']:.4g}", *used.cells()[1:]),
            f"{used.processor / half:.1f}" if half else "",
        )
