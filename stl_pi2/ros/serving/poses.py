"""Between PoseStamped and a goal."""

from __future__ import annotations

import math

import numpy as np
from geometry_msgs.msg import PoseStamped

from stl_pi2.driving.jobs.goals import Goal
from stl_pi2.robot_io import frames
from stl_pi2.robot_io.frames import transform_of
from stl_pi2.ros import messages


def goal_of(robot: str, message: PoseStamped) -> Goal:
    """A null quaternion leaves the heading free, and a z of 0 the height."""
    transform = transform_of(message.pose)
    with np.errstate(all="ignore"):
        x, y, z, yaw = frames.pose_of_transform(transform).tolist()
    is_null = math.hypot(*transform[3:]) < frames.NULL_QUATERNION
    return Goal(robot, x, y, None if is_null else yaw, z or None)


def pose_of(x: float, y: float, yaw: float | None) -> PoseStamped:
    """With no frame, it is in the scenario's."""
    message = PoseStamped()
    messages.fill_pose(message.pose, np.array([x, y, 0.0, yaw or 0.0]))
    if yaw is None:
        message.pose.orientation.w = 0.0
    return message
