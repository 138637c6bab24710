"""Drives a run's simulated plant with the Driver, through holds, pushes and its environment."""

from __future__ import annotations

import functools
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.allowance import ALLOWANCE
from stl_pi2.driving.driver import Driver, Tracking
from stl_pi2.errors import InputError, suggest
from stl_pi2.guide.episodes import USER_PLANT
from stl_pi2.learning.learner import REPLAY_NOISE
from stl_pi2.results.driven import DrivenEpisode
from stl_pi2.results.run import Run
from stl_pi2.results.sensing_log import SensingLog
from stl_pi2.scenario.loading import Scenario
from stl_pi2.scenario.problem import Problem
from stl_pi2.simulation.engine import NumpyEngine
from stl_pi2.simulation.sensors import SimulatedSensors
from stl_pi2.world import World

_SLACK = 1e-6  # of a step


@dataclass(frozen=True)
class Hold:
    """The robot stands still from `start` for some seconds, whatever it is told."""

    robot: str
    start: float
    seconds: float

    def check(self, problem: Problem) -> None:
        _index(problem, self.robot, self.start)
        if not 0 < self.seconds < math.inf:
            raise InputError(f"a hold lasts more than 0 s, not {self.seconds:g}")

    def disturb(self, problem: Problem, step: int, before: Array, after: Array) -> None:
        """Change the state `after` a step."""
        first = self.start / problem.dt - _SLACK
        if first <= step < first + self.seconds / problem.dt:
            index = _index(problem, self.robot, self.start)
            own = problem.state_slices[index]
            standing = np.tile(before[own], (3, 1))
            after[own] = problem.robots[index].retimed(standing, problem.dt)[1]


@dataclass(frozen=True)
class Push:
    """The robot's position jumps by `offset`; if it has none, its first states do."""

    robot: str
    time: float
    offset: tuple[float, ...]

    def rows(self, problem: Problem) -> Array:
        index = _index(problem, self.robot, self.time)
        own, rows = problem.state_slices[index], problem.position_rows[index]
        return rows if len(rows) else np.arange(own.start, own.stop)

    def step(self, problem: Problem) -> int:
        """Return the step that ends with the push."""
        return max(math.ceil(self.time / problem.dt - _SLACK), 1) - 1

    def check(self, problem: Problem) -> None:
        rows = self.rows(problem)
        if not 0 < len(self.offset) <= len(rows) or not np.isfinite(self.offset).all():
            names = ", ".join(problem.state_names[row] for row in rows)
            raise InputError(f"a push needs up to {len(rows)} finite numbers, to add to {names}")

    def disturb(self, problem: Problem, step: int, before: Array, after: Array) -> None:
        if step == self.step(problem):
            after[self.rows(problem)[: len(self.offset)]] += self.offset


def _index(problem: Problem, name: str, time: float) -> int:
    names = [robot.name for robot in problem.robots]
    if name not in names:
        raise InputError(f"unknown robot '{name[:40]}'{suggest(name, names)}")
    if not 0 <= time < problem.horizon:
        raise InputError(f"{time:g} s is not within the horizon of {problem.horizon:g} s")
    return names.index(name)


class _Senses:
    """Tells a World what the simulated sensors report, which is all that the Driver learns."""

    def __init__(self, scenario: Scenario, world: World, seed: int) -> None:
        self._scenario = scenario
        self._world = world
        noise = (seed, REPLAY_NOISE, 1)
        self._sensors = SimulatedSensors(scenario.problem, scenario.plant.environment, noise)
        sensed = scenario.problem.surroundings.sensed
        # The region that each robot's lidar fills. One without a twist has no wiring to ask.
        self._filled = {
            index: own.sensed_region or sensed[0]
            for index, own in enumerate(scenario.wiring.robots)
            if sensed and scenario.problem.robots[index].position
            if own.scan or own.costmap or not own.mapping
        }

    def tell(self, time: float, state: Array) -> None:
        world, sensors = self._world, self._sensors
        for name, value in sensors.signals(time).items():
            world.update_signal(name, time, value)
        if not world.problem.surroundings.regions or not sensors.is_due(time):
            return
        lidars = {index: self._pose(index, state) for index in self._filled}
        observation = sensors.observe(time, state, lidars)
        world.place_robots(state)
        for region, places in observation.tracks.items():
            world.update_tracks(region, time, places)
        for index, ranges in observation.scans.items():
            pose = lidars[index][[0, 1, 3]]
            world.update_scan(self._filled[index], time, pose, sensors.lidar.angles, ranges)

    def _pose(self, index: int, state: Array) -> Array:
        """Return a robot's x, y, z and yaw."""
        problem = self._scenario.problem
        yaw = self._scenario.wiring.robots[index].heading
        if (heading := problem.robots[index].heading_index) is not None:
            yaw = state[problem.state_slices[index]][heading]
        return np.append(np.append(state[problem.position_rows[index]], 0.0)[:3], yaw)


def drive_simulated(
    run: Run,
    disturbances: Sequence[Hold | Push] = (),
    *,
    seed: int = 0,
    finish_late: bool = False,
    tracking: Tracking = "plan",
    allowance: float = ALLOWANCE,
    scenario: Scenario | None = None,
) -> DrivenEpisode:
    """Return one episode at the scenario's own steps, judged by what its plant really holds.

    `scenario` is the run's, perhaps with another plant or wiring.
    """
    scenario = scenario or run.scenario
    problem = scenario.problem
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    for disturbance in disturbances:
        disturbance.check(problem)
    if run.engine == USER_PLANT:
        logging.getLogger("stl_pi2").warning(
            "this run was learnt on your own simulator, and this episode is of the scenario's "
            "model; call stl_pi2.Driver(run) from your simulator's loop"
        )
    world = World(problem)
    driver = Driver(
        run,
        finish_late=finish_late,
        allowance=allowance,
        background=False,
        tracking=tracking,
        world=world,
    )
    senses = _Senses(scenario, world, seed)
    log = SensingLog(world) if problem.surroundings else None
    judged = functools.partial(
        DrivenEpisode.of, scenario, driver=driver, sensed=log, truth=scenario.plant.environment
    )
    engine = NumpyEngine(problem, scenario.plant)
    random = np.random.default_rng((seed, REPLAY_NOISE))
    states = [problem.start]
    inputs: list[Array] = []
    while True:
        step = len(inputs)
        senses.tell(step * problem.dt, states[-1])
        command = driver(step * problem.dt, states[-1])
        if log is not None:
            log.record(step * problem.dt, states[-1], command)
        # Robots that have given up are watched to the end, since a drift may still move them.
        if driver.finished and step >= problem.steps:
            return judged(np.array(states), np.array(inputs))
        noise = scenario.plant.noise * random.standard_normal(len(problem.start))
        after = engine.step(states[-1], command, problem.dt, noise, step * problem.dt)
        for disturbance in sorted(disturbances, key=lambda one: isinstance(one, Push)):
            disturbance.disturb(problem, step, states[-1], after)
        if not np.isfinite(after).all():
            missing = max(problem.steps - step, 0)
            states += [np.full(len(after), np.nan)] * missing
            inputs += [np.zeros(len(command))] * missing
            stopped = f"the plant diverged at step {step + 1}"
            return judged(np.array(states), np.array(inputs), stopped)
        states.append(after)
        inputs.append(command)
