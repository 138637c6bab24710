"""Dispatches to a verb, and turns every error into a message and an exit status."""

from __future__ import annotations

import argparse
import atexit
import gc
import importlib
import io
import logging
import os
import sys
import time
import traceback
from collections.abc import Callable, Sequence

from stl_pi2 import __version__
from stl_pi2.blas import start_with_one_blas_thread
from stl_pi2.errors import InputError, StlPi2Error

MET, NOT_MET, BAD_INPUT, FAULT, INTERRUPTED, TERMINATED = 0, 1, 2, 3, 130, 143

# Each is a module of this package with `configure(parser)` and `run(arguments) -> int`.
VERBS = {
    "learn": "learn a policy in this process, with no ROS",
    "ros": "learn through the ROS 2 nodes, then drive the policy over cmd_vel",
    "drive": "run a learned policy once on outside robots",
    "serve": "stay up with a site's standing rules, and take one job after another",
    "send": "send a server one job, and wait for its outcome",
    "monitor": "score a CSV trace, a bag or live topics against a formula",
    "study": "run a grid of scenarios, settings and seeds",
    "replay": "simulate fresh episodes of a learned policy",
    "check": "validate a scenario, and print the task as it was understood",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    return guarded(lambda: _dispatch(words))


def guarded(action: Callable[[], int]) -> int:
    """Run a program's body, and return its exit status whatever happens."""
    start_with_one_blas_thread()
    gc.set_threshold(200_000)  # more objects than the imports make: collecting those frees nothing
    atexit.register(gc.freeze)  # nor does the collection at exit, a twentieth of a short run
    logging.basicConfig(format="stl-pi2: %(message)s")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return action()
    except StlPi2Error as error:
        print(f"stl-pi2: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAULT
    except KeyboardInterrupt:
        print("stl-pi2: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAULT
    except MemoryError:
        print("stl-pi2: out of memory; use a larger dt or fewer samples", file=sys.stderr)
        return FAULT
    except Exception:
        traceback.print_exc()  # a bug; Python's own status would read as "not met"
        return FAULT


def _dispatch(words: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="stl-pi2",
        description="Learn and run feedback policies for signal temporal logic tasks.",
        epilog="Exit status: 0 the task is met, 1 it is not, 2 bad input, others for faults.",
    )
    parser.set_defaults(began=time.monotonic())  # before the imports, which a time limit covers
    parser.add_argument("--version", action="version", version=f"stl-pi2 {__version__}")
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="VERB")
    for name, summary in VERBS.items():
        verb_parser = verbs.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if words[:1] == [name]:
            module = importlib.import_module(f"stl_pi2.cli.{name}")
            module.configure(verb_parser)
            verb_parser.set_defaults(action=module.run)
    arguments = parser.parse_args(words)
    return arguments.action(arguments)
