"""Poses, transforms and the tree of frames.

A pose is (x, y, z, yaw), and a twist is (forward, sideways, up, turn rate) in the pose's own
level frame. A transform is (x, y, z, qx, qy, qz, qw). These run along the first axis, and the
functions broadcast over any others.
"""

from __future__ import annotations

import collections
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from stl_pi2.arrays import Array

NULL_QUATERNION = 0.1  # any longer one is taken for a rotation that was not normalised
IDENTITY = np.array([0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0])
_REMEMBERED = 100  # transforms of each link
_MOST_NAMED = 12  # links in a message


def wrap_angle(angle: Any) -> Any:
    """Return the same angle in [−π, π)."""
    return (angle + math.pi) % math.tau - math.pi


def rotate_about_z(vector: Array, angle: Any) -> Array:
    """Turn the first two parts of a pose or a twist about the vertical."""
    x, y, *rest = vector
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([cos * x - sin * y, sin * x + cos * y, *rest])


def compose_poses(pose: Array, offset: Array) -> Array:
    """Return the pose reached by an offset in the pose's own frame."""
    return (pose.T + rotate_about_z(offset, pose[3]).T).T


def relative_pose(pose: Array, origin: Array) -> Array:
    """Return the offset that leads from `origin` to `pose`."""
    return rotate_about_z((pose.T - origin.T).T, -origin[3])


def displacement(start: Array, end: Array) -> Array:
    """Return ∫ twist dt between two poses that are near each other, by the midpoint rule."""
    turn = wrap_angle(end[3] - start[3])
    return rotate_about_z(np.array([*(end[:3] - start[:3]), turn]), -start[3] - turn / 2)


def origin_of_frame(offset: Array, pose: Array) -> Array:
    """Return the pose from which `offset` leads to `pose`: a localiser's correction."""
    return compose_poses(pose, relative_pose(0 * offset, offset))


def rotate_vector(rotation: Array, vector: Array) -> Array:
    """Return v + w·t + q × t, with t = 2 q × v, for the unit quaternion (q, w)."""
    qx, qy, qz, qw = rotation
    x, y, z = vector
    tx, ty, tz = 2 * (qy * z - qz * y), 2 * (qz * x - qx * z), 2 * (qx * y - qy * x)
    return np.array(
        [
            x + qw * tx + qy * tz - qz * ty,
            y + qw * ty + qz * tx - qx * tz,
            z + qw * tz + qx * ty - qy * tx,
        ]
    )


def transform_of(message: Any) -> Array:
    """Read a Transform, a Pose or a PoseWithCovariance."""
    if hasattr(message, "translation"):
        at, q = message.translation, message.rotation
    else:
        pose = getattr(message, "pose", message)
        at, q = pose.position, pose.orientation
    return np.array([at.x, at.y, at.z, q.x, q.y, q.z, q.w])


def rotation_of(transform: Array) -> Array:
    """Return a transform's unit quaternion."""
    return transform[3:] / np.sqrt((transform[3:] ** 2).sum(axis=0))


def is_valid_transform(transform: Array) -> Any:
    """Say whether it is all numbers, with a quaternion that is not null."""
    return np.isfinite(transform).all(axis=0) & (
        np.abs(transform[3:]).max(axis=0) > NULL_QUATERNION
    )


def compose_transforms(outer: Array, inner: Array) -> Array:
    """Return the transform a → c, from a → b and b → c."""
    ax, ay, az, aw = rotation = rotation_of(outer)
    bx, by, bz, bw = rotation_of(inner)
    return np.array(
        [
            *(outer[:3].T + rotate_vector(rotation, inner[:3]).T).T,
            aw * bx + ax * bw + ay * bz - az * by,
            aw * by - ax * bz + ay * bw + az * bx,
            aw * bz + ax * by - ay * bx + az * bw,
            aw * bw - ax * bx - ay * by - az * bz,
        ]
    )


def invert_transform(transform: Array) -> Array:
    """Return the transform b → a, from a → b."""
    qx, qy, qz, qw = rotation_of(transform)
    back = np.array([-qx, -qy, -qz, qw])
    return np.concatenate([-rotate_vector(back, transform[:3]), back])


def pose_of_transform(transform: Array) -> Array:
    """Return a transform's position and yaw."""
    x, y, z, qx, qy, qz, qw = transform
    yaw = np.arctan2(2 * (qw * qz + qx * qy), qw * qw + qx * qx - qy * qy - qz * qz)
    return np.array([x, y, z, yaw])


