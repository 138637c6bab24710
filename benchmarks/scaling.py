"""How learning time grows with the samples of an episode, the episodes, and the robots."""

from __future__ import annotations

import functools
import tempfile

from benchmarks.measuring import best_seconds, one_core, print_header, print_row
from benchmarks.process import USAGE_COLUMNS, learn_in_a_process
from stl_pi2.api import learn
from stl_pi2.scenario.loading import load_scenario

_ITERATIONS = 10
_SIZES: dict[str, dict[str, float]] = {
    "1,001 samples, 100 episodes": {},
    "10,001 samples, 100 episodes": {"dt": 0.001},
    "1,001 samples, 1,000 episodes": {"learning.samples": 1000},
}


def _growth(method: str) -> None:
    print_header(
        f"complex with --method {method}, up to {_ITERATIONS} iterations, on one core.",
        *("Each iteration", "CPU (s)", "Ratio"),
    )
    base = 0.0
    for name, size in _SIZES.items():
        settings = {"learning.iterations": _ITERATIONS, "learning.samples": 100} | size
        run = functools.partial(learn, load_scenario("complex", settings), method=method)
        seconds = best_seconds(run, 2 if size else 4)
        base = base or seconds
        print_row(name, f"{seconds:.2f}", f"{seconds / base:.1f}")


def main() -> None:
    # First: a child's peak memory counts that of the process that started it.
    with tempfile.TemporaryDirectory() as cache:
        usage = learn_in_a_process("ten_robots", cache=cache)
    print_header(
        "stl-pi2 learn ten_robots, compiling included.",
        *("Predicates", "Met", "Cost", "Episodes", *USAGE_COLUMNS),
    )
    print_row(
        len(load_scenario("ten_robots").problem.predicates),
        "yes" if usage.result["satisfied"] else "no",
        f"{usage.result['cost']:.2f}",
        usage.result["episodes"],
        *usage.cells(),
    )
    with one_core():
        for method in ("paper", "auto"):
            _growth(method)
