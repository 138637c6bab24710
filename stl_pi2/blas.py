"""BLAS sums in an order that depends on its thread count, and at our sizes threads do not help."""

from __future__ import annotations

import contextlib
from typing import Any


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    try:
        from threadpoolctl import threadpool_limits
    except ImportError:  # it has no rosdep key; our programs also set OPENBLAS_NUM_THREADS
        return contextlib.nullcontext()
    return threadpool_limits(1, "blas")
