"""BLAS sums in an order that depends on its thread count, and at our sizes threads do not help."""

from __future__ import annotations

import contextlib
import os
import sys
from typing import Any

_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
_started_with_one = False


def start_with_one_blas_thread() -> None:
    """For a program to call before it imports NumPy. Idle threads only slow its start."""
    global _started_with_one
    counts = {os.environ.setdefault(name, "1") for name in _VARIABLES}
    _started_with_one |= counts == {"1"} and "numpy" not in sys.modules


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    if not _started_with_one:
        with contextlib.suppress(ImportError):  # it has no rosdep key
            from threadpoolctl import threadpool_limits

            return threadpool_limits(1, "blas")
    return contextlib.nullcontext()
