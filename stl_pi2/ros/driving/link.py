"""One robot's two topics."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError
from stl_pi2.ros import messages
from stl_pi2.ros.driving.bases import Base, composed, wrapped
from stl_pi2.ros.endpoint import Endpoint

_LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_OTHER_CLOCK = 2 * 10**9  # ns between a stamp and our clock that no delay explains


class Link:
    """Holds the newest odometry: `pose` in the world, with its yaw unwrapped, at `time` (ns)."""

    def __init__(self, endpoint: Endpoint, base: Base, clock: Callable[[], int]) -> None:
        self._endpoint, self.base, self._clock = endpoint, base, clock
        self.name, node = base.robot.name, endpoint.node
        self.pose, self.twist = base.start_pose.copy(), np.zeros(3)
        self.time = self.count = 0
        self.arrived = -np.inf  # on the wall clock, which runs on when a simulator hangs
        self.finite = True
        self.trusts_stamps = True
        self._stamp = -1
        self._publisher: Any = None
        self._stamped = False
        self.odom, self.cmd_vel = map(
            node.resolve_topic_name, (base.wiring.odom, base.wiring.cmd_vel)
        )
        self.subscription = node.create_subscription(
            Odometry, self.odom, self._on_odometry, _LATEST
        )

    def _on_odometry(self, message: Odometry) -> None:
        stamp = messages.nanoseconds(message.header.stamp)
        if stamp and 0 <= self._stamp - stamp < _OTHER_CLOCK:
            return  # repeated or overtaken
        pose, twist = messages.pose_of(message), messages.twist_of(message.twist)
        self._stamp, self.arrived, self.count = stamp, time.monotonic(), self.count + 1
        if not (np.isfinite(pose).all() and np.isfinite(twist).all()):
            self.finite = False
            return
        if self.base.wiring.odom_frame == "start":
            pose = composed(self.base.start_pose, pose)
        pose[2] = self.pose[2] + wrapped(pose[2] - self.pose[2])
        self.pose, self.twist = pose, twist
        self.time = stamp if stamp and self.trusts_stamps else self._clock()

    def check_stamps(self) -> None:
        """Fall back on arrival times if the robot's clock is not ours."""
        if self.trusts_stamps and abs(self.time - self._clock()) > _OTHER_CLOCK:
            self.trusts_stamps, self.time = False, self._clock()
            self._endpoint.log.warning(
                f"the stamps on {self.odom} are from another clock, so arrival times are used; "
                f"for a simulator, set ros.use_sim_time"
            )

    def connect(self) -> None:
        """Publish the type that the robot subscribes to: the other would leave it still."""
        if self._publisher is not None:
            return
        endpoint, node = self._endpoint, self._endpoint.node

        def wanted() -> set[str]:
            subscribers = node.get_subscriptions_info_by_topic(self.cmd_vel)
            return {info.topic_type.rpartition("/")[2] for info in subscribers}

        endpoint.wait_for(f"a subscriber on {self.cmd_vel}", wanted, "; check the robot's topics")
        kinds, chosen = wanted(), self.base.wiring.stamped
        allowed = {None: {"Twist", "TwistStamped"}, True: {"TwistStamped"}, False: {"Twist"}}[
            chosen
        ]
        if len(kinds & allowed) != 1:
            raise InputError(
                f"{self.cmd_vel} is subscribed to as {' and '.join(sorted(kinds))}, and we would "
                f"send {' or '.join(sorted(allowed))}; check ros.robots.{self.name}.stamped"
            )
        self._stamped = "TwistStamped" in kinds & allowed
        publisher = node.create_publisher(
            TwistStamped if self._stamped else Twist, self.cmd_vel, 10
        )
        self._publisher = publisher
        endpoint.wait_for(f"a connection on {self.cmd_vel}", publisher.get_subscription_count)

    def fault(self, timeout: float) -> str:
        """Say why the odometry cannot be driven on; empty if it can."""
        if not self.finite:
            return f"the odometry on {self.odom} is not finite (NaN)"
        age = max(time.monotonic() - self.arrived, (self._clock() - self.time) * 1e-9)
        return f"the odometry on {self.odom} is stale: none for {age:.2f} s" * (age > timeout)

    def pose_at(self, now: int) -> Array:
        """Carry late odometry forward at its own velocity."""
        return composed(self.pose, self.twist * (max(now - self.time, 0) * 1e-9))

    def send(self, twist: Array) -> None:
        if self._publisher is not None:
            self._publisher.publish(
                messages.command(twist, self._clock() if self._stamped else None)
            )
