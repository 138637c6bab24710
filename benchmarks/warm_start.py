"""`stl-pi2 learn complex` with a warm cache, in turns with the first release."""

from __future__ import annotations

import os
import statistics
import tempfile
from unittest import mock

from benchmarks.measuring import print_header, print_row
from benchmarks.process import learn_in_a_process
from benchmarks.release import ROOT, released

_ROUNDS = 5


def main() -> None:
    print_header(
        f"CPU seconds of the whole process, medians of {_ROUNDS}.",
        *("Python's bytecode", "Release", "Now", "Ratio", "Release's cost", "Cost now"),
    )
    with released() as release, tempfile.TemporaryDirectory() as cache:
        settings = {
            "compiled in each run": {"PYTHONDONTWRITEBYTECODE": "1"},
            "cached": {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache},
        }
        for name, variables in settings.items():
            with mock.patch.dict(os.environ, variables):
                _, *rounds = (
                    [learn_in_a_process("complex", cache=cache, source=s) for s in (release, ROOT)]
                    for _ in range(1 + _ROUNDS)
                )
            then, now = (statistics.median(turn[i].processor for turn in rounds) for i in (0, 1))
            costs = (f"{used.result['cost']:.4f}" for used in rounds[0])
            print_row(name, f"{then:.2f}", f"{now:.2f}", f"{then / now:.2f}", *costs)
