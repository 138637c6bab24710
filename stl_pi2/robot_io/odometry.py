"""Where a base is now, from odometry that is slow, late or partly wrong.

Poses and twists are those of frames.py, in the odometry's own frame.
"""

from __future__ import annotations

import collections
import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.learning.identification.actuator import LagResponse
from stl_pi2.robot_io.commands import MEMORY, CommandHistory
from stl_pi2.robot_io.frames import displacement, rotate_about_z, wrap_angle
from stl_pi2.robot_io.twist_frame import TwistFrame, TwistFrameDetector

_BASELINE = 0.08  # s over which poses give a velocity; less would magnify their noise
_GATE = 3.0  # times the command or the last twist, plus an allowance, is an outlier
_SPEED_ALLOWANCE = 1.0  # m/s
_TURN_ALLOWANCE = 4.0  # rad/s
_LONGEST_OUTLIER = 0.25  # s after which such a speed of the pose is no teleport, but real
_FIT_PERIOD = 0.03  # s between the messages that are fitted; more would only delay the commands
_LOST_VARIANCE = 9999.0  # what RTAB-Map and others send when they lose track
HUGE_VARIANCE = 10.0  # m²: a position that is not known to within 3 m
_SUDDEN = 100.0  # times the last variance; a filter's own grows slowly, and a placeholder never


def is_tracking_lost(variance: float, before: float) -> bool:
    """Say whether a position's variance marks it as lost. `before` is the last sound one."""
    if variance == _LOST_VARIANCE:
        return True
    return math.isfinite(before) and not variance <= max(HUGE_VARIANCE, _SUDDEN * before)


def _dead_reckon(pose: Array, twists: list[tuple[float, Array]], bias: Array) -> list[Array]:
    """Return the pose after each twist, which comes after how long it holds (midpoint rule)."""
    x, y, z, yaw = pose.tolist()
    poses = []
    for seconds, twist in twists:
        forward, sideways, up, turn = (seconds * (twist + bias)).tolist()
        cos = math.cos(yaw + turn / 2)
        sin = math.sin(yaw + turn / 2)
        x += cos * forward - sin * sideways
        y += sin * forward + cos * sideways
        z += up
        yaw += turn
        poses.append(np.array([x, y, z, yaw]))
    return poses


