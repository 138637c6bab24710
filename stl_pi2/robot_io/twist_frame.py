"""Whether odometry's twist agrees with its poses, and in which frame."""

from __future__ import annotations

import collections
import enum
import math
from dataclasses import dataclass, field

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.robot_io.frames import rotate_about_z

_SHORTEST_STRETCH = 0.1  # s over which the twist is compared with the pose
_LONGEST_STRETCH = 1.0  # s
_LEAST_MOVE = 0.01  # m that a stretch must cover to tell anything
# Shares of that move:
_FITS = 0.4  # a hypothesis's error at most
_BETTER = 0.15  # its lead at least
_EXACT = 0.1  # a first stretch that fits so well decides by itself
_HANDICAP = 0.2  # of doing without the twist, since one that roughly fits is better than none
_VOTES = 3  # stretches in a row; a push spoils only one or two


class TwistFrame(enum.IntEnum):
    BODY = 0  # as nav_msgs/Odometry defines it
    WORLD = 1
    NONE = 2  # the twist is of no use


@dataclass
class _Stretch:
    """`moves` has how far the base has gone since `began` under each hypothesis."""

    began: float
    pose: Array
    moves: Array = field(default_factory=lambda: np.zeros((len(TwistFrame), 2)))


class TwistFrameDetector:
    """Integrates the twist in each frame, and votes for the one that explains the poses.

    The commands stand in for NONE. They also vouch for BODY against WORLD: a drift that the
    wheels do not count can bend the path until the twist seems to be the world's.
    """

    def __init__(self) -> None:
        self.frame = TwistFrame.BODY
        self._stretch: _Stretch | None = None
        self._last = (0.0, 0.0, np.zeros((2, 2)))  # a time, a yaw, and the velocity in each frame
        self._votes: collections.deque[TwistFrame] = collections.deque(maxlen=_VOTES)

    def add(self, time: float, pose: Array, twist: Array, commanded: Array) -> None:
        """`commanded` is the integral of the commands since the last call."""
        velocities = np.array([rotate_about_z(twist, pose[3])[:2], twist[:2]])
        before, yaw, earlier = self._last
        self._last = (time, pose[3], velocities)
        stretch = self._stretch
        if stretch is None or not 0 < time - stretch.began < _LONGEST_STRETCH:
            self._stretch = _Stretch(time, pose)
            return
        stretch.moves[: TwistFrame.NONE] += (earlier + velocities) * ((time - before) / 2)
        stretch.moves[TwistFrame.NONE] += rotate_about_z(commanded, (yaw + pose[3]) / 2)[:2]
        moved = pose[:2] - stretch.pose[:2]
        if time - stretch.began >= _SHORTEST_STRETCH and math.hypot(*moved) >= _LEAST_MOVE:
            self._vote(stretch.moves, moved)
            self._stretch = _Stretch(time, pose)

    def _vote(self, moves: Array, moved: Array) -> None:
        errors = np.hypot(*(moves - moved).T) / math.hypot(*moved)
        errors[TwistFrame.NONE] += _HANDICAP
        in_body, in_world, commanded = moves
        if self.frame != TwistFrame.WORLD and (
            math.dist(in_body, commanded) < math.dist(in_world, commanded)
        ):
            errors[TwistFrame.WORLD] = math.inf
        best = TwistFrame(errors.argmin())
        convincing = errors[best] < min(_FITS, errors[self.frame] - _BETTER)
        self._votes.append(best if convincing else self.frame)
        decisive = len(self._votes) == 1 and errors[best] < _EXACT
        decisive &= errors[self.frame] > 2 * _FITS
        if decisive or self._votes.count(self._votes[-1]) == _VOTES:
            self.frame = self._votes[-1]
