"""Hard tasks from other people's papers, beside the first release and IPOPT.

Each run is a whole process with an empty kernel cache, and is stopped at a limit on its CPU time.
The planar tasks are judged at their samples alone, as the release judges them. Set STL_PI2_TASKS
to some of the names to run only those.
"""

from __future__ import annotations

import functools
import json
import math
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

import stl_pi2
from benchmarks import published_tasks as tasks
from benchmarks.fleets import swap
from benchmarks.measuring import print_header, print_row
from benchmarks.release import ROOT, released

TASKS: dict[str, Callable[[], tasks.Document]] = {
    "four_keys": tasks.four_keys,
    "wall1": tasks.wall1,
    "wall2": tasks.wall2,
    "rover1": tasks.rover,
    "rover2": functools.partial(tasks.rover, 2),
    "doors1": tasks.doors1,
    "doors1_20s": functools.partial(tasks.doors1, 20),
    "doors2": tasks.doors2,
    "sync9": tasks.sync,
    "corridor6": tasks.corridor,
    "drones16": tasks.drones,
    "drones8_3d": functools.partial(tasks.drones, 8, 3),
    "swap32": lambda: yaml.safe_load(swap(32)),
    "cover32": tasks.cover,
}
_OUR_SECONDS, _IPOPT_SECONDS = 240, 15
_RELEASE_SECONDS, _RELEASE_NEEDS = 45, {"swap32": 240}
_TOURS = 3  # first guesses of IPOPT's own


class Outcome(NamedTuple):
    seconds: float
    cost: float | None  # None if the task is not met
    ended: bool

    def __str__(self) -> str:
        cost = "not met" if self.cost is None else f"{self.cost:.4g}"
        if self.ended:
            return f"{cost} in {self.seconds:.1f} s"
        return f"{'nothing' if self.cost is None else cost}, stopped at {self.seconds:.0f} s"


def _python(*arguments: str, source: Path, seconds: int) -> tuple[float, bool, str]:
    """Return the CPU time of a process, whether it ended by itself, and what it printed."""
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            [sys.executable, *arguments],
            stdout=log,
            stderr=log,
            cwd=source,
            env=os.environ | {"STL_PI2_CACHE": cache, "PYTHONPATH": str(source)},
        )
        resource.prlimit(process.pid, resource.RLIMIT_CPU, (seconds, seconds))
        _, status, used = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        printed = log.read()
    if process.returncode > 1 or "Traceback" in printed:
        raise SystemExit(printed)
    return used.ru_utime + used.ru_stime, process.returncode >= 0, printed


def _learn(file: Path, source: Path, seconds: int) -> Outcome:
    out = file.with_suffix("")
    arguments = "-m", "stl_pi2", "learn", str(file), "--out", str(out)
    used, ended, _ = _python(*arguments, source=source, seconds=seconds)
    result = json.loads((out / "result.json").read_text(encoding="utf-8")) if ended else {}
    return Outcome(used, result["cost"] if result.get("satisfied") else None, ended)


def _ipopt(folder: Path, warm: bool) -> Outcome:
    program = f"from benchmarks.published import print_costs; print_costs({str(folder)!r}, {warm})"
    used, ended, printed = _python("-c", program, source=ROOT, seconds=_IPOPT_SECONDS)
    costs = [float(line.split()[1]) for line in printed.splitlines() if line.startswith("cost ")]
    return Outcome(used, min(costs, default=None), ended)


def print_costs(folder: str, warm: bool) -> None:
    """Run IPOPT on a run's scenario, from its trajectory or else from random tours."""
    from benchmarks.model_based import solutions
    from benchmarks.peers import planar_tour

    run, random = stl_pi2.load_run(folder), np.random.default_rng(0)
    guesses = [(run.verdict.states, run.verdict.inputs)]
    if not warm:
        guesses = [planar_tour(run.scenario.problem, random) for _ in range(_TOURS)]
    for found in solutions(run.scenario, guesses):
        if not found.shortfall:
            print("cost", found.cost, flush=True)


def main() -> None:
    print_header(
        "The cost of a policy that meets the task, and CPU seconds; seed 0.",
        *("Task", "Now", "Release", "Times less CPU", "IPOPT", "IPOPT from our result"),
    )
    ratios = []
    with released() as release, tempfile.TemporaryDirectory() as folder:
        for name in os.environ.get("STL_PI2_TASKS", " ".join(TASKS)).split():
            document, planar = TASKS[name](), not name.endswith("3d")
            ours, theirs = Path(folder, f"{name}.yaml"), Path(folder, f"{name}_released.yaml")
            theirs.write_text(yaml.safe_dump(document, sort_keys=False), encoding="utf-8")
            document["between_samples"] = not planar
            ours.write_text(yaml.safe_dump(document, sort_keys=False), encoding="utf-8")
            now, then, ratio = _learn(ours, ROOT, _OUR_SECONDS), None, math.nan
            if planar:
                then = _learn(theirs, release, _RELEASE_NEEDS.get(name, _RELEASE_SECONDS))
            if then and then.cost is not None and now.cost is not None:
                ratios.append(ratio := then.seconds / now.seconds)
            peers = [
                _ipopt(ours.with_suffix(""), warm) if now.ended and (warm or planar) else ""
                for warm in (False, True)
            ]
            print_row(name, now, then or "", "" if math.isnan(ratio) else f"{ratio:.1f}", *peers)
    if ratios:
        print(f"\nGeometric mean of the ratios: {statistics.geometric_mean(ratios):.1f}")
