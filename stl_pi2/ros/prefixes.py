"""Commands to put before a launched program. Each is empty where the system lacks it."""

from __future__ import annotations

import functools
import subprocess


def holding_interrupts() -> str:
    """Hold back Ctrl-C until a node can act on it: while Python starts, it gives a traceback."""
    return _if_known("env --block-signal=INT")


def ending_with_parent() -> str:
    """Have Linux send SIGINT when the parent ends: on SIGTERM, `ros2 launch` tells nobody."""
    return _if_known("setpriv --pdeathsig INT")


@functools.cache
def _if_known(prefix: str) -> str:
    tried = subprocess.run(f"{prefix} true", shell=True, capture_output=True)
    return prefix if tried.returncode == 0 else ""
