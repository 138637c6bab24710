"""The `ros` section: how each robot is connected. docs/robots.md describes the keys."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stl_pi2.errors import suggest
from stl_pi2.logic.monitor_forms import split_reduction, split_text_test
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots import MODELS, Integrator, Robot
from stl_pi2.scenario.surroundings import with_sensed_region
from stl_pi2.scenario.twists import HEADING_KEY, TwistMapping, built_in_mapping, read_mapping

_ROS_NAME = re.compile(r"/?[A-Za-z](_?[A-Za-z0-9])*(/[A-Za-z](_?[A-Za-z0-9])*)*")
_MAX_TURN_RATE = 2.0  # rad/s, which small differential-drive bases reach


@dataclass(frozen=True)
class RobotWiring:
    """Topics have their namespace in them, and are empty if the robot does not use them.

    With a `mapping` it takes `cmd_vel` and gives `odom`, `pose` or both. Without one it takes
    `inputs` and gives `state`, as arrays. `stamped` None means as the subscriber wants.
    """

    entity: str
    heading: float = 0.0
    mapping: TwistMapping | None = None
    cmd_vel: str = ""
    odom: str = ""
    stamped: bool | None = None
    odom_frame: str = "world"
    look_ahead: float = 0.0
    max_turn_rate: float = _MAX_TURN_RATE
    pose: str = ""
    map_frame: str = ""  # if given, `tf` and `tf`_static place the odometry's frame in this one
    odom_frame_id: str = ""  # empty: as the odometry's header says
    tf: str = ""
    covariance: str = ""  # the localiser's poses, where the correction itself comes over TF
    match_to: str = ""  # the localiser's map, on which scans refine the pose
    scan: str = ""
    costmap: str = ""
    sensed_region: str = ""  # that either fills; empty if the scenario has only one
    state: str = ""
    inputs: str = ""
    stop_inputs: tuple[float, ...] = ()


class SignalWiring(NamedTuple):
    topic: str
    field: str  # with its topic, as in the monitor's formulas


@dataclass(frozen=True)
class Wiring:
    robots: tuple[RobotWiring, ...]
    tracks: Mapping[str, str] = field(default_factory=dict)  # the topic of each tracked region
    signals: Mapping[str, SignalWiring] = field(default_factory=dict)
    use_sim_time: bool = False
    odom_timeout: float | None = None
    localisation_timeout: float = 2.0
    sensor_timeout: float | None = None
    wait_timeout: float = 30.0
    start_tolerance: float | None = None
    heading_tolerance: float = 0.35
    reset: str = "drive"
    reset_service: str = "reset"

    def sensing(self, problem: Problem) -> Problem:
        """Return the problem with a sensed region for the robots' sensors, if it lacks one."""
        pairs = zip(problem.robots, self.robots, strict=True)
        names = [robot.name for robot, own in pairs if own.scan or own.costmap]
        return with_sensed_region(problem, names) if names else problem


def _name(entry: Entry) -> str:
    if not _ROS_NAME.fullmatch(entry.text()):
        raise entry.error(f"'{entry.text()[:60]}' is not a ROS name such as /robot1/cmd_vel")
    return entry.text()


def _name_or_none(entry: Entry) -> str:
    return _name(entry) if entry.text() else ""


def _frame(entry: Entry) -> str:
    return entry.text().lstrip("/")  # tf2 ignores a leading slash


def _positive(entry: Entry) -> float:
    return entry.number(above=0)


_Readers = dict[str, Callable[[Entry], Any]]

_SHARED: _Readers = {
    "use_sim_time": Entry.flag,
    "odom_timeout": _positive,
    "localisation_timeout": _positive,
    "sensor_timeout": _positive,
    "wait_timeout": _positive,
    "start_tolerance": _positive,
    "heading_tolerance": _positive,
    "reset": lambda entry: entry.choice(("drive", "trigger", "teleport")),
    "reset_service": _name,
}
_ANY_ROBOT: _Readers = {
    "namespace": lambda entry: entry.text() if entry.text() in ("", "/") else _name(entry),
    "entity": Entry.text,
}
_OVER_TWIST: _Readers = {
    "cmd_vel": _name,
    "odom": _name_or_none,
    "heading": Entry.number,
    "stamped": lambda entry: None if entry.text().lower() == "auto" else entry.flag(),
    "odom_frame": lambda entry: entry.choice(("world", "start")),
    "look_ahead": _positive,
    "max_turn_rate": _positive,
    "pose": _name_or_none,
    "map_frame": _frame,
    "odom_frame_id": _frame,
    "tf": _name,
    "covariance": _name_or_none,
    "match_to": _name_or_none,
    "scan": _name_or_none,
    "costmap": _name_or_none,
    "sensed_region": Entry.text,
}
_OVER_ARRAYS: _Readers = {"state": _name, "inputs": _name}
_OWN_TOPICS = ("cmd_vel", "odom", "pose", "scan", "state", "inputs")  # which no two robots share


