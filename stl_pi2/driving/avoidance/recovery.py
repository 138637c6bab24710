"""Backs a robot out of a place where something that no sensor shows keeps stopping it."""

from __future__ import annotations

import collections
import math
from enum import Enum, auto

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


class Phase(Enum):
    ON_ITS_WAY = auto()
    PROBING = auto()  # tries whether it can move back at all; if not, it is held, not blocked
    RETRYING = auto()  # it can, but it may only have been held until just then
    BACKING_OUT = auto()  # it was stopped at that place again


class Recovery:
    """Once a robot has backed out, something is `felt` to be ahead of where it stood."""

    def __init__(self, model: MotionModel) -> None:
        self._model = model
        self._rows = list(model.robot.position_indices[:2])
        self._size = max(model.robot.circumscribed_radius, _LEAST_SIZE)
        self._trail: collections.deque[Array] = collections.deque(maxlen=_CRUMBS + 1)
        self._marks: list[tuple[float, Array]] = []  # each with the time at which it is forgotten
        self._phase = Phase.ON_ITS_WAY
        self._since = 0.0  # the phase began, or the robot last made headway
        self._anchor = np.full(2, np.inf)  # where that was
        self._ahead = np.zeros(2)  # where the thing would be
        self.way_back = np.zeros((0, 0))  # own states, (count, states), while it `is_backing`
        self.stuck_at: Array | None = None  # until it has got away from there
        self.felt = Cloud(np.zeros((0, 2)), self._size)

    @property
    def is_backing(self) -> bool:
        return self._phase in (Phase.PROBING, Phase.BACKING_OUT)

    def update(self, time: float, state: Array, towards: Array | None) -> None:
        """`towards` is a place further on the robot's way, if it should be moving."""
        own = state[self._model.states]
        if self._marks and time > self._marks[0][0]:
            self._remember(self._marks[1:])
        phase = (
            self._back(time, own[self._rows])
            if self.is_backing
            else self._go_on(time, own, towards)
        )
        if phase is not None:
            self._phase = phase
            self._since = time
            self._anchor = own[self._rows]

    def stand_by(self, time: float) -> None:
        self._phase = Phase.ON_ITS_WAY
        self._since = time

    def forget(self) -> None:
        self._remember([])

    def _go_on(self, time: float, own: Array, towards: Array | None) -> Phase | None:
        place = own[self._rows]
        spacing = _WAY_BACK * self._size / _CRUMBS
        if not self._trail or math.dist(place, self._trail[-1][self._rows]) > spacing:
            self._trail.append(own.copy())
        away = math.inf if self.stuck_at is None else math.dist(place, self.stuck_at)
        if away > self._size * (2 * _WAY_BACK if self._marks else 1):
            self.stuck_at = None
        if away > self._size and self._phase is Phase.RETRYING:
            return Phase.ON_ITS_WAY
        if towards is None or math.dist(place, self._anchor) > self._size:
            return self._phase
        if time - self._since <= (_TRIAL if self._phase is Phase.RETRYING else PATIENCE):
            return None
        self._ahead = place + 2 * self._size * (towards - place) / math.dist(towards, place)
        self.stuck_at = place
        self.way_back = np.array([own, *reversed(self._trail)])
        return Phase.BACKING_OUT if self._phase is Phase.RETRYING else Phase.PROBING

    def _back(self, time: float, place: Array) -> Phase | None:
        way = self.way_back[:, self._rows]
        gone, whole = math.dist(place, way[0]), math.dist(way[-1], way[0])
        if self._phase is Phase.PROBING:
            if gone >= min(whole, self._size) / 4:
                return Phase.RETRYING
            return Phase.ON_ITS_WAY if time - self._since >= _TRIAL else None
        if gone < 0.7 * whole and time - self._since < PATIENCE:
            return None
        self._remember([*self._marks, (time + _FORGOTTEN_AFTER, self._ahead)])
        self._trail.clear()
        return Phase.ON_ITS_WAY

    def _remember(self, marks: list[tuple[float, Array]]) -> None:
        self._marks = marks
        self.felt = Cloud(np.reshape([place for _, place in marks], (-1, 2)), self._size)
