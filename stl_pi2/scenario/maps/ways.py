"""The ways that a task asks for on its map: to which goals, with what clearance, and how long."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.enclosures import Enclosure
from stl_pi2.logic.formula import And, Formula, Predicate, clauses, is_temporal, walk
from stl_pi2.logic.positive_form import positive_form
from stl_pi2.logic.terms import TIME, Term
from stl_pi2.scenario.maps.occupancy import OccupancyMap
from stl_pi2.scenario.maps.places import Goal, least_clearance, nearest_place, place_for, reachable
from stl_pi2.scenario.maps.pyramid import Pyramid
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.roadmap import Roadmap
from stl_pi2.scenario.robots import Robot
from stl_pi2.scenario.robots.round_bodies import with_round_bodies
from stl_pi2.scenario.safety import term_of

_ANY = Enclosure(0.0, 0.0, 1e6)  # a state or an input of which nothing is known
_ACROSS = 48  # leaves, at least, along the box around all starts and goals
_RANGE = 20  # times the room that a robot likes; with more, a plan's tolerances would close doors
_BERTH_CELLS = 4  # the least room to spare that a first guess likes to keep


class Ways:
    """All is worked out on demand. `robots` are those with a position."""

    def __init__(self, problem: Problem) -> None:
        assert problem.map is not None
        self._problem = problem
        self.floor = problem.map
        self.robots = [robot for robot in problem.robots if robot.position]
        self._gaps = {self.floor.gap(robot.position) for robot in self.robots}
        self._owners = {
            name: robot for robot in self.robots for name in robot.state_names + robot.input_names
        }
        self.roadmap = functools.cache(self._roadmap)

    def clearance_in(self, literal: Term) -> float | None:
        """If the term is a robot's gap to the map less a constant, return the gap that it needs."""
        literal = with_round_bodies(self._problem.robots, literal)
        needed = self._problem.min_robustness
        while literal.op in ("add", "sub") and literal.args[1].op == "constant":
            needed += literal.args[1].value * (1 if literal.op == "sub" else -1)
            literal = literal.args[0]
        return least_clearance(self.floor, needed) if literal in self._gaps else None

    def clearance_of(self, robot: Robot) -> float:
        """Return the least distance, in metres, from the robot's centre to a wall."""
        needed = self.clearance_in(self.floor.gap(robot.position) - robot.inscribed_radius)
        assert needed is not None
        return needed

    def berth(self, clearance: float) -> float:
        """Return how much more room a first guess likes, since its steps cut corners."""
        return max(clearance, _BERTH_CELLS * self.floor.resolution)

    def start_of(self, robot: Robot) -> Array:
        """Return a place on the lattice. A robot that was pushed may stand too near a wall."""
        start = np.array(robot.start)[list(robot.position_indices)]
        return nearest_place(self.floor, start, self.clearance_of(robot))

    def goals_in(self, formula: Formula) -> Iterator[tuple[Robot, Goal]]:
        """Yield the conditions on one robot's place that the formula needs at its first instant."""
        own: dict[Robot, list[Formula]] = {}
        for part in clauses(formula):
            if not is_temporal(part) and self.clearance_in(term := term_of(part)) is None:
                owners = {self._owners.get(name) for name in term.variables - {TIME.name}}
                robot = owners.pop() if len(owners) == 1 else None
                if robot and term.variables & {axis.name for axis in robot.position[:2]}:
                    own.setdefault(robot, []).append(part)
        problem = self._problem
        for robot, parts in own.items():
            whole = parts[0] if len(parts) == 1 else And(tuple(parts))
            others = dict.fromkeys(robot.state_names + robot.input_names, _ANY)
            others[TIME.name] = Enclosure.between(0.0, problem.horizon)
            x, y = (axis.name for axis in robot.position[:2])
            yield robot, Goal(str(whole), term_of(whole) - problem.min_robustness, (x, y), others)

    @cached_property
    def _goals(self) -> dict[Robot, list[tuple[Goal, Array]]]:
        """The conditions that each robot can reach and does not meet at its start, with a place."""
        problem = self._problem
        formulas = [problem.positive_task]
        if problem.cost.settling is not None:
            formulas.append(positive_form(problem.cost.settling, problem.grid))
        wanted = {
            goal.spare: (robot, goal)
            for formula in formulas
            for node in walk(formula)
            if isinstance(node, And | Predicate)
            for robot, goal in self.goals_in(node)
        }
        starts = {robot: self.start_of(robot) for robot in self.robots}
        found: dict[Robot, list[tuple[Goal, Array]]] = {robot: [] for robot in self.robots}
        for robot, goal in sorted(wanted.values(), key=lambda pair: pair[0].inscribed_radius):
            if goal.at_most(self.floor.lattice_points(starts[robot][:, None]))[0] < 0:
                among = reachable(self.floor, starts[robot], self.clearance_of(robot))
                if (place := place_for(self.floor, goal, among)) is not None:
                    found[robot].append((goal, place))
        return found

    @cached_property
    def _clearances(self) -> Array:
        needed = [self.clearance_in(predicate.term) for predicate in self._problem.predicates]
        needed += map(self.clearance_of, self.robots)
        return np.unique([clearance for clearance in needed if clearance is not None])

    @cached_property
    def site_roadmap(self) -> Roadmap:
        """A roadmap of all that the robots can reach. Other tasks on the same site share it."""
        # Rounded up, so that a margin that varies a little from plan to plan finds the same one.
        finest = self.floor.resolution / 8
        clearances = np.unique(np.ceil(self._clearances / finest) * finest).tolist()
        starts = (nearest_place(self.floor, p, clearances[0]) for p in self._start_points)
        parts = frozenset(reachable(self.floor, start, clearances[0]) for start in starts)
        roomy = clearances[-1] + self.berth(clearances[-1])
        return _site_roadmap(self.floor, tuple(clearances), roomy, parts)

    @property
    def _start_points(self) -> list[Array]:
        return [np.array(robot.start)[list(robot.position_indices)] for robot in self.robots]

    def _roadmap(self, fineness: float) -> Roadmap:
        from stl_pi2.scenario.maps.quadtree import build_roadmap  # brings in much of SciPy

        clearances = self._clearances
        pins = [self.start_of(robot) for robot in self.robots]
        pins += [place for goals in self._goals.values() for _, place in goals]
        for region in self._problem.regions.values():  # as a goal, it may be met anywhere
            for time in (0.0, self._problem.horizon) if region.moves else ():
                if np.isfinite(middle := region.solid(time).middle).all():
                    pins.append(nearest_place(self.floor, middle, clearances[0]))
        roomy = clearances[-1] + self.berth(clearances[-1])
        across = round(_ACROSS * fineness)
        return build_roadmap(self.floor, clearances, roomy, np.transpose(pins), across)

    @cached_property
    def lengths(self) -> dict[Robot, list[float]]:
        """About how far each robot has to go from its start to each of its goals."""
        from stl_pi2.scenario.maps.quadtree import ways_from

        roadmap = self.site_roadmap
        lengths = {}
        for robot, goals in self._goals.items():
            start = self.floor.lattice_points(self.start_of(robot))
            ways = ways_from(roadmap, start, self.clearance_of(robot))
            reach = robot.reach(self._problem.horizon)
            spares = (goal.at_most(roadmap.points) for goal, _ in goals)
            found = (float(ways[spare >= min(spare.max(), 0)].min()) for spare in spares)
            lengths[robot] = [min(way, reach) for way in found if way < np.inf]
        return lengths

    def route(self, robot: Robot) -> float:
        """Return a generous guess at how far the robot travels, or would at its fastest pace."""
        reach = robot.reach(self._problem.horizon)
        ways = self.lengths[robot]
        return min(reach, 2 * sum(ways) or max(self.floor.cells.shape) * self.floor.resolution)

    @property
    def longest(self) -> float:
        """How far the farthest goal is, round the walls."""
        lengths = self.lengths.values() if self.robots else ()
        return max((way for ways in lengths for way in ways), default=0.0)

    def greatest_range(self, term: Term) -> float:
        """Return the most that should count as a large change of the term; inf unless it is a gap.

        The gap to the walls stays small however long the way is.
        """
        clearance = self.clearance_in(term)
        return np.inf if clearance is None else _RANGE * (clearance + self.berth(clearance))


@functools.lru_cache(maxsize=4)
def _site_roadmap(
    floor: OccupancyMap, clearances: tuple[float, ...], roomy: float, parts: frozenset[Pyramid]
) -> Roadmap:
    """Pin the outermost places of each part of the floor."""
    from stl_pi2.scenario.maps.quadtree import build_roadmap

    pins = set()
    for part in parts:
        within = part.tiers[0]
        for row in np.flatnonzero(within.any(axis=1))[[0, -1] if within.any() else []]:
            pins.add((row, within[row].argmax()))
        for column in np.flatnonzero(within.any(axis=0))[[0, -1] if within.any() else []]:
            pins.add((within[:, column].argmax(), column))
    places = np.transpose(sorted(pins or {(0, 0)}))
    return build_roadmap(floor, np.array(clearances), roomy, places, _ACROSS)