class OdometryPredictor:
    """Dead reckoning from the newest pose, by the `commands` sent since it was measured.

        twist(t) = response(t) + bias,    lag · response′ = command − response

    The bias is twist − response at the measurement. That is exact for a base that obeys, and
    keeps one that is held in its place.
    """

    def __init__(self) -> None:
        self.commands = CommandHistory()
        self.lag = 0.0  # s, as the control loop has identified it
        self.time = -math.inf  # of the newest measurement, like the next four
        self.pose = np.zeros(4)
        self.twist = np.zeros(4)
        self._response = np.zeros(4)
        self._bias = np.zeros(4)
        self._previous = (self.time, self.pose, self._bias)
        self._responses_since_previous: list[tuple[float, Array]] = []
        self._poses: collections.deque[tuple[float, Array]] = collections.deque()
        self._frame_detector = TwistFrameDetector()
        self._fitted = -math.inf  # when that last got a message
        self._accepted = -math.inf  # when the twist was last no outlier

    @property
    def twist_frame(self) -> TwistFrame:
        return self._frame_detector.frame

    def add(self, time: float, pose: Array, twist: Array | None) -> None:
        """Take what was measured at `time`. A pose may come without a twist."""
        pose = self._remember(time, pose)
        self._previous = (self.time, self.pose, self._bias)
        self._responses_since_previous, self._response = self._respond(min(self.time, time), time)
        self.time = time
        self.pose = pose
        self._update_twist(twist)

    def add_exact(self, time: float, pose: Array, twist: Array) -> None:
        """Take a report of our own simulator in lockstep, which needs no checks."""
        self._remember(time, pose)
        self.time = time
        self.pose = pose
        self.twist = twist

    def _remember(self, time: float, pose: Array) -> Array:
        """Add a pose to the recent ones, and return it with its yaw unwrapped."""
        poses = self._poses
        pose = pose.copy()
        last = poses[-1][1][3] if poses else 0.0
        pose[3] = last + wrap_angle(pose[3] - last)
        while poses and poses[-1][0] >= time:  # the clock's offset was corrected
            poses.pop()
        while len(poses) > 1 and poses[1][0] < time - MEMORY:
            poses.popleft()
        poses.append((time, pose))
        return pose

    def predict(self, now: float) -> tuple[Array, Array]:
        """Return the pose and the twist at a time since the newest measurement."""
        means, response = self._respond(self.time, now)
        if not means:
            return self.pose, self.twist
        return _dead_reckon(self.pose, means, self._bias)[-1], response + self._bias

    def pose_at(self, time: float) -> Array:
        """Return the pose at a recent time, between measurements or after them."""
        if time >= self.time:
            return self.predict(time)[0]
        times, poses = zip(*self._poses, strict=True)
        return np.array([np.interp(time, times, part) for part in np.transpose(poses)])

    def interpolated_path(self) -> list[tuple[float, Array, Array]]:
        """Return times, poses and twists between the last two messages, if those are far apart.

        A straight line would cut the corner where the base stopped or turned. The commands give
        the path's shape, as far as the base obeyed them, and the two messages its ends.
        """
        start, first, bias = self._previous
        means = self._responses_since_previous
        if len(means) < 2 or not _BASELINE < self.time - start < MEMORY:
            return []
        reckoned = np.array(_dead_reckon(first, means, np.zeros(4))) - first
        moved = self.pose - first
        meant = reckoned[-1]
        gain = min(max(moved @ meant / (meant @ meant or 1.0), 0.0), 1.0)
        times = start + np.cumsum([seconds for seconds, _ in means])
        shares = (times[:, None] - start) / (self.time - start)
        poses = first + gain * reckoned + shares * (moved - gain * meant)
        twists = np.array([mean for _, mean in means]) + bias + shares * (self._bias - bias)
        return list(zip(times.tolist(), poses, twists, strict=True))[:-1]

    def _update_twist(self, reported: Array | None) -> None:
        time = self.time
        if not 0 < time - self._fitted < _FIT_PERIOD:
            since = max(self._fitted, time - MEMORY)
            self._fitted = time
            if reported is not None:
                commanded = self.commands.integral(since, time)
                self._frame_detector.add(time, self.pose, reported, commanded)
        if reported is None or self.twist_frame == TwistFrame.NONE or self._is_outlier(reported):
            twist = self._differentiate_poses()
        elif self.twist_frame == TwistFrame.WORLD:
            twist = rotate_about_z(reported, -self.pose[3])
        else:
            twist = reported
        if not self._is_outlier(twist) or time - self._accepted > _LONGEST_OUTLIER:
            self.twist = twist
            self._bias = twist - self._response
            self._accepted = time

    def _respond(self, start: float, end: float) -> tuple[list[tuple[float, Array]], Array]:
        """Step the response on: return its mean under each command, and its last value."""
        commands = self.commands.between(max(start, end - MEMORY), end)
        response = self._response
        if not (self.lag and commands):
            return commands, commands[-1][1] if commands else response
        seconds, twists = map(np.array, zip(*commands, strict=True))
        times = np.append(0.0, np.cumsum(seconds))
        lagged = LagResponse(times[:-1], twists, response, np.array([self.lag]))
        means = zip(seconds.tolist(), lagged.means(times, 0.0)[:, 0], strict=True)
        return list(means), lagged.at(times[-1:], 0.0)[0, 0]

    def _differentiate_poses(self) -> Array:
        """Return the last poses' mean twist, brought up to date by the commands' changes."""
        earlier = (entry for entry in reversed(self._poses) if self.time - entry[0] >= _BASELINE)
        time, pose = next(earlier, (self.time - _BASELINE, self.pose))
        commands = self.commands.between(time, self.time)
        changes = (held * (commands[-1][1] - command) for held, command in commands)
        return sum(changes, displacement(pose, self.pose)) / (self.time - time)

    def _is_outlier(self, twist: Array) -> bool:
        new, sent, last = (part.tolist() for part in (twist, self._response, self.twist))
        speed = _GATE * max(math.hypot(*sent[:3]), math.hypot(*last[:3])) + _SPEED_ALLOWANCE
        turn = _GATE * max(abs(sent[3]), abs(last[3])) + _TURN_ALLOWANCE
        return not (math.hypot(*new[:3]) <= speed and abs(new[3]) <= turn)
