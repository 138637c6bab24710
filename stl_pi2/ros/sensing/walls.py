"""The localiser's own map, to which a robot's scans are matched.

The scenario's map will not do: its keepout zones are walls that no lidar sees.
"""

from __future__ import annotations

from typing import Any

from stl_pi2.robot_io.grids import walls_of
from stl_pi2.robot_io.placement import Unusable
from stl_pi2.robot_io.scan_matching import ScanMatcher
from stl_pi2.ros.driving.link import Common
from stl_pi2.ros.driving.twist_link import TwistLink
from stl_pi2.ros.sensing.feed import Feed


class WallsFeed(Feed):
    """Without it the pose stays the localiser's, so it stops nobody."""

    kinds = ("nav_msgs/msg/OccupancyGrid",)

    def __init__(self, common: Common, link: TwistLink) -> None:
        super().__init__(common, link.wiring.match_to, f"ros.robots.{link.name}.match_to")
        self._link = link
        self.grid: Any = None

    def fault(self, now: float) -> str:
        return ""

    def start_matching(self) -> str:
        """Return why it cannot; empty if it does. A map's distances take too long for a cycle."""
        try:
            if self.grid is None:
                raise Unusable(self.refusal or "none has come")
            if (frame := self.grid.header.frame_id.lstrip("/")) != self._link.wiring.map_frame:
                raise Unusable(f"it is in the frame '{frame}'")
            self._link.matcher = ScanMatcher(walls_of(self.grid))
        except Unusable as error:
            return f"{self._link.name}'s scans are not matched to a map on {self.topic}: {error}"
        return ""

    def _receive(self, message: Any) -> None:
        self.grid = message
