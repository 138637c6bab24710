"""Runs one piece of planning, within the call or beside it."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from stl_pi2.stopping import CutShort, watched_by

Result = TypeVar("Result")

# Python's usual 5 ms would be lost at each of the many waits on the way to a command.
_SWITCH_INTERVAL = 1e-4  # s


class Work(Generic[Result]):
    """If the planner fails, `result` stays None and `fault` says why: the robots must go on."""

    def __init__(self, job: Callable[[], Result | None], *, background: bool) -> None:
        self.result: Result | None = None
        self.fault, self.seconds, self.done = "", 0.0, False
        self._job, self._cancelled = job, False
        self._thread = threading.Thread(target=self._beside, name="replan", daemon=True)
        if background:
            self._thread.start()
        else:
            self._run()

    def cancel(self) -> None:
        self._cancelled = True

    def _watch(self, doing: str) -> None:
        if self._cancelled:
            raise CutShort

    def _beside(self) -> None:
        usual = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_INTERVAL)
        try:
            with watched_by(self._watch):
                self._run()
        except CutShort:
            self.done = True
        finally:
            if usual > 2 * _SWITCH_INTERVAL:  # else another thread set it, and sets it back
                sys.setswitchinterval(usual)

    def _run(self) -> None:
        began = time.monotonic()
        try:
            with np.errstate(all="ignore"):
                self.result = self._job()
        except Exception as error:
            self.fault = f"the planner failed ({type(error).__name__}: {error})"
        self.seconds, self.done = time.monotonic() - began, True