def read_wiring(entry: Entry, problem: Problem) -> Wiring:
    fields = entry.fields((), ("robots", "models", "tracks", "signals", *_SHARED))
    absent = Entry("", entry.origin)
    given = _known(fields.pop("robots", absent), "robot", [r.name for r in problem.robots])
    own_models = [robot.kind for robot in problem.robots if robot.model not in MODELS]
    models = _known(fields.pop("models", absent), "model of your own", own_models)
    robots = tuple(
        _read_robot(given.get(robot.name, absent), models.get(robot.kind, absent), robot, problem)
        for robot in problem.robots
    )
    topics = [getattr(robot, key).lstrip("/") for robot in robots for key in _OWN_TOPICS]
    if shared := [topic for topic in topics if topic and topics.count(topic) > 1]:
        raise entry.error(f"the topic '{shared[0]}' is used twice")
    known = problem.surroundings
    tracks = _sources(fields.pop("tracks", absent), "tracked region", list(known.tracked))
    signals = _sources(fields.pop("signals", absent), "signal", list(known.signals))
    wiring = Wiring(
        robots,
        {region: _name(item) for region, item in tracks.items()},
        {name: _signal(item) for name, item in signals.items()},
        **{key: _SHARED[key](item) for key, item in fields.items()},
    )
    if wiring.reset == "teleport":
        if "reset_service" not in fields:
            raise fields["reset"].error("teleport needs reset_service: /world/NAME/set_pose")
        if any(robot.odom_frame == "start" or not robot.mapping for robot in robots):
            raise fields["reset"].error("a teleport shows only in odometry in the world frame")
    return wiring


def _known(entry: Entry, what: str, names: list[str]) -> dict[str, Entry]:
    for name, item in entry.named().items():
        if name not in names:
            raise item.error(f"unknown {what} '{name}'{suggest(name, names)}")
    return entry.named()


def _sources(entry: Entry, what: str, names: list[str]) -> dict[str, Entry]:
    """Each has a topic of its own name, unless it is given another, or "" for none."""
    topics = {name: re.sub("_+", "_", name).strip("_") for name in names}
    defaults = {
        name: Entry(topic, entry.origin)
        for name, topic in topics.items()
        if _ROS_NAME.fullmatch(topic)
    }
    sources = defaults | _known(entry, what, names)
    return {name: item for name, item in sources.items() if item.text()}


def _signal(entry: Entry) -> SignalWiring:
    text = re.sub(r"""\s*==\s*(['"])(.*)\1$""", r' == "\2"', entry.text())
    name = split_reduction(split_text_test(text)[0])[1]
    topic, dot, _ = name.partition(".")
    if not _ROS_NAME.fullmatch(topic):
        raise entry.error(
            f"'{entry.text()[:60]}' is not a topic or a field, such as /battery_state.percentage"
        )
    return SignalWiring(topic, text if dot else text.replace(name, f"{name}.data", 1))


