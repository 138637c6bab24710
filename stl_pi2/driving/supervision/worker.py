"""Runs one piece of planning, within the call or beside it."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

import numpy as np

from stl_pi2.stopping import CutShort, watched_by

Result = TypeVar("Result")

# Python's usual 5 ms would be lost at each of the many waits on the way to a command.
_SWITCH_INTERVAL = 1e-4  # s


class _FastSwitching:
    """Shortens the interpreter's switch interval for as long as any thread is within it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._threads = 0
        self._usual = sys.getswitchinterval()

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._threads:
                self._usual = sys.getswitchinterval()
                sys.setswitchinterval(_SWITCH_INTERVAL)
            self._threads += 1
        try:
            yield
        finally:
            with self._lock:
                self._threads -= 1
                if not self._threads:
                    sys.setswitchinterval(self._usual)


fast_switching = _FastSwitching()


class Worker(Generic[Result]):
    """If the planner fails, `result` stays None and `fault` says why: the robots must go on."""

    def __init__(self, job: Callable[[], Result | None], *, background: bool) -> None:
        self.result: Result | None = None
        self.fault = ""
        self.seconds = 0.0
        self.done = False
        self._job = job
        self._cancelled = False
        if background:
            threading.Thread(target=self._run_beside, name="replan", daemon=True).start()
        else:
            self._run()

    def cancel(self) -> None:
        self._cancelled = True

    def _watch(self, doing: str) -> None:
        if self._cancelled:
            raise CutShort

    def _run_beside(self) -> None:
        with contextlib.suppress(CutShort), fast_switching(), watched_by(self._watch):
            self._run()
        self.done = True

    def _run(self) -> None:
        began = time.monotonic()
        try:
            with np.errstate(all="ignore"):
                self.result = self._job()
        except Exception as error:
            self.fault = f"the planner failed ({type(error).__name__}: {error})"
        self.seconds = time.monotonic() - began
        self.done = True
