"""Replays a bag's transforms into a tree, and keeps the two that place a robot."""

from __future__ import annotations

import math
import operator
from typing import Any

import numpy as np

from stl_pi2.monitor.bags.messages import Messages
from stl_pi2.monitor.bags.storage import Bag, Listener
from stl_pi2.monitor.fields import NS, stamp_of
from stl_pi2.robot_io.base_frame import BaseFrame
from stl_pi2.robot_io.frames import TransformTree

_PATHS = [f"transform.translation.{axis}" for axis in "xyz"]
_PATHS += [f"transform.rotation.{axis}" for axis in "xyzw"]
_NUMBERS = operator.attrgetter(*_PATHS)


class BagTransforms:
    """`corrections` gets each map → odom, and `bases` each odom → base, as transforms.

    `topics` are /tf and its like, of which those that end in _static hold for ever.
    """

    def __init__(
        self, bag: Bag, topics: list[str], map_frame: str, odom_frame: str, child_frame: str
    ) -> None:
        self._frames = map_frame, odom_frame
        self._tree = TransformTree()
        self.base = BaseFrame(self._tree, map_frame, odom_frame, child_frame)
        self.corrections, self.bases = (
            Messages(bag, topics[0], _PATHS, operator.itemgetter(0), operator.itemgetter(1))
            for _ in range(2)
        )
        self.is_static = True  # map → odom has no link that needs renewing
        self.listeners = [(topic, self._listener(topic.endswith("_static"))) for topic in topics]
        self._latest: dict[str, tuple[Any, float]] = {}  # by child frame: its link, and `renewed`
        self._to_odom: set[str] = set()  # the child frames of the links that matter
        self._to_base: set[str] = set()

    def _listener(self, is_static: bool) -> Listener:
        def listen(received: int, message: Any) -> None:
            self._take(received, message.transforms, math.inf if is_static else received / NS)

        return listen

    def _take(self, received: int, links: list[Any], renewed: float) -> None:
        """Most links are an arm's or a wheel's, and enter the tree only to give it its shape."""
        changed, reshaped = set(), False
        for link in links:
            frame = link.child_frame_id.lstrip("/")
            before = self._latest.get(frame)
            reshaped |= before is None or before[0].header.frame_id != link.header.frame_id
            reshaped |= frame not in self._tree.edges  # its transform was not valid
            self._latest[frame] = link, renewed
            changed.add(frame)
        for frame in self._latest if reshaped else changed & (self._to_odom | self._to_base):
            link, when = self._latest[frame]
            numbers = np.array(_NUMBERS(link))
            self._tree.add(link.header.frame_id, frame, numbers, stamp_of(link), when)
        if reshaped:
            self._to_odom = set(self._tree.path(*self._frames))
            self._to_base = set(self._tree.path(self._frames[1], self.base.name))
        if changed & self._to_odom and (found := self._tree.lookup(*self._frames)):
            self.corrections(received, (found[0], 0))
            self.is_static = found[1] == math.inf
        if changed & self._to_base and (base := self.base.in_odom()):
            self.bases(received, (base.transform, base.stamp))
