"""Turns a graph into launch actions. The files in launch/ are thin calls of this."""

from __future__ import annotations

import atexit
import dataclasses
import os
import shlex
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    GroupAction,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    Shutdown,
)
from launch.events.process import SignalProcess
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from launch import LaunchDescription
from stl_pi2.driving.allowance import ALLOWANCE
from stl_pi2.errors import RunFault, StlPi2Error
from stl_pi2.results.run import load_run
from stl_pi2.ros import prefixes
from stl_pi2.ros.advice import respelt
from stl_pi2.ros.display.view import rviz_config
from stl_pi2.ros.gazebo.bridge import (
    SERVICE_ARGUMENT,
    bridge_config,
    check_teleports,
    wiring_assignments,
)
from stl_pi2.ros.gazebo.world import world_sdf
from stl_pi2.ros.graph import (
    EXECUTABLE,
    GOAL_TOLERANCES,
    Graph,
    Options,
    driving_graph,
    learning_graph,
    parameter_file,
    serving_graph,
)
from stl_pi2.ros.messages import FRAME
from stl_pi2.ros.supervisor import ABORT, CONCLUDING, PARENT_VARIABLE
from stl_pi2.scenario.assignments import parse_assignments, rewired
from stl_pi2.scenario.document import Entry

Argument = Callable[[str], Entry]

_SHARED = {
    "out": ("", "The folder for the results; by default a new one in runs/."),
    "set": ("", "Scenario values to replace, as KEY=VALUE separated by semicolons."),
    "resume": ("false", "Continue from the checkpoint in the folder."),
    "overwrite": ("false", "Replace the run in the folder."),
    "namespace": ("", "The namespace of all nodes, and of their relative topics."),
    "rviz": ("true", "Start RViz, and run at a pace to watch."),
    "exit_when_done": ("auto", "true, false, or auto: with RViz, end when it is closed."),
}
_LEARNING = {
    "seed": ("0", "The same seed gives the same result."),
    "method": ("auto", "auto, or paper for the method as published."),
    "engine": ("auto", "auto, compiled or numpy."),
    "time_limit": ("", "Seconds after which learning ends, with the best policy so far."),
    "stop_when_met": ("false", "End learning at the first policy that meets the task."),
}
_DRIVING = {
    "run": (None, "The folder of a learnt run."),
    "learn": ("false", "Improve the policy on the robots until it meets its margin."),
    "episodes": ("30", "The most robot episodes for learn:=true."),
    "finish_late": ("false", "If a deadline is lost, finish the task all the same."),
    "start_here": ("false", "Plan from where the robots stand."),
    "tracking": ("plan", "plan, or funnels to steer by the run's own guide law."),
    "allowance": (str(ALLOWANCE), "The share of the cost to spend on room and time in hand."),
}
_SERVING = {
    "scenario": (None, "A scenario file, or a built-in name."),
    "simulate": ("false", "Start simulated robots too."),
    **dict.fromkeys(GOAL_TOLERANCES, ("0.25", "As in Nav2.")),
}


def learning_launch(scenario: str | None = None) -> LaunchDescription:
    """Without a scenario, the argument `scenario` names one."""

    def graph(argument: Argument, options: Options) -> Graph:
        source = scenario or argument("scenario").text()
        method, engine = argument("method").text(), argument("engine").text()
        limit = argument("time_limit")
        options = dataclasses.replace(
            options,
            time_limit=limit.number(above=0) if limit.text() else None,
            stop_when_met=argument("stop_when_met").flag(),
        )
        return learning_graph(source, method, engine, argument("seed").integer(), options)

    chosen = {} if scenario else {"scenario": (None, "A scenario file, or a built-in name.")}
    return _description({**chosen, **_LEARNING, **_SHARED}, graph)


def driving_launch() -> LaunchDescription:
    return _description({**_DRIVING, **_SHARED}, _driving_graph)


def _driving_graph(argument: Argument, options: Options) -> Graph:
    learn, episodes = argument("learn").flag(), argument("episodes").integer()
    options = dataclasses.replace(
        options,
        finish_late=argument("finish_late").flag(),
        start_here=argument("start_here").flag(),
        tracking=argument("tracking").text(),
        allowance=argument("allowance").number(least=0),
    )
    return driving_graph(argument("run").text(), learn, episodes, options)


def serving_launch() -> LaunchDescription:
    def graph(argument: Argument, options: Options) -> Graph:
        tolerances = {name: argument(name).number() for name in GOAL_TOLERANCES}
        source, simulate = argument("scenario").text(), argument("simulate").flag()
        return serving_graph(source, simulate, tolerances, options)

    shared = {name: _SHARED[name] for name in ("out", "set", "namespace", "rviz")}
    return _description({**_SERVING, **shared}, graph)


def gazebo_launch() -> LaunchDescription:
    def graph(argument: Argument, options: Options) -> Graph:
        scenario = load_run(argument("run").text()).scenario
        wiring = wiring_assignments(rewired(scenario, parse_assignments(options.assignments)))
        assignments = [*wiring, *options.assignments]
        return _driving_graph(argument, dataclasses.replace(options, assignments=assignments))

    gui = {"gui": ("true", "Show Gazebo's window.")}
    return _description({**_DRIVING, **gui, **_SHARED}, graph, _gazebo)


