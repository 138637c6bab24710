"""From an odometry message to the pose of the robot's base, as TF has it (REP 105).

    pose = (map → odom) ∘ drift ∘ odometry ∘ mount

A localiser computes map → odom against TF's odom → base. That may come from a filter, while the
odometry topic has raw wheel odometry which also calls its frame odom: `drift` leads from the one
to the other. And the odometry may be that of a sensor, its `child_frame_id`: `mount` leads from
there to the base. `drive` and the monitor's reader of bags both use this.
"""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.robot_io.frames import (
    StampedTransform,
    TransformTree,
    compose_transforms,
    invert_transform,
    origin_of_frame,
    rotate_vector,
)

_BASE_FRAMES = ("base_link", "base_footprint")  # REP 105 and REP 120


class BaseFrame:
    """Finds a robot's base in a tree, from the two frames that its odometry names."""

    def __init__(
        self, tree: TransformTree, map_frame: str, odom_frame: str, child_frame: str
    ) -> None:
        self._tree = tree
        self._map = map_frame.lstrip("/")
        self._odom = odom_frame.lstrip("/")
        self._child = child_frame.lstrip("/")

    @property
    def name(self) -> str:
        """A base_link or base_footprint of the same robot, or else the frame just below odom."""
        child = self._child
        is_placed = self._odom in self._tree.ancestors(child)
        is_base = child.endswith(_BASE_FRAMES)
        prefix = child[: child.rfind("/") + 1]
        for frame in (prefix + name for name in _BASE_FRAMES):
            stands_in = not is_placed and self._odom in self._tree.ancestors(frame)
            if stands_in or (not is_base and self._top(frame) == self._top(child)):
                return frame
        return self._top(child) if is_placed and not is_base else child

    def _top(self, frame: str) -> str:
        """Return the highest frame above this one that is still below odom."""
        above = self._tree.ancestors(frame)
        return above[above.index(self._odom, 1) - 1] if self._odom in above[1:] else above[-1]

    def mount(self) -> Array | None:
        """Return the transform from the odometry's child to the base, if they differ."""
        found = self._from(self._child)
        return None if found is None else found.transform

    def in_odom(self) -> StampedTransform | None:
        """Return TF's newest odom → base, unless there is none that moves."""
        found = self._from(self._odom)
        return found if found is not None and found.renewed < math.inf else None

    def _from(self, frame: str) -> StampedTransform | None:
        """Return frame → base, dated by its first link that is not static.

        A way through the map does not count: it would put a localiser's estimate in the place of
        odometry that is in another frame, such as a simulator's ground truth.
        """
        base = self.name
        path = self._tree.path(frame, base)
        edges = [self._tree.edges[child] for child in path]
        found = self._tree.lookup(frame, base) if path else None
        if found is None or self._map in (*path, *(edge.parent for edge in edges)):
            return None
        dated = next((edge for edge in edges if edge.renewed < math.inf), edges[0])
        return StampedTransform(frame, found[0], dated.stamp, dated.renewed)


def odometry_of_base(transform: Array, twist: Array, mount: Array | None) -> tuple[Array, Array]:
    """Return the base's transform and twist, from those of a frame that is fixed to it.

    `twist` has the linear (m/s) and the angular velocity (rad/s), three parts each. With `mount`
    = (r, R), the base has v' = Rᵀ (v + ω × r) and ω' = Rᵀ ω, of which the part about z is kept.
    """
    if mount is None:
        return transform, twist[[0, 1, 2, 5]]
    linear, angular = twist[:3], twist[3:]
    back = invert_transform(mount)[3:]
    linear = rotate_vector(back, linear + np.cross(angular, mount[:3], axisa=0, axisc=0))
    return compose_transforms(transform, mount), np.array(
        [*linear, rotate_vector(back, angular)[2]]
    )


def correction_of(times: Array, odometry: Array, when: Array | float, poses: Array) -> Array:
    """Return pose ∘ odometry⁻¹ for poses that another source gave for the times `when`.

    The odometry, (4, samples), is interpolated in its rising `times`, and held beyond them.
    """
    rows = [*odometry[:3], np.unwrap(odometry[3])]
    then = np.array([np.interp(when - times[0], times - times[0], row) for row in rows])
    return origin_of_frame(then, poses)
