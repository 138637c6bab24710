"""How uncertain a localiser says that it is, for the verdict."""

from __future__ import annotations

import math
from typing import Any

from stl_pi2.results.driven import Uncertainty
from stl_pi2.robot_io.localisation import position_deviation
from stl_pi2.ros.driving.link import Common, Link
from stl_pi2.ros.sensing.feed import NEXT, Feed


class CovarianceFeed(Feed):
    """It only informs, so a topic that is missing or has another type stops nobody."""

    kinds = ("geometry_msgs/msg/PoseWithCovarianceStamped",)

    def __init__(self, common: Common, link: Link) -> None:
        topic = link.wiring.covariance or link.wiring.pose
        super().__init__(common, topic, f"ros.robots.{link.name}.covariance")
        self.robot = link.name
        self.uncertainty = Uncertainty()  # over the poses that were driven on
        self._count = 0

    def fault(self, now: float) -> str:
        return ""

    def _receive(self, message: Any) -> None:
        deviation = position_deviation(message.pose.covariance)
        if 0 < deviation < math.inf:  # zeros mean that it is not known
            self.updates.append((NEXT, lambda time: self._add(deviation)))

    def _add(self, deviation: float) -> None:
        mean, largest, _ = self.uncertainty
        self._count += 1
        mean += (deviation - mean) / self._count
        self.uncertainty = Uncertainty(mean, max(largest, deviation))
