"""The plant as robots that take commands and report, with the flaws of real ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.controller import controller_of
from stl_pi2.robot_io.frames import relative_pose
from stl_pi2.robot_io.mobile_base import MobileBase
from stl_pi2.scenario.loading import Scenario
from stl_pi2.scenario.robots import Robot
from stl_pi2.scenario.wiring import RobotWiring, SignalWiring, Wiring
from stl_pi2.simulation.engine import NumpyEngine


@dataclass(frozen=True)
class Flaws:
    """What the scenario does not describe. docs/nodes.md has their meanings; zero is none."""

    lag: float = 0.0
    max_acceleration: float = 0.0
    max_turn_acceleration: float = 0.0
    slip: float = 0.0
    current_x: float = 0.0
    current_y: float = 0.0
    odometry_noise: float = 0.0
    odometry_delay: float = 0.0
    dropout: float = 0.0


def odometry_topic(robot: Robot, wiring: RobotWiring) -> str:
    """The simulator sends odometry also for a robot that is wired to a pose alone."""
    return wiring.odom or f"{robot.name}/odom"


def simulated_wiring(scenario: Scenario) -> Wiring:
    """Return the wiring with what the simulator cannot send replaced.

    It sends a scan for a costmap, and a plain flag or number for a field of another message.
    """
    wiring = scenario.wiring
    robots = tuple(
        replace(own, costmap="", scan=f"{robot.name}/scan") if own.costmap else own
        for robot, own in zip(scenario.problem.robots, wiring.robots, strict=True)
    )
    topics = [own.topic for own in wiring.signals.values()]
    signals = dict(wiring.signals)
    for index, (name, own) in enumerate(wiring.signals.items()):
        if own.field != f"{own.topic}.data" or topics.count(own.topic) > 1:
            topic = f"simulator/signal{index}"
            signals[name] = SignalWiring(topic, f"{topic}.data")
    return replace(wiring, robots=robots, signals=signals)


class ArrayBody:
    """Takes its inputs, and reports its state."""

    def __init__(self, robot: Robot, wiring: RobotWiring, flaws: Flaws) -> None:
        self.robot, self.wiring, self._flaws = robot, wiring, flaws
        self.idle = np.array(wiring.stop_inputs)  # the command that stands for none
        self._most_change: Array | float = np.inf  # of the command, per second
        self.waits = True  # at its start for the first command, since it may not stay there

    def reset(self) -> None:
        self._response = self.idle

    def inputs(
        self, command: Array, state: Array, last: Array, seconds: float, time: float
    ) -> Array:
        """Return the inputs for the next `seconds`, after the `last`."""
        flaws, most = self._flaws, self._most_change * seconds
        wanted = np.where(np.isfinite(command), command, self.idle) * (1 - flaws.slip)
        change = (wanted - self._response) * (seconds / (seconds + flaws.lag))
        self._response = self._response + np.clip(change, -most, most)
        return self._response

    def moved(self, state: Array, inputs: Array, seconds: float) -> None:
        """Take note of the step that the plant is about to make."""

    def report(self, state: Array, inputs: Array, random: np.random.Generator) -> tuple[Array, ...]:
        return (state + self._flaws.odometry_noise * random.standard_normal(len(state)),)


class TwistBody(ArrayBody):
    """Takes a twist, and reports a pose and a twist."""

    def __init__(self, robot: Robot, wiring: RobotWiring, flaws: Flaws) -> None:
        super().__init__(robot, wiring, flaws)
        self._base, self.idle = MobileBase(robot, wiring), np.zeros(4)
        limits = [flaws.max_acceleration] * 3 + [flaws.max_turn_acceleration]
        self._most_change = np.array([limit or np.inf for limit in limits])
        self.waits = not robot.invertible or np.array(robot.start)[self._base.carried].any()

    def reset(self) -> None:
        self._yaw, robot = self._base.start_pose[3], self.robot
        self._response = self._base.twist(
            np.array(robot.start), np.zeros(len(robot.input_keys)), self._yaw
        )

    def inputs(
        self, command: Array, state: Array, last: Array, seconds: float, time: float
    ) -> Array:
        twist = super().inputs(command, state, last, seconds, time)
        return self._base.inputs(twist, state, self._yaw, seconds, time, guess=last)

    def moved(self, state: Array, inputs: Array, seconds: float) -> None:
        if self._base.heading is None and self._base.differential:
            self._yaw += seconds * self._base.twist(state, inputs, self._yaw)[3]

    def pose(self, state: Array) -> Array:
        return self._base.pose(state, self._yaw)

    def report(self, state: Array, inputs: Array, random: np.random.Generator) -> tuple[Array, ...]:
        pose = self.pose(state)
        twist = self._base.twist(state, inputs, pose[3])
        noisy = [1, 1, len(self.robot.position_indices) == 3, 1]
        pose = pose + self._flaws.odometry_noise * random.standard_normal(4) * noisy
        if self.wiring.odom_frame == "start":
            pose = relative_pose(pose, self._base.start_pose)
        return pose, twist


class SimulatedRobots:
    """The plant's time `t` counts from the first command after a reset."""

    def __init__(self, scenario: Scenario, flaws: Flaws, random: np.random.Generator) -> None:
        self._problem, self._noise = scenario.problem, scenario.plant.noise
        self._flaws, self._random = flaws, random
        self._engine = NumpyEngine(self._problem, scenario.plant)
        self.bodies = [
            (TwistBody if wiring.mapping else ArrayBody)(robot, wiring, flaws)
            for robot, wiring in zip(self._problem.robots, scenario.wiring.robots, strict=True)
        ]
        self._current = np.zeros(len(self._problem.start))
        for rows in filter(len, self._problem.position_rows):
            self._current[rows[:2]] = flaws.current_x, flaws.current_y
        self.reset()

    def reset(self) -> None:
        self.state, self._inputs = self._problem.start.copy(), self._problem.start_inputs
        self.time = 0.0
        for body in self.bodies:
            body.reset()

    def advance(self, commands: Sequence[Array | None], seconds: float) -> None:
        """Take one Euler step under a command for each robot, or None where it has none."""
        problem, controller = self._problem, controller_of(self._problem)
        started = self.time > 0 or any(command is not None for command in commands)
        wanted, moving = self._inputs.copy(), np.zeros(len(self.state), dtype=bool)
        for (body, x, u), command in zip(self._parts(), commands, strict=True):
            if started or not body.waits:
                given, moving[x] = body.idle if command is None else command, True
                wanted[u] = body.inputs(given, self.state[x], wanted[u], seconds, self.time)
        self._inputs = controller.slewed(
            controller.limited(wanted), self._inputs, np.array([seconds])
        )
        for body, x, u in self._parts():
            body.moved(self.state[x], self._inputs[u], seconds)
        # The scenario's noise is per step of dt; scaled so, it spreads a robot equally fast.
        spread = self._noise * np.sqrt(problem.dt / seconds)
        extra = self._current + spread * self._random.standard_normal(len(self.state))
        stepped = self._engine.step(self.state, self._inputs, seconds, extra, self.time)
        self.state = np.where(moving, stepped, self.state)
        if started:
            self.time += seconds

    def pose(self, robot: int) -> Array:
        """Return the true x, y, z and yaw of the base of a robot that takes a twist."""
        body = self.bodies[robot]
        assert isinstance(body, TwistBody)
        return body.pose(self.state[self._problem.state_slices[robot]])

    def reports(self) -> list[tuple[Array, ...] | None]:
        """Return what each robot reports, or None where the message drops out."""
        return [
            None
            if self._random.random() < self._flaws.dropout
            else body.report(self.state[x], self._inputs[u], self._random)
            for body, x, u in self._parts()
        ]

    def _parts(self) -> list[tuple[ArrayBody, slice, slice]]:
        problem = self._problem
        return list(zip(self.bodies, problem.state_slices, problem.input_slices, strict=True))
