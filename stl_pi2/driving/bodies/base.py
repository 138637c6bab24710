"""What the Driver needs of each kind of robot."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.tuning import Tuning

BRAKING = 0.85  # the share of a limit that a stop is planned with; the rest makes up for errors


@dataclass(eq=False, slots=True)
class Target:
    """What the plan wants of all robots during one command, at the plan's own pace.

    Euler's method keeps a heading or a velocity for a whole step. A body that changes them
    smoothly takes the same path if it has each half a step later: those are the `late` fields.
    """

    plan: Plan
    progress: float  # the plan's time
    pace: float  # seconds of the plan for each real second
    pace_change: float  # per second
    state: Array
    inputs: Array
    smooth_inputs: Array  # without the jumps from step to step
    late_state: Array
    late_inputs: Array
    drift: Array  # that the plan reckons with


class Body(ABC):
    """Methods take the states and inputs of all robots, and return this robot's part."""

    model: ClassVar[str] = ""
    can_wait: ClassVar[bool] = True  # whether it can follow a plan at another pace

    def __init__(self, tuning: Tuning, index: int) -> None:
        problem = tuning.problem
        self.tuning, self.index, self.robot = tuning, index, problem.robots[index]
        self.rows, self.own = problem.state_slices[index], problem.input_slices[index]
        self.limits = problem.input_limits[self.own]
        self.acceleration_limits = problem.acceleration_limits[self.own]

    @property
    def brakes(self) -> tuple[float, int]:
        """Its acceleration, and the Euler steps from a surprise until it has moved otherwise."""
        return float(self.acceleration_limits[0]), 1

    @property
    def gentle_limits(self) -> Array:
        """The inputs that a new plan should keep to, where it has the choice."""
        return self.limits

    def align(self, state: Array, reference: Array) -> None:  # noqa: B027
        """Write a measured state, in place, in the form that is nearest to the reference."""

    @abstractmethod
    def follow(self, target: Target, state: Array, drift: Array, time: float) -> Array:
        """Return the inputs that track the target, before limits."""

    def stop(self, target: Target, state: Array, drift: Array, time: float) -> Array:
        """Return the inputs that bring the robot to rest."""
        return np.zeros(len(self.limits))

    def at_rest(self, state: Array, inputs: Array) -> bool:
        """Say whether the robot may be left alone."""
        return not inputs[self.own].any()

    def stopping_time(self, state: Array, inputs: Array, drift: Array) -> float:
        """Return how far ahead danger has to be seen, in seconds."""
        return float((np.abs(inputs[self.own]) / self.acceleration_limits).max()) / BRAKING

    def braking(self, state: Array, inputs: Array, drift: Array, steps: Array) -> Array:
        """Return inputs, (inputs, steps), that stop the robot after a first step of `inputs`."""
        return np.zeros((len(self.limits), len(steps)))

    def stopping(self, state: Array, inputs: Array, drift: Array, steps: Array) -> Array:
        """Return the inputs, (inputs, steps), that `stop` will give from now, after `inputs`."""
        before = inputs[self.own, None]
        shed = self.acceleration_limits[:, None] * (np.cumsum(steps) - steps / 2)
        return np.sign(before) * np.maximum(np.abs(before) - shed, 0)

    def carrying_on(self, planned: Array, pace: float) -> Array:
        """Return inputs, (inputs, steps), that go on as `planned` for all robots, at a pace."""
        return pace * planned[self.own]

    def bend(self, states: Array, changes: Array, steps: Array, shares: Array) -> None:
        """Move `states`, (states, steps, shares, cases), from each step's chord onto its path.

        `changes` are those of all states on each step. A short look ahead needs none of this.
        """
        return

    @abstractmethod
    def roll_out(
        self, state: Array, inputs: Array, drift: Array, steps: Array, time: float
    ) -> Array:
        """Return the states after each of `steps` (s), for own inputs (inputs, steps, cases)."""

    def load(self, inputs: Array, limits: Array) -> Array:
        """Return the share of their limits that own inputs, (inputs, ...), use."""
        shares = np.abs(inputs.T) / limits
        if getattr(self.robot, "limit_on", "axis") == "norm":
            return np.sqrt((shares * shares).sum(axis=-1)).T
        return shares.max(axis=-1).T

    def pace_limits(self, plan: Plan) -> tuple[Array, Array]:
        """Return the inverse of the greatest pace, and of its greatest change, at each step."""
        inputs = plan.inputs[:, self.own].T
        changes = np.diff(inputs, prepend=inputs[:, :1]) / plan.dt
        by_change = np.sqrt(self.load(changes, self.acceleration_limits))
        by_size = self.load(inputs, self.limits)
        return np.maximum(by_size, by_change), self.load(inputs, self.acceleration_limits)


def closing_speed(distance: float, gain: float, acceleration: float) -> float:
    """Return the speed per distance at which to close a gap, so that half the brakes suffice."""
    return min(gain, (acceleration / distance) ** 0.5) if distance else gain


def integrated(start: Array, rates: Array, steps: Array) -> Array:
    """Return the values after each step, for rates of shape (..., steps, cases)."""
    return start[..., None, None] + np.cumsum(rates * steps[:, None], axis=-2)


def midway(after: Array, rates: Array, steps: Array, euler_step: float) -> Array:
    """Return the mean of a quantity over each step, as short Euler steps would see it."""
    return after - rates * ((steps + np.minimum(euler_step, steps)) / 2)[:, None]
