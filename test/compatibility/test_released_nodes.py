"""The nodes, topics, parameters, wiring and launch arguments that the releases listed."""

import importlib.util
import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from freeze_release import unpacked

import stl_pi2

ROOT = Path(__file__).parents[2]
EVERY_NODE = ["scenario", "run", "set"]
FLAWS = "rate command_timeout lag max_acceleration max_turn_acceleration slip"
FLAWS += " current_x current_y odometry_noise odometry_delay dropout"
POLICY = ("lower", "upper", "feedforward", "reference", "tracking_gain", "law")
# As under `stl-pi2 ros`; a node declares a parameter only in the modes that read it.
GRAPH = {
    "simulator": [
        "subscribes /robots/cmd_vel Twist",
        "publishes /robots/odom Odometry",
        "publishes /clock Clock",
        "serves /reset Trigger",
        *f"engine seed real_time real_time_factor {FLAWS}".split(),
    ],
    "guide_controller": [
        "subscribes /robots/odom Odometry",
        "publishes /robustness Float64MultiArray",
        "publishes /diagnostics DiagnosticArray",
        "publishes /live_markers MarkerArray",
        *(f"serves /guide_controller/{name} Trigger" for name in ("stop", "pause", "resume")),
        *("out", "lockstep"),
        *(f"policy.{name}" for name in POLICY),
    ],
    "learner": [
        "publishes /learner/progress Float64MultiArray",
        "publishes /markers MarkerArray",
        *("method", "seed", "out", "resume", "overwrite", "episodes", "watch"),
        *("time_limit", "stop_when_met"),
    ],
    "funnel_adapter": [],
}
# Of a controller that drives a run on a map once, and of a simulator of an own model.
GRAPH_OF_0_2 = {
    "guide_controller": [
        "publishes /markers MarkerArray",
        "publishes /scenario_map OccupancyGrid",
        *("overwrite", "watch", "finish_late", "start_here"),
    ],
    "simulator": [
        "subscribes /ferry/inputs Float64MultiArray",
        "publishes /ferry/state Float64MultiArray",
        "publish_clock",
    ],
}
OF_ALL_LAUNCH_FILES = "out resume overwrite set namespace rviz exit_when_done"
OF_LEARNING = "seed method engine time_limit stop_when_met"
OF_DRIVING = "run learn episodes finish_late start_here"
LAUNCH_ARGUMENTS = {
    **dict.fromkeys(("complex", "simple", "simple_unicycle"), OF_LEARNING),
    "scenario": f"{OF_LEARNING} scenario",
    "drive": OF_DRIVING,
    "gazebo": f"{OF_DRIVING} gui",
}


@pytest.fixture
def start(tmp_path):
    """`start(*arguments)` runs Python on a ROS domain of its own, among the release's files."""
    if importlib.util.find_spec("rclpy") is None:
        pytest.skip("rclpy is not installed")
    unpacked("0.1.0", tmp_path)
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    environment = os.environ | {
        "ROS_DOMAIN_ID": str(215 + worker % 16),  # above the domains of test/ros
        "ROS_LOG_DIR": str(tmp_path / "ros_log"),
        "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])),
    }
    processes = []

    def start(*arguments):
        command = [sys.executable, *map(str, arguments)]
        options = {"env": environment, "cwd": tmp_path, "stdout": subprocess.PIPE, "text": True}
        processes.append(subprocess.Popen(command, **options))
        return processes[-1]

    yield start
    for process in processes:
        process.terminate()
    for process in processes:
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()


def missing(start, wanted):
    probe = start(Path(__file__).with_name("graph_probe.py"), json.dumps(wanted))
    return json.loads(probe.communicate(timeout=200)[0].splitlines()[-1])


@pytest.mark.slow
def test_its_nodes_have_their_topics_services_and_parameters(start):
    endless = ["--method", "paper", "--engine", "numpy", "--set", "learning.iterations=1e5"]
    start("-m", "stl_pi2", "ros", "mixed.yaml", *endless)
    assert missing(start, {node: EVERY_NODE + items for node, items in GRAPH.items()}) == {}


