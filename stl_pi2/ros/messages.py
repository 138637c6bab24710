"""Conversions to and from standard messages. An ament_python package cannot define its own."""

from __future__ import annotations

import array
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import Parameter, ParameterType, ParameterValue
from rclpy.qos import DurabilityPolicy, QoSProfile

from stl_pi2.arrays import Array

FRAME = "map"
POLICY_PREFIX = "policy."
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def doubles(values: Array) -> array.array[float]:
    return array.array("d", np.asarray(values, dtype=float).tobytes())


def parameter_value(value: str | Array) -> ParameterValue:
    if isinstance(value, str):
        return ParameterValue(type=ParameterType.PARAMETER_STRING, string_value=value)
    kind = ParameterType.PARAMETER_DOUBLE_ARRAY
    return ParameterValue(type=kind, double_array_value=doubles(value))


def parameters(values: Mapping[str, str | Array]) -> list[Parameter]:
    return [Parameter(name=name, value=parameter_value(value)) for name, value in values.items()]


def stamp(nanoseconds: int) -> Time:
    return Time(sec=nanoseconds // 10**9, nanosec=nanoseconds % 10**9)


def nanoseconds(time: Time) -> int:
    return time.sec * 10**9 + time.nanosec


def _fill(message: Twist, twist: Array) -> None:
    message.linear.x, message.linear.y, message.angular.z = twist.tolist()


def command(twist: Array, stamped_at: int | None) -> Twist | TwistStamped:
    if stamped_at is None:
        _fill(message := Twist(), twist)
        return message
    stamped = TwistStamped()
    stamped.header.stamp, stamped.header.frame_id = stamp(stamped_at), "base_link"
    _fill(stamped.twist, twist)
    return stamped


def twist_of(message: Any) -> Array:
    twist = getattr(message, "twist", message)
    return np.array([twist.linear.x, twist.linear.y, twist.angular.z])


def fill_pose(message: Any, pose: Array) -> None:
    message.position.x, message.position.y, yaw = pose.tolist()
    half = yaw / 2 if math.isfinite(yaw) else math.nan
    message.orientation.z, message.orientation.w = math.sin(half), math.cos(half)


def odometry(robot: str, time: int, pose: Array, twist: Array) -> Odometry:
    message = Odometry(child_frame_id=f"{robot}/base_link")
    message.header.stamp, message.header.frame_id = stamp(time), FRAME
    fill_pose(message.pose.pose, pose)
    _fill(message.twist.twist, twist)
    return message


def pose_of(message: Odometry) -> Array:
    at, q = message.pose.pose.position, message.pose.pose.orientation
    yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)
    return np.array([at.x, at.y, yaw])


def diagnostics(
    name: str, level: str, text: str, values: Mapping[str, float], time: int
) -> DiagnosticArray:
    """`level` is OK, WARN or ERROR."""
    status = DiagnosticStatus(level=getattr(DiagnosticStatus, level), name=name, message=text)
    status.values = [KeyValue(key=key, value=f"{value:.6g}") for key, value in values.items()]
    message = DiagnosticArray(status=[status])
    message.header.stamp = stamp(time)
    return message
