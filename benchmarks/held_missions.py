"""Holds on the missions `patrol10` and `inspect40` of the folder STL_PI2_MISSIONS."""

from __future__ import annotations

import os
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np

import stl_pi2
from benchmarks.measuring import print_header, print_row
from stl_pi2.replaying import Hold, drive_simulated

HOLDS = {
    "patrol10": [Hold("r", start, 5.0) for start in (np.arange(100) * 5.75 + 2).tolist()],
    "inspect40": [Hold("r", 100.0, 30.0)],
}


@cache
def learnt(name: str) -> stl_pi2.Run:
    if "STL_PI2_MISSIONS" not in os.environ:
        raise SystemExit("set STL_PI2_MISSIONS to a folder with patrol10.yaml and inspect40.yaml")
    return stl_pi2.learn(Path(os.environ["STL_PI2_MISSIONS"]) / f"{name}.yaml")


def survives(name: str, hold: Hold) -> tuple[bool, bool]:
    """Say whether the true path meets the task with its margin, and whether that took a replan."""
    episode = drive_simulated(learnt(name), [hold])
    return episode.satisfied, any(event.kind == "replanned" for event in episode.events)


def main() -> None:
    print_header("One hold in each episode", "Mission", "Hold (s)", "Met", "Replanned")
    for name, holds in HOLDS.items():
        with ProcessPoolExecutor() as pool:
            met, replanned = np.sum(list(pool.map(survives, [name] * len(holds), holds)), axis=0)
        print_row(name, f"{holds[0].seconds:g}", f"{met} of {len(holds)}", replanned)
