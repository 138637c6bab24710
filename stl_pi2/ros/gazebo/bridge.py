"""What ros_gz_bridge carries, and the wiring that matches it."""

from __future__ import annotations

import re

import yaml

from stl_pi2.errors import InputError
from stl_pi2.ros.gazebo.models import gazebo_topic
from stl_pi2.ros.gazebo.world import WORLD, check_world
from stl_pi2.scenario.loading import Scenario

_SET_POSE = f"/world/{WORLD}/set_pose"
SERVICE_ARGUMENT = f"{_SET_POSE}@ros_gz_interfaces/srv/SetEntityPose"
_FIRST_WITH_TELEPORTS = {"0.244": 17, "1.0": 11}  # Humble's and Jazzy's, by their release notes


def check_teleports(version: str) -> None:
    """Refuse a release of ros_gz_bridge that is known not to carry SetEntityPose."""
    found = re.match(r"(\d+\.\d+)\.(\d+)", version)
    if found and int(found[2]) < (first := _FIRST_WITH_TELEPORTS.get(found[1], 0)):
        raise InputError(
            f"ros_gz_bridge {version} cannot teleport robots between episodes; install "
            f"{found[1]}.{first} or later, or let them drive back with --set ros.reset=drive"
        )


def wiring_assignments(scenario: Scenario) -> list[str]:
    """The world's odometry is the true pose, so a localiser that the scenario names is left out.

    So are tracks, since it has no people. A lidar takes the place of a costmap.
    """
    check_world(scenario)
    frames = []
    for robot, wiring in zip(scenario.problem.robots, scenario.wiring.robots, strict=True):
        keys = {"odom_frame": "world", "pose": "''", "map_frame": "''"}
        keys |= {} if wiring.odom else {"odom": "odom"}
        keys |= {"costmap": "''", "scan": "scan"} if wiring.costmap else {}
        frames += [f"ros.robots.{robot.name}.{key}={value}" for key, value in keys.items()]
    return [
        "ros.use_sim_time=true",
        "ros.reset=teleport",
        f"ros.reset_service={_SET_POSE}",
        *frames,
        *(f"ros.tracks.{region}=''" for region in scenario.wiring.tracks),
    ]


def bridge_config(scenario: Scenario) -> str:
    rows = [("/clock", "/clock", "rosgraph_msgs/msg/Clock", "gz.msgs.Clock", "GZ_TO_ROS")]
    for robot, wiring in zip(scenario.problem.robots, scenario.wiring.robots, strict=True):
        twist = "geometry_msgs/msg/" + ("TwistStamped" if wiring.stamped else "Twist")
        commands, odometry = (gazebo_topic(robot.name, topic) for topic in ("cmd_vel", "odometry"))
        rows += [
            (wiring.cmd_vel, commands, twist, "gz.msgs.Twist", "ROS_TO_GZ"),
            (wiring.odom, odometry, "nav_msgs/msg/Odometry", "gz.msgs.Odometry", "GZ_TO_ROS"),
        ]
        if wiring.scan:
            kinds = "sensor_msgs/msg/LaserScan", "gz.msgs.LaserScan"
            rows.append((wiring.scan, gazebo_topic(robot.name, "scan"), *kinds, "GZ_TO_ROS"))
    keys = ("ros_topic_name", "gz_topic_name", "ros_type_name", "gz_type_name", "direction")
    return yaml.safe_dump([dict(zip(keys, row, strict=True)) for row in rows])
