"""Learning `complex` through the nodes, against one process."""

from __future__ import annotations

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measuring import print_header, print_row


def _seconds(verb: str, method: str) -> tuple[float, float]:
    """Return the time of learning, as result.json has it, and of the whole command."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "stl_pi2", verb, "complex", "--method", method]
        started = time.perf_counter()
        subprocess.run([*command, "--out", folder], stdout=subprocess.DEVNULL)
        whole = time.perf_counter() - started
        return json.loads(Path(folder, "result.json").read_text())["seconds"], whole


def main() -> None:
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    print_header(
        "Wall time, medians of three",
        *(
            "Method",
            "`learn`, whole",
            "`ros`, learning",
            "Ratio",
            "`ros`, with start-up and driving",
        ),
    )
    for method in ("auto", "paper"):
        runs = [(*_seconds("learn", method), *_seconds("ros", method)) for _ in range(3)]
        _, alone, learning, whole = map(statistics.median, zip(*runs, strict=True))
        print_row(
            method,
            f"{alone:.1f} s",
            f"{learning:.1f} s",
            f"{learning / alone:.2f}",
            f"{whole:.1f} s",
        )
