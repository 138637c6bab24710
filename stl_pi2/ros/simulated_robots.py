"""The plant as robots that take twists and give odometry, with the flaws of real ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.controller import controller_of
from stl_pi2.ros.driving.bases import base_for, rotated
from stl_pi2.scenario.loading import Scenario
from stl_pi2.scenario.scales import scales_of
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


class SimulatedRobots:
    def __init__(self, scenario: Scenario, flaws: Flaws, random: np.random.Generator) -> None:
        self._problem, self._noise = scenario.problem, scenario.plant.noise
        self._flaws, self._random = flaws, random
        self._engine = NumpyEngine(self._problem, scenario.plant)
        self.bases = list(map(base_for, self._problem.robots, scenario.wiring.robots))
        self._current = np.zeros(len(self._problem.start))
        self._current[scales_of(self._problem).positions] = flaws.current_x, flaws.current_y
        self.reset()

    def reset(self) -> None:
        self._state = self._problem.start.copy()
        self._inputs = np.zeros(len(self._problem.input_names))
        self._twists = np.zeros((len(self.bases), 3))

    def advance(self, commands: Array, seconds: float) -> None:
        """Take one Euler step under a twist for each robot."""
        flaws, problem = self._flaws, self._problem
        wanted = np.where(np.isfinite(commands), commands, 0.0) * (1 - flaws.slip)
        change = (wanted - self._twists) * (seconds / (seconds + flaws.lag))
        limits = [flaws.max_acceleration] * 2 + [flaws.max_turn_acceleration]
        most = np.array([limit or np.inf for limit in limits]) * seconds
        self._twists += np.clip(change, -most, most)
        parts = zip(self.bases, self._twists, problem.state_slices, strict=True)
        inputs = [base.inputs(twist, self._state[own], seconds) for base, twist, own in parts]
        self._inputs = controller_of(problem).limited(np.concatenate(inputs))
        # The scenario's noise is per step of dt; scaled so, it spreads a robot equally fast.
        spread = self._noise * np.sqrt(problem.dt / seconds)
        extra = self._current + spread * self._random.standard_normal(len(self._state))
        self._state = self._engine.step(self._state, self._inputs, seconds, extra)

    def odometry(self) -> list[tuple[Array, Array] | None]:
        """Return each robot's pose and twist, or None where the message drops out."""
        problem, flaws = self._problem, self._flaws
        reports: list[tuple[Array, Array] | None] = []
        for base, x, u in zip(self.bases, problem.state_slices, problem.input_slices, strict=True):
            pose, twist = base.odometry(self._state[x], self._inputs[u])
            pose = pose + flaws.odometry_noise * self._random.standard_normal(3)
            if base.wiring.odom_frame == "start":
                moved = pose - base.start_pose
                pose = np.append(rotated(moved, -base.start_pose[2]), moved[2])
            reports.append(None if self._random.random() < flaws.dropout else (pose, twist))
        return reports
