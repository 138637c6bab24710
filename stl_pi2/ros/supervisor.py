"""Starts a graph's nodes as processes, without `ros2 launch`, and ends them all together."""

from __future__ import annotations

import importlib.util
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from stl_pi2.errors import RunFault
from stl_pi2.ros.advice import COMMAND_VARIABLE
from stl_pi2.ros.graph import Graph, parameter_file

PARENT_VARIABLE = "STL_PI2_SUPERVISOR"  # a node ends when this process is no longer its parent
ABORT = signal.SIGUSR1  # ends a node at once; any other signal lets the learner save a whole run
CONCLUDING = 30.0  # s that this may take
_GRACE = 10.0  # s between asking a node to end and killing it

_Processes = dict[str, subprocess.Popen[bytes]]


def require_rclpy() -> None:
    if importlib.util.find_spec("rclpy") is None:
        raise RunFault("rclpy is not installed: source ROS 2, or in a venv install the extra 'ros'")


def ending_signals() -> set[signal.Signals]:
    """Return those that would kill a process with a robot moving. `nohup` keeps its effect."""
    hangup = set() if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN else {signal.SIGHUP}
    return {signal.SIGINT, signal.SIGTERM, signal.SIGQUIT} | hangup


def run_graph(graph: Graph) -> int:
    """Return the lead node's exit status."""
    require_rclpy()
    processes: _Processes = {}
    signals: list[int] = []
    for number in ending_signals():
        signal.signal(number, lambda number, frame: signals.append(number))
    with tempfile.TemporaryDirectory(prefix="stl_pi2-") as folder:
        try:
            for name, parameters in graph.nodes.items():
                file = Path(folder, f"{name}.yaml")
                file.write_text(parameter_file(parameters), encoding="utf-8")
                command = [sys.executable, "-m", "stl_pi2.cli.node", name]
                processes[name] = subprocess.Popen(
                    [*command, "--ros-args", "--params-file", str(file)],
                    env=os.environ | {PARENT_VARIABLE: str(os.getpid()), COMMAND_VARIABLE: "1"},
                    start_new_session=True,  # so that signals reach them once, from here
                )
            while not signals and _all_run(processes):
                time.sleep(0.02)
            if signals:
                _let_conclude(processes, graph.lead, signals)
            ended = {name: p.returncode for name, p in processes.items() if p.poll() is not None}
        finally:
            _end(processes)
    if signals:
        raise KeyboardInterrupt
    if ended.get(graph.lead) in (0, 1, 2, 3):  # it has said why
        return ended[graph.lead]
    name, status = next(iter(ended.items()))
    if status == 2:
        return status
    how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
    learns = graph.lead == "learner"
    saved = "; the last checkpoint is intact, and --resume continues" if learns else ""
    raise RunFault(f"the {name} node {how}, so the run is over{saved}")


def _let_conclude(processes: _Processes, lead: str, signals: list[int]) -> None:
    """Pass a signal on, and wait for the lead node or for a second signal."""
    for process in processes.values():
        process.terminate()
    deadline = time.monotonic() + CONCLUDING
    while len(signals) < 2 and processes[lead].poll() is None and time.monotonic() < deadline:
        time.sleep(0.02)


def _all_run(processes: _Processes) -> bool:
    return all(process.poll() is None for process in processes.values())


def _end(processes: _Processes) -> None:
    for process in processes.values():
        process.send_signal(ABORT)
    deadline = time.monotonic() + _GRACE
    for process in processes.values():
        try:
            process.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
