"""The World: takes what sensors tell, checks it, and lets a task's terms read it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError, suggest
from stl_pi2.logic.readings import Source, reading, source_of
from stl_pi2.logic.terms import Term
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots import Robot
from stl_pi2.world.obstacles import CELL, Filter, Obstacles
from stl_pi2.world.signals import Signal
from stl_pi2.world.sources import SensedGap, SignalValue, TrackedGap
from stl_pi2.world.tracks import Tracks

_Part = TypeVar("_Part")

_OWN_BODY = 0.03  # m inside its outline, from where a return is of the robot itself, or of dust
_BODY_SLACK = 0.2  # m beyond a robot or a tracked disc, within which a return is of that body


class World:
    """Holds a problem's sensed regions, tracked regions and signals, and may outlive its task.

    Times are those of the control loop.
    """

    def __init__(self, problem: Problem) -> None:
        known = problem.surroundings
        self.problem = problem
        # Only built-in robots can follow a detour that is no more than a path.
        self.is_steered_round = all(robot.invertible for robot in problem.robots)
        self.shows_the_planner = False  # what they are steered round, while that is in the way
        # Even a robot with no size must not slip between the points of a wall.
        thickness = max(CELL - min(robot.inscribed_radius for robot in problem.robots), 0.0)
        self.sensed = {name: Obstacles(thickness) for name in known.sensed}
        self.tracked = {name: Tracks(radius) for name, radius in known.tracked.items()}
        self._signals = {name: Signal(first, problem.dt) for name, first in known.signals.items()}
        self._state = problem.start

    @property
    def signals(self) -> dict[str, bool | float]:
        return {name: signal.value for name, signal in self._signals.items()}

    def obstacles(self, region: str) -> Array:
        """Return a sensed region's points, (count, 2)."""
        return _named(self.sensed, region, "sensed region").cloud.points

    def tracks(self, region: str) -> tuple[Array, Array]:
        """Return a tracked region's positions and velocities, each (count, 2)."""
        return _named(self.tracked, region, "tracked region").latest[1:]

    def people_at(self, times: Array) -> tuple[Array, Array]:
        """Return where all tracked discs are expected, (2, discs, times), and their radii."""
        places = [tracks.places_at(times) for tracks in self.tracked.values()]
        radii = np.repeat(
            [own.radius for own in self.tracked.values()], [p.shape[1] for p in places]
        )
        return np.concatenate([np.zeros((2, 0, len(times))), *places], axis=1), radii

    def bind(self, problem: Problem, origin: float = 0.0) -> Problem:
        """Return the problem with its open task reading this world. Its time 0 is `origin`."""
        sources: list[Source] = [
            *(SensedGap(name, self) for name in self.sensed),
            *(TrackedGap(name, self) for name in self.tracked),
            *(SignalValue(name, own) for name, own in self._signals.items()),
        ]
        by_label = {source.label: source for source in sources}

        def live(node: Term) -> Term:
            *place, time = node.args[1:]
            return reading(by_label[source_of(node).label], *place, time + origin)

        return problem.given(live)

    def place_robots(self, state: Array) -> None:
        """Take the robots' state, so that they do not take each other for obstacles."""
        self._state = state

    def move_origin(self, seconds: float) -> None:
        """Count the time from this much later, as a new control loop does."""
        for tracks in self.tracked.values():
            tracks.latest = tracks.latest._replace(time=tracks.latest.time - seconds)
        for signal in self._signals.values():
            signal.move_origin(seconds)

    def update_scan(self, region: str, time: float, pose: Any, angles: Any, ranges: Any) -> None:
        obstacles = _named(self.sensed, region, "sensed region")
        _check_time(time)
        sensor = _finite(pose, (3,), "a scan's pose must be 3 finite numbers: x, y and yaw")
        beams = _finite(angles, (-1,), "a scan's angles must be a list of finite numbers")
        lengths = _numbers(ranges)
        if lengths is None or lengths.shape != beams.shape:
            raise InputError(f"a scan needs a range for each of its {len(beams)} angles")
        with np.errstate(all="ignore"):
            obstacles.add_scan(sensor, beams, lengths, self._unexplained(time, sensor))

    def update_grid(
        self, region: str, time: float, origin_pose: Any, resolution: float, occupied: Any
    ) -> None:
        obstacles = _named(self.sensed, region, "sensed region")
        _check_time(time)
        origin = _finite(origin_pose, (3,), "a grid's pose must be 3 finite numbers: x, y and yaw")
        size = _finite(resolution, (), "a grid's resolution must be a number above 0")
        if size <= 0:
            raise InputError(f"a grid's resolution must be a number above 0, not {resolution}")
        cells = _finite(occupied, (-1, -1), "a grid must be rows of true and false")
        obstacles.add_grid(origin, float(size), cells > 0, self._unexplained(time, None))

    def update_tracks(self, region: str, time: float, positions: Mapping[Hashable, Any]) -> None:
        tracks = _named(self.tracked, region, "tracked region")
        _check_time(time)
        if not isinstance(positions, Mapping):
            raise InputError(f"tracks are given as {{id: (x, y)}}, not as {positions!r:.60}")
        seen = {
            key: _finite(place, (2,), f"the track {key!r:.40} must be 2 finite numbers: x and y")
            for key, place in positions.items()
        }
        tracks.update(float(time), seen)

    def update_signal(self, name: str, time: float, value: Any) -> None:
        signal = _named(self._signals, name, "signal")
        _check_time(time)
        kind = "true or false" if signal.is_flag else "a finite number"
        number = float(_finite(value, (), f"the signal '{name}' must be {kind}, not {value!r:.40}"))
        signal.update(float(time), bool(number) if signal.is_flag else number)

    def _unexplained(self, time: float, sensor: Array | None) -> Filter:
        """Return a filter that drops the returns of mapped walls, tracked discs and our robots."""
        problem = self.problem
        bodies = [
            (robot, self._state[own])
            for robot, own in zip(problem.robots, problem.state_slices, strict=True)
            if robot.position
        ]
        # What is close to the robot that senses matters most. A grid may be any robot's.
        slacks = np.full(len(bodies), _BODY_SLACK if sensor is not None else CELL)
        if len(bodies) == 1:
            slacks[0] = -_OWN_BODY
        elif sensor is not None and bodies:
            slacks[np.argmin([_gaps(*body, sensor[None, :2]) for body in bodies])] = -_OWN_BODY

        def keep(points: Array) -> Array:
            kept = np.ones(len(points), dtype=bool)
            if problem.map is not None:
                kept &= problem.map.clearance(points) > CELL
            for tracks in self.tracked.values():
                kept &= tracks.gap(points[:, 0], points[:, 1], np.array(time)) > _BODY_SLACK
            for body, slack in zip(bodies, slacks, strict=True):
                kept &= _gaps(*body, points) > slack
            return kept

        return keep