def _description(
    arguments: dict[str, Any],
    make_graph: Callable[[Argument, Options], Graph],
    surroundings: Callable[[Argument, Graph], list[Any]] = lambda argument, graph: [],
) -> LaunchDescription:
    def start(context: Any) -> list[Any]:
        given = {name: value for name, (value, _) in _SHARED.items()}  # not all declare all
        given |= context.launch_configurations
        try:
            return actions_for(lambda name: Entry(given[name], "launch argument", name))
        except StlPi2Error as error:
            error.args = (respelt(str(error)),)
            raise

    def actions_for(argument: Argument) -> list[Any]:
        watch = argument("rviz").flag() and shutil.which("rviz2") is not None
        leaves, out = argument("exit_when_done"), argument("out").text()
        options = Options(
            [item for item in argument("set").text().split(";") if item.strip()],
            Path(out) if out else None,
            argument("resume").flag(),
            argument("overwrite").flag(),
            watch,
            stay=watch if leaves.text() == "auto" else not leaves.flag(),
        )
        graph, namespace = make_graph(argument, options), argument("namespace").text()
        actions = surroundings(argument, graph)
        actions += [_node(name, values, namespace) for name, values in graph.nodes.items()]
        if watch:
            return actions + _rviz(graph, namespace, ends_all=leaves.text() == "auto")
        if argument("rviz").flag():
            actions.append(LogInfo(msg="rviz2 is not installed, so there is no picture"))
        return actions

    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def _node(name: str, values: dict[str, Any], namespace: str) -> Node:
    return Node(
        package="stl_pi2",
        executable=EXECUTABLE,
        arguments=[name],
        name=name,
        exec_name=name,
        prefix=prefixes.holding_interrupts() or None,
        namespace=namespace,
        # From a dict, launch would write text unquoted, and ROS would read `123E5` as a number.
        parameters=[_temporary(parameter_file(values), ".yaml")],
        output="screen",
        # On SIGTERM, launch ends without a word to its processes.
        additional_env={PARENT_VARIABLE: str(os.getpid())},
        sigterm_timeout=str(CONCLUDING),
        on_exit=lambda event, context: None if context.is_shutdown else _shutdown(name),
    )


def _shutdown(name: str) -> list[Any]:
    """With a node gone there is no run to conclude, so the others need not wait for it."""
    abort = SignalProcess(signal_number=ABORT, process_matcher=_is_ours)
    return [EmitEvent(event=abort), Shutdown(reason=f"{name} ended")]


def _is_ours(action: Any) -> bool:
    return getattr(action, "node_package", None) == "stl_pi2"


def _temporary(content: str, suffix: str) -> str:
    descriptor, path = tempfile.mkstemp(prefix="stl_pi2-", suffix=suffix)
    with os.fdopen(descriptor, "w", encoding="utf-8") as file:
        file.write(content)
    atexit.register(Path(path).unlink, missing_ok=True)
    return path


def _outside_node(package: str, executable: str, **options: Any) -> Node:
    prefix = prefixes.ending_with_parent() or None
    return Node(
        package=package, executable=executable, exec_name=executable, prefix=prefix, **options
    )


def _rviz(graph: Graph, namespace: str, ends_all: bool) -> list[Any]:
    """To close RViz is like Ctrl-C. One that fails, as without a display, must not cost the run."""

    def on_exit(event: Any, context: Any) -> Any:
        if context.is_shutdown or not ends_all:
            return None
        if event.returncode:
            return LogInfo(msg="RViz failed; the run goes on, and Ctrl-C ends it")
        return Shutdown(reason="RViz was closed")

    path = _temporary(rviz_config(graph.scenario.problem, graph.lead == "server"), ".rviz")
    frames = ["--frame-id", FRAME, "--child-frame-id", "stl_pi2"]  # RViz warns without any TF
    return [
        _outside_node(
            "rviz2", "rviz2", namespace=namespace, arguments=["-d", path], on_exit=on_exit
        ),
        _outside_node("tf2_ros", "static_transform_publisher", arguments=frames),
    ]


def _gazebo(argument: Argument, graph: Graph) -> list[Any]:
    try:
        simulator = Path(get_package_share_directory("ros_gz_sim"), "launch", "gz_sim.launch.py")
        manifest = Path(get_package_share_directory("ros_gz_bridge"), "package.xml")
    except PackageNotFoundError:
        raise RunFault("gazebo.launch.py needs ros_gz: install ros-$ROS_DISTRO-ros-gz") from None
    teleports = argument("learn").flag() and graph.scenario.wiring.reset == "teleport"
    if teleports:
        check_teleports(ElementTree.parse(manifest).findtext("version", ""))
    world = _temporary(world_sdf(graph.scenario), ".sdf")
    flags = "-r" if argument("gui").flag() else "-r -s"
    bridge = _outside_node(
        "ros_gz_bridge",
        "parameter_bridge",
        namespace=argument("namespace").text(),
        arguments=[SERVICE_ARGUMENT] if teleports else [],
        parameters=[{"config_file": _temporary(bridge_config(graph.scenario), ".yaml")}],
        output="screen",
    )
    options = {
        "gz_args": f"{flags} {shlex.quote(world)}",
        "on_exit_shutdown": "true",
        # ros_gz starts Gazebo through a shell, which would take our signals and leave it running.
        "launch-prefix": f"exec {prefixes.ending_with_parent()}",
    }
    source = PythonLaunchDescriptionSource(str(simulator))
    include = IncludeLaunchDescription(source, launch_arguments=options.items())
    return [GroupAction([include]), bridge]  # the group keeps the prefix from other processes
