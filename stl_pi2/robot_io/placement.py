"""Where a sensor's frame is in the scenario, at the time of a measurement.

    scenario → sensor = (the base's pose at that time) ∘ (TF's base → sensor at that time)

The base's pose is the one that the robot is steered by. So an error of the localiser moves the
robot and what it sees alike, and no transform from the map is needed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from stl_pi2.arrays import Array
from stl_pi2.robot_io.frames import IDENTITY, TransformTree, compose_transforms


class Unusable(Exception):
    """A sensor's message cannot be used. The text says why, and starts with "it" or "its"."""


class Moment(NamedTuple):
    time: float  # on our clock
    stamp: float  # on the sender's, as TF has it


@dataclass(frozen=True)
class RobotFrames:
    """What one robot's odometry and localiser tell of its frames.

    `fixed` has the transforms from the scenario to the frames that stand in it, such as map and
    odom. `base_at` gives the one to `base`, for a recent time.
    """

    base: str
    base_at: Callable[[float], Array]
    fixed: dict[str, Array]
    tree: Callable[[], TransformTree]  # called only for a frame that is none of those
    timeout: float  # s for which a moving transform stays valid

    def locate(self, frame: str, moment: Moment) -> Array:
        """Return the transform from the scenario to a frame, or raise `Unusable`."""
        frame = frame.lstrip("/")
        if not frame:
            raise Unusable("it names no frame")
        if frame in self.fixed:
            return self.fixed[frame]
        if frame == self.base:
            return self.base_at(moment.time)
        tree = self.tree()
        routes = {anchor: tree.path(anchor, frame) for anchor in (self.base, *self.fixed)}
        anchor = min(filter(routes.get, routes), key=lambda a: len(routes[a]), default="")
        if not anchor:
            raise Unusable(
                f"its frame '{frame}' has no transform from {self.base} ({tree.heard()})"
            )
        transform, renewed = tree.lookup(anchor, frame, moment.stamp) or (IDENTITY, 0.0)
        if moment.time - renewed > self.timeout:
            raise Unusable(f"its frame '{frame}' has had no new transform from {anchor}")
        return compose_transforms(self.locate(anchor, moment), transform)
