"""The default method on own models with an unknown drift, against IPOPT with the full model.

IPOPT starts from the episodes of three seeds (the best, the median and the worst), and from
random smooth inputs. Its cost is the least that it finds, at the samples alone.
"""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import stl_pi2
from benchmarks.measuring import print_header, print_row
from benchmarks.model_based import optimum
from benchmarks.transcription import Trajectory, Transcription
from stl_pi2.arrays import resample
from stl_pi2.scenario.loading import Scenario, parse_scenario
from stl_pi2.scenario.scales import scales_of

SHIPPED = ("parking", "quadrotor", "cart_pole", "rendezvous", "battery")
FURTHER = sorted((Path(__file__).parent / "further_systems").glob("*.yaml"))
REWRITTEN = ("simple", "complex", "simple_unicycle", "reach_avoid", "narrow_passage")
_SEEDS, _COLD_STARTS = 10, 3


def _as_own_model(robot: dict[str, Any]) -> dict[str, Any]:
    if robot["model"] == "double_integrator":
        robot["start"] = [*robot["start"], 0, 0]
        inputs = dict.fromkeys(("ax", "ay"), robot["max_acceleration"])
        return {
            "states": ["x", "y", "vx", "vy"],
            "inputs": inputs,
            "rates": ["vx", "vy", "ax", "ay"],
        }
    if robot["model"] == "integrator":
        inputs = dict.fromkeys(("ux", "uy"), robot["max_speed"])
        return {"states": ["x", "y"], "inputs": inputs, "rates": ["ux", "uy"]}
    return {
        "states": ["x", "y", "theta"],
        "inputs": {"v": robot["max_speed"], "omega": robot["max_turn_rate"]},
        "rates": ["v*cos(theta)", "v*sin(theta)", "omega"],
        "weights": [1, 0],
    }


def like_for_like(name: str) -> Scenario:
    """Return a shipped scenario in which the limits are those that a model can have."""
    document = yaml.safe_load(stl_pi2.load_scenario(name).text)
    for robot in document["robots"].values():
        if robot["model"] == "integrator":
            robot["limit_on"] = "axis"
    return parse_scenario(yaml.safe_dump(document, sort_keys=False))


def rewritten(name: str) -> Scenario:
    """Return a shipped scenario with each of its robots written under `models`."""
    document = yaml.safe_load(stl_pi2.load_scenario(name).text)
    robots = document["robots"]
    document["models"] = {f"own_{key}": _as_own_model(robot) for key, robot in robots.items()}
    for key, robot in robots.items():
        robots[key] = {"model": f"own_{key}", "start": robot["start"]}
    document["stepping"] = "euler"  # as the built-in ones
    document.pop("ros", None)
    return parse_scenario(yaml.safe_dump(document, sort_keys=False))


def _cold_starts(scenario: Scenario) -> list[Trajectory]:
    problem, scales = scenario.problem, scales_of(scenario.problem)
    knots = np.random.default_rng(0).normal(size=(_COLD_STARTS, len(scales.inputs), 6))
    changes = resample(knots, problem.steps).swapaxes(1, 2) * scales.inputs / 2
    return [Transcription(scenario).simulate(scales.trim + change) for change in changes]


def _row(scenario: Scenario) -> None:
    started = time.process_time()
    runs = [stl_pi2.learn(scenario, seed=seed) for seed in range(_SEEDS)]
    seconds = (time.process_time() - started) / _SEEDS
    runs.sort(key=lambda run: (not run.satisfied, run.cost))
    costs = [run.cost if run.satisfied else np.inf for run in runs]
    guesses = [(runs[i].verdict.states, runs[i].verdict.inputs) for i in (0, _SEEDS // 2, -1)]
    least = optimum(scenario, guesses + _cold_starts(scenario)) or np.nan
    print_row(
        scenario.name,
        f"{sum(run.satisfied for run in runs)} of {_SEEDS}",
        *(f"{cost:.4g}" for cost in (np.median(costs), costs[-1], least)),
        f"{np.median(costs) / least - 1:.1%}",
        max(run.episodes for run in runs),
        f"{seconds:.1f}",
    )


def main() -> None:
    for caption, names in (("Shipped systems", SHIPPED), ("Further systems", FURTHER)):
        print_header(
            caption,
            *("System", "Met", "Median cost", "Worst cost", "IPOPT", "Median above it"),
            *("Most episodes", "Mean CPU seconds"),
        )
        for name in names:
            _row(stl_pi2.load_scenario(name))
    print_header("Built-in robots as own models", "Scenario", "Built in", "Own model", "Difference")
    for name in REWRITTEN:
        built_in, own = (
            stl_pi2.learn(scenario) for scenario in (like_for_like(name), rewritten(name))
        )
        difference = f"{own.cost / built_in.cost - 1:+.2%}" if own.satisfied else "not met"
        print_row(name, f"{built_in.cost:.4g}", f"{own.cost:.4g}", difference)
