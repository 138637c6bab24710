"""stl-pi2 learn"""

from __future__ import annotations

import argparse
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

from stl_pi2.cli import options
from stl_pi2.cli.main import INTERRUPTED, MET, NOT_MET, TERMINATED
from stl_pi2.cli.progress import ProgressDisplay
from stl_pi2.job import Job, run_job
from stl_pi2.results.folder import as_begun, default_folder
from stl_pi2.results.run import RESULT, load_run
from stl_pi2.simulation.simulator import Simulator
from stl_pi2.stopping import watched_by

configure = options.add_learning


class _Terminated(KeyboardInterrupt):
    """SIGTERM ends a run as Ctrl-C does."""


def run(arguments: argparse.Namespace) -> int:
    scenario = options.scenario_from(arguments)
    out = arguments.out or default_folder(scenario.name, arguments.resume)
    if arguments.resume:
        scenario = as_begun(scenario, out)
    job = Job(
        scenario,
        method=arguments.method,
        seed=arguments.seed,
        out=out,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        time_limit=arguments.time_limit,
        stop_when_met=arguments.stop_when_met,
        began=arguments.began,
    )
    # The default method stops when it converges, so its bar has no end to show.
    total = scenario.settings.iterations if job.method == "paper" else None
    old_result = _written_at(out / RESULT)
    try:
        with (
            _sigterm_as_interrupt(),
            contextlib.closing(ProgressDisplay(scenario.name, total)) as display,
            watched_by(display.meanwhile),
        ):
            simulator = Simulator(scenario.problem, scenario.plant, arguments.engine)
            result = run_job(job, simulator, observer=display.after_iteration)
    except KeyboardInterrupt as interrupt:
        if _written_at(out / RESULT) not in (None, old_result):
            print(load_run(out))
        print(f"stl-pi2: interrupted; continue with --out {out} --resume", file=sys.stderr)
        return TERMINATED if isinstance(interrupt, _Terminated) else INTERRUPTED
    print(result)
    return MET if result.satisfied else NOT_MET


def _written_at(file: Path) -> int | None:
    try:
        return file.stat().st_mtime_ns
    except OSError:
        return None


@contextlib.contextmanager
def _sigterm_as_interrupt() -> Iterator[None]:
    def terminate(*_: object) -> None:
        raise _Terminated("SIGTERM")

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
