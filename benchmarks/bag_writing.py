"""Writes bags of standard messages, for the benchmark of bags and for the tests."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

TYPES = get_typestore(Stores.ROS2_JAZZY)
NS = 10**9


def message(kind: str, *fields: Any) -> Any:
    """`kind` is such as geometry_msgs/Point."""
    return TYPES.types[kind.replace("/", "/msg/")](*fields)


def header(stamp: int, frame: str = "odom") -> Any:
    return message("std_msgs/Header", message("builtin_interfaces/Time", *divmod(stamp, NS)), frame)


def rotation(yaw: float) -> Any:
    return message("geometry_msgs/Quaternion", 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))


def pose(place: Sequence[float]) -> Any:
    """`place` is x, y, z and yaw."""
    return message(
        "geometry_msgs/Pose", message("geometry_msgs/Point", *place[:3]), rotation(place[3])
    )


def twist(speeds: Sequence[float]) -> Any:
    """`speeds` are forward, sideways, up and the turn rate."""
    parts = (message("geometry_msgs/Vector3", *xyz) for xyz in (speeds[:3], (0, 0, speeds[3])))
    return message("geometry_msgs/Twist", *parts)


def odometry(stamp: int, place: Sequence[float], speeds: Sequence[float] = (0, 0, 0, 0)) -> Any:
    where = message("geometry_msgs/PoseWithCovariance", pose(place), np.zeros(36))
    how_fast = message("geometry_msgs/TwistWithCovariance", twist(speeds), np.zeros(36))
    return message("nav_msgs/Odometry", header(stamp), "base_link", where, how_fast)


def transform(stamp: int, parent: str, child: str, place: Sequence[float]) -> Any:
    shift = message("geometry_msgs/Vector3", *place[:3])
    rigid = message("geometry_msgs/Transform", shift, rotation(place[3]))
    link = message("geometry_msgs/TransformStamped", header(stamp, parent), child, rigid)
    return message("tf2_msgs/TFMessage", [link])


def write_bag(path: Path, messages: Iterable[tuple[int, str, Any]], storage: str = "mcap") -> Path:
    """Write (time received, topic, message) in the order given. `storage` may be sqlite3."""
    with Writer(path, version=9, storage_plugin=StoragePlugin[storage.upper()]) as writer:
        connections = {}
        for received, topic, content in messages:
            kind = content.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=TYPES)
            writer.write(connections[topic], received, TYPES.serialize_cdr(content, kind))
    return path
