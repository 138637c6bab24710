"""stl-pi2 serve"""

from __future__ import annotations

import argparse
from pathlib import Path

from stl_pi2.cli import options
from stl_pi2.ros.graph import GOAL_TOLERANCES, Options, serving_graph
from stl_pi2.ros.supervisor import run_graph


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="for the jobs' records; default: a new one in runs/"
    )
    parser.add_argument("--simulate", action="store_true", help="start simulated robots too")
    for name, unit in GOAL_TOLERANCES.items():
        flag = f"--{name.replace('_', '-')}"
        parser.add_argument(flag, type=float, default=0.25, metavar=unit, help="default: 0.25")


def run(arguments: argparse.Namespace) -> int:
    chosen = Options(assignments=arguments.set, out=arguments.out)
    tolerances = {name: getattr(arguments, name) for name in GOAL_TOLERANCES}
    return run_graph(serving_graph(arguments.scenario, arguments.simulate, tolerances, chosen))
