"""From a tracker's messages to places with lasting ids. Each message lists all who are seen."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from stl_pi2.arrays import Array
from stl_pi2.robot_io.frames import is_valid_transform, rotate_vector, rotation_of, transform_of

_GATE = 0.3  # m of noise, and
_FASTEST = 3.0  # m/s of motion, beyond which a detection is of somebody else


class Detection(NamedTuple):
    key: Hashable | None  # None if the tracker gives no id
    frame: str
    position: Array  # x, y and z


def _of_poses(message: Any) -> Iterator[Detection]:
    for pose in message.poses:
        yield Detection(None, message.header.frame_id, transform_of(pose)[:3])


def _of_markers(message: Any) -> Iterator[Detection]:
    """A solid is one person, and so is each point of a list. Labels, arrows and lines are none."""
    for marker in message.markers:
        if marker.action != marker.ADD:
            continue
        frame = marker.header.frame_id
        pose = transform_of(marker.pose)
        if marker.type in (marker.CUBE, marker.SPHERE, marker.CYLINDER, marker.MESH_RESOURCE):
            yield Detection((marker.ns, marker.id), frame, pose[:3])
        elif marker.type in (marker.CUBE_LIST, marker.SPHERE_LIST, marker.POINTS):
            for point in marker.points:
                offset = np.array([point.x, point.y, point.z])
                if is_valid_transform(pose):  # RViz takes a null quaternion for no turn
                    offset = rotate_vector(rotation_of(pose), offset)
                yield Detection(None, frame, pose[:3] + offset)


def _of_boxes(message: Any) -> Iterator[Detection]:
    for found in message.detections:
        frame = found.header.frame_id or message.header.frame_id
        yield Detection(found.id or None, frame, transform_of(found.bbox.center)[:3])


READERS: dict[str, Callable[[Any], Iterator[Detection]]] = {
    "geometry_msgs/msg/PoseArray": _of_poses,
    "visualization_msgs/msg/MarkerArray": _of_markers,
    "vision_msgs/msg/Detection3DArray": _of_boxes,
}


class Associator:
    """Gives ids to detections that lack them, by the global nearest neighbour.

    That is the matching with the last detections that has the least sum of squared distances.
    """

    def __init__(self) -> None:
        self._time = -math.inf
        self._last: dict[Hashable, Array] = {}
        self._numbers = itertools.count()

    def identify(
        self, time: float, keys: Sequence[Hashable | None], places: Array
    ) -> dict[Hashable, Array]:
        """Return the places (count, 2) by id: by the tracker's `keys`, if those tell all apart."""
        if None in keys or len(set(keys)) < len(keys):
            matches = self._match(places, _GATE + _FASTEST * min(time - self._time, 1.0))
            keys = [matches.get(row, next(self._numbers)) for row in range(len(places))]
        self._time = time
        self._last = dict(zip(keys, places, strict=True))
        return self._last

    def _match(self, places: Array, gate: float) -> dict[int, Hashable]:
        known = list(self._last)
        before = np.reshape(list(self._last.values()), (-1, 2))
        distances = np.linalg.norm(places[:, None] - before, axis=2)
        pairs = zip(*linear_sum_assignment(np.minimum(distances, gate) ** 2), strict=True)
        return {row: known[column] for row, column in pairs if distances[row, column] < gate}
