"""From a costmap, sent as an OccupancyGrid, to occupied cells in the scenario's frame."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.robot_io.frames import (
    IDENTITY,
    compose_transforms,
    is_valid_transform,
    pose_of_transform,
    transform_of,
    uprightness,
)
from stl_pi2.robot_io.placement import Unusable

_LETHAL = 100  # 99 is inscribed and 1 to 98 inflation, which the robot's own size stands for
_LEAST_UPRIGHT = math.cos(0.3)


class LevelGrid(NamedTuple):
    """The arguments of `World.update_grid`."""

    origin: Array  # x, y and yaw
    resolution: float
    occupied: Array  # (rows, columns)


def level_grid(grid: Any, frame: Array) -> LevelGrid:
    """Place an OccupancyGrid, given the transform to its frame. Unknown cells (−1) are free."""
    info = grid.info
    cells = np.asarray(grid.data)
    if not cells.size or cells.size != info.width * info.height:
        raise Unusable(f"it has {cells.size} cells, for a size of {info.width} by {info.height}")
    if not 0 < info.resolution < math.inf:
        raise Unusable(f"its resolution is {info.resolution:g}")
    corner = transform_of(info.origin)
    if not corner[3:].any():  # some publishers leave the orientation unset
        corner[3:] = IDENTITY[3:]
    if not is_valid_transform(corner):
        raise Unusable("its origin is not a pose")
    corner = compose_transforms(frame, corner)
    if uprightness(corner) < _LEAST_UPRIGHT:
        raise Unusable("it does not lie level")
    occupied = cells.reshape(info.height, info.width) == _LETHAL
    return LevelGrid(pose_of_transform(corner)[[0, 1, 3]], info.resolution, occupied)
