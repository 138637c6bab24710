"""Lets simulated time pass only while the controller has nothing to compute.

To the controller, every machine is then fast and idle. As a program, this is the simulator node
with its clock held so.
"""

import contextlib
import os
import sys
import time
from pathlib import Path

import psutil

CONTROLLERS = {"guide_controller", "server"}  # a word of their command lines
LONGEST_HOLD = 2.0  # s of the wall for one tick, well within the tests' timeouts
GLANCE = 0.002  # s between looks at the controller
_SEARCH_PERIOD = 0.2  # s; a controller takes longer than this to start
_HAS_RUN_TIMES = Path("/proc/self/schedstat").exists()


class Pacer:
    """Watches the controllers that the same test started. Without /proc, none is ever busy."""

    def __init__(self):
        self._controllers = []
        self._searched = 0.0
        self._released = time.monotonic()

    def holds(self):
        """Say whether the next tick must wait."""
        if time.monotonic() - self._released < LONGEST_HOLD and self._is_busy():
            return True
        self._released = time.monotonic()
        return False

    def _is_busy(self):
        self._controllers = [folder for folder in self._controllers if folder.exists()]
        if not self._controllers and time.monotonic() - self._searched > _SEARCH_PERIOD:
            self._search()
        try:
            threads = [thread for folder in self._controllers for thread in folder.iterdir()]
            before = _run_times(threads)
            for thread in threads:
                if (thread / "stat").read_bytes().rpartition(b")")[2].split()[0] in b"RD":
                    return True
            # Two threads that pass the interpreter's lock to and fro can each be seen asleep.
            return _run_times(threads) != before
        except OSError:  # a thread has ended
            return True

    def _search(self):
        for process in psutil.Process(os.getppid()).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if CONTROLLERS & set(process.cmdline()):
                    self._controllers.append(Path(f"/proc/{process.pid}/task"))
        self._searched = time.monotonic()


def _run_times(threads):
    files = [thread / "schedstat" for thread in threads]
    return [file.read_bytes() for file in files] if _HAS_RUN_TIMES else []


if __name__ == "__main__":
    from stl_pi2.cli.node import main
    from stl_pi2.ros.nodes.simulator import Robots

    pacer, update = Pacer(), Robots.update
    Robots.update = lambda robots: GLANCE if pacer.holds() else update(robots)
    sys.exit(main())