def _read_robot(entry: Entry, model: Entry, robot: Robot, problem: Problem) -> RobotWiring:
    readers = _ANY_ROBOT | _OVER_TWIST | _OVER_ARRAYS
    fields, told = entry.fields((), readers), model.fields((), ("twist", "odometry", "stop"))
    values: dict[str, Any] = {"entity": robot.name}
    values |= {key: readers[key](item) for key, item in fields.items()}
    if robot.model in MODELS or "twist" in told:
        _refuse(fields, _OVER_ARRAYS, "this is for a model of your own that has no 'twist'")
        _refuse(told, ["stop"], "a robot that takes a twist is stopped by a zero twist")
        values = {"cmd_vel": "cmd_vel", "odom": "odom"} | values
        values |= _twist_values(fields, told, values, robot)
        values |= _sensor_values(entry, fields, values, robot, problem)
        _check_localisation(fields, values, problem)
        if values.get("map_frame") or values.get("pose"):
            values["odom_frame"] = "world"  # the localiser places it, wherever it began
    else:
        reason = f"{robot.name} travels as arrays, since ros.models.{robot.kind} has no 'twist'"
        _refuse(fields | told, [*_OVER_TWIST, "odometry"], reason)
        values = {"state": "state", "inputs": "inputs"} | values
        values["stop_inputs"] = _stop_inputs(told.get("stop"), robot)
    if values.get("map_frame"):
        values = {"tf": "/tf", "covariance": "amcl_pose"} | values
        if values.get("scan") and problem.map is not None:
            values.setdefault("match_to", "map")
    namespace = values.pop("namespace", robot.name)
    for key in (*_OWN_TOPICS, "tf", "covariance", "match_to", "costmap"):
        if namespace and values.get(key) and not values[key].startswith("/"):
            values[key] = f"{namespace.rstrip('/')}/{values[key]}"
    return RobotWiring(**values)


def _refuse(fields: dict[str, Entry], keys: Any, reason: str) -> None:
    for key in keys:
        if key in fields:
            raise fields[key].error(reason)


def _twist_values(
    fields: dict[str, Entry], told: dict[str, Entry], values: dict[str, Any], robot: Robot
) -> dict[str, Any]:
    if robot.model != Integrator.model or len(robot.position) != 2:
        reason = "this is for an integrator on a differential-drive base"
        _refuse(fields, ("look_ahead", "max_turn_rate"), reason)
    if "twist" in told:
        return {"mapping": read_mapping(told["twist"], told.get("odometry"), robot)}
    look_ahead, turn_rate = values.get("look_ahead", 0), values.get("max_turn_rate", _MAX_TURN_RATE)
    found: dict[str, Any] = {"mapping": built_in_mapping(robot, look_ahead, turn_rate)}
    if HEADING_KEY in robot.state_keys:
        _refuse(fields, ["heading"], f"a {robot.kind}'s heading is the third number of its start")
        found["heading"] = robot.start[robot.state_keys.index(HEADING_KEY)]
    return found


def _sensor_values(
    entry: Entry, fields: dict[str, Entry], values: dict[str, Any], robot: Robot, problem: Problem
) -> dict[str, Any]:
    """Where the scenario has a sensed region, a robot has a scan unless it says otherwise."""
    regions = problem.surroundings.sensed
    has_default = regions and robot.position and "costmap" not in values
    scan = values.get("scan", "scan" if has_default and len(regions) == 1 else "")
    if not scan and not values.get("costmap"):
        return {}
    if scan and values.get("costmap"):
        raise fields["costmap"].error("choose either 'scan' or 'costmap'")
    if not robot.position:
        raise entry.error(f"{robot.name} has no position, so it cannot sense obstacles")
    region = values.get("sensed_region")
    if region is None and len(regions) > 1:
        raise entry.error(f"say under 'sensed_region' which of {' and '.join(regions)} it fills")
    if region is not None and region not in regions:
        hint = suggest(region, regions)
        raise fields["sensed_region"].error(f"unknown sensed region '{region}'{hint}")
    return {"scan": scan}


def _check_localisation(fields: dict[str, Entry], values: dict[str, Any], problem: Problem) -> None:
    if not values["odom"] and not values.get("pose"):
        raise fields["odom"].error("without odometry, name a 'pose' topic")
    if values.get("map_frame") and values.get("pose"):
        raise fields["pose"].error("choose either 'pose' or 'map_frame' to place the robot")
    if "map_frame" not in fields:  # an empty one switches these off
        senses = values.get("scan") or values.get("costmap") or problem.surroundings.tracked
        keys = ["odom_frame_id", "covariance", "match_to", *([] if senses else ["tf"])]
        _refuse(fields, keys, "this needs 'map_frame', such as map_frame: map")


def _stop_inputs(entry: Entry | None, robot: Robot) -> tuple[float, ...]:
    if entry is None:
        return tuple(min(max(0.0, low), high) for low, high in robot.input_bounds)
    items = zip(entry.items(len(robot.input_keys)), robot.input_bounds, strict=True)
    return tuple(item.number(least=low, most=high) for item, (low, high) in items)
