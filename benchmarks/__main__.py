"""python -m benchmarks [NAME ...]: runs each named benchmark, or else the quick ones."""

from __future__ import annotations

import argparse
import contextlib
import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np

QUICK = ("rollouts", "robustness", "process", "scaling", "whole_job")


def _names() -> list[str]:
    """Every module with a `main()` is a benchmark. Importing them all would need every peer."""
    files = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    return [file.stem for file in files if "\ndef main(" in file.read_text(encoding="utf-8")]


def _machine() -> str:
    processor = platform.machine()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as info:
        processor = next(line for line in info if line.startswith("model name")).split(":")[1]
    return (
        f"{processor.strip()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}; "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )


def main() -> int:
    names = _names()
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"of {', '.join(names)}; default {' '.join(QUICK)}"
    )
    chosen = parser.parse_args().names or QUICK
    if unknown := [name for name in chosen if name not in names]:
        parser.error(f"unknown benchmark '{unknown[0]}'; choose from {', '.join(names)}")
    failed = []
    for name in chosen:
        print(f"\n## {name}\n\n{_machine()}", flush=True)
        # A process each, so that one peer's threads and memory do not touch the next figure.
        program = f"from benchmarks.{name} import main; main()"
        if subprocess.run(
            [sys.executable, "-c", program], cwd=Path(__file__).parents[1]
        ).returncode:
            failed.append(name)
    if failed:
        print(f"failed: {', '.join(failed)} (peers come with the extra 'bench')", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
