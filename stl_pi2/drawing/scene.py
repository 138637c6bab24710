"""The one description of what a scenario looks like.

The report, the plots, RViz and the Gazebo world all draw this, and know no shape or robot model.
"""

from __future__ import annotations

import functools
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.drawing.charts import drawable
from stl_pi2.drawing.palette import BAD, GOOD, NEUTRAL, colour_of
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.regions import Region, Solid

if TYPE_CHECKING:
    from stl_pi2.drawing.walls import Walls

_TRACK_POINTS = 60
_DIVERGED = 3  # times a robot's reach
_RIM = np.exp(2j * np.pi * np.arange(48) / 48)
_USE = re.compile(r"(inside|outside|clear)\((.*), (\w+)\)( >=? [^<>]*)?")


@dataclass(frozen=True, eq=False)
class Zone:
    """A region: green if the task only wants robots in it, red if only out of it, else grey."""

    name: str
    colour: str
    region: Region
    horizon: float

    @cached_property
    def moves(self) -> bool:
        return self.region.moves

    def at(self, time: float) -> Solid:
        return self.region.solid(time) if self.moves else self.course[0]

    @cached_property
    def course(self) -> list[Solid]:
        """The region from the start to the horizon; only once if it stands still."""
        times = np.linspace(0, self.horizon, _TRACK_POINTS if self.moves else 1)
        return [self.region.solid(time) for time in times.tolist()]

    @property
    def track(self) -> Array:
        """(points, 3): the way of its middle."""
        return np.array([solid.middle for solid in self.course])


@dataclass(frozen=True, eq=False)
class Body:
    """A robot that has a position. Its methods take the problem's states on the last axis."""

    name: str
    colour: str
    radius: float  # of a circle round all of it; 0 for a point
    rows: Array  # of x, y and perhaps z
    heading_row: int | None
    footprint: Array | None = None  # (corners, 2) in its own frame, unless it is round

    @property
    def flies(self) -> bool:
        return len(self.rows) == 3

    def places(self, states: Array) -> Array:
        """Return x, y and z; a robot of the plane is on the ground."""
        places = np.zeros((*states.shape[:-1], 3))
        places[..., : len(self.rows)] = states[..., self.rows]
        return places

    def headings(self, states: Array) -> Array | None:
        return None if self.heading_row is None else states[..., self.heading_row]

    def outline(self, state: Array) -> Array:
        """Return its edge in one state, (corners, 2), as seen from above."""
        if self.footprint is None:
            return circle(self.places(state), self.radius)
        cos, sin = np.cos(state[self.heading_row]), np.sin(state[self.heading_row])
        return state[self.rows] + self.footprint @ [[cos, sin], [-sin, cos]]


@dataclass(frozen=True, eq=False)
class Scene:
    zones: list[Zone]
    bodies: list[Body]
    walls: Walls | None
    start: Array
    horizon: float

    @property
    def is_spatial(self) -> bool:
        """Whether anything has a height."""
        raised = any(zone.at(0).heights for zone in self.zones)
        return raised or any(body.flies for body in self.bodies)

    def landmarks(self, episodes: Iterable[Array] = ()) -> Array:
        """Return points (count, 3) that a view must hold: regions, and bodies on their way."""
        points = [np.zeros((0, 3))]
        for solid in (solid for zone in self.zones for solid in zone.course):
            sides = [*np.reshape(solid.bounds, (2, 2)), solid.heights or (np.nan, np.nan)]
            points.append(np.transpose(sides))
        for states in (self.start[None], *episodes):
            for body in self.bodies:
                points += [body.places(states) + side * body.radius for side in (-1, 1)]
        return drawable(np.concatenate(points))


@functools.lru_cache(maxsize=8)
def scene_of(problem: Problem) -> Scene:
    colours = _region_colours(problem)
    zones = [
        Zone(name, colours.get(name, NEUTRAL), region, problem.horizon)
        for name, region in problem.regions.items()
    ]
    robots = zip(problem.robots, problem.position_rows, problem.state_slices, strict=True)
    bodies = [
        Body(
            robot.name,
            colour_of(index),
            robot.circumscribed_radius,
            rows,
            None if robot.heading_index is None else own.start + robot.heading_index,
            robot.footprint.corners if robot.footprint else None,
        )
        for index, (robot, rows, own) in enumerate(robots)
        if len(rows)
    ]
    walls = None
    if problem.map is not None:
        from stl_pi2.drawing.walls import Walls  # only a scenario with a map pays for loading it

        walls = Walls(problem.map)
    return Scene(zones, bodies, walls, problem.start, problem.horizon)


def shown_states(problem: Problem, states: Array) -> Array:
    """Blank a diverging episode from where it runs off, since the rest would dwarf the start."""
    states = drawable(states)
    if np.isnan(states).any():
        reach = max(robot.reach(problem.horizon) for robot in problem.robots)
        rows = np.concatenate(problem.position_rows)
        near = (np.abs(states - problem.start)[:, rows] <= _DIVERGED * reach).all(axis=1)
        states[~np.logical_and.accumulate(near)] = np.nan
    return states


def circle(centre: Array, radius: float) -> Array:
    """Return an anticlockwise outline round the first two coordinates."""
    return centre[:2] + radius * np.column_stack([_RIM.real, _RIM.imag])


def _region_colours(problem: Problem) -> dict[str, str]:
    wanted = defaultdict(set)
    for predicate in problem.predicates:
        if use := _USE.fullmatch(predicate.text):
            swapped = use[1] == "clear" and use[3] not in problem.regions
            wanted[use[2 if swapped else 3]].add(GOOD if use[1] == "inside" else BAD)
    return {name: colours.pop() for name, colours in wanted.items() if len(colours) == 1}
