"""Refines a localiser's correction by laying each scan on the map's walls.

A particle filter is often 0.1 to 0.3 m off. The walls that a scan shows then stand beside the
map's, and together they close a door that has room. So the localiser says where the robot is, and
this says exactly where, by robust Gauss-Newton on the map's signed distance d:

    minimise over the pose T:   Σ ρ(d(T p)) + |T − T_localiser|² / σ²,   ρ(d) = d² / (d² + c²)

The p are the scan's hits, and ρ is Geman and McClure's kernel, which ignores what the map does not
show. Its scale c shrinks from step to step (graduated non-convexity). The second term decides what
the walls leave open, as along a corridor.
"""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.robot_io.frames import compose_poses, origin_of_frame, rotate_about_z, wrap_angle
from stl_pi2.scenario.maps.occupancy import OccupancyMap

_DOUBT = np.array([0.3, 0.3, 0.1])  # σ, in m, m and rad
_TRUST = 3 * _DOUBT  # further than this from the localiser, a match is not believed
_SCALES = (0.4, 0.3, 0.2, 0.1, 0.1, 0.05, 0.05)  # c, in m; a known pose needs only the last three
_LEAST_SHARE = 0.5  # of the hits, that must lie on walls
_DEEPEST = 0.8  # m beyond a wall's face, to which a hit may still be of it
_FEWEST_HITS = 20
_MOST_HITS = 150
_PERIOD = 0.15  # s between matches at least
_SMOOTHING = 0.3  # s: the time constant with which the correction follows them
_PLANAR = [0, 1, 3]  # of a pose


class ScanMatcher:
    """`correction` stands in for the localiser's, once a scan has come.

    While scans do not fit the map, it returns to the localiser's.
    """

    def __init__(self, floor: OccupancyMap) -> None:
        self._floor = floor
        floor.clearance(np.zeros((1, 2)))  # its distances are computed now, and not in a cycle
        self._stencil = floor.resolution / 2 * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
        self._backs = np.arange(0.0, _DEEPEST, floor.resolution)
        self.correction: Array | None = None
        self.largest_shift = 0.0  # m, from the localiser's pose
        self._time = -math.inf

    def is_due(self, time: float) -> bool:
        return not 0 <= time - self._time < _PERIOD

    def add(self, time: float, odometry: Array, localiser: Array, hits: Array) -> None:
        """Take hits (2, count) in the level frame of the base, whose pose is `odometry`.

        `localiser` is the localiser's own correction.
        """
        hits = hits[:, :: hits.shape[1] // _MOST_HITS + 1]
        pose = compose_poses(localiser, odometry)
        prior = pose[_PLANAR]
        last = prior
        if self.correction is not None:
            last = compose_poses(self.correction, odometry)[_PLANAR]
            last[2] = prior[2] + wrap_angle(last[2] - prior[2])
        matches = [
            self._match(hits, last, prior, _SCALES[-3:]),
            self._match(hits, prior, prior, _SCALES),
        ]
        best = min(matches, key=lambda match: match[0])[1]
        share = min(abs(time - self._time) / _SMOOTHING, 1.0)
        if (np.abs(last - prior) > _TRUST).any():  # the localiser was told another place
            share = 1.0
        pose[_PLANAR] = last + share * (best - last)
        self.correction = origin_of_frame(odometry, pose)
        self.largest_shift = max(self.largest_shift, math.dist(pose[:2], prior[:2]))
        self._time = time

    def _match(
        self, hits: Array, start: Array, prior: Array, scales: tuple[float, ...]
    ) -> tuple[float, Array]:
        """Return a cost and the x, y and yaw; or inf and the prior if no match is believed."""
        if hits.shape[1] < _FEWEST_HITS:
            return math.inf, prior
        pose = start
        for scale in scales:
            distances, jacobian = self._linearise(hits, pose)
            weights = scale**2 / (distances**2 + scale**2) ** 2
            hessian = (jacobian * weights) @ jacobian.T + np.diag(_DOUBT**-2)
            gradient = jacobian @ (weights * distances) + (pose - prior) / _DOUBT**2
            pose = pose - np.linalg.solve(hessian, gradient)
        distances = self._linearise(hits, pose)[0]
        is_on_a_wall = np.abs(distances) < 2 * scales[-1]
        if is_on_a_wall.mean() < _LEAST_SHARE or (np.abs(pose - prior) > _TRUST).any():
            return math.inf, prior
        misfit = distances**2 / (distances**2 + scales[-1] ** 2)
        return float(misfit.sum() + (((pose - prior) / _DOUBT) ** 2).sum()), pose

    def _linearise(self, hits: Array, pose: Array) -> tuple[Array, Array]:
        """Return each hit's distance to a wall, and its Jacobian (3, count) by x, y and yaw.

        A hit that lies just beyond a thin wall is measured from where its beam entered that wall.
        """
        arms = rotate_about_z(hits, pose[2])
        places = pose[:2] + arms.T
        beams = arms.T / np.hypot(*arms)[:, None]
        is_in_a_wall = self._floor.clearance(places - self._backs[:, None, None] * beams) < 0
        entries = np.where(is_in_a_wall, self._backs[:, None] + self._floor.resolution / 2, 0.0)
        back = entries.max(axis=0)[:, None] * beams
        distances, east, north, west, south = self._floor.clearance(
            places - back + self._stencil[:, None]
        )
        normals = np.array([east - west, north - south]) / self._floor.resolution
        jacobian = np.array([*normals, arms[0] * normals[1] - arms[1] * normals[0]])
        return distances + (normals * back.T).sum(axis=0), jacobian
