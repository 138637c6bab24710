"""From a LaserScan, as real lidars send it, to level beams in the scenario's frame."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.robot_io.frames import (
    compose_poses,
    compose_transforms,
    invert_transform,
    pose_of_transform,
    relative_pose,
    rotate_about_z,
    rotate_vector,
    rotation_of,
    uprightness,
    wrap_angle,
)
from stl_pi2.robot_io.placement import Unusable

_LEAST_UPRIGHT = math.cos(math.pi / 4)  # a steeper plane says little about the floor plan
_LONGEST_SWEEP = 0.5  # s; a `time_increment` that gives more is in another unit
_FLOOR = 0.03  # m of height within which a beam that points down has hit the floor
_BODY_PADDING = 0.02  # m, for the noise of the ranges


class LevelScan(NamedTuple):
    """The arguments of `World.update_scan`. A range of inf is no return, and NaN says nothing."""

    pose: Array  # x, y and yaw
    angles: Array
    ranges: Array

    def hits(self, base: Array) -> Array:
        """Return the returns, (2, count), in the level frame of the pose `base`."""
        found = np.isfinite(self.ranges)
        bearings = self.pose[2] + self.angles[found]
        arms = self.ranges[found] * np.array([np.cos(bearings), np.sin(bearings)])
        return rotate_about_z(arms + (self.pose[:2] - base[:2])[:, None], -base[3])

    def moved(self, base: Array, to: Array) -> LevelScan:
        """Return the scan for a base that is not at the pose `base`, but at `to`."""
        sensor = np.insert(self.pose, 2, 0.0)
        return self._replace(pose=compose_poses(to, relative_pose(sensor, base))[[0, 1, 3]])


def ranges_of(scan: Any) -> Array:
    """Return a LaserScan's ranges in metres, with inf for no return and NaN for no news.

    | Reading                  | Means                                                  |
    | −inf                     | a hit that is too close (REP 117): one at `range_min`  |
    | +inf, `range_max` or more| no return                                              |
    | 0                        | no return, as from an LDS-01                           |
    | NaN                      | invalid; no return if `range_min` is 0, as on an LDS-02|
    | below `range_min`        | invalid                                                |
    """
    readings = np.array(scan.ranges, dtype=float)
    least = scan.range_min if 0 < scan.range_min < math.inf else 0.0
    most = scan.range_max if scan.range_max > least else math.inf
    silent = (readings == 0) | (readings >= most) | (np.isnan(readings) & (least == 0))
    cases = [silent, readings == -math.inf, readings >= least]
    ranges = np.select(cases, [math.inf, least or math.nan, readings], math.nan)
    if np.isnan(ranges).all():
        raise Unusable("it has no valid range")
    return ranges


def sweep_of(scan: Any) -> float:
    """Return the seconds from a LaserScan's first beam to its last."""
    seconds = scan.time_increment * (len(scan.ranges) - 1)
    return seconds if 0 < seconds < _LONGEST_SWEEP else 0.0


def level_scan(
    scan: Any, first: Array, last: Array, base: Array, body_gaps: Callable[[Array], Array]
) -> LevelScan:
    """Project a LaserScan on the floor, as seen from where its last beam left.

    `first` and `last` are the sensor's transforms at those beams, and `base` is the robot's at the
    last. The motion between them is taken out (de-skewing). Hits on the floor are dropped, and so
    are those on the robot: `body_gaps` gives the distances of points (count, 2) in its frame.
    """
    ranges = ranges_of(scan)
    count = len(ranges)
    if not math.isfinite(scan.angle_min + scan.angle_increment) or (
        count > 1 and not scan.angle_increment
    ):
        raise Unusable(f"its angles begin at {scan.angle_min:g}, by {scan.angle_increment:g}")
    if abs(uprightness(last)) < _LEAST_UPRIGHT:
        raise Unusable("its plane is tilted by more than 45°")
    angles = scan.angle_min + scan.angle_increment * np.arange(count)  # angle_max may be one off
    beams = np.array([np.cos(angles), np.sin(angles), np.zeros(count)])
    lengths = np.where(np.isfinite(ranges), ranges, 0.0)
    is_hit = lengths > 0

    mount = compose_transforms(invert_transform(base), last)
    on_base = mount[:3, None] + lengths * rotate_vector(rotation_of(mount), beams)
    dropped = body_gaps(on_base[:2].T) < _BODY_PADDING

    directions = rotate_vector(rotation_of(last), beams)
    height = last[2] - min(base[2], 0.0)  # odometry's z may drift, and a drone's is no floor
    if height > 2 * _FLOOR:
        dropped |= height + lengths * directions[2] < _FLOOR

    motion = pose_of_transform(last) - pose_of_transform(first)
    to_go = np.linspace(1.0, 0.0, count)  # the share of the sweep that follows each beam
    directions = rotate_about_z(directions[:2], -to_go * wrap_angle(motion[3]))
    x, y = np.where(is_hit, lengths * directions - to_go * motion[:2, None], directions)
    ranges[is_hit] = np.where(dropped, math.nan, np.hypot(x, y))[is_hit]
    return LevelScan(np.array([*last[:2], 0.0]), np.arctan2(y, x), ranges)
