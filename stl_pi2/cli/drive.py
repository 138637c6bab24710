"""stl-pi2 drive"""

from __future__ import annotations

import argparse

from stl_pi2.cli import options
from stl_pi2.driving.allowance import ALLOWANCE
from stl_pi2.ros.graph import Options, driving_graph
from stl_pi2.ros.supervisor import run_graph


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run folder")
    options.add_set(parser, "change the wiring, such as ros.use_sim_time=true")
    options.add_output(parser)
    parser.add_argument("--learn", action="store_true", help="improve the policy on the robots")
    parser.add_argument(
        "--episodes", type=int, default=30, metavar="N", help="the most for --learn; default: 30"
    )
    parser.add_argument(
        "--finish-late", action="store_true", help="if a deadline is lost, finish all the same"
    )
    parser.add_argument(
        "--start-here", action="store_true", help="plan from where the robots stand"
    )
    options.add_tracking(parser, "plan")
    options.add_allowance(parser, ALLOWANCE)


def run(arguments: argparse.Namespace) -> int:
    chosen = Options(
        assignments=arguments.set,
        out=arguments.out,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        finish_late=arguments.finish_late,
        start_here=arguments.start_here,
        tracking=arguments.tracking,
        allowance=arguments.allowance,
    )
    return run_graph(driving_graph(arguments.run, arguments.learn, arguments.episodes, chosen))
