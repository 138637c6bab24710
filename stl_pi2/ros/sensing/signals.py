"""A signal that follows a field of a topic, named as in the monitor's formulas."""

from __future__ import annotations

from typing import Any

from stl_pi2.errors import InputError
from stl_pi2.logic.readings import FAR
from stl_pi2.monitor.fields import FieldError, FieldReader
from stl_pi2.monitor.topic_names import TopicNames, installed_members, layout_of
from stl_pi2.robot_io.placement import Unusable
from stl_pi2.ros.driving.link import Common
from stl_pi2.ros.sensing.feed import NEXT, Feed
from stl_pi2.world import World

_CHARGE = ("sensor_msgs/msg/BatteryState", "percentage")
_OVERFULL = 1.5  # a full battery may read a little over 1, but not this much


class SignalFeed(Feed):
    """Each message counts from the next command on: the task's past is already judged.

    Silence is no fault.
    """

    depth = 100

    def __init__(self, common: Common, name: str, world: World) -> None:
        self._wiring = common.wiring.signals[name]
        super().__init__(common, self._wiring.topic, f"ros.signals.{name}")
        self.name = name
        self._world = world
        self._flaw = ""  # of the newest message

    def fault(self, now: float) -> str:
        return self.refusal or self._flaw

    def _prepare(self, kind: str) -> None:
        super()._prepare(kind)
        names = TopicNames({self._wiring.topic: layout_of(kind, installed_members)})
        try:
            field = names.field(self._wiring.field)
        except InputError as error:
            raise Unusable(f"its type is {kind}, and {error}") from None
        assert field is not None
        self._read = FieldReader(field)
        self._is_charge = (kind, field.path) == _CHARGE
        self._full = 1.0

    def _receive(self, message: Any) -> None:
        try:
            reading = self._read(message)
        except FieldError as error:
            self._flaw = f"the signal '{self.name}' cannot be read from {self.topic}: {error}"
            return
        if reading is None:  # it is about other joints or frames
            return
        if self._is_charge and reading > _OVERFULL:  # it should be 0 to 1; some send 0 to 100
            self._full = 100.0
        value = min(max(reading / self._full, -FAR), FAR)
        self._flaw = ""
        self.updates.append((NEXT, lambda time: self._world.update_signal(self.name, time, value)))
