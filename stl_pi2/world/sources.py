"""What a task's readings call while it is driven."""

from __future__ import annotations

import itertools

from stl_pi2.arrays import Array
from stl_pi2.logic.readings import FAR, Source
from stl_pi2.logic.terms import Term, constant
from stl_pi2.scenario.surroundings import robustness_of
from stl_pi2.world.obstacles import Obstacles
from stl_pi2.world.signals import Signal
from stl_pi2.world.tracks import Tracks

_serial_numbers = itertools.count()


class LiveSource(Source):
    def __init__(self, label: str) -> None:
        self.name = f"live:{label}:{next(_serial_numbers)}"
        self.label = label


class SensedGap(LiveSource):
    """Where robots are steered round obstacles, plans leave them out unless one is in the way."""

    def __init__(self, label: str, obstacles: Obstacles, is_foreseen: bool) -> None:
        super().__init__(label)
        self.is_foreseen = is_foreseen
        self._obstacles = obstacles

    def __call__(self, *arguments: Array) -> Array:
        return self._obstacles.cloud.gap(*arguments[:2])

    def closed(self, *arguments: Term) -> Term:
        if self.is_foreseen or self._obstacles.are_planned_round:
            return self._obstacles.cloud.gap_term(*arguments[:2])
        return constant(FAR)


class TrackedGap(LiveSource):
    """People are predicted for seconds only, so they are the control loop's business alone."""

    is_foreseen = False

    def __init__(self, label: str, tracks: Tracks) -> None:
        super().__init__(label)
        self._tracks = tracks

    def __call__(self, *arguments: Array) -> Array:
        return self._tracks.gap(*arguments)

    def closed(self, *arguments: Term) -> Term:
        return constant(FAR)


class SignalValue(LiveSource):
    """A plan takes a signal to keep its latest value."""

    def __init__(self, label: str, signal: Signal) -> None:
        super().__init__(label)
        self._signal = signal

    def __call__(self, *arguments: Array) -> Array:
        return self._signal.at(arguments[0])

    def closed(self, *arguments: Term) -> Term:
        return constant(robustness_of(self._signal.value))
