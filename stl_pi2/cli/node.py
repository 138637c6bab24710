"""stl-pi2-node NAME [--ros-args ...]: one node, as the launch files and the commands start it."""

from __future__ import annotations

import importlib
import signal
import sys

from stl_pi2.cli.main import INTERRUPTED, guarded
from stl_pi2.errors import InputError, StlPi2Error
from stl_pi2.ros.advice import respelt

NODES = ("simulator", "guide_controller", "learner", "funnel_adapter", "monitor", "server")


def main() -> int:
    # Held back until the node can act on them. The mask survives the re-execution of Python
    # that the PyPI builds of rclpy do on import.
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGUSR1})
    return guarded(_run)


def _run() -> int:
    name = sys.argv[1] if len(sys.argv) > 1 else ""
    if name not in NODES:
        raise InputError(f"usage: stl-pi2-node {'|'.join(NODES)} [--ros-args ...]")
    try:
        from stl_pi2.ros.endpoint import Endpoint, Interrupted
    except ImportError:
        from stl_pi2.ros.supervisor import require_rclpy

        require_rclpy()
        raise
    node = importlib.import_module(f"stl_pi2.ros.nodes.{name}")
    try:
        with Endpoint(name) as endpoint:
            return node.main(endpoint)
    except Interrupted:
        return INTERRUPTED
    except StlPi2Error as error:
        error.args = (respelt(str(error)),)
        raise


if __name__ == "__main__":
    sys.exit(main())
