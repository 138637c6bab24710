"""From an OccupancyGrid, a costmap or a map, to cells in the scenario's frame."""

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
from stl_pi2.scenario.maps.occupancy import FREE, OCCUPIED, OccupancyMap

_LETHAL = 100  # 99 is inscribed and 1 to 98 inflation, which the robot's own size stands for
_LIKELY = 65  # per cent from which a map's cell is a wall, as in map_server
_LEAST_UPRIGHT = math.cos(0.3)


class LevelGrid(NamedTuple):
    """The arguments of `World.update_grid`."""

    origin: Array  # x, y and yaw
    resolution: float
    occupied: Array  # (rows, columns)


def level_grid(grid: Any, frame: Array) -> LevelGrid:
    """Place an OccupancyGrid, given the transform to its frame. Unknown cells (−1) are free."""
    origin, resolution, cells = _placed(grid, frame)
    return LevelGrid(origin, resolution, cells == _LETHAL)


def walls_of(grid: Any) -> OccupancyMap:
    """Return an OccupancyGrid in the map's frame as a map. Unknown cells are walls."""
    (x, y, yaw), resolution, cells = _placed(grid, IDENTITY)
    is_free = (cells >= 0) & (cells < _LIKELY)
    if not is_free.any():
        raise Unusable("it has no free cell")
    return OccupancyMap(np.where(is_free, FREE, OCCUPIED).astype(np.int8), resolution, (x, y, yaw))


def _placed(grid: Any, frame: Array) -> tuple[Array, float, Array]:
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
    return pose_of_transform(corner)[[0, 1, 3]], info.resolution, cells.reshape(info.height, -1)
