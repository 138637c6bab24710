"""The `ros` section: how each robot is connected. docs/robots.md describes the keys."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from stl_pi2.errors import suggest
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots import Integrator, Robot, Unicycle

_ROS_NAME = re.compile(r"/?[A-Za-z](_?[A-Za-z0-9])*(/[A-Za-z](_?[A-Za-z0-9])*)*")


@dataclass(frozen=True)
class RobotWiring:
    """Topics have their namespace in them. `stamped` None means as the subscriber wants."""

    cmd_vel: str
    odom: str
    entity: str
    heading: float
    stamped: bool | None = None
    odom_frame: str = "world"
    look_ahead: float = 0.0
    max_turn_rate: float = 2.0


@dataclass(frozen=True)
class Wiring:
    robots: tuple[RobotWiring, ...]
    use_sim_time: bool = False
    odom_timeout: float = 0.3
    wait_timeout: float = 30.0
    start_tolerance: float | None = None
    heading_tolerance: float = 0.35
    reset: str = "drive"
    reset_service: str = "reset"


def _name(entry: Entry) -> str:
    if not _ROS_NAME.fullmatch(entry.text()):
        raise entry.error(f"'{entry.text()[:60]}' is not a ROS name such as /robot1/cmd_vel")
    return entry.text()


def _positive(entry: Entry) -> float:
    return entry.number(above=0)


_SHARED: dict[str, Callable[[Entry], Any]] = {
    "use_sim_time": Entry.flag,
    "odom_timeout": _positive,
    "wait_timeout": _positive,
    "start_tolerance": _positive,
    "heading_tolerance": _positive,
    "reset": lambda entry: entry.choice(("drive", "trigger", "teleport")),
    "reset_service": _name,
}
_PER_ROBOT: dict[str, Callable[[Entry], Any]] = {
    "namespace": lambda entry: entry.text() if entry.text() in ("", "/") else _name(entry),
    "cmd_vel": _name,
    "odom": _name,
    "entity": Entry.text,
    "heading": Entry.number,
    "stamped": lambda entry: None if entry.text().lower() == "auto" else entry.flag(),
    "odom_frame": lambda entry: entry.choice(("world", "start")),
    "look_ahead": _positive,
    "max_turn_rate": _positive,
}


def read_wiring(entry: Entry, problem: Problem) -> Wiring:
    fields = entry.fields((), ("robots", *_SHARED))
    given = fields.pop("robots").named() if "robots" in fields else {}
    names = [robot.name for robot in problem.robots]
    for name, item in given.items():
        if name not in names:
            raise item.error(f"unknown robot '{name}'{suggest(name, names)}")
    absent = Entry("", entry.origin)
    robots = tuple(_read_robot(given.get(robot.name, absent), robot) for robot in problem.robots)
    topics = [topic.lstrip("/") for robot in robots for topic in (robot.cmd_vel, robot.odom)]
    if shared := [topic for topic in topics if topics.count(topic) > 1]:
        raise entry.error(f"the topic '{shared[0]}' is used twice")
    wiring = Wiring(robots, **{key: _SHARED[key](item) for key, item in fields.items()})
    if wiring.reset == "teleport":
        if "reset_service" not in fields:
            raise fields["reset"].error("teleport needs reset_service: /world/NAME/set_pose")
        if any(robot.odom_frame == "start" for robot in robots):
            raise fields["reset"].error("a teleport shows only in odometry in the world frame")
    return wiring


def _read_robot(entry: Entry, robot: Robot) -> RobotWiring:
    fields = entry.fields((), _PER_ROBOT)
    for key in ("look_ahead", "max_turn_rate"):
        if key in fields and not isinstance(robot, Integrator):
            raise fields[key].error("this is for an integrator on a differential-drive base")
    if "heading" in fields and isinstance(robot, Unicycle):
        raise fields["heading"].error("a unicycle's heading is the third number of its start")
    values = {key: _PER_ROBOT[key](item) for key, item in fields.items()}
    namespace = values.pop("namespace", robot.name)
    for key in ("cmd_vel", "odom"):
        topic = values.get(key, key)
        inside = namespace and not topic.startswith("/")
        values[key] = f"{namespace.rstrip('/')}/{topic}" if inside else topic
    heading = robot.start[2] if isinstance(robot, Unicycle) else 0.0
    values.setdefault("entity", robot.name)
    values.setdefault("heading", heading)
    return RobotWiring(**values)
