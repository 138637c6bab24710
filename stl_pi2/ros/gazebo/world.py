"""The SDF world: regions painted on the floor, and a model for each robot."""

from __future__ import annotations

import math
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from stl_pi2.drawing.run_charts import colour_of, region_colour
from stl_pi2.errors import InputError
from stl_pi2.ros.driving.bases import Base, base_for
from stl_pi2.scenario.loading import Scenario
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.regions import Circle
from stl_pi2.scenario.robots import Unicycle

WORLD = "stl_pi2"
_FLOOR, _SUN = "the floor", "the sun"
_WHEEL_RADIUS, _WHEEL_SEPARATION = 0.033, 0.16  # m, as on a TurtleBot 3 Burger
_ACCELERATION = 1.0  # m/s²


def gazebo_topic(robot: str, topic: str) -> str:
    return f"/model/{robot}/{topic}"


def world_sdf(scenario: Scenario) -> str:
    _check_model_names(scenario)
    root = Element("sdf", version="1.8")
    world = SubElement(root, "world", name=WORLD)
    _fill(SubElement(world, "physics", name="default", type="ignored"), max_step_size=0.001)
    _plugin(world, "physics", "Physics")
    _plugin(world, "user-commands", "UserCommands")  # serves set_pose
    _plugin(world, "scene-broadcaster", "SceneBroadcaster")
    _fill(SubElement(world, "light", name=_SUN, type="directional"), direction=(-0.5, 0.1, -0.9))
    _floor(world, scenario.problem)
    for index, base in enumerate(map(base_for, scenario.problem.robots, scenario.wiring.robots)):
        _robot(world, base, colour_of(index))
    indent(root)
    return '<?xml version="1.0"?>\n' + tostring(root, encoding="unicode") + "\n"


def _check_model_names(scenario: Scenario) -> None:
    """SDF refuses a world with a reserved or repeated name, and does not say what to change."""
    taken = {"", "world", _FLOOR, _SUN}
    for robot, wiring in zip(scenario.problem.robots, scenario.wiring.robots, strict=True):
        name = wiring.entity
        if name in taken or "::" in name or (name.startswith("__") and name.endswith("__")):
            raise InputError(
                f"the model name '{name}' is reserved or taken in Gazebo; "
                f"set ros.robots.{robot.name}.entity to another"
            )
        taken.add(name)


def _fill(parent: Element, /, **children: Any) -> Element:
    """Add a child for each keyword: nested for a dict, and space-separated for a tuple."""
    for tag, content in children.items():
        child = SubElement(parent, tag)
        if isinstance(content, dict):
            _fill(child, **content)
        else:
            child.text = " ".join(map(str, content)) if isinstance(content, tuple) else str(content)
    return parent


def _plugin(parent: Element, library: str, system: str, **options: Any) -> None:
    names = {"filename": f"gz-sim-{library}-system", "name": f"gz::sim::systems::{system}"}
    _fill(SubElement(parent, "plugin", names), **options)


def _visual(link: Element, name: str, colour: str, **content: Any) -> None:
    rgba = (*(round(part / 255, 3) for part in bytes.fromhex(colour[1:])), 1)
    _fill(
        SubElement(link, "visual", name=name),
        **content,
        material={"ambient": rgba, "diffuse": rgba},
    )


def _solid(link: Element, name: str, colour: str, grip: float = 1.0, **content: Any) -> None:
    _visual(link, f"{name}_visual", colour, **content)
    friction = {"friction": {"ode": {"mu": grip, "mu2": grip}}}
    _fill(SubElement(link, "collision", name=name), **content, surface=friction)


def _floor(world: Element, problem: Problem) -> None:
    """Regions have no collision: the task keeps robots out, and a miss should be seen as one."""
    model = _fill(SubElement(world, "model", name=_FLOOR), static="true")
    link = SubElement(model, "link", name="floor")
    _solid(link, "ground", "#e8e8e8", geometry={"plane": {"normal": (0, 0, 1), "size": (200, 200)}})
    for index, (name, region) in enumerate(problem.regions.items()):
        left, right, bottom, top = region.bounds
        height = 0.002 + 0.0002 * index
        geometry: dict[str, Any] = {"box": {"size": (right - left, top - bottom, height)}}
        if isinstance(region, Circle):
            geometry = {"cylinder": {"radius": region.radius.value, "length": height}}
        pose = ((left + right) / 2, (bottom + top) / 2, height / 2, 0, 0, 0)
        _visual(link, f"region_{name}", region_colour(problem, name), pose=pose, geometry=geometry)


def _link(model: Element, name: str, y: float, z: float, mass: float, inertia: float) -> Element:
    inertial = {"mass": mass, "inertia": dict.fromkeys(("ixx", "iyy", "izz"), inertia)}
    return _fill(SubElement(model, "link", name=name), pose=(0, y, z, 0, 0, 0), inertial=inertial)


def _robot(world: Element, base: Base, colour: str) -> None:
    name, (x, y, yaw) = base.robot.name, base.start_pose.tolist()
    model = _fill(SubElement(world, "model", name=base.wiring.entity), pose=(x, y, 0, 0, 0, yaw))
    body = _link(model, "body", 0, 0.05, 0.9, 0.003)
    shape = {"box": {"size": (0.14, 0.13, 0.06)}}
    if isinstance(base.robot, Unicycle) or base.wiring.look_ahead:
        _solid(body, "shell", colour, geometry=shape)
        _wheels(model, body, name)
    else:
        _visual(_fill(body, gravity="false"), "shell", colour, geometry=shape)
        _plugin(model, "velocity-control", "VelocityControl", topic=gazebo_topic(name, "cmd_vel"))
    # DiffDrive's own odometry starts at zero and ignores teleports; this one is the world pose.
    odometry = {"odom_topic": gazebo_topic(name, "odometry"), "odom_publish_frequency": 50}
    _plugin(model, "odometry-publisher", "OdometryPublisher", odom_frame="map", **odometry)


def _wheels(model: Element, body: Element, robot: str) -> None:
    for name, x in (("front", 0.06), ("rear", -0.06)):
        ball = {"sphere": {"radius": 0.01}}
        _solid(body, f"{name}_caster", "#222222", 0.0, pose=(x, 0, -0.0395, 0, 0, 0), geometry=ball)
    for name, side in (("left", 0.5), ("right", -0.5)):
        wheel = _link(model, f"{name}_wheel", side * _WHEEL_SEPARATION, _WHEEL_RADIUS, 0.05, 3e-5)
        tyre = {"cylinder": {"radius": _WHEEL_RADIUS, "length": 0.018}}
        _solid(wheel, "tyre", "#222222", pose=(0, 0, 0, math.pi / 2, 0, 0), geometry=tyre)
        joint = SubElement(model, "joint", name=f"{name}_axle", type="revolute")
        _fill(joint, parent="body", child=f"{name}_wheel", axis={"xyz": (0, 1, 0)})
    _plugin(
        *(model, "diff-drive", "DiffDrive"),
        left_joint="left_axle",
        right_joint="right_axle",
        wheel_separation=_WHEEL_SEPARATION,
        wheel_radius=_WHEEL_RADIUS,
        max_linear_acceleration=_ACCELERATION,
        min_linear_acceleration=-_ACCELERATION,
        topic=gazebo_topic(robot, "cmd_vel"),
        odom_topic=gazebo_topic(robot, "wheel_odometry"),
    )
