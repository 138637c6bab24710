"""How the time of `stl-pi2 monitor` grows with the rows and with the window."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import numpy as np

from stl_pi2.monitor.monitoring import score_trace

ROWS = (250_000, 500_000, 1_000_000)
WINDOWS = (10, 1_000, 100_000)  # samples
STEP = 0.01


def write_trace(path: Path, rows: int, even: bool) -> None:
    random = np.random.default_rng(0)
    times = (np.arange(rows) + (0 if even else random.uniform(-0.4, 0.4, rows))) * STEP
    table = np.column_stack([times, random.normal(size=(rows, 2))])
    np.savetxt(path, table, fmt="%.6f", delimiter=",", header="t,x,y", comments="")


def seconds_to_score(path: Path, window: int) -> float:
    """Return the processor time of the best of two runs, reading the file included."""
    span = f"[0,{window * STEP:g}]"
    formula = f"always (x > 1 implies (eventually{span} y > 0 and x > -4 until{span} y > 1))"
    durations = []
    for _ in range(2):
        started = time.process_time()
        score_trace(formula, path)
        durations.append(time.process_time() - started)
    return min(durations)


def main() -> None:
    print("Seconds to score a trace, and in brackets the ratio to half as many rows.\n")
    print("| Times | Window (samples) | " + " | ".join(f"{rows:,} rows" for rows in ROWS) + " |")
    print("|---" * (2 + len(ROWS)) + "|")
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{rows}.csv") for rows in ROWS]
        for even in (True, False):
            for path, rows in zip(paths, ROWS, strict=True):
                write_trace(path, rows, even)
            for window in WINDOWS:
                taken = [seconds_to_score(path, window) for path in paths]
                cells = ["even" if even else "irregular", f"{window:,}", f"{taken[0]:.2f}"]
                cells += [f"{b:.2f} (×{b / a:.1f})" for a, b in zip(taken, taken[1:], strict=False)]
                print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
