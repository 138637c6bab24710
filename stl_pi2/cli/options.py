"""Options that several verbs share."""

from __future__ import annotations

import argparse
from pathlib import Path

from stl_pi2.driving.allowance import ALLOWANCE
from stl_pi2.scenario.assignments import parse_assignments
from stl_pi2.scenario.funnels import METHODS
from stl_pi2.scenario.loading import Scenario, built_in_names, load_scenario
from stl_pi2.simulation.simulator import ENGINES


def add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", metavar="SCENARIO", help=f"a YAML file, or one of {', '.join(built_in_names())}"
    )
    add_set(parser, "replace one value of the scenario, such as plant.noise=0.2")


def add_tracking(parser: argparse._ActionsContainer, default: str | None) -> None:
    parser.add_argument(
        "--tracking",
        choices=("plan", "funnels"),
        default=default,
        help="the law that steers; default: plan",
    )


def add_allowance(parser: argparse._ActionsContainer, default: float | None) -> None:
    parser.add_argument(
        "--allowance",
        type=float,
        default=default,
        metavar="SHARE",
        help=f"of the cost, to spend on room and time in hand; default: {ALLOWANCE}",
    )


def add_set(parser: argparse._ActionsContainer, purpose: str) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="a.b=VALUE",
        help=f"{purpose}; may be repeated",
    )


def add_learning(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    parser.add_argument("--method", choices=METHODS, default="auto", help="default: auto")
    parser.add_argument("--engine", choices=ENGINES, default="auto", help="default: auto")
    parser.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="end then, with the best policy so far"
    )
    parser.add_argument(
        "--stop-when-met", action="store_true", help="end at the first policy that meets the task"
    )
    add_output(parser)


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder in runs/")
    parser.add_argument("--resume", action="store_true", help="continue from the checkpoint")
    parser.add_argument("--overwrite", action="store_true", help="replace the run in --out")


def scenario_from(arguments: argparse.Namespace) -> Scenario:
    return load_scenario(arguments.scenario, parse_assignments(arguments.set))
