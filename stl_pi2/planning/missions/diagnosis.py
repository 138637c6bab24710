"""Why a task cannot be met: a deadline that the shortest way misses, or two clauses in conflict.

It errs on the side of silence. Travel times are lower bounds: from the nearest edge of each place,
at the top speed, with no time for turning, and less a share for what the roadmap adds to a way.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import Eventually, Formula, Until, is_temporal
from stl_pi2.logic.hopeless import exclusive
from stl_pi2.logic.terms import TIME
from stl_pi2.planning.missions.places import spot_for
from stl_pi2.planning.missions.reading import Errand, Job, NoMission, spans_of, variables_of
from stl_pi2.planning.missions.site import Site
from stl_pi2.planning.missions.terrain import Spot
from stl_pi2.scenario.problem import Problem

_SURELY = 0.92  # of a way's length: no trajectory is shorter
_RAYS = np.exp(1j * math.tau * np.arange(12) / 12).view(float).reshape(-1, 2)
_SMALL = 2.0  # cells: the ways to a larger place count as straight lines


def why_not(problem: Problem) -> str | None:
    """Return a reason why no plan can meet the task, or None if none is found."""
    if conflict := next(_conflicts_in_logic(problem), None):
        return conflict
    try:
        return next(_Diagnosis(Site(problem, whole_stops=False)).reasons(), None)
    except NoMission:
        return None


def _conflict(one: Formula, other: Formula, why: str) -> str:
    return f"'{one}' and '{other}' conflict: {why}"


def _conflicts_in_logic(problem: Problem) -> Iterator[str]:
    """Find a condition that another rules out at every time at which it could be met."""
    spans = list(spans_of(problem))
    held = [(clause, span) for clause, span in spans if not is_temporal(span.condition)]
    for clause, (condition, first, last) in spans:
        awaited = isinstance(condition, Eventually | Until)
        if isinstance(condition, Eventually | Until):
            last = min(first + condition.interval.end, problem.horizon)
            first += condition.interval.start
            condition = condition.operands[-1]
        names = variables_of(condition)
        for other, rule in held:
            covers = rule.first <= first and last <= rule.last
            meets = covers or (not awaited and rule.first <= last and first <= rule.last)
            related = other is not clause and meets and names & variables_of(rule.condition)
            if related and exclusive(condition, rule.condition, problem.min_robustness):
                yield _conflict(clause, other, "they cannot hold at the same time")


class _Place(NamedTuple):
    """A point in a place, and others that span it."""

    middle: Spot
    points: Array

    @property
    def radius(self) -> float:
        return float(np.linalg.norm(self.points - self.middle, axis=1).max())


class _Diagnosis:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._problem = site.problem
        self._place = functools.cache(self._new_place)
        self._jobs = [
            job
            for job in site.mission.jobs
            if job.is_exact and all(job.options) and TIME.name not in variables_of(job.clause)
        ]

    def reasons(self) -> Iterator[str]:
        for job in self._jobs:
            faults = [self._fault(job, option) for option in job.options]
            if all(faults):
                yield min(filter(None, faults))[1]
        for one, other in itertools.combinations(self._jobs, 2):
            pairs = itertools.product(one.options, other.options)
            if seconds := _all_clash(self._clash(a[0], b[0]) for a, b in pairs):
                why = f"the way between their places takes at least {seconds:.3g} s"
                why += ", which their times do not allow"
                errands = one.options[0][0], other.options[0][0]
                if all(errand.until >= self._problem.horizon for errand in errands):
                    why += "; end a patrol one period before the horizon, which cuts its windows"
                yield _conflict(one.clause, other.clause, why)

    def _fault(self, job: Job, option: tuple[Errand, ...]) -> tuple[float, str] | None:
        """Return by how many seconds one way to do a job fails, and why."""
        waiting: list[tuple[Errand, Errand | None, float]] = [(e, None, 0.0) for e in option]
        while waiting:
            errand, before, now = waiting.pop()
            if (place := self._place(errand)) is None or before is None:
                if (rule := self._ruled_out_by(errand, is_first=before is None)) is not None:
                    return math.inf, _conflict(job.clause, rule, "no place meets both")
                if place is None:
                    return None
            follows = before if before and before.robot == errand.robot else None
            way = self._seconds(errand.robot, self._place(follows) if follows else None, place)
            name = self._problem.robots[errand.robot].name
            if way == math.inf:
                return (
                    math.inf,
                    f"'{job.clause}' cannot be met: the rules leave {name} no way there",
                )
            needed = way + (follows.dwell if follows and way else 0.0)
            begins = max(now + needed if follows else needed, now + errand.opens)
            allowed = self._problem.horizon
            if (before is None or follows) and needed > errand.closes:
                allowed = errand.closes
            elif begins > allowed:
                needed = begins
            if needed > allowed:
                return needed - allowed, (
                    f"'{job.clause}' cannot be met in time: it allows {allowed:g} s, and {name} "
                    f"needs about {needed / _SURELY:.3g} s by the shortest way at its top speed"
                )
            waiting += [(later, errand, begins) for later in errand.then]
        return None

    def _ruled_out_by(self, errand: Errand, is_first: bool) -> Formula | None:
        """Return a rule that holds whenever the errand could be run, and nowhere in its place."""
        site = self._site
        robot = errand.robot
        conditions = [hold.condition for hold in errand.holds]
        first, last = (errand.opens, errand.closes) if is_first else (0.0, math.inf)
        own = site.depth(robot, conditions)
        if own is None or (spot := spot_for(site.open_terrain(robot), own, site.seeds)) is None:
            return None
        for clause, rule in spans_of(self._problem):
            covers = rule.first <= first and min(last, self._problem.horizon) <= rule.last
            is_fixed = not (is_temporal(rule.condition) or TIME.name in variables_of(clause))
            kept = covers and is_fixed and site.depth(robot, [rule.condition])
            if kept and kept(np.array(spot), 0.0) < 0:
                both = site.depth(robot, [*conditions, rule.condition])
                if both and spot_for(site.open_terrain(robot), both, site.seeds) is None:
                    return clause
        return None

    def _clash(self, one: Errand, other: Errand) -> float:
        """Return the seconds between two errands' places if they cannot both be run, or else 0."""
        places = self._place(one), self._place(other)
        if one.robot != other.robot or not (places[0] and places[1]):
            return 0.0
        horizon = self._problem.horizon
        if self._have_time_to_spare(one, other, places[0], places[1]):
            return 0.0
        there = self._seconds(one.robot, places[0], places[1])
        back = self._seconds(one.robot, places[1], places[0])
        if not (there and back):
            return 0.0
        arrivals = [self._seconds(one.robot, None, place) for place in places if place]
        for own, others in itertools.product(_windows(one, horizon), _windows(other, horizon)):
            is_first = max(own[0], arrivals[0]) + one.dwell + there <= others[1]
            if not (is_first or max(others[0], arrivals[1]) + other.dwell + back <= own[1]):
                return min(there, back)
        for a, b in ((one, other), (other, one)):
            # Whether a visit to b has to fall between two visits to a.
            again = max(a.closes, b.opens) + b.period <= min(a.until, b.until + b.period)
            is_between = again or (b.opens >= a.closes and b.closes <= a.until)
            if is_between and a.dwell + there + b.dwell + back > a.period:
                return min(there, back)
        return 0.0

    def _have_time_to_spare(self, one: Errand, other: Errand, a: _Place, b: _Place) -> bool:
        """A quick test, that saves the bounds for most pairs of a long tour."""
        way = self._site.terrain(one.robot).way
        start = self._site.starts[one.robot]
        for first, then, here, there in ((one, other, a, b), (other, one, b, a)):
            begins = max(first.opens, way(start, here.middle).least_seconds)
            arrives = begins + first.dwell + way(here.middle, there.middle).least_seconds
            if begins <= first.closes and arrives <= min(then.closes, self._problem.horizon):
                return min(one.period, other.period) == math.inf
        return False

    def _new_place(self, errand: Errand) -> _Place | None:
        site = self._site
        depth = site.depth(errand.robot, [hold.condition for hold in errand.holds])
        terrain = site.terrain(errand.robot)
        if depth is None or (spot := spot_for(terrain, depth, site.seeds)) is None:
            return None
        radii = _SMALL * terrain.roadmap.spacing * 0.9 ** np.arange(48)
        rays = spot + radii[:, None, None] * _RAYS
        inside = np.minimum(depth(rays, 0.0), terrain.room(rays)) >= 0
        rim = rays[inside.argmax(axis=0), np.arange(len(_RAYS))][inside.any(axis=0)]
        others = np.vstack([site.seeds, site.starts[errand.robot]])
        return _Place(spot, np.vstack([spot, rim, others[depth(others, 0.0) >= 0]]))

    def _seconds(self, robot: int, source: _Place | None, target: _Place) -> float:
        """Return a lower bound on the travel time. With no source, it is from the start."""
        terrain = self._site.terrain(robot)
        start = self._site.starts[robot]
        source = source or _Place(start, np.array([start]))
        apart = float(np.linalg.norm(source.points[:, None] - target.points, axis=-1).min())
        small = _SMALL * terrain.roadmap.spacing
        slowed = 0.0
        if max(source.radius, target.radius) >= 0.99 * small:
            length = apart - small
        else:
            ends = [(x, y) for x, y in target.points.tolist()]
            end = min(ends, key=lambda end: terrain.way(source.middle, end).least_seconds)
            way = terrain.taut_way(source.middle, end)
            if terrain.is_forbidden(way):
                return math.inf if self._problem.between_samples and not source.radius else 0.0
            length = way.length - source.radius
            if terrain.restricts_motion and not way.limits[0] <= terrain.crawl:
                slowed = way.least_seconds - source.radius / way.limits[0]
        if length <= 0.1 * (source.radius + target.radius):
            return 0.0
        return _SURELY * max(_time_to_reach(self._problem, robot, length), slowed)


def _windows(errand: Errand, horizon: float) -> list[tuple[float, float]]:
    """Return intervals in each of which a visit has to begin."""
    windows = [(errand.opens, min(errand.closes, horizon))]
    if errand.period < math.inf:
        windows.append((errand.until, min(errand.until + errand.period, horizon)))
    return windows


def _all_clash(clashes: Iterator[float]) -> float:
    least = math.inf
    for seconds in clashes:
        if not (least := min(least, seconds)):
            break
    return least


def _time_to_reach(problem: Problem, robot: int, length: float) -> float:
    reach = problem.robots[robot].reach
    low = 0.0
    high = problem.dt
    while reach(high) < length and high < 1e6 * problem.horizon:
        low = high
        high *= 2
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if reach(middle) < length else (low, middle)
    return low
