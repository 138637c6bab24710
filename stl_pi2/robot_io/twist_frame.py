"""Whether odometry's twist agrees with its poses, and in which frame."""

from __future__ import annotations

import collections
import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.robot_io.frames import rotate_about_z

TwistFrame = Literal["body", "world", "pose"]  # the twist's frame, or "pose" if it is of no use

_STRETCH, _LONGEST_STRETCH = 0.1, 1.0  # s over which the twist is compared with the pose
_LEAST_MOVE = 0.01  # m that a stretch must cover to tell anything
_FITS, _BETTER = 0.4, 0.15  # of that move: a reading's error at most, and its lead at least
_POSE_HANDICAP = 0.2  # of that move, since a twist that roughly fits is better than none
_EXACT = 0.1  # of that move: a first stretch that fits so well decides by itself
_VOTES = 3  # stretches in a row; a push spoils only one or two


@dataclass
class _Stretch:
    """How far each reading says that the base has moved since `began`."""

    began: float
    pose: Array
    moves: Array = field(default_factory=lambda: np.zeros((3, 2)))


class TwistFrameDetector:
    """Finds the reading of the twist that explains the poses. The commands stand in for "pose"."""

    _READINGS: tuple[TwistFrame, ...] = ("body", "world", "pose")

    def __init__(self) -> None:
        self.reading: TwistFrame = "body"
        self._stretch: _Stretch | None = None
        self._last = 0.0, 0.0, np.zeros((2, 2))
        self._votes: collections.deque[TwistFrame] = collections.deque(maxlen=_VOTES)

    def add(self, time: float, pose: Array, twist: Array, commanded: Array) -> None:
        """`commanded` is the sum of the commands since the last call, each times its seconds."""
        velocities = np.array([rotate_about_z(twist, pose[3])[:2], twist[:2]])
        (before, yaw, earlier), self._last = self._last, (time, pose[3], velocities)
        stretch = self._stretch
        if stretch is None or not 0 < time - stretch.began < _LONGEST_STRETCH:
            self._stretch = _Stretch(time, pose)
            return
        stretch.moves[:2] += (earlier + velocities) * ((time - before) / 2)
        stretch.moves[2] += rotate_about_z(commanded, (yaw + pose[3]) / 2)[:2]
        if time - stretch.began < _STRETCH:
            return
        moved = pose[:2] - stretch.pose[:2]
        if (length := math.hypot(*moved)) >= _LEAST_MOVE:
            self._vote(np.hypot(*(stretch.moves - moved).T) / length + (0, 0, _POSE_HANDICAP))
            self._stretch = _Stretch(time, pose)

    def _vote(self, errors: Array) -> None:
        best, present = int(errors.argmin()), self._READINGS.index(self.reading)
        convincing = errors[best] < min(_FITS, errors[present] - _BETTER)
        self._votes.append(self._READINGS[best if convincing else present])
        decisive = len(self._votes) == 1 and errors[best] < _EXACT and errors[present] > 2 * _FITS
        if decisive or self._votes.count(self._votes[-1]) == _VOTES:
            self.reading = self._votes[-1]
