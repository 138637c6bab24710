"""The whole `stl-pi2 learn complex` process: time by engine, memory, and the first compile."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.measuring import print_header, print_row
from benchmarks.release import ROOT


@dataclass(frozen=True)
class Usage:
    """`processor` is user and system time, of all threads and of the compiler."""

    wall: float
    processor: float
    megabytes: float
    result: dict[str, Any]

    def cells(self) -> list[str]:
        return [f"{self.wall:.1f}", f"{self.processor:.1f}", f"{self.megabytes:.0f}"]


USAGE_COLUMNS = ("Wall (s)", "CPU (s)", "Peak memory (MB)")


def learn_in_a_process(*arguments: str, cache: str, source: Path = ROOT) -> Usage:
    """Run the code in `source`. Paths among the arguments must be absolute."""
    variables = os.environ | {"STL_PI2_CACHE": cache, "PYTHONPATH": str(source)}
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "stl_pi2", "learn", *arguments, "--out", out]
        started = time.perf_counter()
        with tempfile.TemporaryFile("w+") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log, env=variables, cwd=source)
            _, status, used = os.wait4(process.pid, 0)
            wall = time.perf_counter() - started
            process.returncode = os.waitstatus_to_exitcode(status)
            if process.returncode not in (0, 1):
                log.seek(0)
                raise SystemExit(log.read())
        result = json.loads(Path(out, "result.json").read_text(encoding="utf-8"))
    return Usage(wall, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6, result)


def main() -> None:
    print_header(
        "From start to exit, with the run folder and its report written.",
        *("Method", "Engine", *USAGE_COLUMNS, "Wall ratio", "CPU ratio"),
    )
    for method in ("paper", "auto"):
        with tempfile.TemporaryDirectory() as cache:
            arguments = ("complex", "--method", method, "--engine")
            cold, *again = (
                learn_in_a_process(*arguments, "compiled", cache=cache) for _ in range(4)
            )
            plain = learn_in_a_process(*arguments, "numpy", cache=cache)
        warm = min(again, key=lambda usage: usage.wall)
        for engine, usage in (("compiled", warm), ("compiled, first run", cold), ("numpy", plain)):
            ratios = usage.wall / warm.wall, usage.processor / warm.processor
            print_row(method, engine, *usage.cells(), *(f"{ratio:.1f}" for ratio in ratios))
