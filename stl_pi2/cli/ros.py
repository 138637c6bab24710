"""stl-pi2 ros"""

from __future__ import annotations

import argparse

from stl_pi2.cli import options
from stl_pi2.ros.graph import Options, learning_graph
from stl_pi2.ros.supervisor import run_graph

configure = options.add_learning


def run(arguments: argparse.Namespace) -> int:
    chosen = Options(
        assignments=arguments.set,
        out=arguments.out,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        time_limit=arguments.time_limit,
        stop_when_met=arguments.stop_when_met,
        began=arguments.began,
    )
    learning = arguments.method, arguments.engine, arguments.seed
    return run_graph(learning_graph(arguments.scenario, *learning, chosen))
