"""Where a base is now, from odometry that is slow, late or partly wrong.

Poses and twists are those of frames.py, in the odometry's own frame.
"""

from __future__ import annotations

import collections
import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.robot_io.frames import rotate_about_z, wrap_angle
from stl_pi2.robot_io.lag import LagEstimator
from stl_pi2.robot_io.twist_frame import TwistFrame, TwistFrameDetector

_MEMORY = 3.0  # s of poses and commands, for late odometry and for a localiser's stamps
_BASELINE = 0.08  # s over which poses give a velocity; less would magnify their noise
_SURPRISE = 3.0  # times the command or the last twist, plus an allowance, is implausible
_SPEED_ALLOWANCE, _TURN_ALLOWANCE = 1.0, 4.0  # m/s and rad/s
_DOUBT = 0.25  # s after which an implausible speed of the pose is no teleport, but real
_JUDGING = 0.03  # s between messages that are judged; more would only delay the commands
_STIR = 0.01  # m/s or rad/s above the noise at rest that show the robot to have set off
_CALMING = 0.95  # for each message, so that motion before the episode is forgotten
_ANSWERED = 0.8  # of that, for a base that slips a little
_LOST_VARIANCE = 9999.0  # what RTAB-Map and others send when they lose track
HUGE_VARIANCE = 10.0  # m²: a position that is not known to within 3 m
_SUDDEN = 100.0  # times the last variance; a filter's own grows slowly, and a placeholder never


def is_tracking_lost(variance: float, before: float) -> bool:
    """Say whether a position's variance marks it as lost. `before` is the last sound one."""
    if variance == _LOST_VARIANCE:
        return True
    return math.isfinite(before) and not variance <= max(HUGE_VARIANCE, _SUDDEN * before)


def _reckoned(pose: Array, twists: list[tuple[float, Array]], bias: Array) -> list[Array]:
    """Return the pose after each of some twists, which come after how long they hold."""
    (x, y, z, yaw), poses = pose.tolist(), []
    for seconds, twist in twists:
        forward, sideways, up, turn = (seconds * (twist + bias)).tolist()
        cos, sin = math.cos(yaw + turn / 2), math.sin(yaw + turn / 2)
        x, y = x + cos * forward - sin * sideways, y + sin * forward + cos * sideways
        z, yaw = z + up, yaw + turn
        poses.append(np.array([x, y, z, yaw]))
    return poses


def _summed(commands: list[tuple[float, Array]]) -> Array:
    return sum((held * command for held, command in commands), np.zeros(4))


