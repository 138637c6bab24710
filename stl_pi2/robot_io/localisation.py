"""The correction that places a robot's odometry in the scenario: pose = correction ∘ odometry."""

from __future__ import annotations

import collections
import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.robot_io.base_frame import BaseFrame, correction_of, odometry_of_base
from stl_pi2.robot_io.frames import (
    StampedTransform,
    TransformTree,
    compose_poses,
    origin_of_frame,
    pose_of_transform,
    relative_pose,
)
from stl_pi2.robot_io.odometry import OdometryPredictor

_OLDEST_STAMP = 2.0  # s; an older pose was kept for late joiners, or has another clock
_DISCOVERY = 1.0  # s after map → odom in which odom → base, from another node, may yet be found
_STANDING = 0.01  # m or rad between two poses: a source that sends them so does not wait for motion
_STEADY_POSES = 3  # of those; AMCL sends one or two while it is given its initial pose
_BLIND_DISTANCE, _BLIND_TURN = 0.6, 0.6  # m and rad: well over AMCL's usual 0.25 and 0.2


def position_deviation(covariance: Array) -> float:
    """Return the standard deviation (m) along the worst direction, from a pose's 36 numbers."""
    xx, xy, yy = covariance[0], covariance[1], covariance[7]
    return math.sqrt(max((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy), 0.0))


class Localiser:
    """This one never changes its correction: odometry alone."""

    def __init__(self, correction: Array | None = None) -> None:
        self._correction = correction

    @property
    def correction(self) -> Array | None:
        """None until the first has come."""
        return self._correction

    @property
    def odom_in_map(self) -> Array | None:
        """Where the frame is that other nodes call by the odometry's name."""
        return self.correction

    @property
    def is_ready(self) -> bool:
        return self.correction is not None

    def silence(self, now: float) -> float:
        """Return for how long a correction has been due and has not come."""
        return 0.0

    def of_base(self, stamp: float, transform: Array, twist: Array) -> tuple[Array, Array]:
        """Take each odometry message, and return it as `odometry_of_base` does."""
        return odometry_of_base(transform, twist, None)


class TransformLocaliser(Localiser):
    """TF's map → odom, composed with the drift of the odometry from TF's odom → base."""

    def __init__(
        self, tree: TransformTree, map_frame: str, odom_frame: str, child_frame: str = ""
    ) -> None:
        super().__init__()
        self._tree = tree
        self._frames = map_frame, odom_frame
        self._base = BaseFrame(tree, map_frame, odom_frame, child_frame)
        self._changes = -1  # of the tree, at the last look
        self._renewed = -math.inf
        self._odometry: collections.deque[tuple[float, Array]] = collections.deque()
        self._is_mounted = False
        self._drift: Array | None = None
        self._unmatched: tuple[float, Array] | None = None  # TF's, until the odometry catches up
        self._in_odom: StampedTransform | None = None  # TF's newest odom → base
        self._base_renewed = -math.inf  # of the last that was matched
        self._linked_at: float | None = None  # the odometry's stamp when map → odom had come
        self._has_waited = False

    @property
    def correction(self) -> Array | None:
        self._look_up()
        if self._correction is None or self._drift is None:
            return self._correction
        return compose_poses(self._correction, self._drift)

    @property
    def is_ready(self) -> bool:
        return super().is_ready and (self._drift is not None or self._has_waited)

    def silence(self, now: float) -> float:
        """A filter that stops counts too: the wheels alone would drift from it unnoticed."""
        self._look_up()
        return max(now - min(self._renewed, self._filter_renewed()), 0.0)

    @property
    def base_frame(self) -> str:
        return self._base.name

    @property
    def odom_in_map(self) -> Array | None:
        """TF's own map → odom: the correction without the drift."""
        self._look_up()
        return self._correction

    @property
    def oldest_link(self) -> str:
        """The frames of the transform that `silence` is about, as "map to odom"."""
        map_frame, odom_frame = self._frames
        if self._filter_renewed() < self._renewed:
            return f"{odom_frame} to {self._base.name}"
        return f"{map_frame} to {odom_frame}"

    def _filter_renewed(self) -> float:
        return math.inf if self._in_odom is None else self._in_odom.renewed

    def of_base(self, stamp: float, transform: Array, twist: Array) -> tuple[Array, Array]:
        mount, recent = self._base.mount(), self._odometry
        if self._is_mounted != (mount is not None):  # what came before was of another frame
            self._is_mounted = mount is not None
            self._drift = None
            self._base_renewed = -math.inf
            recent.clear()
        transform, twist = odometry_of_base(transform, twist, mount)
        while recent and recent[-1][0] >= stamp:
            recent.pop()
        while len(recent) > 1 and recent[1][0] < stamp - _OLDEST_STAMP:
            recent.popleft()
        recent.append((stamp, pose_of_transform(transform)))
        self._match()
        if self._linked_at is not None:
            self._has_waited |= not 0 < stamp - self._linked_at < _DISCOVERY
        elif self.correction is not None:
            self._linked_at = stamp
        return transform, twist

    def _match(self) -> None:
        """Compare TF's pose with the odometry of its stamp, once that has come."""
        newest = self._odometry[-1][0]
        if self._unmatched is None:
            self._look_up()
            found = self._in_odom
            if found is None or found.renewed == self._base_renewed:
                return
            self._base_renewed = found.renewed
            stamp = found.stamp if abs(found.stamp - newest) < _OLDEST_STAMP else newest
            self._unmatched = stamp, pose_of_transform(found.transform)
        stamp, pose = self._unmatched
        if self._drift is None or not newest < stamp < newest + _OLDEST_STAMP:
            times, poses = zip(*self._odometry, strict=True)
            self._drift = correction_of(np.array(times), np.transpose(poses), stamp, pose)
            self._unmatched = None

    def _look_up(self) -> None:
        if self._changes != self._tree.changes:
            self._changes = self._tree.changes
            self._in_odom = self._base.in_odom()
            if found := self._tree.lookup(*self._frames):
                self._correction, self._renewed = pose_of_transform(found[0]), found[1]


class PoseLocaliser(Localiser):
    """Poses in the map's frame, each matched with the odometry of its moment.

    AMCL sends one only after some motion, so its silence counts from when the robot moved further.
    """

    def __init__(self, predictor: OdometryPredictor) -> None:
        super().__init__()
        self._predictor, self._steady = predictor, 0
        self._due, self._odometry = -math.inf, np.zeros(4)

    def add(self, time: float, now: float, pose: Array) -> None:
        odometry = self._predictor.pose_at(time if 0 <= now - time < _OLDEST_STAMP else now)
        if self._correction is not None and np.abs(odometry - self._odometry).max() < _STANDING:
            self._steady += 1
        self._correction, self._due, self._odometry = origin_of_frame(odometry, pose), now, odometry

    def silence(self, now: float) -> float:
        if self._steady < _STEADY_POSES:
            *move, turn = relative_pose(self._predictor.pose, self._odometry)
            if math.hypot(*move) < _BLIND_DISTANCE and abs(turn) < _BLIND_TURN:
                self._due = now
        return now - self._due
