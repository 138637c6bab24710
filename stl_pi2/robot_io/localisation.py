"""The correction that places a robot's odometry in the scenario: pose = correction ∘ odometry."""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.robot_io.frames import TransformTree, origin_of_frame, pose_of_transform, relative_pose
from stl_pi2.robot_io.odometry import OdometryPredictor

_OLDEST_STAMP = 2.0  # s; an older pose was kept for late joiners, or has another clock
_STANDING = 0.01  # m or rad between two poses: a source that sends them so does not wait for motion
_STEADY_POSES = 3  # of those; AMCL sends one or two while it is given its initial pose
_BLIND_DISTANCE, _BLIND_TURN = 0.6, 0.6  # m and rad: well over AMCL's usual 0.25 and 0.2


class Localiser:
    """This one never changes its correction: odometry alone."""

    def __init__(self, correction: Array | None = None) -> None:
        self._correction = correction

    @property
    def correction(self) -> Array | None:
        """None until the first has come."""
        return self._correction

    def silence(self, now: float) -> float:
        """Return for how long a correction has been due and has not come."""
        return 0.0


class TransformLocaliser(Localiser):
    """The transform from the map's frame to `odom_frame`, as REP 105 has it."""

    def __init__(self, tree: TransformTree, map_frame: str, odom_frame: str) -> None:
        super().__init__()
        self._tree, self._frames = tree, (map_frame, odom_frame)
        self._changes, self._renewed = -1, -math.inf

    @property
    def correction(self) -> Array | None:
        self._look_up()
        return self._correction

    def silence(self, now: float) -> float:
        self._look_up()
        return max(now - self._renewed, 0.0)

    def _look_up(self) -> None:
        if self._changes != self._tree.changes:
            self._changes = self._tree.changes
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
