"""Clocks and tables that the benchmarks share."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from unittest import mock

from stl_pi2.blas import one_blas_thread


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Keep this thread, and the threads and processes that it starts, on one core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        with mock.patch.dict(os.environ, STL_PI2_THREADS="1"), one_blas_thread():
            yield
    finally:
        os.sched_setaffinity(0, cores)


def best_seconds(action: Callable[[], object], repeats: int = 5) -> float:
    """Return the least processor time of some runs; other programs disturb it least."""
    durations = []
    for _ in range(repeats):
        started = time.process_time()
        action()
        durations.append(time.process_time() - started)
    return min(durations)


def print_header(caption: str, *columns: str) -> None:
    print(f"\n{caption}\n")
    print_row(*columns)
    print("|---" * len(columns) + "|")


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
