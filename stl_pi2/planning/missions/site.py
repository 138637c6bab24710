"""A problem as a routing problem: each robot's terrain and stores, and the stops of each job."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import Formula, clauses
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import TIME, Term, fold
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.missions.cruise import Cruise
from stl_pi2.planning.missions.places import Depth, Track, radius_within, spot_for, track_for
from stl_pi2.planning.missions.reading import (
    Errand,
    Hold,
    Job,
    NoMission,
    read_mission,
    variables_of,
)
from stl_pi2.planning.missions.stores import Store
from stl_pi2.planning.missions.terrain import Spot, Terrain, Walls
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.routing.floor_grids import floor_grid
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.roadmap import Roadmap
from stl_pi2.scenario.safety import term_of
from stl_pi2.scenario.scales import ways_of

_HANDOVER = 6.0  # radii, at the top speed
_MEETINGS = 16  # times at which a place that moves may be met
_PLACE_SHARE = 0.5  # of the floor: a condition that holds on less is a place to go to


@dataclass(eq=False)
class Duty:
    """When a stop is owed, as in `Errand`. Any stop of a recurring job discharges the same duty."""

    opens: float
    closes: float
    latest: (
        float  # counted from the start: the last at which the whole stop fits before the horizon
    )
    period: float = math.inf
    until: float = -math.inf
    is_first: bool = True  # owed from the start, and not only after another stop
    then: list[Duty] = field(default_factory=list)
    barred: set[Duty] = field(default_factory=set)  # those that must not come before this one


@dataclass(eq=False)
class Stop:
    """A robot at a place: for a duty, or else to refill a store for so many `rounds`."""

    robot: int
    track: Track
    duty: Duty | None = None
    errand: Errand | None = None
    store: int = -1
    rounds: int = 1
    berth: int = -1  # the same for stays of several robots that have room for only one
    levels: tuple[float, ...] = ()  # that the errand asks of each store

    def __post_init__(self) -> None:
        self.entry: Spot = tuple(self.track.points[0].tolist())
        self.exit: Spot = tuple(self.track.points[-1].tolist())
        self.dwell = self.errand.dwell if self.errand else 0.0
        self.recurs = self.duty is not None and self.duty.period < math.inf


class Choice(NamedTuple):
    """A job's clause, and for each way to do it the stops, each after those that it follows."""

    clause: Formula
    options: list[list[Stop]]


