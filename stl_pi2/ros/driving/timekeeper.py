"""The controller's time, in seconds: the wall's, a simulator's, or the odometry's in lockstep."""

from __future__ import annotations

import time
from typing import Any

from rosgraph_msgs.msg import Clock

from stl_pi2.robot_io.clocks import SimulatedClock
from stl_pi2.ros import messages
from stl_pi2.ros.endpoint import Endpoint, take_waiting


class Timekeeper:
    """In `lockstep` the simulator waits for each command, so lateness is no danger."""

    def __init__(self, endpoint: Endpoint, use_sim_time: bool, lockstep: bool) -> None:
        self._endpoint, self.lockstep = endpoint, lockstep
        self._simulated = SimulatedClock()
        self._measured = 0.0  # the time of the newest odometry
        self._subscription: Any = None
        node = endpoint.node
        if not lockstep and (use_sim_time or node.get_parameter("use_sim_time").value):
            self._subscription = node.create_subscription(
                Clock, "/clock", self._on_clock, messages.LATEST
            )

    def _on_clock(self, message: Clock) -> None:
        tick = messages.seconds(message.clock)
        if tick < self._simulated.time:
            self._measured = 0.0
        self._simulated.tick(tick)

    def running(self) -> bool:
        return self._subscription is None or self._simulated.ticks > 1

    def connect(self) -> None:
        hint = "; without a simulator, turn ros.use_sim_time off"
        self._endpoint.wait_for("/clock", self.running, hint)

    def now(self) -> float:
        """Odometry fills in between the ticks of a slow /clock."""
        if self.lockstep or self._subscription is not None:
            return max(self._simulated.time, self._measured)
        return time.time()

    def arrival(self) -> tuple[float, float]:
        """Return the earliest that it can be now, and by how much it can be later."""
        if self._subscription is None:
            return self.now(), 0.0
        take_waiting(self._subscription)
        return self._simulated.time, self._simulated.step

    def measured_at(self, moment: float) -> None:
        self._measured = max(self._measured, moment)
