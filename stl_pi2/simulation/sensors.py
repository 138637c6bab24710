"""What the robots' sensors report of the plant's environment."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.scenario.environment import Environment
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.regions import Solid
from stl_pi2.simulation.lidar import Lidar

_SLACK = 1e-6  # of the sensors' period


@dataclass(frozen=True)
class Observation:
    """`scans` has ranges by the robot's index, and `tracks` who is where in each tracked region."""

    scans: dict[int, Array]
    tracks: dict[str, dict[Hashable, Array]]


class SimulatedSensors:
    """A lidar sees walls, obstacles, people and other robots. The tracker sees everyone exactly."""

    def __init__(self, problem: Problem, environment: Environment, seed: Sequence[int]) -> None:
        self._problem = problem
        self._environment = environment
        settings = environment.lidar
        self.lidar = Lidar(
            settings.beams, settings.field_of_view, settings.range, settings.noise, seed
        )
        regions = environment.obstacles.values()
        self._standing = [region.solid() for region in regions if not region.moves]
        self._moving = [region for region in regions if region.moves]
        self._last_period = -math.inf

    def is_due(self, clock: float) -> bool:
        """Say whether a new period of the sensors has begun since the last call."""
        before = self._last_period
        self._last_period = math.floor(clock * self._environment.lidar.rate + _SLACK)
        return self._last_period != before

    def signals(self, time: float) -> dict[str, bool | float]:
        timetables = self._environment.signals
        changed = {name: timetable.at(time) for name, timetable in timetables.items()}
        return {**self._problem.surroundings.signals, **changed}

    def observe(self, time: float, state: Array, lidars: Mapping[int, Array]) -> Observation:
        """`lidars` has the x, y, z and yaw of each robot's lidar, by the robot's index."""
        problem, crowds = self._problem, self._environment.tracks
        radii = problem.surroundings.tracked
        tracks = {name: crowds[name].at(time) if name in crowds else {} for name in radii}
        people = [(*place, radii[name]) for name in radii for place in tracks[name].values()]
        solids = self._standing + [region.solid(time) for region in self._moving]
        bodies = {
            index: _body(problem, index, state)
            for index, rows in enumerate(problem.position_rows)
            if len(rows)
        }
        scans = {}
        for index, pose in lidars.items():
            others = [body for other, body in bodies.items() if other != index]
            discs, polygons = _cut(solids + others, pose[2])
            rows = np.reshape(discs + people, (-1, 3))
            scans[index] = self.lidar.scan(pose[[0, 1, 3]], problem.map, rows, polygons)
        return Observation(scans, tracks)


def _body(problem: Problem, index: int, state: Array) -> Solid:
    robot = problem.robots[index]
    radius = robot.radius
    x, y, *height = state[problem.position_rows[index]].tolist()
    if robot.footprint:
        heading = state[problem.state_slices[index]][robot.heading_index]
        cos, sin = math.cos(heading), math.sin(heading)
        return Solid(robot.footprint.corners @ [[cos, sin], [-sin, cos]] + (x, y))
    heights = (height[0] - radius, height[0] + radius) if height else None
    return Solid(np.array([[x, y]]), heights, radius, is_ball=bool(height))


def _cut(solids: list[Solid], height: float) -> tuple[list[tuple[float, ...]], list[Array]]:
    """Return the discs and the polygons in which a level plane meets some solids."""
    discs: list[tuple[float, ...]] = []
    polygons = []
    for solid in solids:
        if solid.heights and not solid.heights[0] <= height <= solid.heights[1]:
            continue
        if solid.radius is None:
            polygons.append(solid.outline)
        else:
            x, y, z = solid.middle
            above = height - z if solid.is_ball else 0.0
            discs.append((x, y, math.sqrt(max(solid.radius**2 - above**2, 0.0))))
    return discs, polygons
