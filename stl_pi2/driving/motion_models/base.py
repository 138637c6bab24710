"""What the control loop needs of each kind of robot."""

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
class Setpoint:
    """What the plan wants of all robots during one command, at the plan's own pace.

    Euler's method keeps a heading or a velocity for a whole step. A body that changes them
    smoothly takes the same path if it has each half a step later: those are the `delayed` fields.
    """

    plan: Plan
    plan_time: float
    pace: float  # seconds of the plan for each real second
    pace_rate: float  # its change per second
    state: Array
    inputs: Array
    smooth_inputs: Array  # without the jumps from step to step
    delayed_state: Array
    delayed_inputs: Array
    drift: Array  # that the plan reckons with


class MotionModel(ABC):
    """Methods take the states, inputs and drift of all robots, and return this robot's part.

    `steps` are the lengths (s) of a prediction's steps, over each of which the inputs are held.
    """

    can_wait: ClassVar[bool] = True  # whether it can follow a plan at another pace

    def __init__(self, tuning: Tuning, index: int) -> None:
        problem = tuning.problem
        self.tuning = tuning
        self.index = index
        self.robot = problem.robots[index]
        self.states = problem.state_slices[index]
        self.inputs = problem.input_slices[index]
        self.limits = problem.input_limits[self.inputs]
        self.bounds = problem.input_bounds[self.inputs]
        self.acceleration_limits = problem.acceleration_limits[self.inputs]
        self.limits_norm = getattr(self.robot, "limit_on", "axis") == "norm"

    # Tracking

    def unwrap(self, state: Array, reference: Array) -> None:  # noqa: B027
        """Shift the angles of a measured state, in place, to the turn nearest to the reference."""

    def aim(  # noqa: B027
        self, setpoint: Setpoint, state: Array, drift: Array, time: float, stopping: bool
    ) -> None:
        """Take note of what this cycle is for, if `roll_out` needs feedback towards it."""

    @abstractmethod
    def track(self, setpoint: Setpoint, state: Array, drift: Array) -> Array:
        """Return the inputs that track the setpoint, before limits."""

    def stop(self, state: Array, drift: Array) -> Array:
        """Return the inputs that bring the robot to rest."""
        return np.zeros(len(self.limits))

    def is_at_rest(self, state: Array, inputs: Array) -> bool:
        """Say whether the robot may be left alone."""
        return not inputs[self.inputs].any()

    def inputs_at_pace(self, planned: Array, pace: Array | float) -> Array:
        """Return the inputs that follow the path of some `planned` ones at another pace."""
        return pace * planned[self.inputs]

    def pace_offsets(self, setpoint: Setpoint, planned: Array) -> tuple[Array, Array]:
        """Return what to add to the state that a law sees, and to its inputs, to keep the pace.

        The law was made for the plan's own pace, with the feedforward `planned`.
        """
        inputs = self.inputs_at_pace(planned, setpoint.pace) - planned[self.inputs]
        return np.zeros(self.states.stop - self.states.start), inputs

    def pace_limits(self, plan: Plan) -> tuple[Array, Array]:
        """Return the inverse of the greatest pace, and of its greatest rate, at each step."""
        inputs = plan.inputs[:, self.inputs].T
        changes = np.diff(inputs, prepend=inputs[:, :1]) / plan.dt
        by_change = np.sqrt(self.load(changes, self.acceleration_limits))
        by_size = self.load(inputs, self.limits)
        return np.maximum(by_size, by_change), self.load(inputs, self.acceleration_limits)

    # Prediction, for the safety filter

    @abstractmethod
    def roll_out(
        self, state: Array, inputs: Array, drift: Array, steps: Array, time: float
    ) -> Array:
        """Return the states after each step, for own inputs (inputs, steps, cases)."""

    def curve_steps(  # noqa: B027
        self, states: Array, changes: Array, steps: Array, shares: Array
    ) -> None:
        """Move `states`, (states, steps, shares, cases), from each step's chord onto its path.

        `changes` are those of all states on each step. A short prediction needs none of this.
        """

    def stopping_time(self, state: Array, inputs: Array, drift: Array) -> float:
        """Return how far ahead danger has to be seen, in seconds."""
        return float((np.abs(inputs[self.inputs]) / self.acceleration_limits).max()) / BRAKING

    def stop_after(self, state: Array, command: Array, drift: Array, steps: Array) -> Array:
        """Return inputs, (inputs, steps), that stop the robot after a first step of `command`."""
        return np.zeros((len(self.limits), len(steps)))

    def stop_now(self, state: Array, last_command: Array, drift: Array, steps: Array) -> Array:
        """Return the inputs, (inputs, steps), that `stop` will give from now on."""
        before = last_command[self.inputs, None]
        shed = self.acceleration_limits[:, None] * (np.cumsum(steps) - steps / 2)
        return np.sign(before) * np.maximum(np.abs(before) - shed, 0)

    def carry_on(self, planned: Array, pace: float) -> Array:
        """Return inputs, (inputs, steps), with which `roll_out` goes on as planned."""
        return self.inputs_at_pace(planned, pace)

    # Planning

    @property
    def preferred_limits(self) -> Array:
        """The inputs that a new plan should keep to, where it has the choice."""
        return self.limits

    def load(self, inputs: Array, limits: Array) -> Array:
        """Return the share of their limits that own inputs, (inputs, ...), use."""
        shares = np.abs(inputs.T) / limits
        if self.limits_norm:
            return np.sqrt((shares * shares).sum(axis=-1)).T
        return shares.max(axis=-1).T


def approach_gain(distance: float, gain: float, acceleration: float) -> float:
    """Return the speed per distance at which to close a gap, so that half the brakes suffice."""
    return min(gain, (acceleration / distance) ** 0.5) if distance else gain


def integrate(start: Array, rates: Array, steps: Array) -> Array:
    """Return the values after each step, for rates of shape (..., steps, cases)."""
    return start[..., None, None] + np.cumsum(rates * steps[:, None], axis=-2)


def step_means(after: Array, rates: Array, steps: Array, euler_step: float) -> Array:
    """Return the mean of a quantity over each step, as short Euler steps would see it."""
    return after - rates * ((steps + np.minimum(euler_step, steps)) / 2)[:, None]
