"""stl-pi2 monitor --live"""

from __future__ import annotations

import argparse

from stl_pi2.errors import InputError
from stl_pi2.monitor.live.output import Output
from stl_pi2.monitor.live.rule_files import read_rules
from stl_pi2.monitor.live.watch import LiveOptions, Watch
from stl_pi2.ros.supervisor import require_rclpy
from stl_pi2.scenario.loading import load_scenario

_FOR_RECORDINGS = ("report", "time_unit", "columns", "start", "msg")


def run(arguments: argparse.Namespace) -> int:
    if arguments.trace is not None:
        raise InputError(f"--live reads topics, so it takes no recording such as {arguments.trace}")
    for name in _FOR_RECORDINGS:
        if getattr(arguments, name) not in (None, []):
            raise InputError(f"--{name.replace('_', '-')} is for a recording, not for --live")
    if arguments.time not in (None, "receive"):
        raise InputError(f"--time {arguments.time} is for a recording; --live has only receive")
    problem = None if arguments.scenario is None else load_scenario(arguments.scenario).problem
    options = LiveOptions(problem, by_arrival=arguments.time == "receive", end=arguments.end)
    watch = Watch(read_rules(arguments.formula), options, Output(arguments.json))

    require_rclpy()
    from stl_pi2.ros.endpoint import Endpoint
    from stl_pi2.ros.nodes.monitor import run_watch

    with Endpoint("monitor") as endpoint:
        return run_watch(endpoint, watch)
