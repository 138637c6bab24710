"""What a task's readings call while it is driven."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

from stl_pi2.arrays import Array
from stl_pi2.logic.readings import FAR, Source
from stl_pi2.logic.terms import Term, constant
from stl_pi2.scenario.surroundings import robustness_of
from stl_pi2.world.signals import Signal

if TYPE_CHECKING:
    from stl_pi2.world.world import World

_serial_numbers = itertools.count()


class LiveSource(Source):
    def __init__(self, label: str) -> None:
        self.name = f"live:{label}:{next(_serial_numbers)}"
        self.label = label


class SensedGap(LiveSource):
    def __init__(self, label: str, world: World) -> None:
        super().__init__(label)
        self.is_foreseen = not world.is_steered_round
        self._world = world

    def __call__(self, *arguments: Array) -> Array:
        return self._world.sensed[self.label].cloud.gap(*arguments[:2])

    def closed(self, *arguments: Term) -> Term:
        if self.is_foreseen or self._world.shows_the_planner:
            return self._world.sensed[self.label].cloud.gap_term(*arguments[:2])
        return constant(FAR)


class TrackedGap(LiveSource):
    """People are predicted for seconds only, so a plan can go round only those who stand."""

    is_foreseen = False

    def __init__(self, label: str, world: World) -> None:
        super().__init__(label)
        self._world = world

    def __call__(self, *arguments: Array) -> Array:
        return self._world.tracked[self.label].gap(*arguments)

    def closed(self, *arguments: Term) -> Term:
        if self._world.shows_the_planner:
            return self._world.tracked[self.label].standing.gap_term(*arguments[:2])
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
