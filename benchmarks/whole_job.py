"""Time and episodes until a task is met, and the final cost, against three other methods.

`python -m benchmarks.whole_job N` takes N seeds instead of one.
"""

from __future__ import annotations

import statistics
import sys
from collections.abc import Callable, Sequence

from benchmarks.measuring import one_core, print_header, print_row
from benchmarks.model_based import solutions
from benchmarks.peers import Tally, with_cma, with_ipopt, with_stlpy
from stl_pi2.api import learn
from stl_pi2.learning.learner import Progress
from stl_pi2.scenario.loading import Scenario, load_scenario
from stl_pi2.simulation.simulator import Simulator

SCENARIOS = ("simple", "complex", "reach_avoid", "either_or", "narrow_passage", "door_puzzle")


def with_stl_pi2(scenario: Scenario, seed: int) -> Tally:
    """Stricter than for the peers: only the saved policy counts, not the best episode seen."""
    along, final = Tally(scenario.problem), Tally(scenario.problem)

    def observe(progress: Progress) -> None:
        along.add(progress.cost, progress.robustness, progress.episodes - along.episodes)

    run = learn(scenario, seed=seed, observer=observe)
    final.first_met = along.first_met if run.satisfied else None
    final.add(run.cost, run.robustness, run.episodes)
    return final


def with_ipopt_from_ours(scenario: Scenario, seed: int) -> Tally:
    """The bound: what the full model can still gain on the learned route. Learning is not timed."""
    verdict = learn(scenario, seed=seed).verdict
    tally = Tally(scenario.problem)
    for found in solutions(scenario, [(verdict.states, verdict.inputs)]):
        tally.add(found.cost, scenario.problem.min_robustness - found.shortfall, 0)
    return tally


METHODS: dict[str, Callable[[Scenario, int], Tally | None]] = {
    "stl_pi2": with_stl_pi2,
    "CMA-ES": with_cma,
    "stlpy": with_stlpy,
    "IPOPT": with_ipopt,
    "IPOPT from ours": with_ipopt_from_ours,
}


def _median(values: Sequence[float], form: str) -> str:
    return format(statistics.median(values), form) if any(values) else "-"


def main(seeds: int = 1) -> None:
    print_header(
        f"Medians of {seeds} seed(s), in CPU seconds on one core. Cost and the columns "
        f"'until met' are over the seeds that met the task.",
        *("Scenario", "Method", "Met", "Cost", "Cost ratio", "Seconds until met"),
        *("Episodes until met", "Seconds in all", "Episodes in all"),
    )
    for name in SCENARIOS:
        scenario = load_scenario(name)
        Simulator(scenario.problem, scenario.plant)  # compiles, which is then timed for nobody
        own_cost = None
        for label, method in METHODS.items():
            with one_core():
                runs = [
                    (tally, tally.seconds)
                    for seed in range(seeds)
                    if (tally := method(scenario, seed))
                ]
            if not runs:
                continue
            met = [(tally.cost, *tally.first_met) for tally, _ in runs if tally.first_met]
            best = max(tally.robustness for tally, _ in runs)
            cells = [f"ρ ≤ {best:.2g}", "-", "-", "-"]
            if met:
                cost, seconds, episodes = zip(*met, strict=True)
                own_cost = statistics.median(cost) if label == "stl_pi2" else own_cost
                ratio = f"{statistics.median(cost) / own_cost:.3f}" if own_cost else "-"
                cells = [
                    _median(cost, ".4g"),
                    ratio,
                    _median(seconds, ".2f"),
                    _median(episodes, ",.0f"),
                ]
            print_row(
                *(name, label, f"{len(met)}/{len(runs)}", *cells),
                _median([seconds for _, seconds in runs], ".1f"),
                _median([tally.episodes for tally, _ in runs], ",.0f"),
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
