"""The default method on 100 random tasks, one seed each, against IPOPT with the full model.

The defaults were tuned on tasks 1000 and up, so tasks 0 to 99 are unseen. IPOPT starts from the
episode that each task was built around, and from the learner's own.
"""

from __future__ import annotations

import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import stl_pi2
from benchmarks.measuring import print_header, print_row
from benchmarks.model_based import optimum
from benchmarks.random_tasks import random_task


class Outcome(NamedTuple):
    robots: int
    met: bool
    excess: float  # the cost above IPOPT's, as a share of it; NaN where IPOPT found nothing
    episodes: int
    seconds: float


def attempt(index: int) -> Outcome:
    task = random_task(index)
    started = time.process_time()
    run = stl_pi2.learn(task.scenario)
    seconds = time.process_time() - started
    guesses = [(task.states, task.inputs), (run.verdict.states, run.verdict.inputs)]
    least = optimum(task.scenario, guesses)
    excess = run.cost / least - 1 if least and run.satisfied else np.nan
    return Outcome(len(task.scenario.problem.robots), run.satisfied, excess, run.episodes, seconds)


def main() -> None:
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(attempt, range(100)))
    print_header(
        "Random tasks with drift",
        *("Robots", "Met", "Within 10% of IPOPT", "Median above it", "Worst"),
        *("Most episodes", "Median seconds"),
    )
    for robots in (1, 2, 3, 4, "all"):
        group = [outcome for outcome in outcomes if robots in (outcome.robots, "all")]
        excess = np.array([outcome.excess for outcome in group if not np.isnan(outcome.excess)])
        print_row(
            robots,
            f"{sum(outcome.met for outcome in group)} of {len(group)}",
            f"{np.sum(excess <= 0.1)} of {len(excess)}",
            *(f"{np.median(excess):.1%}", f"{excess.max():.1%}"),
            max(outcome.episodes for outcome in group),
            f"{np.median([outcome.seconds for outcome in group]):.1f}",
        )
