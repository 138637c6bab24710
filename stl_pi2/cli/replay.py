"""stl-pi2 replay"""

from __future__ import annotations

import argparse
import dataclasses

from stl_pi2.api import replay
from stl_pi2.cli.main import MET, NOT_MET
from stl_pi2.results.formats import json_text


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run folder")
    parser.add_argument("--episodes", type=int, default=1000, metavar="N", help="default: 1000")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> int:
    statistics = replay(arguments.run, episodes=arguments.episodes, seed=arguments.seed)
    if arguments.json:
        print(
            json_text(dataclasses.asdict(statistics) | {"satisfied": statistics.satisfied}), end=""
        )
    else:
        print(f"{statistics}. The least robustness seen is {statistics.min_robustness_seen:.6g}.")
    return MET if statistics.satisfied else NOT_MET
