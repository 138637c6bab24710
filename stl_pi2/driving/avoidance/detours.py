"""Watches one robot's way for hazards, and looks for a way round them."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.avoidance.critic import ROOM, Kept
from stl_pi2.driving.avoidance.hazards import Hazards
from stl_pi2.driving.avoidance.legs import Course, Places
from stl_pi2.driving.avoidance.routes import Route, Terrain, evenly_spaced, find_route, length_of
from stl_pi2.driving.motion_models import MotionModel
from stl_pi2.driving.plan import Plan
from stl_pi2.scenario.problem import Problem
from stl_pi2.world.obstacles import CELL

_LOOK_AHEAD = 12.0  # m of a leg that are watched, and that a detour may rejoin it beyond a hazard
_ASTRAY = 2 * ROOM  # m from the plan, from where the straight way back is not to be trusted
_FINEST_CELL = 0.06  # m


@dataclass(frozen=True, eq=False)
class Detour:
    """A route up to the plan's sample `join`. It is `whole` if it skips no end of a leg."""

    join: int
    route: Route
    whole: bool


class Lookout:
    def __init__(self, problem: Problem, model: MotionModel) -> None:
        self._model = model
        self._map = problem.map
        self._places = Places(problem, model)
        self._body = model.robot.inscribed_radius + max(problem.min_robustness, 0.0)
        self._course = functools.lru_cache(1)(lambda plan: Course.of(plan, model, self._places))
        self._accepted = math.inf  # m to spare on the way ahead, when that was chosen

    def position(self, state: Array) -> Array:
        return state[self._model.states][list(self._model.robot.position_indices[:2])]

    def further_on(self, plan: Plan, time: float) -> Array:
        """Return a place that shows which way the plan leads."""
        course = self._course(plan)
        return course.points[course.further(plan.step_at(time), ROOM)]

    def kept_ahead(self, plan: Plan, time: float, later: Array, state: Array) -> list[Kept]:
        """Return the conditions, such as a stop, that hold now and that the plan keeps."""
        holds = self._course(plan).holds[:, plan.steps_at(np.append(time, later))]
        kept = np.logical_and.accumulate(holds, axis=1)[:, 1:]
        spare, own = self._places.spare, state[self._model.states]
        return [
            Kept(functools.partial(spare, index), kept[index])
            for index in np.flatnonzero(kept[:, 0] & ~self._places.are_enforced).tolist()
            if spare(index, own) >= -self._places.margin
        ]

    def needs_a_detour(self, plan: Plan, time: float, state: Array, hazards: Hazards) -> bool:
        """Say whether the way ahead has too little room, and less than when it was chosen."""
        if math.dist(self.position(state), self.position(plan.state_at(time))) > _ASTRAY:
            return True
        spare = self._spare_ahead(plan, time, hazards)
        self._accepted = max(self._accepted, spare)
        return spare < min(self._accepted - CELL, ROOM / 4)

    def accept(self, plan: Plan, time: float, hazards: Hazards) -> None:
        self._accepted = self._spare_ahead(plan, time, hazards)

    def trust(self, plan: Plan, time: float, hazards: Hazards) -> None:
        """Accept the planner's own way round, if it is one: it may have robots take turns."""
        if (spare := self._spare_ahead(plan, time, hazards)) >= 0:
            self._accepted = spare

    def forget(self) -> None:
        self._accepted = math.inf

    def _spare_ahead(self, plan: Plan, time: float, hazards: Hazards) -> float:
        course, now = self._course(plan), plan.step_at(time)
        last = min(course.leg_end(now), course.further(now, _LOOK_AHEAD))
        way = np.vstack([self.position(plan.state_at(time)), course.points[now + 1 : last + 1]])
        points = evenly_spaced(way, max(math.ceil(length_of(way) / (2 * CELL)), 1))
        return float(hazards.gap(*points.T).min()) - self._body

    def find_detour(self, plan: Plan, time: float, state: Array, hazards: Hazards) -> Detour:
        """Route the robot to the end of its leg, or to the first free place after that."""
        course, now = self._course(plan), plan.step_at(time)
        last = min(course.leg_end(now), course.further(now, _LOOK_AHEAD + _LOOK_AHEAD / 2))
        beyond = course.points[last : course.further(last, _LOOK_AHEAD) + 1]
        spare = hazards.gap(*beyond.T) - self._body
        join = last + int(np.argmax(spare >= min(ROOM / 2, spare.max())))
        kept = np.flatnonzero(course.holds[:, now : join + 1].all(axis=1))

        known = [hazards.points, course.points[now : join + 1]]
        if self._map is not None:
            rows, columns = self._map.field.values.shape
            corners = np.array([[0, 0, rows, rows], [0, columns, 0, columns]])
            known.append(self._map.lattice_points(corners))
        points = np.concatenate(known)
        robot = self._model.robot
        terrain = Terrain(
            free=lambda x, y: hazards.gap(x, y) - self._body,
            allowed=functools.partial(self._places.room, kept, state[self._model.states]),
            room=ROOM + robot.circumscribed_radius - robot.inscribed_radius,
            cell=max(robot.inscribed_radius / 3, _FINEST_CELL),
            extent=np.array([points.min(axis=0), points.max(axis=0)]),
        )
        along = np.vstack([self.position(state), course.points[now + 1 : join + 1]])
        x, y = self.further_on(plan, time) - course.points[now]
        whole = bool((course.holds[:, join] >= course.holds[:, last]).all())
        return Detour(join, find_route(terrain, along, math.atan2(y, x)), whole)
