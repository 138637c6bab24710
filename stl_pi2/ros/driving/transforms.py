"""Listens to /tf and /tf_static. Only this needs the package tf2_msgs."""

from __future__ import annotations

import math
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from stl_pi2.errors import RunFault
from stl_pi2.robot_io.frames import TransformTree, transform_of
from stl_pi2.ros import messages
from stl_pi2.ros.driving.timekeeper import Timekeeper
from stl_pi2.ros.endpoint import Endpoint

_DEPTH = 100  # as tf2's own listener: many nodes share the topic
_MOVING = QoSProfile(depth=_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
_STATIC = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Transforms:
    """One tree for each topic, which robots may share."""

    def __init__(self, endpoint: Endpoint, keeper: Timekeeper) -> None:
        self._node, self._keeper = endpoint.node, keeper
        self._trees: dict[str, TransformTree] = {}

    def tree(self, topic: str) -> TransformTree:
        if topic not in self._trees:
            try:
                from tf2_msgs.msg import TFMessage
            except ImportError:
                raise RunFault(
                    "map_frame, and a sensor with a frame of its own, need the package tf2_msgs: "
                    "install ros-$ROS_DISTRO-tf2-msgs"
                ) from None
            tree = self._trees[topic] = TransformTree()
            subscribe = self._node.create_subscription
            subscribe(TFMessage, topic, lambda m: _add(tree, m, self._keeper.now()), _MOVING)
            subscribe(TFMessage, f"{topic}_static", lambda m: _add(tree, m, math.inf), _STATIC)
        return self._trees[topic]


def _add(tree: TransformTree, message: Any, now: float) -> None:
    for part in message.transforms:
        stamp = messages.seconds(part.header.stamp)
        tree.add(
            part.header.frame_id, part.child_frame_id, transform_of(part.transform), stamp, now
        )
