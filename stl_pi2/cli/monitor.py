"""stl-pi2 monitor"""

from __future__ import annotations

import argparse
import logging
import math
import os
from pathlib import Path

from stl_pi2.cli.main import MET, NOT_MET
from stl_pi2.errors import InputError
from stl_pi2.files import write_atomically
from stl_pi2.monitor.monitoring import TraceScore, score_trace
from stl_pi2.monitor.time_column import SECONDS_IN
from stl_pi2.monitor.trace import TraceOptions
from stl_pi2.results.formats import json_text
from stl_pi2.results.run import FIRST_TRAJECTORY, SCENARIO, TRAJECTORY
from stl_pi2.scenario.loading import load_scenario


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("formula", metavar="FORMULA", help="such as 'always[0,5] speed <= 2'")
    parser.add_argument(
        "trace", type=Path, metavar="TRACE", help="a CSV file, or a bag: its folder or its file"
    ).required = False  # with nargs="?", no option could stand before it
    parser.add_argument(
        "--live",
        action="store_true",
        help="watch ROS topics in place of a TRACE; FORMULA may then be a .yaml of named rules",
    )
    parser.add_argument(
        "--scenario",
        metavar="SCENARIO",
        help="lets the formula use this scenario's robots, regions and predicates, and 'task' for "
        f"its task; default: the {SCENARIO} beside a run's {TRAJECTORY}",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument(
        "--report", type=Path, metavar="FILE", help="draw the signals and clauses, as HTML"
    )
    parser.add_argument(
        "--time",
        metavar="COLUMN",
        help="the time column; for a bag, receive, stamp, or the topic whose stamps are its clock",
    )
    parser.add_argument(
        "--msg",
        type=Path,
        action="append",
        default=[],
        metavar="PATH",
        help="a .msg file or a folder of them, for types that a bag does not define",
    )
    parser.add_argument("--time-unit", choices=list(SECONDS_IN), help="the time column's unit")
    parser.add_argument(
        "--columns",
        type=lambda text: [name.strip() for name in text.split(",")],
        metavar="NAME,...",
        help="the columns' names, in place of any header; leave a name empty to skip a column",
    )
    for flag, side in (("--start", "from"), ("--end", "up to")):
        summary = f"score {side} this long after the first sample"
        parser.add_argument(flag, type=_seconds, metavar="SECONDS", help=summary)


def _seconds(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected seconds, 0 or more, not '{text}'")


def run(arguments: argparse.Namespace) -> int:
    if arguments.live:
        from stl_pi2.cli import monitor_live

        return monitor_live.run(arguments)
    if arguments.trace is None:
        raise InputError("monitor: name a TRACE to score, or give --live")
    trace, source = arguments.trace, arguments.scenario
    named_so = trace.name in (TRAJECTORY, FIRST_TRAJECTORY)
    of_a_run = named_so and os.path.isfile(trace.with_name(SCENARIO))
    if source is None and of_a_run:
        source = trace.with_name(SCENARIO)
    scenario = None if source is None else load_scenario(source)
    if arguments.report is not None:
        _check_report_path(arguments.report)
    options = TraceOptions(
        time=arguments.time,
        unit=arguments.time_unit,
        columns=arguments.columns,
        start=arguments.start,
        end=arguments.end,
        of_a_run=of_a_run,
        msg_paths=arguments.msg,
    )
    score = score_trace(arguments.formula, trace, scenario, options)
    for warning in score.warnings:
        logging.getLogger("stl_pi2").warning("warning: %s", warning)
    print(json_text(score.summary()) if arguments.json else f"{score}\n", end="")
    if arguments.report is not None:
        _write_report(arguments.report, score)
    return MET if score.satisfied else NOT_MET


def _check_report_path(path: Path) -> None:
    """Before the work, and so that a slip such as `--report trace.csv` loses no recording."""
    if path.suffix.lower() not in (".html", ".htm", "") or (not path.suffix and path.exists()):
        raise InputError(f"--report {path}: the report is a web page, so name it NAME.html")
    if not path.parent.is_dir():
        raise InputError(f"--report {path}: there is no folder {path.parent}")


def _write_report(path: Path, score: TraceScore) -> None:
    from stl_pi2.drawing.monitor_report import monitor_report_html

    try:
        write_atomically(path, monitor_report_html(score))
    except OSError as error:
        raise InputError(f"--report {path}: cannot be written: {error.strerror}") from None
