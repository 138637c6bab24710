"""The default method beside the latest release: tasks met, cost and CPU time, at seed 0.

Each side is one process that has compiled its kernels, and they learn each task one straight
after the other, so that both see the same load. STL_PI2_SETS picks the tasks.
"""

from __future__ import annotations

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

from benchmarks.measuring import print_header, print_row
from benchmarks.release import LATEST, ROOT, released
from benchmarks.task_sets import chosen_sets

_WORKER = """
import json, logging, sys, time
import stl_pi2
from stl_pi2.scenario.loading import parse_scenario

logging.getLogger("stl_pi2").setLevel(logging.ERROR)
stl_pi2.learn("simple")
for line in sys.stdin:
    started = time.process_time()
    run = stl_pi2.learn(parse_scenario(json.loads(line)))
    print(json.dumps([bool(run.satisfied), run.cost, time.process_time() - started]), flush=True)
"""


def _worker(source: Path) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-c", _WORKER],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd=source,
        env=os.environ | {"PYTHONPATH": str(source)},
        text=True,
    )


def _learn(worker: subprocess.Popen[str], text: str) -> tuple[bool, float, float]:
    """Return whether the task is met, the cost and the CPU seconds."""
    assert worker.stdin and worker.stdout
    print(json.dumps(text), file=worker.stdin, flush=True)
    met, cost, seconds = json.loads(worker.stdout.readline())
    return met, cost, seconds


def main() -> None:
    print_header(
        "Ratios to the release are geometric means, over the tasks that both meet.",
        *("Set", "Tasks", "Met", "Met by the release", "Cost", "CPU time", "Dearest", "Cheapest"),
    )
    with released(LATEST) as release, _worker(ROOT) as ours, _worker(release) as theirs:
        for title, tasks in chosen_sets("published systems map_trips generated"):
            pairs = {name: (_learn(ours, text), _learn(theirs, text)) for name, text in tasks}
            both = {name: pair for name, pair in pairs.items() if pair[0][0] and pair[1][0]}
            costs = {name: now[1] / then[1] for name, (now, then) in both.items()}
            seconds = [now[2] / then[2] for now, then in both.values()]
            ranked = sorted(costs, key=costs.__getitem__)
            print_row(
                title,
                len(pairs),
                *(sum(pair[side][0] for pair in pairs.values()) for side in (0, 1)),
                *(f"{statistics.geometric_mean(r):.3f}" for r in (costs.values(), seconds) if r),
                *(f"{ranked[i]} {costs[ranked[i]]:.3f}" for i in (-1, 0) if ranked),
            )
