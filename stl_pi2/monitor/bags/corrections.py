"""A localiser's corrections, from the transforms in a bag."""

from __future__ import annotations

import array
import operator
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.robot_io.frames import TransformTree, pose_of_transform

_NUMBERS = operator.attrgetter(
    *(f"transform.translation.{axis}" for axis in "xyz"),
    *(f"transform.rotation.{axis}" for axis in "xyzw"),
)


class Corrections:
    """Listens to /tf and /tf_static, and keeps each new pose of the frame `child` in `parent`."""

    def __init__(self, parent: str, child: str) -> None:
        self.parent, self.child = parent.lstrip("/"), child.lstrip("/")
        self._tree = TransformTree()
        self._latest: dict[str, Any] = {}  # by child frame
        self._above = {self.parent, self.child}  # only these frames' transforms matter
        self._used: dict[str, tuple[float, ...]] = {}
        self._received, self._poses = array.array("q"), array.array("d")
        self._renewed = array.array("q")

    def on_tf(self, received: int, message: Any) -> None:
        if self._take(received, message):
            self._renewed.append(received)

    def on_tf_static(self, received: int, message: Any) -> None:
        self._take(received, message)

    def _take(self, received: int, message: Any) -> bool:
        """Say whether the message has a link between the two frames."""
        matters = changed = False
        for link in message.transforms:
            frame = link.child_frame_id.lstrip("/")
            self._latest[frame] = link
            matters |= frame in self._above
            while frame in self._above and frame in self._latest:
                numbers = _NUMBERS(self._latest[frame])
                if self._used.get(frame) == numbers:
                    break
                parent = self._latest[frame].header.frame_id.lstrip("/")
                self._tree.add(parent, frame, np.array(numbers), stamp=0, now=0.0)
                self._used[frame], frame, changed = numbers, parent, True
                self._above.add(parent)
        if changed and (found := self._tree.lookup(self.parent, self.child)):
            self._received.append(received)
            self._poses.extend(pose_of_transform(found[0]))
        return matters

    @property
    def received(self) -> Array:
        return np.frombuffer(self._received, np.int64)

    @property
    def poses(self) -> Array:
        """(4, corrections)"""
        return np.frombuffer(self._poses).reshape(-1, 4).T

    @property
    def renewed(self) -> Array:
        """When a link that is not static came, changed or not."""
        return np.frombuffer(self._renewed, np.int64)
