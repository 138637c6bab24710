"""Backs a robot out of a place where something that no sensor shows keeps stopping it."""

from __future__ import annotations

import collections
import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.motion_models import MotionModel
from stl_pi2.world.obstacles import Cloud

PATIENCE = 6.0  # s without headway: longer than someone takes to pass, or to step aside
_TRIAL = 1.5  # s in which a robot that can back out has begun to
_LEAST_SIZE = 0.2  # m: the radius that the unseen thing is taken to have, or else the robot's
_WAY_BACK = 3.0  # of those radii
_CRUMBS = 6  # poses that mark it
_FORGOTTEN_AFTER = 120.0  # s


class Recovery:
    """A robot that has made no headway for long first tries whether it can move back at all.

    If it can, it tries its way again at once, since it may only have been held until just then.
    Stopped a second time at that place, it backs out, and something is `felt` to be there.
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
        self._can_move_back = False  # from `stuck_at`
        self.way_back: Array | None = None  # own states, (count, states), while it backs out
        self.stuck_at: Array | None = None  # until it has got away from there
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
        spacing = _WAY_BACK * self._size / _CRUMBS
        if not self._trail or math.dist(place, self._trail[-1][self._rows]) > spacing:
            self._trail.append(own.copy())
        if self.stuck_at is not None and math.dist(place, self.stuck_at) > self._size:
            self._can_move_back = False
            if math.dist(place, self.stuck_at) > 2 * _WAY_BACK * self._size or not self._marks:
                self.stuck_at = None
        if towards is None or math.dist(place, self._anchor) > self._size:
            self._since, self._anchor = time, place
        elif time - self._since > (_TRIAL if self._can_move_back else PATIENCE):
            direction = (towards - place) / math.dist(towards, place)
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
        has_moved = gone >= min(whole, self._size) / 4
        if not self._can_move_back:
            if not has_moved and time - self._since < _TRIAL:
                return
            self._can_move_back = has_moved
        elif gone < 0.7 * whole and time - self._since < PATIENCE:
            return
        else:
            self._remember([*self._marks, (time + _FORGOTTEN_AFTER, self._ahead)])
            self._trail.clear()
            self._can_move_back = False
        self.way_back = None
        self._since, self._anchor = time, place

    def _remember(self, marks: list[tuple[float, Array]]) -> None:
        self._marks = marks
        self.felt = Cloud(np.reshape([place for _, place in marks], (-1, 2)), self._size)
