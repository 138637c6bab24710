"""`stl-pi2 learn complex` with a warm cache, in turns with the first release."""

from __future__ import annotations

import os
import shutil
import statistics
import tempfile
from pathlib import Path
from unittest import mock

from benchmarks.measuring import print_header, print_row
from benchmarks.process import learn_in_a_process
from benchmarks.release import ROOT, released

_ROUNDS = 5
_BYTECODE = {"compiled in each run": "1", "cached": ""}  # values of PYTHONDONTWRITEBYTECODE


def main() -> None:
    print_header(
        f"CPU seconds of the whole process, medians of {_ROUNDS}.",
        *("The package's bytecode", "Release", "Now", "Ratio", "Release's cost", "Cost now"),
    )
    with released() as release, tempfile.TemporaryDirectory() as cache:
        today = Path(cache, "today")  # a copy, since the checkout may have bytecode already
        for part in ("stl_pi2", "config"):
            shutil.copytree(ROOT / part, today / part, ignore=shutil.ignore_patterns("__pycache__"))
        for name, forbidden in _BYTECODE.items():
            with mock.patch.dict(os.environ, PYTHONDONTWRITEBYTECODE=forbidden):
                _, *rounds = (
                    [learn_in_a_process("complex", cache=cache, source=s) for s in (release, today)]
                    for _ in range(1 + _ROUNDS)
                )
            then, now = (statistics.median(turn[i].processor for turn in rounds) for i in (0, 1))
            costs = (f"{used.result['cost']:.4f}" for used in rounds[0])
            print_row(name, f"{then:.2f}", f"{now:.2f}", f"{then / now:.2f}", *costs)