class OdometryPredictor:
    """Carries the newest pose forward by the commands sent since it was measured.

    The base is taken to move at response(t) + bias. The response is the command after the base's
    lag, and bias = twist - response at the measurement. That is exact for a base that obeys, and
    keeps one that is held in its place.
    """

    def __init__(self) -> None:
        self.time = -math.inf
        self.pose, self.twist = np.zeros(4), np.zeros(4)
        self.answer: float | None = None  # s from the first command to the news of motion
        self._response, self._bias = np.zeros(4), np.zeros(4)  # at the measurement
        self._earlier = self.time, self.pose, self._bias  # at the one before
        self._way: list[tuple[float, Array]] = []  # the mean responses between the two
        self._poses: collections.deque[tuple[float, Array]] = collections.deque()
        self._commands = collections.deque([(-math.inf, np.zeros(4))])
        self._referee, self._lag = TwistFrameDetector(), LagEstimator()
        self._judged = -math.inf  # when these two last got a message
        self._trusted = -math.inf  # when the twist was last plausible
        self._first_command: float | None = None
        self._stir = _STIR  # the least twist that is no noise

    @property
    def reading(self) -> TwistFrame:
        return self._referee.reading

    @property
    def lag(self) -> float:
        return self._lag.lag

    def command(self, time: float, twist: Array) -> None:
        commands = self._commands
        commands.append((time, twist))
        while commands[1][0] < time - _MEMORY:
            commands.popleft()
        if self._first_command is None and math.hypot(*twist.tolist()) > self._stir:
            self._first_command = time

    def add(self, time: float, now: float, pose: Array, twist: Array | None) -> None:
        """Take what was measured at `time` and came at `now`. A pose may come without a twist."""
        poses = self._poses
        pose = pose.copy()
        pose[3] = self.pose[3] + wrap_angle(pose[3] - self.pose[3])
        while poses and poses[-1][0] >= time:  # the clock's offset was corrected
            poses.pop()
        while len(poses) > 1 and poses[1][0] < time - _MEMORY:
            poses.popleft()
        poses.append((time, pose))
        self._earlier = self.time, self.pose, self._bias
        self._way, self._response = self._responded(min(self.time, time), time)
        self.time, self.pose = time, pose
        self._take_twist(now, twist)

    def _take_twist(self, now: float, reported: Array | None) -> None:
        time, judged = self.time, self._judged
        judging = not 0 < time - judged < _JUDGING
        if judging:
            self._judged, commands = time, self._commanded(max(judged, time - _MEMORY), time)
            if reported is not None:
                self._referee.add(time, self.pose, reported, _summed(commands))
        if reported is not None and self.reading != "pose" and self._plausible(reported):
            twist = seen = (
                rotate_about_z(reported, -self.pose[3]) if self.reading == "world" else reported
            )
        else:
            seen, twist = self._from_poses()
        if self._plausible(twist) or time - self._trusted > _DOUBT:
            self.twist, self._bias, self._trusted = twist, twist - self._response, time
            self._time_the_answer(now, seen)
            if judging:
                self._lag.add(commands, twist)

    def take_as_true(self, time: float, pose: Array, twist: Array) -> None:
        """Take a report of our own simulator in lockstep, which needs no judging."""
        self.time, self.pose, self.twist = time, pose, twist

    def at(self, now: float) -> tuple[Array, Array]:
        """Return the pose and the twist at a time since the newest measurement."""
        means, response = self._responded(self.time, now)
        if not means:
            return self.pose, self.twist
        return _reckoned(self.pose, means, self._bias)[-1], response + self._bias

    def on_the_way(self) -> list[tuple[float, Array, Array]]:
        """Return times, poses and twists between the last two messages, if those are far apart.

        A straight line would cut the corner where the base stopped or turned. The commands give
        the path's shape, as far as the base obeyed them, and the two messages its ends.
        """
        (start, first, bias), means = self._earlier, self._way
        if len(means) < 2 or not _BASELINE < self.time - start < _MEMORY:
            return []
        reckoned = np.array(_reckoned(first, means, np.zeros(4))) - first
        moved, meant = self.pose - first, reckoned[-1]
        obeyed = min(max(moved @ meant / (meant @ meant or 1.0), 0.0), 1.0)
        times = start + np.cumsum([seconds for seconds, _ in means])
        shares = (times[:, None] - start) / (self.time - start)
        poses = first + obeyed * reckoned + shares * (moved - obeyed * meant)
        twists = np.array([mean for _, mean in means]) + bias + shares * (self._bias - bias)
        return list(zip(times.tolist(), poses, twists, strict=True))[:-1]

    def pose_at(self, time: float) -> Array:
        """Return the pose at a recent time, between measurements or after them."""
        if time >= self.time:
            return self.at(time)[0]
        times, poses = zip(*self._poses, strict=True)
        return np.array([np.interp(time, times, part) for part in np.transpose(poses)])

    def travel(self, start: float, end: float) -> Array:
        """Return how far the commands between two times lead, in the base's own frame."""
        return _summed(self._commanded(start, end))

    def _responded(self, start: float, end: float) -> tuple[list[tuple[float, Array]], Array]:
        """Step the response on: return its mean under each command, and its last value."""
        lag, response, means = self.lag, self._response, []
        for seconds, command in self._commanded(max(start, end - _MEMORY), end):
            if lag:
                gone = -math.expm1(-seconds / lag)
                means.append((seconds, command + (response - command) * (gone * lag / seconds)))
                response = response + gone * (command - response)
            else:
                means.append((seconds, response := command))
        return means, response

    def _commanded(self, start: float, end: float) -> list[tuple[float, Array]]:
        """Return the commands between two times, in order, each after how long it held."""
        held = []
        for sent, command in reversed(self._commands):
            if max(sent, start) < end:
                held.append((end - max(sent, start), command))
            if (end := min(end, sent)) <= start:
                break
        return held[::-1]

    def _from_poses(self) -> tuple[Array, Array]:
        """Return the last poses' mean twist, and that brought up to date by the commands."""
        earlier = (entry for entry in reversed(self._poses) if self.time - entry[0] >= _BASELINE)
        time, pose = next(earlier, (self.time - _BASELINE, self.pose))
        mean = rotate_about_z(self.pose - pose, -(self.pose[3] + pose[3]) / 2) / (self.time - time)
        commands = self._commanded(time, self.time)
        changes = (held * (commands[-1][1] - command) for held, command in commands)
        return mean, mean + sum(changes, np.zeros(4)) / (self.time - time)

    def _plausible(self, twist: Array) -> bool:
        new, sent, last = twist.tolist(), self._response.tolist(), self.twist.tolist()
        speed = _SURPRISE * max(math.hypot(*sent[:3]), math.hypot(*last[:3])) + _SPEED_ALLOWANCE
        turn = _SURPRISE * max(abs(sent[3]), abs(last[3])) + _TURN_ALLOWANCE
        return math.hypot(*new[:3]) <= speed and abs(new[3]) <= turn

    def _time_the_answer(self, now: float, twist: Array) -> None:
        if self.answer is not None:
            return
        motion = math.hypot(*twist.tolist())
        if self._first_command is None:
            if not self._commands[-1][1].any():
                self._stir = max(_CALMING * self._stir, _STIR + _SURPRISE * motion)
        elif motion > _ANSWERED * self._stir:
            self.answer = now - self._first_command
