"""Between a robot model's states and inputs, and a mobile base's poses and twists (frames.py)."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import ZERO, constant, variable
from stl_pi2.scenario.robots import Robot
from stl_pi2.scenario.twists import POSE_NAMES, TWIST_NAMES, YAW
from stl_pi2.scenario.wiring import RobotWiring

_NEWTON_STEPS = 8  # a linear mapping takes one, and a car's about three
_DIFFERENCE = 1e-6  # for the Jacobian by forward differences
_TOLERANCE = 1e-10


def dynamics_of(robot: Robot) -> Function:
    """Return the model's rates as a function of its own states and inputs."""
    inputs = [variable(name) for name in robot.input_names]
    return Function(robot.rates(inputs), robot.state_names, robot.input_names)


class MobileBase:
    """A robot whose wiring has a twist mapping.

    `posed` marks the states that follow from the pose alone, and `measured` all that odometry
    gives. `carried` marks the others that the twist commands, such as a velocity when the input is
    an acceleration. `heading` is the index of the state that gives the yaw, if there is one.
    """

    def __init__(self, robot: Robot, wiring: RobotWiring) -> None:
        if wiring.mapping is None:
            raise ValueError(f"{robot.name} takes no twist")
        self.robot = robot
        self.wiring = wiring
        commands = wiring.mapping.twist
        odometry = wiring.mapping.odometry
        self.measured = np.array([term is not None for term in odometry])
        terms = [term or constant(math.nan) for term in odometry]
        self.posed = self.measured & [term.variables.isdisjoint(TWIST_NAMES) for term in terms]
        read = {name for term in commands for name in term.variables}
        self.carried = ~self.posed & [name in read for name in robot.state_names]
        self.heading = next((i for i, t in enumerate(terms) if t.variables == {YAW.name}), None)
        self.differential = commands[1] is ZERO and commands[3] is not ZERO  # no sideways motion
        self.rates = dynamics_of(robot)
        self._state = Function(terms, POSE_NAMES, TWIST_NAMES)
        self._twist = Function(commands, robot.state_names, robot.input_names, [YAW.name])
        self.start_pose = self.pose(np.array(robot.start), wiring.heading)

    def state(self, pose: Array, twist: Array) -> Array:
        """Return the state, with NaN where it is not measured. Later axes are messages."""
        return self._state(pose, twist)

    def twist(self, state: Array, inputs: Array, yaw: float) -> Array:
        return self._twist(state, inputs, np.array([yaw]))

    # The other way round, for the start and for simulated robots.

    def pose(self, state: Array, yaw: float) -> Array:
        """Return the pose that gives a state. `yaw` counts if the state has no heading."""
        guess = np.array([0.0, 0.0, 0.0, yaw if self.heading is None else state[self.heading]])
        guess[: len(self.robot.position_indices)] = state[list(self.robot.position_indices)]
        free = 3 if self.heading is None else 4

        def residual(parts: Array) -> Array:
            poses = np.tile(guess[:, None], parts.shape[1])
            poses[:free] = parts
            return (self._state(poses, np.zeros(4)) - state[:, None])[self.posed]

        return np.append(_gauss_newton(residual, guess[:free], -np.inf, np.inf), guess[free:])

    def inputs(
        self, twist: Array, state: Array, yaw: float, seconds: float, time: float, guess: Array
    ) -> Array:
        """Return the inputs that come nearest to carrying out a twist over the next `seconds`."""

        def residual(inputs: Array) -> Array:
            states = np.tile(state[:, None], inputs.shape[1])
            states[self.carried] += seconds * self.rates(states, inputs, time=time)[self.carried]
            return self.twist(states, inputs, yaw) - twist[:, None]

        low, high = np.transpose(self.robot.input_bounds)
        return _gauss_newton(residual, guess, low, high)


def _gauss_newton(
    residual: Callable[[Array], Array], guess: Array, low: Array | float, high: Array | float
) -> Array:
    """Gauss-Newton within bounds. What the residual does not depend on stays as guessed."""
    offsets = _DIFFERENCE * np.eye(len(guess), len(guess) + 1, k=1)
    for _ in range(_NEWTON_STEPS):
        values = residual(guess[:, None] + offsets)
        if not np.isfinite(values).all() or np.abs(values[:, 0]).max(initial=0) < _TOLERANCE:
            break
        jacobian = (values[:, 1:] - values[:, :1]) / _DIFFERENCE
        step = np.linalg.lstsq(jacobian, values[:, 0], rcond=1e-8)[0]
        before = guess
        guess = np.clip(guess - step, low, high)
        if np.abs(guess - before).max() < _TOLERANCE:
            break
    return guess