class Site:
    """Raises NoMission unless all robots move in the plane and the task is made of stops.

    With `whole_stops`, the horizon cuts no stay short that could be begun in time.
    """

    def __init__(
        self, problem: Problem, drift: Drift | None = None, whole_stops: bool = True
    ) -> None:
        if any(len(robot.position) != 2 for robot in problem.robots):
            raise NoMission
        self.problem = problem
        self._drift = drift
        self._whole_stops = whole_stops
        self.starts: list[Spot] = [tuple(problem.start[r].tolist()) for r in problem.position_rows]
        self._planes = [[axis.name for axis in robot.position] for robot in problem.robots]
        self._radii = [robot.circumscribed_radius for robot in problem.robots]
        self.mission = read_mission(problem, self._is_place)
        self.terrain = functools.cache(self._new_terrain)
        self.stores = functools.cache(self._new_stores)
        self.refills = functools.cache(self._new_refills)
        self._spot = functools.cache(self._new_spot)

    @functools.cached_property
    def choices(self) -> list[Choice]:
        """A job that the site leaves no way to do has no options."""
        choices = [Choice(job.clause, list(self._options(job))) for job in self.mission.jobs]
        stops = [stop for choice in choices for option in choice.options for stop in option]
        for stop in stops:
            if stop.errand and stop.duty and stop.errand.guard is not None:
                depth = self.depth(stop.robot, [stop.errand.guard])
                own = (o for o in stops if o.robot == stop.robot and o.duty is not stop.duty)
                outside = (o.duty for o in own if depth and depth(np.array(o.entry), 0.0) < 0)
                stop.duty.barred.update(filter(None, outside))
        refills = [stop for robot in range(len(self.starts)) for stop in self.refills(robot)]
        self._number_berths([stop for stop in stops if stop.dwell] + refills)
        return choices

    def handover(self, robot: int) -> float:
        """Return the seconds from when another robot may leave a berth until this one is in it."""
        cruise = self.terrain(robot).cruise
        return _HANDOVER * max(self._radii) / cruise.top_speed + cruise.overhead

    def _number_berths(self, stays: list[Stop]) -> None:
        if len(self.starts) < 2 or not stays:
            return
        points = np.array([stop.entry for stop in stays])
        robots = np.array([stop.robot for stop in stays])
        radii = np.array(self._radii)[robots]
        needs = radii - [stop.track.leeway for stop in stays] + self.problem.min_robustness / 2
        for index, stop in enumerate(stays):
            clash = np.linalg.norm(points - stop.entry, axis=1) < needs + needs[index]
            clash &= radii * radii[index] > 0
            if (clash & (robots != stop.robot)).any():
                first = stays[clash.argmax()]
                stop.berth = first.berth if first.berth >= 0 else index

    def _new_refills(self, robot: int) -> list[Stop]:
        """Return the stops that a robot may add: for just enough, or for some rounds more."""
        return [
            Stop(robot, Track.at(station, store.radius_of(station)), store=index, rounds=rounds)
            for index, store in enumerate(self.stores(robot))
            for station in store.stations
            for rounds in (1, 4)
        ]

    @property
    def may_cut_stops(self) -> bool:
        """Whether the horizon could cut a stay short."""
        stops = (stop for choice in self.choices for option in choice.options for stop in option)
        return any(0 < stop.dwell < math.inf for stop in stops)

    @property
    def has_stores(self) -> bool:
        robots = enumerate(self.problem.robots)
        return any(robot.stores(self._lasting_rules(index)) for index, robot in robots)

    @property
    def has_moving_places(self) -> bool:
        return any(TIME.name in variables_of(job.clause) for job in self.mission.jobs)

    @property
    def has_rules_on_motion(self) -> bool:
        """Whether a rule ties how a robot moves to where it is."""
        planes = enumerate(map(set, self._planes))
        return any(r.variables & p and r.variables - p for i, p in planes for r in self._motion(i))

    @functools.cached_property
    def _roadmap(self) -> Roadmap:
        if self.problem.map is None:
            return floor_grid(PlanningModel(self.problem, {}), effort=0)
        return ways_of(self.problem).site_roadmap

    @functools.cached_property
    def seeds(self) -> Array:
        """Points from which to look for places."""
        middles = [region.solid().middle[:2] for region in self.problem.regions.values()]
        seeds = np.vstack([self._roadmap.points, *middles])
        return seeds[np.isfinite(seeds).all(axis=1)]

    def _spare(self, condition: Formula) -> Term:
        return term_of(condition) - self.problem.min_robustness

    def depth(self, robot: int, conditions: list[Formula]) -> Depth | None:
        """Return the least spare of those conditions that read only the place and the time."""
        plane = self._planes[robot]
        spares = [self._spare(part) for condition in conditions for part in clauses(condition)]
        own = [s for s in spares if s.variables & set(plane) and s.variables <= {*plane, TIME.name}]
        if not own:
            return None
        function = Function([fold("min", own)], plane)
        return lambda points, time: function(np.moveaxis(points, -1, 0), time=time)[0]

    def _is_place(self, robot: int, conditions: list[Formula], time: float) -> bool:
        depth = self.depth(robot, conditions)
        return bool(depth and np.mean(depth(self._roadmap.points, time) >= 0) < _PLACE_SHARE)

    def _lasting_rules(self, robot: int) -> list[Term]:
        """Return the spares of the rules that hold throughout, and read only this robot."""
        own = self.problem.robots[robot]
        names = {*own.state_names, *own.input_names}
        rules = [self._spare(rule.condition) for rule in self.mission.rules if self._lasts(rule)]
        return [rule for rule in rules if rule.variables and rule.variables <= names]

    def _lasts(self, rule: Hold) -> bool:
        return rule.first <= self.problem.dt and rule.last >= self.problem.horizon

    def _wall_clearance(self, spare: Term) -> float | None:
        if self.problem.map is None:
            return None
        return ways_of(self.problem).clearance_in(spare + self.problem.min_robustness)

    def _motion(self, robot: int) -> list[Term]:
        """Return the lasting rules that the roadmap and the stores do not see to."""
        own = self.problem.robots[robot]
        rules = self._lasting_rules(robot)
        stored = {own.state_names[row] for row in own.stores(rules)}
        return [r for r in rules if not r.variables & stored and self._wall_clearance(r) is None]

    def _new_terrain(self, index: int) -> Terrain:
        problem = self.problem
        robot = problem.robots[index]
        rules = self._lasting_rules(index)
        walls = None
        if problem.map is not None:
            ways = ways_of(problem)
            needed = filter(None, map(self._wall_clearance, rules))
            clearance = max([ways.clearance_of(robot), *needed])
            walls = Walls(problem.map, clearance, ways.berth(clearance))
        trip = float(np.ptp(self._roadmap.points, axis=0).max()) / 3
        cruise = Cruise(robot, list(robot.stores(rules)), trip, problem.horizon)
        if not cruise.is_steady:
            raise NoMission
        passing = [rule.condition for rule in self.mission.rules if not self._lasts(rule)]
        errands = (errand for job in self.mission.jobs for way in job.options for errand in way)
        passing += [errand.guard for errand in errands if errand.guard is not None]
        shunned = [
            self._spare(condition)
            for condition in passing
            if self._spare(condition).variables <= set(self._planes[index])
            and not self._is_place(index, [condition], 0.0)
        ]
        return Terrain(robot, cruise, self._roadmap, walls, self._motion(index), shunned)

    def open_terrain(self, index: int) -> Terrain:
        """Return a robot's terrain with no wall and no rule."""
        cruise = self.terrain(index).cruise
        return Terrain(self.problem.robots[index], cruise, self._roadmap, None, [], [])

    def _new_stores(self, index: int) -> list[Store]:
        problem = self.problem
        robot = problem.robots[index]
        terrain = self.terrain(index)
        size = len(robot.start)
        drift = (self._drift or Drift.zero(problem)).restricted_to(
            problem.state_slices[index], problem.input_slices[index], problem.start
        )

        def rates(values: Array) -> Array:
            return terrain.cruise.rates(values, time=0.0) + drift.rates(*np.split(values, [size]))

        bounds = robot.stores(self._lasting_rules(index))
        return [Store(robot, *bound, terrain, rates, self.seeds) for bound in bounds.items()]

    def _options(self, job: Job) -> Iterator[list[Stop]]:
        shared: dict[tuple[float, float], Duty] = {}
        for option in job.options:
            ways: list[list[Stop]] = [[]]
            for errand in option:
                found = self._stops(errand, is_first=True)
                ways = [way + more for way in ways for more in found]
            for way in ways:
                if len(way) == 1 and way[0].recurs and (duty := way[0].duty):
                    way[0].duty = shared.setdefault((duty.period, duty.latest), duty)
                yield way

    def _stops(self, errand: Errand, is_first: bool) -> list[list[Stop]]:
        """Return the ways to run an errand and those that follow it."""
        horizon = self.problem.horizon
        fits = max(errand.opens, errand.until) + errand.dwell <= horizon
        latest = horizon - errand.dwell if self._whole_stops and fits else horizon
        spares = [self._spare(part) for hold in errand.holds for part in clauses(hold.condition)]
        levels = tuple(store.level_for(spares) for store in self.stores(errand.robot))
        ways = []
        for track, opens, closes in self._tracks(errand, is_first, latest):
            duty = Duty(opens, closes, latest, errand.period, errand.until, is_first)
            way = [Stop(errand.robot, track, duty, errand, levels=levels)]
            for later in errand.then:
                if not (found := self._stops(later, is_first=False)):
                    return []
                duty.then += filter(None, [found[0][0].duty])
                way += found[0]
            ways.append(way)
        return ways

    def _tracks(
        self, errand: Errand, is_first: bool, latest: float
    ) -> Iterator[tuple[Track, float, float]]:
        """Yield where an errand can be run, each with the times at which it can begin there."""
        robot = errand.robot
        conditions = [hold.condition for hold in errand.holds]
        start = np.array(self.starts[robot])
        if (own := self.depth(robot, conditions)) is None:
            raise NoMission
        is_once = is_first and errand.period == math.inf
        is_there = is_once and errand.opens <= self.problem.dt and own(start, 0.0) >= 0
        if not any(TIME.name in term_of(condition).variables for condition in conditions):
            if is_there:
                yield Track.at(start), errand.opens, errand.closes
            if (spot := self._spot(robot, tuple(conditions))) is not None:
                leeway = radius_within(lambda at: own(at, 0.0) >= 0, spot, self._roadmap.spacing)
                yield Track.at(spot, leeway), errand.opens, errand.closes
            return
        if not is_once:
            raise NoMission
        lasting = [rule.condition for rule in self.mission.rules if self._lasts(rule)]
        depth = self.depth(robot, conditions + lasting) or own
        dt = self.problem.dt
        samples = np.linspace(errand.opens, min(errand.closes, latest), _MEETINGS) / dt
        for begins in (np.unique(samples.round()) * dt).tolist():
            ends = min(begins + errand.dwell, self.problem.horizon)
            pinned = start if begins <= dt and is_there else None
            track = track_for(self.terrain(robot), depth, self.seeds, begins, ends, pinned)
            if track is not None:
                yield track, begins, begins

    def _new_spot(self, robot: int, conditions: tuple[Formula, ...]) -> Spot | None:
        depth = self.depth(robot, list(conditions))
        assert depth is not None
        return spot_for(self.terrain(robot), depth, self.seeds, self.starts[robot])
