"""A robot of the user's own model, whose state and inputs travel as arrays."""

from __future__ import annotations

import collections
import math

import numpy as np
from std_msgs.msg import Float64MultiArray

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError
from stl_pi2.robot_io.mobile_base import dynamics_of
from stl_pi2.ros import messages
from stl_pi2.ros.driving.link import LARGEST, Common, Link
from stl_pi2.scenario.robots import Robot
from stl_pi2.scenario.wiring import RobotWiring


class ArrayLink(Link):
    """The states may be followed by the time at which they were measured."""

    what = "state"

    def __init__(self, common: Common, robot: Robot, own: RobotWiring) -> None:
        super().__init__(common, robot, own)
        self._state, self._rates = np.array(self.robot.start), dynamics_of(self.robot)
        self._stop = np.array(self.wiring.stop_inputs)
        self._commands = collections.deque([(-math.inf, self._stop)])
        self.subscription = self._endpoint.node.create_subscription(
            Float64MultiArray, self.source, self._on_state, messages.LATEST
        )

    def _on_state(self, message: Float64MultiArray) -> None:
        values, keys = np.array(message.data), self.robot.state_keys
        if len(values) - len(keys) not in (0, 1):
            self._note_flaw(
                f"has {len(values)} numbers, not [{', '.join(keys)}] and perhaps a time"
            )
        elif not (np.abs(values) < LARGEST).all():
            self._note_flaw("is not finite (NaN)")
        elif self._accept(float(values[len(keys) :].sum())):
            self._state = values[: len(keys)]

    def connect(self) -> None:
        if self._publisher is None:
            kinds = self._subscribed_as()
            if "Float64MultiArray" not in kinds:
                raise InputError(
                    f"{self.target} is subscribed to as {' and '.join(sorted(kinds))}, not as "
                    f"Float64MultiArray; for a Twist, give ros.models.{self.robot.kind}.twist"
                )
            self._advertise(Float64MultiArray)

    def measured(self) -> Array:
        return self._state

    def state_at(self, now: float) -> Array:
        """Step the model under the inputs that were sent since the measurement."""
        commands, state = self._commands, self._state
        while len(commands) > 1 and commands[1][0] <= self.time:
            commands.popleft()
        ends = [sent for sent, _ in commands][1:] + [now]
        for (sent, inputs), end in zip(commands, ends, strict=True):
            start = max(sent, self.time)
            if end > start:
                state = state + (end - start) * self._rates(state, inputs, time=start - self._began)
        return state

    def command_for(self, inputs: Array, now: float, seconds: float) -> Array:
        return inputs

    def send(self, command: Array | None, now: float) -> None:
        if self._publisher is not None:
            inputs = self._stop if command is None else command
            self._publisher.publish(Float64MultiArray(data=messages.doubles(inputs)))
            self._commands.append((now, inputs))
