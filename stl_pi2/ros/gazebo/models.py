"""A robot's model: on wheels, or a body that takes its velocity directly."""

from __future__ import annotations

import math
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from stl_pi2.arrays import Array
from stl_pi2.drawing.scene import Body
from stl_pi2.robot_io.mobile_base import MobileBase
from stl_pi2.ros.gazebo import sdf
from stl_pi2.scenario.environment import LidarSettings
from stl_pi2.simulation.lidar import beam_angles

# Rubber's 1 would be a limit of 9.8 m/s² that the scenario does not have.
GRIP = 100.0
# In m, as on a TurtleBot 3 Burger. A robot with a radius is this one, scaled to fit.
_WHEEL_RADIUS, _WHEEL_SEPARATION = 0.033, 0.16
_REACH = _WHEEL_SEPARATION / 2 + _WHEEL_RADIUS
_SHELL, _SHELL_HEIGHT = (0.14, 0.13, 0.06), 0.05  # its size, and where its middle is
_CASTER_RADIUS, _CASTER_OFFSET = 0.01, 0.06
_CASTER_CLEARANCE = 0.0002  # keeps the weight on the wheels
_LARGEST_SCALE = 5.0  # keeps the shell below the top of the walls
_LEAST_WHEELBASE = 0.1  # of the radius round a footprint
_LIDAR_CLEARANCE = 0.02  # m over the shell
_LEAST_RANGE = 0.05  # m
_DARK = "#222222"


def gazebo_topic(robot: str, topic: str) -> str:
    return f"/model/{robot}/{topic}"


def add_robot(world: Element, body: Body, base: MobileBase, lidar: LidarSettings) -> None:
    """The model's origin is on the floor under the robot, or in the middle of one that flies."""
    x, y, z, yaw = base.start_pose.tolist()
    model = sdf.fill(SubElement(world, "model", name=base.wiring.entity), pose=(x, y, z, 0, 0, yaw))
    # The wheels stay under the body, unless the origin is at its very edge.
    room = max(base.robot.inscribed_radius, _LEAST_WHEELBASE * body.radius)
    scale = min(room / _REACH, _LARGEST_SCALE) if room else 1.0
    # The mass is at the origin, so that no change of speed tips the robot over.
    chassis = _link(model, "body", (0, 0, 0), mass=0.9, inertia=0.003 * scale**2)
    wheeled = base.differential and not body.flies
    shell = _shell(body, scale, base.wiring.look_ahead)
    if wheeled or (body.radius and not body.flies):
        sdf.solid(chassis, "shell", body.colour, **shell)
    else:
        sdf.visual(chassis, "shell", body.colour, **shell)
    if base.wiring.scan:
        _lidar(chassis, body, base, lidar, scale)
    commands = gazebo_topic(body.name, "cmd_vel")
    if wheeled:
        _wheels(model, chassis, scale)
        sdf.plugin(
            model,
            "diff-drive",
            "DiffDrive",
            left_joint="left_axle",
            right_joint="right_axle",
            wheel_separation=_WHEEL_SEPARATION * scale,
            wheel_radius=_WHEEL_RADIUS * scale,
            topic=commands,
            odom_topic=gazebo_topic(body.name, "wheel_odometry"),
            **_acceleration_limits(base),
        )
    else:
        sdf.fill(chassis, gravity="false")
        sdf.plugin(model, "velocity-control", "VelocityControl", topic=commands)
    # DiffDrive's own odometry starts at zero and ignores teleports; this one is the world pose.
    sdf.plugin(
        model,
        "odometry-publisher",
        "OdometryPublisher",
        odom_frame="map",
        robot_base_frame=_base_frame(base),
        odom_topic=gazebo_topic(body.name, "odometry"),
        odom_publish_frequency=50,
        dimensions=len(body.rows),
    )


def _base_frame(base: MobileBase) -> str:
    return f"{base.wiring.entity}/base_footprint"


def _shell(body: Body, scale: float, ahead: float) -> dict[str, Any]:
    """A radius is about the point that the task speaks of, which may be `ahead` of the axle."""
    height = 0.0 if body.flies else _SHELL_HEIGHT * scale
    if not body.radius:
        return {"pose": (0, 0, height, 0, 0, 0), "geometry": {"box": {"size": _SHELL}}}
    if body.footprint is not None:
        return _prism(body.footprint, height, _SHELL[2] * scale)
    geometry: dict[str, Any] = {"cylinder": {"radius": body.radius, "length": _SHELL[2] * scale}}
    if body.flies:
        geometry = {"sphere": {"radius": body.radius}}
    return {"pose": (ahead, 0, height, 0, 0, 0), "geometry": geometry}


