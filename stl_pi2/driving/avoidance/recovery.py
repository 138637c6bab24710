"""Backs a robot out of a place where something that no sensor shows keeps stopping it."""

from __future__ import annotations

import collections
import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.motion_models import MotionModel
from stl_pi2.world.obstacles import Cloud

PATIENCE = 6.0  # s without headway: longer than someone takes to pass, or to step aside
_TRIAL = 2.0  # s in which a robot that can back out has begun to
_LEAST_SIZE = 0.2  # m: the radius that the unseen thing is taken to have, or else the robot's
_CRUMBS = 6  # on the way back, which is three of those radii long
_FORGOTTEN_AFTER = 120.0  # s


class Recovery:
    """If the robot gets out, something is `felt` ahead of where it stood. If it cannot move either
    way, it is held and not blocked, and tries its way again.
    """

    def __init__(self, model: MotionModel) -> None:
        self._model = model
        self._rows = list(model.robot.position_indices[:2])
        self._size = max(model.robot.circumscribed_radius, _LEAST_SIZE)
        self._trail: collections.deque[Array] = collections.deque(maxlen=_CRUMBS + 1)
        self._marks: list[tuple[float, Array]] = []
        self._since = 0.0  # the last time at which it made headway, or had none to make
        self._anchor = np.full(2, np.inf)  # where that was
        self._ahead = np.zeros(2)  # where the thing would be
        self.way_back: Array | None = None  # own states, (count, states), while it backs out
        self.stuck_at: Array | None = None  # until it makes headway again
        self.felt = Cloud(np.zeros((0, 2)), self._size)

    def update(self, time: float, state: Array, towards: Array | None) -> None:
        """`towards` is a place further on the robot's way, if it should be moving."""
        own = state[self._model.states]
        place = own[self._rows]
        if self._marks and time > self._marks[0][0]:
            self._remember(self._marks[1:])
        if self.way_back is not None:
            self._back_out(time, place)
            return
        spacing = 3 * self._size / _CRUMBS
        if not self._trail or math.dist(place, self._trail[-1][self._rows]) > spacing:
            self._trail.append(own.copy())
        if towards is None or math.dist(place, self._anchor) > self._size:
            self._since, self._anchor = time, place
            if self.stuck_at is not None and math.dist(place, self.stuck_at) > 6 * self._size:
                self.stuck_at = None
        elif time - self._since > PATIENCE:
            direction = (towards - place) / max(math.dist(towards, place), 1e-9)
            self._ahead = place + 2 * self._size * direction
            self.stuck_at = place
            self._since, self._anchor = time, place
            self.way_back = np.array([own, *reversed(self._trail)])

    def forget(self) -> None:
        self._remember([])

    def _back_out(self, time: float, place: Array) -> None:
        assert self.way_back is not None
        way = self.way_back[:, self._rows]
        gone, whole = math.dist(place, way[0]), math.dist(way[-1], way[0])
        is_free = gone >= min(whole, self._size) / 4
        if gone >= 0.7 * whole or time - self._since > (PATIENCE if is_free else _TRIAL):
            if is_free:
                self._remember([*self._marks, (time + _FORGOTTEN_AFTER, self._ahead)])
                self._trail.clear()
            self.way_back = None
            self._since, self._anchor = time, place

    def _remember(self, marks: list[tuple[float, Array]]) -> None:
        self._marks = marks
        self.felt = Cloud(np.reshape([place for _, place in marks], (-1, 2)), self._size)