def transform_of_pose(pose: Array) -> Array:
    """Return the level transform with one pose's position and yaw."""
    return np.array([*pose[:3], 0.0, 0.0, math.sin(pose[3] / 2), math.cos(pose[3] / 2)])


def tilt_of(transform: Array) -> Array:
    """Return the roll and pitch alone: transform = transform_of_pose(its pose) ∘ tilt."""
    level = transform_of_pose(pose_of_transform(transform))
    return compose_transforms(invert_transform(level), transform)


def uprightness(transform: Array) -> float:
    """Return the cosine of the angle between a frame's z axis and the vertical."""
    qx, qy, _, _ = rotation_of(transform)
    return float(1 - 2 * (qx * qx + qy * qy))


def level_twist(transform: Array, twist: Array) -> Array:
    """Take the roll and the pitch out of a twist in the frame of a tilted body."""
    if not transform[3:5].any():
        return twist
    in_world = rotate_vector(rotation_of(transform), twist[:3])
    return rotate_about_z(np.array([*in_world, twist[3]]), -pose_of_transform(transform)[3])


@dataclass(frozen=True)
class StampedTransform:
    """`renewed` is when a newer stamp last came, in seconds: inf for a static transform."""

    parent: str
    transform: Array
    stamp: float
    renewed: float


class TransformTree:
    """The newest transform to each frame from its parent, and the last few before it.

    A correction is used as it comes, whatever its stamp: AMCL dates it ahead.
    """

    def __init__(self) -> None:
        self.edges: dict[str, StampedTransform] = {}
        self.changes = 0
        self._past: dict[str, collections.deque[StampedTransform]] = collections.defaultdict(
            lambda: collections.deque(maxlen=_REMEMBERED)
        )

    def add(self, parent: str, child: str, transform: Array, stamp: float, now: float) -> None:
        """Take a transform that came at `now`, which is inf for a static one."""
        child = child.lstrip("/")
        last = self.edges.get(child)
        if last is not None and stamp and stamp == last.stamp:
            now = last.renewed  # a localiser without scans may repeat itself
        if is_valid_transform(transform):
            self.edges[child] = StampedTransform(parent.lstrip("/"), transform, stamp, now)
            self.changes += 1
            if last is not None and (last.parent != parent.lstrip("/") or stamp <= last.stamp):
                self._past[child].clear()
            self._past[child].append(self.edges[child])

    def lookup(
        self, parent: str, child: str, stamp: float = math.inf
    ) -> tuple[Array, float] | None:
        """Return parent → child and when its oldest link was renewed; None if not connected."""
        if (route := self._route(parent, child)) is None:
            return None
        up, down = route
        steps = [invert_transform(self._link_at(frame, stamp)) for frame in up]
        steps += [self._link_at(frame, stamp) for frame in down]
        renewed = min((self.edges[frame].renewed for frame in up + down), default=math.inf)
        return functools.reduce(compose_transforms, steps or [IDENTITY]), renewed

    def _link_at(self, child: str, stamp: float) -> Array:
        """Interpolate linearly between the stamps that came, and hold beyond them."""
        later = self.edges[child]
        if stamp >= later.stamp or later.renewed == math.inf:
            return later.transform
        for earlier in reversed(self._past[child]):
            if earlier.stamp <= stamp:
                start, end = earlier.transform, later.transform.copy()
                end[3:] *= math.copysign(1.0, start[3:] @ end[3:])  # q and −q are one rotation
                share = (stamp - earlier.stamp) / (later.stamp - earlier.stamp)
                return start + share * (end - start)
            later = earlier
        return later.transform

    def heard(self) -> str:
        """Return words that list the links that have come."""
        links = [f"{edge.parent} to {child}" for child, edge in self.edges.items()]
        return f"heard so far: {', '.join(links[:_MOST_NAMED]) or 'none'}"

    def path(self, parent: str, child: str) -> list[str]:
        """Return the keys of the edges from one frame to another; none if not connected."""
        up, down = self._route(parent, child) or ([], [])
        return up + down

    def _route(self, parent: str, child: str) -> tuple[list[str], list[str]] | None:
        """Return the edges up to the frames' common ancestor, and those down from it."""
        up, down = self.ancestors(parent), self.ancestors(child)
        common = next((frame for frame in up if frame in down), None)
        if common is None:
            return None
        return up[: up.index(common)], down[: down.index(common)][::-1]

    def ancestors(self, frame: str) -> list[str]:
        """Return a frame and all above it. A loop ends the list."""
        frames = [frame.lstrip("/")]
        while (edge := self.edges.get(frames[-1])) and edge.parent not in frames:
            frames.append(edge.parent)
        return frames
