import itertools
import os
from contextlib import ExitStack

import pytest

from gazebo.rig import run_gazebo

_rig_numbers = itertools.count()


@pytest.fixture
def start_gazebo():
    """`start_gazebo(robots, real_time_factor, scenery)` gives a rig, which ends with the test."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    with ExitStack() as stack:

        def start(robots, real_time_factor=1.0, scenery=""):
            # A fresh domain, so that no node of an earlier or a parallel test is heard.
            domain_id = 1 + 10 * (worker % 10) + next(_rig_numbers) % 10
            return stack.enter_context(run_gazebo(robots, real_time_factor, domain_id, scenery))

        yield start
