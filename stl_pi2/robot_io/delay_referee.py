"""Whether odometry with late stamps is really late, or comes from a clock that is behind."""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.robot_io.frames import rotate_about_z
from stl_pi2.robot_io.odometry import OdometryPredictor

_LEAST_DELAY = 0.05  # s: to mistake a shorter one does no harm
_STRETCH, _LONGEST_STRETCH = 0.09, 1.0  # s over which the poses are compared with the commands
_SLUGGISH = (0.0, 0.15, 0.3)  # s that a base may take to obey
_TELLING = 0.01  # m or rad: the least move, and the least lead of one reading
_BETTER, _EXACT = 0.4, 0.15  # of the other reading's error, for one vote and for two
_VOTES, _MOST_CREDIT = 2, 4  # that refute a delay, and that may be kept in its favour


class DelayReferee:
    """A base cannot obey a command that was sent after the measurement.

    If such commands explain its moves, the messages are fresher than their dates. To predict from
    those dates would count each change of the command twice, and the steering would swing.
    """

    def __init__(self, odometer: OdometryPredictor) -> None:
        self._odometer, self._votes = odometer, 0
        self._last = -math.inf, np.zeros(4)

    def refutes(self, delay: float) -> bool:
        """Judge the newest message, which was dated `delay` seconds before it came."""
        odometer, (began, first) = self._odometer, self._last
        time, pose = odometer.time, odometer.pose
        if delay < _LEAST_DELAY or 0 <= time - began < _STRETCH:
            return False
        moved = rotate_about_z(pose - first, -(pose[3] + first[3]) / 2)
        if not 0 < time - began < _LONGEST_STRETCH or math.hypot(*moved) < _TELLING:
            self._last = time, pose  # a robot that is held says nothing about its clock
            return False

        def error(later: float) -> float:
            return math.hypot(*(odometer.travel(began + later, time + later) - moved))

        fresh, late = min(error(delay), error(delay / 2)), min(error(-lag) for lag in _SLUGGISH)
        if abs(fresh - late) < _TELLING:  # the stretch goes on until the two readings part
            return False
        self._last = time, pose
        if fresh < _BETTER * late:
            self._votes += 2 if fresh < _EXACT * late else 1
        elif late < _BETTER * fresh:
            self._votes = max(self._votes - 1, -_MOST_CREDIT)
        return self._votes >= _VOTES
