"""`stl-pi2 learn` on small scenarios that it has not seen, in turns with release 0.2.0."""

from __future__ import annotations

import os
import shutil
import statistics
import tempfile
from pathlib import Path
from unittest import mock

from benchmarks.measuring import print_header, print_row
from benchmarks.process import Usage, learn_in_a_process
from benchmarks.release import LATEST, ROOT, released

_ROUNDS = 5
_SCENARIOS = sorted(Path(__file__).with_name("small_tasks").glob("*.yaml"))


class _Version:
    """Code with its bytecode, and a cache as one run of another scenario leaves it."""

    def __init__(self, source: Path, cache: Path) -> None:
        self._source = source
        self._cache = cache
        learn_in_a_process("simple", cache=str(cache), source=source)

    def learn(self, scenario: Path) -> Usage:
        with tempfile.TemporaryDirectory() as cache:
            shutil.copytree(self._cache, cache, dirs_exist_ok=True)
            return learn_in_a_process(str(scenario), cache=cache, source=self._source)


def main() -> None:
    print_header(
        f"CPU seconds of the whole process and its compiler, medians of {_ROUNDS} turns.",
        *("Scenario", "Release", "Now", "Ratio", "Release's cost", "Cost now"),
    )
    with released(LATEST) as release, tempfile.TemporaryDirectory() as folder:
        bytecode = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": f"{folder}/bytecode"}
        with mock.patch.dict(os.environ, bytecode):
            versions = _Version(release, Path(folder, "then")), _Version(ROOT, Path(folder, "now"))
            for scenario in _SCENARIOS:
                _, *turns = ([own.learn(scenario) for own in versions] for _ in range(1 + _ROUNDS))
                seconds = [[used.processor for used in turn] for turn in turns]
                medians = (f"{statistics.median(own):.2f}" for own in zip(*seconds, strict=True))
                ratio = statistics.median(now / then for then, now in seconds)
                costs = (f"{used.result['cost']:.4f}" for used in turns[0])
                print_row(scenario.stem, *medians, f"{ratio:.2f}", *costs)