@pytest.mark.slow
def test_its_nodes_have_the_topics_of_maps_and_own_models(start, tmp_path):
    unpacked("0.2.0", tmp_path / "later")
    node = ["-m", "stl_pi2.cli.node"]
    waiting = ["-p", "out:=driven", "-p", "set:=['ros.wait_timeout=200']"]
    start(*node, "guide_controller", "--ros-args", "-p", "run:=later/on_a_map", *waiting)
    endless = ["-p", "real_time:=true", "-p", "rate:=10.0"]
    start(*node, "simulator", "--ros-args", "-p", "run:=later/own_model", *endless)
    assert missing(start, GRAPH_OF_0_2) == {}


@pytest.mark.slow
def test_its_run_is_driven_on_the_simulator_node(start, tmp_path):
    parameters = [
        "-p",
        "scenario:=mixed.yaml",
        "-p",
        "real_time:=true",
        "-p",
        "real_time_factor:=0.5",
    ]
    parameters += ["-p", "set:=['plant={}']"]  # or the robots drift off while the controller starts
    start("-m", "stl_pi2.cli.node", "simulator", "--ros-args", *parameters)
    wiring = ["--set", "ros.use_sim_time=true"]
    assert start("-m", "stl_pi2", "drive", "auto", "--out", "driven", *wiring).wait(200) in (0, 1)
    result = json.loads((tmp_path / "driven/result.json").read_text())
    assert {"satisfied", "cost", "robustness", "clauses", "min_robustness"} <= result.keys()
    headers = {
        (tmp_path / name / "trajectory.csv").read_text().split()[0] for name in ("auto", "driven")
    }
    assert len(headers) == 1
    assert result["robustness"] > -0.2  # the plan expects drift; standing still would give -1.3


def test_its_wiring_keys_are_read():
    robot = {"namespace": "a", "cmd_vel": "c", "odom": "o", "stamped": True, "odom_frame": "world"}
    robot |= {"heading": 1, "look_ahead": 0.1, "max_turn_rate": 3, "entity": "e"}
    shared = {"use_sim_time": True, "odom_timeout": 1, "wait_timeout": 2, "start_tolerance": 3}
    shared |= {"heading_tolerance": 0.1, "reset": "teleport", "reset_service": "/world/w/set_pose"}
    wiring = stl_pi2.load_scenario("simple", {"ros": shared | {"robots": {"robot": robot}}}).wiring
    assert {key: getattr(wiring, key) for key in shared} == shared
    assert (wiring.robots[0].cmd_vel, wiring.robots[0].odom) == ("a/c", "a/o")


def test_its_keys_for_localisers_and_own_models_are_read(tmp_path):
    def wiring(scenario, **section):
        return stl_pi2.load_scenario(scenario, {"ros": section}).wiring

    by_tf = {"map_frame": "map", "odom_frame_id": "o", "tf": "/t"}
    for keys in (by_tf, {"pose": "/mocap", "odom": ""}):
        read = wiring("simple", localisation_timeout=3, robots={"robot": keys})
        assert read.localisation_timeout == 3
        assert {key: getattr(read.robots[0], key) for key in keys} == keys
    own_model = unpacked("0.2.0", tmp_path) / "own_model.yaml"
    topics = {"ferry": {"state": "s", "inputs": "i"}}
    (ferry,) = wiring(own_model, robots=topics, models={"boat": {"stop": [1]}}).robots
    assert (ferry.state, ferry.inputs, ferry.stop_inputs) == ("ferry/s", "ferry/i", (1,))
    mapping = {"twist": {"linear_x": "v"}, "odometry": {"v": "linear_x"}}
    assert wiring(own_model, models={"boat": mapping}).robots[0].cmd_vel == "ferry/cmd_vel"


@pytest.mark.parametrize("name", LAUNCH_ARGUMENTS)
def test_its_launch_files_take_their_arguments(name):
    path = ROOT / "launch" / f"{name}.launch.py"
    assert path.is_file()
    pytest.importorskip("launch_ros")
    description = runpy.run_path(str(path))["generate_launch_description"]()
    declared = {argument.name for argument in description.get_launch_arguments()}
    assert set(f"{LAUNCH_ARGUMENTS[name]} {OF_ALL_LAUNCH_FILES}".split()) <= declared
