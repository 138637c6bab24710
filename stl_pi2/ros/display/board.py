"""Where captions and charts go in a scene with heights: on a plane that faces the camera."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.ros.display.shapes import Shape

PITCH = 0.6  # rad above the floor, of a camera that looks along y
_FIELD_OF_VIEW = math.pi / 4  # rad, vertical: RViz's
_ASPECT = 1.3  # of the view in the window of stl_pi2.rviz, at the least
_GROWTH = 1.05  # of the board, in each try to hold the scene
_RIGHT_AND_UP = np.array([[1, 0, 0], [0, math.sin(PITCH), math.cos(PITCH)]])
_TO_CAMERA = np.cross(*_RIGHT_AND_UP)


@dataclass(frozen=True, eq=False)
class Board:
    """A flat layout, turned about `pivot` to face the camera, and enlarged by `scale`.

    A plane parallel to the image is not distorted by perspective. `pivot` is a point in space
    above the middle of the scene's square, and `bounds` are two corners of the layout.
    """

    pivot: Array
    scale: float
    bounds: tuple[Array, Array]

    @classmethod
    def around(cls, points: Array, pivot: Array, side: float, bounds: tuple[Array, Array]) -> Board:
        """Return the smallest board on which the camera sees all `points` within the square."""
        board = cls(pivot, 1.0, bounds)
        while np.abs(board.projected(points) - pivot[:2]).max() > side / 2:
            board = cls(pivot, _GROWTH * board.scale, bounds)
        return board

    @property
    def focus(self) -> Array:
        return self._raised(np.mean(self.bounds, axis=0))

    @property
    def distance(self) -> float:
        """From the focus to a camera whose view the board fills."""
        height = ((self.bounds[1] - self.bounds[0]) / (_ASPECT, 1)).max()
        return float(self.scale * height / 2 / math.tan(_FIELD_OF_VIEW / 2))

    def projected(self, points: Array) -> Array:
        """Return where in the layout the camera sees points; inf for those behind it."""
        offsets = points - self.focus
        depths = 1 - (offsets @ _TO_CAMERA)[:, None] / self.distance
        with np.errstate(all="ignore"):
            seen = np.where(depths > 0, offsets @ _RIGHT_AND_UP.T / depths, np.inf)
        return np.mean(self.bounds, axis=0) + seen / self.scale

    def placed(self, shape: Shape) -> Shape:
        size = shape.size if shape.kind == "triangles" else self.scale * shape.size
        return dataclasses.replace(shape, points=self._raised(shape.points), size=size)

    def _raised(self, points: Array) -> Array:
        return self.pivot + self.scale * (points - self.pivot[:2]) @ _RIGHT_AND_UP