def _prism(corners: Array, middle: float, height: float) -> dict[str, Any]:
    """Return a footprint's pose and geometry: a box if it is one, since every engine has those."""
    (back, right), (front, left) = corners.min(axis=0).tolist(), corners.max(axis=0).tolist()
    ring = [tuple(corner) for corner in corners.tolist()]
    if set(ring) == {(back, right), (front, right), (front, left), (back, left)}:
        box = {"box": {"size": (front - back, left - right, height)}}
        return {"pose": ((back + front) / 2, (right + left) / 2, middle, 0, 0, 0), "geometry": box}
    polyline = {"polyline": {"point": [*ring, ring[0]], "height": height}}
    return {"pose": (0, 0, middle - height / 2, 0, 0, 0), "geometry": polyline}


def _lidar(link: Element, body: Body, base: MobileBase, lidar: LidarSettings, scale: float) -> None:
    """It is above the shell, and names the odometry's own frame, so that its scans need no TF."""
    above = (_SHELL_HEIGHT + _SHELL[2] / 2) * scale
    if body.flies:
        above = body.radius or _SHELL[2] / 2
    angles = beam_angles(lidar.beams, lidar.field_of_view).tolist()
    horizontal = {"samples": lidar.beams, "min_angle": angles[0], "max_angle": angles[-1]}
    sdf.fill(
        SubElement(link, "sensor", name="lidar", type="gpu_lidar"),
        pose=(0, 0, above + _LIDAR_CLEARANCE, 0, 0, 0),
        topic=gazebo_topic(body.name, "scan"),
        gz_frame_id=_base_frame(base),
        update_rate=lidar.rate,
        always_on="true",
        lidar={
            "scan": {"horizontal": horizontal},
            "range": {"min": min(_LEAST_RANGE, lidar.range / 2), "max": lidar.range},
            "noise": {"type": "gaussian", "stddev": lidar.noise},
        },
    )


def _acceleration_limits(base: MobileBase) -> dict[str, float]:
    """Those that the planner knows, and no others."""
    forward, turning, *_ = *base.robot.acceleration_limits, math.inf
    limits = {"linear": forward, "angular": math.inf if base.wiring.look_ahead else turning}
    return {
        f"{end}_{motion}_acceleration": sign * limit
        for motion, limit in limits.items()
        for end, sign in (("max", 1), ("min", -1))
        if limit < math.inf
    }


def _link(model: Element, name: str, at: tuple[float, ...], mass: float, inertia: float) -> Element:
    inertial = {"mass": mass, "inertia": dict.fromkeys(("ixx", "iyy", "izz"), inertia)}
    return sdf.fill(SubElement(model, "link", name=name), pose=(*at, 0, 0, 0), inertial=inertial)


def _wheels(model: Element, chassis: Element, scale: float) -> None:
    for name, side in (("front", 1.0), ("rear", -1.0)):
        x, z = side * _CASTER_OFFSET * scale, (_CASTER_RADIUS + _CASTER_CLEARANCE) * scale
        ball = {"sphere": {"radius": _CASTER_RADIUS * scale}}
        sdf.solid(chassis, f"{name}_caster", _DARK, 0.0, pose=(x, 0, z, 0, 0, 0), geometry=ball)
    for name, side in (("left", 0.5), ("right", -0.5)):
        axle = (0, side * _WHEEL_SEPARATION * scale, _WHEEL_RADIUS * scale)
        wheel = _link(model, f"{name}_wheel", axle, mass=0.05, inertia=3e-5 * scale**2)
        # A cylinder touches the floor at its inner rim, and then the robot turns too fast.
        sdf.solid(
            wheel, "tyre", _DARK, GRIP, geometry={"sphere": {"radius": _WHEEL_RADIUS * scale}}
        )
        joint = SubElement(model, "joint", name=f"{name}_axle", type="revolute")
        sdf.fill(joint, parent="body", child=f"{name}_wheel", axis={"xyz": (0, 1, 0)})
