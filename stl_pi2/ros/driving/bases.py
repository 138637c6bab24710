"""Between a robot model's states and inputs, and a mobile base's odometry and twist.

A pose is (x, y, yaw). A twist is (forward, sideways, turn rate) in the base's own frame.
"""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.scenario.robots import DoubleIntegrator, Integrator, Robot, Unicycle
from stl_pi2.scenario.wiring import RobotWiring

_WINDUP = 0.5  # s of full acceleration that a velocity command may run ahead of the robot


def rotated(vector: Array, angle: float) -> Array:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([cos * vector[0] - sin * vector[1], sin * vector[0] + cos * vector[1]])


def wrapped(angle: float) -> float:
    return (angle + math.pi) % math.tau - math.pi


def composed(pose: Array, offset: Array) -> Array:
    """Return the pose reached by an offset in the pose's own frame."""
    (x, y, yaw), (east, north) = pose.tolist(), rotated(offset, pose[2]).tolist()
    return np.array([x + east, y + north, yaw + offset[2]])


class Base:
    """An integrator: a holonomic base, or a point ahead of a differential-drive one."""

    def __init__(self, robot: Robot, wiring: RobotWiring) -> None:
        self.robot, self.wiring = robot, wiring
        point = np.array([*robot.start[:2], wiring.heading])
        self.start_pose = composed(point, np.array([-wiring.look_ahead, 0, 0]))

    def begin(self) -> None:
        """Forget the last episode."""

    def state(self, pose: Array, twist: Array) -> Array:
        return composed(pose, np.array([self.wiring.look_ahead, 0, 0]))[:2]

    def twist(self, inputs: Array, pose: Array, measured: Array, elapsed: float) -> Array:
        """Return the command for inputs that act from now, `elapsed` s after the last ones."""
        forward, sideways = rotated(inputs, -pose[2])
        if not self.wiring.look_ahead:
            return np.array([forward, sideways, 0.0])
        turn = sideways / self.wiring.look_ahead
        return np.array([forward, 0.0, turn]) / max(1, abs(turn) / self.wiring.max_turn_rate)

    def backwards(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        """Return the states and inputs that retrace an episode."""
        return states[::-1], -inputs[::-1]

    # The simulator's side, where only a unicycle ever turns.

    def odometry(self, state: Array, inputs: Array) -> tuple[Array, Array]:
        heading = self.wiring.heading
        return np.append(state[:2], heading), np.append(rotated(inputs, -heading), 0.0)

    def inputs(self, twist: Array, state: Array, seconds: float) -> Array:
        """Return the inputs that carry out a twist over the next `seconds`."""
        return rotated(twist, self.wiring.heading)


class UnicycleBase(Base):
    def state(self, pose: Array, twist: Array) -> Array:
        return pose

    def twist(self, inputs: Array, pose: Array, measured: Array, elapsed: float) -> Array:
        return np.array([inputs[0], 0.0, inputs[1]])

    def odometry(self, state: Array, inputs: Array) -> tuple[Array, Array]:
        return state, np.array([inputs[0], 0.0, inputs[1]])

    def inputs(self, twist: Array, state: Array, seconds: float) -> Array:
        return twist[[0, 2]]


class DoubleIntegratorBase(Base):
    """cmd_vel carries no acceleration, so the inputs are summed to a velocity."""

    _velocity: Array | None = None

    def begin(self) -> None:
        self._velocity = None

    def state(self, pose: Array, twist: Array) -> Array:
        return np.append(pose[:2], rotated(twist, pose[2]))

    def twist(self, inputs: Array, pose: Array, measured: Array, elapsed: float) -> Array:
        actual = rotated(measured, pose[2])
        lead = self.robot.input_limits[0] * max(_WINDUP, elapsed)
        wanted = (actual if self._velocity is None else self._velocity) + inputs * elapsed
        self._velocity = np.clip(wanted, actual - lead, actual + lead)
        return np.append(rotated(self._velocity, -pose[2]), 0.0)

    def backwards(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        return states[::-1] * [1, 1, -1, -1], inputs[::-1]

    def odometry(self, state: Array, inputs: Array) -> tuple[Array, Array]:
        return super().odometry(state, state[2:])

    def inputs(self, twist: Array, state: Array, seconds: float) -> Array:
        return (super().inputs(twist, state, seconds) - state[2:]) / seconds


_BASES = {Integrator: Base, Unicycle: UnicycleBase, DoubleIntegrator: DoubleIntegratorBase}


def base_for(robot: Robot, wiring: RobotWiring) -> Base:
    return _BASES[type(robot)](robot, wiring)
