"""Conversions to and from standard messages. An ament_python package cannot define its own."""

from __future__ import annotations

import array
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import Parameter, ParameterType, ParameterValue
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from stl_pi2.arrays import Array
from stl_pi2.scenario.wiring import RobotWiring

FRAME = "map"
POLICY_PREFIX = "policy."
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


def quality_for(publishers: Sequence[Any], depth: int, subscription: Any = None) -> QoSProfile:
    """Ask for as much as every publisher offers, and no more than a `subscription` has."""
    offers = [one.qos_profile for one in (*publishers, subscription) if one is not None]
    wanted = QoSProfile(depth=depth)
    if any(offer.reliability != ReliabilityPolicy.RELIABLE for offer in offers):
        wanted.reliability = ReliabilityPolicy.BEST_EFFORT
    if all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers):
        wanted.durability = DurabilityPolicy.TRANSIENT_LOCAL
    return wanted


def doubles(values: Array) -> array.array[float]:
    return array.array("d", np.asarray(values, dtype=float).tobytes())


def parameter_value(value: str | Array) -> ParameterValue:
    if isinstance(value, str):
        return ParameterValue(type=ParameterType.PARAMETER_STRING, string_value=value)
    kind = ParameterType.PARAMETER_DOUBLE_ARRAY
    return ParameterValue(type=kind, double_array_value=doubles(value))


def parameters(values: Mapping[str, str | Array]) -> list[Parameter]:
    return [Parameter(name=name, value=parameter_value(value)) for name, value in values.items()]


def stamp(time: float) -> Time:
    whole, nanoseconds = divmod(round(max(time, 0.0) * 1e9), 10**9)
    return Time(sec=whole, nanosec=nanoseconds)


def seconds(time: Time) -> float:
    return time.sec + time.nanosec / 1e9


def _fill(message: Twist, twist: Array) -> None:
    message.linear.x, message.linear.y, message.linear.z, message.angular.z = twist.tolist()


def command(twist: Array, stamped_at: float | None) -> Twist | TwistStamped:
    if stamped_at is None:
        _fill(message := Twist(), twist)
        return message
    stamped = TwistStamped()
    stamped.header.stamp, stamped.header.frame_id = stamp(stamped_at), "base_link"
    _fill(stamped.twist, twist)
    return stamped


def twist_of(message: Any) -> Array:
    twist = getattr(message, "twist", message)
    return np.array([twist.linear.x, twist.linear.y, twist.linear.z, twist.angular.z])


def full_twist_of(message: Any) -> Array:
    """Read a TwistWithCovariance's linear and angular velocity, three parts each."""
    linear, angular = message.twist.linear, message.twist.angular
    return np.array([linear.x, linear.y, linear.z, angular.x, angular.y, angular.z])


def fill_pose(message: Any, pose: Array) -> None:
    message.position.x, message.position.y, message.position.z, yaw = pose.tolist()
    half = yaw / 2 if math.isfinite(yaw) else math.nan
    message.orientation.z, message.orientation.w = math.sin(half), math.cos(half)


def odometry_frame(robot: str, wiring: RobotWiring) -> str:
    """Return the frame of a simulated robot's odometry."""
    return f"{robot}/odom" if wiring.odom_frame == "start" else wiring.map_frame or FRAME


def base_frame(robot: str) -> str:
    return f"{robot}/base_link"


def odometry(robot: str, time: float, pose: Array, twist: Array, frame: str = FRAME) -> Odometry:
    message = Odometry(child_frame_id=base_frame(robot))
    message.header.stamp, message.header.frame_id = stamp(time), frame
    fill_pose(message.pose.pose, pose)
    _fill(message.twist.twist, twist)
    return message


def variance_of(message: Any) -> float:
    """Return the larger variance of x and y. That of z is often a placeholder."""
    covariance = getattr(message, "covariance", None)
    return 0.0 if covariance is None else float(max(covariance[0], covariance[7]))


def status(name: str, level: str, text: str, values: Mapping[str, float | str]) -> DiagnosticStatus:
    """`level` is OK, WARN or ERROR."""
    message = DiagnosticStatus(level=getattr(DiagnosticStatus, level), name=name, message=text)
    message.values = [
        KeyValue(key=key, value=value if isinstance(value, str) else f"{value:.6g}")
        for key, value in values.items()
    ]
    return message


def diagnostics(statuses: list[DiagnosticStatus], time: float) -> DiagnosticArray:
    message = DiagnosticArray(status=statuses)
    message.header.stamp = stamp(time)
    return message