def _gaps(robot: Robot, state: Array, points: Array) -> Array:
    """Return the distances from a robot's body to some points."""
    heading = 0.0 if robot.heading_index is None else state[robot.heading_index]
    cos, sin = math.cos(heading), math.sin(heading)
    offsets = points - state[list(robot.position_indices[:2])]
    return robot.body_gaps(offsets @ np.array([[cos, -sin], [sin, cos]]))


def _named(parts: Mapping[str, _Part], name: str, kind: str) -> _Part:
    if not isinstance(name, str) or name not in parts:
        hint = suggest(str(name), parts) if parts else f"; the scenario has no {kind}"
        raise InputError(f"unknown {kind} '{name!s:.60}'{hint}")
    return parts[name]


def _check_time(time: Any) -> None:
    _finite(time, (), f"the time must be a finite number, not {time!r:.40}")


def _numbers(values: Any) -> Array | None:
    try:
        return None if isinstance(values, str) else np.array(values, dtype=float)
    except (TypeError, ValueError):
        return None


def _finite(values: Any, shape: tuple[int, ...], message: str) -> Array:
    """Return finite numbers of a shape, in which −1 stands for any length."""
    numbers = _numbers(values)
    if numbers is None or numbers.ndim != len(shape) or not np.isfinite(numbers).all():
        raise InputError(message)
    if any(wanted not in (-1, size) for wanted, size in zip(shape, numbers.shape, strict=True)):
        raise InputError(message)
    return numbers
