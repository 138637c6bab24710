"""stl-pi2 ros"""

from __future__ import annotations

import argparse

from stl_pi2.cli import options
from stl_pi2.ros.graph import Options, learning_graph
from stl_pi2.ros.supervisor import run_graph

configure = options.add_learning


def run(arguments: argparse.Namespace) -> int:
    chosen = Options(arguments.set, arguments.out, arguments.resume, arguments.overwrite)
    learning = arguments.method, arguments.engine, arguments.seed
    return run_graph(learning_graph(arguments.scenario, *learning, chosen))
