"""stl-pi2 monitor"""

from __future__ import annotations

import argparse
import dataclasses
import logging
import os
from pathlib import Path

from stl_pi2.cli.main import MET, NOT_MET
from stl_pi2.monitor.monitoring import score_trace
from stl_pi2.results.formats import json_text
from stl_pi2.results.run import FIRST_TRAJECTORY, SCENARIO, TRAJECTORY
from stl_pi2.scenario.loading import load_scenario


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("formula", metavar="FORMULA", help="such as 'always[0,5] speed <= 2'")
    parser.add_argument(
        "trace", type=Path, metavar="TRACE.csv", help="with a column t or time, in seconds"
    )
    parser.add_argument(
        "--scenario",
        metavar="SCENARIO",
        help="lets the formula use this scenario's regions and predicates, and 'task' for its "
        f"task; default: the {SCENARIO} beside a run's {TRAJECTORY}",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> int:
    trace, source = arguments.trace, arguments.scenario
    of_a_run = trace.name in (TRAJECTORY, FIRST_TRAJECTORY)
    if source is None and of_a_run and os.path.isfile(trace.with_name(SCENARIO)):
        source = trace.with_name(SCENARIO)
    problem = None if source is None else load_scenario(source).problem
    score = score_trace(arguments.formula, trace, problem)
    for warning in score.warnings:
        logging.getLogger("stl_pi2").warning("warning: %s", warning)
    if arguments.json:
        print(json_text({"satisfied": score.satisfied} | dataclasses.asdict(score)), end="")
    else:
        print(score)
    return MET if score.satisfied else NOT_MET
