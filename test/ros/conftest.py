import importlib.util
import itertools
import os
import subprocess
import sys
from pathlib import Path

import pytest
from ros_stage import Stage

import stl_pi2

_domains = itertools.count()

SHORT_HOP = """
horizon: 4
dt: 0.05
robots:
  bot: {model: unicycle, start: [1, 2, 0.5], max_speed: 0.6, max_turn_rate: 3}
regions:
  goal: {circle: {center: [2.2, 2.4], radius: 0.15}}
  post: {circle: {center: [1.6, 2.1], radius: 0.15}}
task: eventually[0,3.5] always inside(bot, goal) and always outside(bot, post)
min_robustness: 0.05
ros: {odom_timeout: 10, wait_timeout: 60}   # patient, since a test machine may be busy
"""


@pytest.fixture
def stage(tmp_path):
    if importlib.util.find_spec("rclpy") is None:
        pytest.skip("rclpy is not installed")
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    stage = Stage(tmp_path, 1 + 25 * (worker % 4) + next(_domains) % 25)
    yield stage
    stage.close()


@pytest.fixture(scope="session")
def learnt(tmp_path_factory):
    """`learnt(overrides)` is a run folder for the short task, or for a variant of it."""

    def learn(overrides=None):
        folder = tmp_path_factory.mktemp("learnt")
        (folder / "hop.yaml").write_text(SHORT_HOP)
        scenario = stl_pi2.load_scenario(folder / "hop.yaml", overrides)
        assert stl_pi2.learn(scenario, out=folder / "run").satisfied
        return folder / "run"

    return learn


@pytest.fixture(scope="session")
def tf_package(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tf")
    subprocess.run([sys.executable, Path(__file__).with_name("tf_package.py"), folder], check=True)
    return folder


@pytest.fixture
def tf_stage(stage, request):
    """A stage whose programs have tf2_msgs: that of a ROS install, or else one that is built."""
    if importlib.util.find_spec("tf2_msgs") is None:
        folder = str(request.getfixturevalue("tf_package"))
        for name in ("PYTHONPATH", "LD_LIBRARY_PATH"):
            paths = [folder, *filter(None, [stage.environment.get(name)])]
            stage.environment[name] = os.pathsep.join(paths)
    return stage


@pytest.fixture(scope="session")
def hop(learnt):
    return learnt()


@pytest.fixture(scope="session")
def long_hop(learnt):
    """So slow that it is still under way whenever a test interferes."""
    return learnt({"horizon": 120, "dt": 0.1, "task": "eventually inside(bot, goal)"})
