"""A place to go to, as the formulas by which it is planned and judged."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError, suggest
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots import Robot

_DWELL = 3.0  # s that a plan stays at a goal; a standing rule may then call the robot away
_AIM = 0.5  # of a tolerance: the rest is for errors of tracking and localisation
_MOST_MARGIN = 0.2  # of a tolerance, that the site's margin may take from the aim


class Tolerance(NamedTuple):
    """The defaults are Nav2's."""

    distance: float = 0.25  # m
    yaw: float = 0.25  # rad


@dataclass(frozen=True)
class Goal:
    """With no `yaw`, any heading will do. With no `z`, a flying robot may be at any height."""

    robot: str
    x: float
    y: float
    yaw: float | None = None
    z: float | None = None

    def __str__(self) -> str:
        numbers = (self.x, self.y, self.z)
        place = ", ".join(f"{number:.6g}" for number in numbers if number is not None)
        heading = "" if self.yaw is None else f", yaw {self.yaw:.3f}"
        return f"{self.robot} to ({place}){heading}"

    def arrival(self, site: Problem, tolerance: Tolerance) -> str:
        """Return the formula that keeps the site's margin just if the robot is within tolerance."""
        margin = site.min_robustness
        errors = self._errors(site, tolerance)
        conditions = [f"{error} <= {most + margin:.9g}" for error, most in errors]
        return f"eventually always ({' and '.join(conditions)})"

    def aim(self, site: Problem, tolerance: Tolerance) -> str:
        """Return a formula that holds only well within the tolerance, whatever the margin."""
        conditions = []
        for error, most in self._errors(site, tolerance):
            weight = max(site.min_robustness / (_MOST_MARGIN * most), 1.0)
            weighted = error if weight == 1 else f"{weight:.9g}*{error}"
            conditions.append(f"{weighted} <= {weight * _AIM * most:.9g}")
        return f"eventually always[0,{_DWELL:g}] ({' and '.join(conditions)})"

    def poses(self, site: Problem, tolerance: Tolerance) -> dict[str, Array]:
        """Return the states that the goal fixes, at its centre and round the edge of its aim."""
        robot = self._robot_in(site)
        offsets = np.append(0, _AIM * tolerance.distance * np.exp(1j * np.arange(8) * math.pi / 4))
        place = self.x + offsets.real, self.y + offsets.imag, self.z
        values = {axis.name: value for axis, value in zip(robot.position, place, strict=False)}
        if robot.heading_index is not None:
            values[robot.state_names[robot.heading_index]] = self.yaw
        known = {name: value for name, value in values.items() if value is not None}
        return {name: np.broadcast_to(value, offsets.shape) for name, value in known.items()}

    def _errors(self, site: Problem, tolerance: Tolerance) -> list[tuple[str, float]]:
        robot = self._robot_in(site)
        name = robot.name
        here, there = name, f"{self.x:.9g}, {self.y:.9g}"
        if len(robot.position) > 2 and self.z is None:
            here = f"[{name}.x, {name}.y]"
        elif len(robot.position) > 2:
            there += f", {self.z:.9g}"
        errors = [(f"dist({here}, [{there}])", tolerance.distance)]
        if self.yaw is not None and robot.heading_index is not None and tolerance.yaw < math.pi:
            turn = f"{robot.state_names[robot.heading_index]} - ({self.yaw:.9g})"
            errors.append((f"abs(atan2(sin({turn}), cos({turn})))", tolerance.yaw))
        return errors

    def _robot_in(self, site: Problem) -> Robot:
        robots = {robot.name: robot for robot in site.robots}
        if self.robot not in robots:
            raise InputError(f"there is no robot '{self.robot}'{suggest(self.robot, robots)}")
        if not robots[self.robot].position:
            raise InputError(f"{self.robot} has no states named x and y, so it takes only formulas")
        if not all(math.isfinite(number or 0.0) for number in (self.x, self.y, self.z, self.yaw)):
            raise InputError("the goal is not finite")
        return robots[self.robot]
