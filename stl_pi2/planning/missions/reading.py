"""Reads a positive formula as jobs, each a choice between stops, and rules that hold meanwhile.

The reading is sufficient, not necessary: whoever keeps the rules and does each job in one of its
ways meets the formula. Times are in seconds, on the problem's grid.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from stl_pi2.logic.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Interval,
    Or,
    Predicate,
    Truth,
    Until,
    clauses,
    is_temporal,
    predicates,
)
from stl_pi2.logic.terms import TIME, constant, distance
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots import Robot

_MOST_OPTIONS = 256  # of one job


class NoMission(Exception):
    """The formula asks for something that is neither a stop nor a rule."""


class Hold(NamedTuple):
    """A condition that holds from the time `first` to the time `last`."""

    condition: Formula
    first: float
    last: float


@dataclass(frozen=True, eq=False)
class Errand:
    """One robot's stop, to begin between `opens` and `closes`.

    For the errands in `then`, these two count from the beginning of this one. So do its `holds`.
    A recurring one is owed again within `period` of each visit, until one is at `until` or later.
    """

    robot: int
    holds: tuple[Hold, ...]
    dwell: float  # at the place. A hold that is no place may last longer
    opens: float
    closes: float
    then: tuple[Errand, ...] = ()
    guard: Formula | None = None  # the left side of an `until`
    period: float = math.inf
    until: float = -math.inf


Option = tuple[Errand, ...]


class Job(NamedTuple):
    """A clause, and the ways to meet it. If it `is_exact`, there are no others."""

    clause: Formula
    options: list[Option]
    is_exact: bool = True


class Mission(NamedTuple):
    jobs: list[Job]
    rules: list[Hold]


# Whether a robot has to go somewhere for some conditions at a time, and not just keep out of a way.
IsPlace = Callable[[int, list[Formula], float], bool]


def read_mission(problem: Problem, is_place: IsPlace) -> Mission:
    """Raises NoMission."""
    return _Reader(problem, is_place).mission()


def spans_of(problem: Problem) -> Iterator[tuple[Formula, Hold]]:
    """Yield each clause, with what is inside its leading `always` and when that has to hold."""
    for clause in clauses(problem.positive_task):
        inner = clause
        first = 0
        last = 0
        while isinstance(inner, Always):
            opens, closes = problem.grid.window(inner.interval)
            first += opens
            last = min(last + closes, problem.steps)
            inner = inner.operand
        if first <= last and inner != Truth(True):
            yield clause, Hold(inner, first * problem.dt, last * problem.dt)


def within(problem: Problem, robot: Robot, point: Iterable[float], radius: float) -> Predicate:
    """Return a predicate that has the least robustness `radius` metres from a point."""
    x, y = point
    reach = radius + problem.min_robustness
    term = reach - distance(robot.position, (constant(x), constant(y)))
    return Predicate(term, f"dist({robot.name}, [{x:.6g}, {y:.6g}]) <= {reach:.6g}")


def variables_of(formula: Formula) -> frozenset[str]:
    return frozenset[str]().union(*(part.term.variables for part in predicates(formula)))


class _Reader:
    def __init__(self, problem: Problem, is_place: IsPlace) -> None:
        self._problem = problem
        self._is_place = is_place
        self._is_exact = True  # of the job that is being read
        self._owners = {
            name: index
            for index, robot in enumerate(problem.robots)
            for name in robot.state_names + robot.input_names
        }

    def mission(self) -> Mission:
        mission = Mission([], [])
        held: dict[tuple[float, float, frozenset[int]], list[Formula]] = {}
        for clause, (inner, first, last) in spans_of(self._problem):
            if inner == Truth(False):
                raise NoMission
            if not is_temporal(inner):
                held.setdefault((first, last, self._robots_in([inner])), []).append(inner)
            else:
                self._is_exact = True
                once = first == last
                ways = (
                    self._options(inner, first, last)
                    if once
                    else self._recurring(inner, first, last)
                )
                is_exact = self._is_exact and (once or len(ways) == 1)
                mission.jobs.append(Job(clause, ways, is_exact))
        for (first, last, robots), conditions in held.items():
            self._add_held(mission, conditions, first, last, robots)
        if not all(job.options for job in mission.jobs):
            raise NoMission
        return mission._replace(jobs=_with_first_visits(mission.jobs))

    def _add_held(
        self,
        mission: Mission,
        conditions: list[Formula],
        first: float,
        last: float,
        robots: frozenset[int],
    ) -> None:
        """Conditions over one stretch of time are rules, and also a stop if they make a place."""
        mission.rules.extend(Hold(condition, first, last) for condition in conditions)
        if first == 0 and last in (0, self._problem.horizon):  # the start meets what stands still
            conditions = [part for part in conditions if last and TIME.name in variables_of(part)]
        if conditions and len(robots) == 1 and self._is_place(min(robots), conditions, first):
            condition = conditions[0] if len(conditions) == 1 else And(tuple(conditions))
            dwell = last - first
            errand = Errand(min(robots), (Hold(condition, 0.0, dwell),), dwell, first, first)
            mission.jobs.append(Job(Always(condition, Interval(first, last)), [(errand,)]))
        elif len(robots) > 1:
            for condition in conditions:
                branches = _branches(condition)
                owners = [self._robots_in(parts) for parts in branches]
                if all(
                    len(own) == 1 and self._is_place(min(own), parts, first)
                    for own, parts in zip(owners, branches, strict=True)
                ):
                    clause = Always(condition, Interval(first, last))
                    mission.jobs.append(Job(clause, self._options(clause, 0.0, 0.0), False))

    def _window(self, interval: Interval) -> tuple[float, float]:
        first, last = self._problem.grid.window(interval)
        return first * self._problem.dt, last * self._problem.dt

    def _robots_in(self, formulas: Iterable[Formula]) -> frozenset[int]:
        names = frozenset[str]().union(*map(variables_of, formulas))
        return frozenset(self._owners[name] for name in names if name in self._owners)

    def _recurring(self, formula: Formula, first: float, last: float) -> list[Option]:
        """Return the ways to make a formula hold at every sample from `first` to `last`."""
        if isinstance(formula, Or):
            return [way for part in formula.parts for way in self._recurring(part, first, last)]
        if not isinstance(formula, Eventually):
            raise NoMission
        opens, closes = self._window(formula.interval)
        if opens >= closes:  # it is owed at every sample
            raise NoMission
        options: list[Option] = []
        for option in self._options(formula.operand, 0.0, math.inf):
            if len(option) != 1 or option[0].guard is not None:
                raise NoMission
            lead = option[0].opens
            errand = dataclasses.replace(
                option[0],
                opens=first + opens + lead,
                closes=first + closes + lead,
                period=closes - opens,
                until=last + opens + lead,
            )
            options.append((errand,))
        return options

    def _options(self, formula: Formula, opens: float, closes: float) -> list[Option]:
        """Return the ways to make a formula hold at some instant from `opens` to `closes`."""
        if isinstance(formula, Eventually | Until):
            first, last = self._window(formula.interval)
            if first > last:
                return []
            options = self._options(formula.operands[-1], opens + first, closes + last)
            if isinstance(formula, Eventually):
                return options
            if closes or is_temporal(formula.left) or any(len(way) != 1 for way in options):
                raise NoMission
            return [(dataclasses.replace(way[0], guard=formula.left),) for way in options]
        if isinstance(formula, Always) and formula.interval.start:
            first, last = self._window(formula.interval)
            if first > last:
                return [()]
            length = last - first if formula.interval.end < math.inf else math.inf
            later = Always(formula.operand, Interval(0.0, length))
            return self._options(later, opens + first, closes + first)
        if isinstance(formula, Or):
            return [way for part in formula.parts for way in self._options(part, opens, closes)]
        if isinstance(formula, Truth):
            return [()] if formula.value else []
        return self._conjunction(formula, opens, closes)

    def _conjunction(self, formula: Formula, opens: float, closes: float) -> list[Option]:
        """What must hold from the instant on is a stop. The other parts follow from it."""
        now: list[list[list[Hold]]] = []
        later: list[Formula] = []
        for part in clauses(formula):
            begins = isinstance(part, Always) and not part.interval.start
            condition = part.operands[0] if begins else part
            if not is_temporal(condition):
                dwell = self._dwell(part)
                branches = _branches(condition)
                self._is_exact &= not dwell or len(branches) == 1
                now.append([[Hold(one, 0.0, dwell) for one in branch] for branch in branches])
            elif begins:
                raise NoMission
            else:
                later.append(part)
        if not now:
            self._is_exact &= opens == closes
            return _combined(self._options(part, opens, opens) for part in later)
        options: list[Option] = []
        for then in _combined(self._options(part, 0.0, 0.0) for part in later):
            for holds in _combined(now):
                robots = self._robots_in(hold.condition for hold in holds)
                if len(robots) != 1:
                    raise NoMission
                stay = self._stay(min(robots), holds, opens)
                options.append((Errand(min(robots), holds, stay, opens, closes, then),))
        return options

    def _stay(self, robot: int, holds: tuple[Hold, ...], time: float) -> float:
        """Return for how long the holds make a place. A rule that follows a stop is no stay."""
        shortest, *longer = sorted({hold.last for hold in holds})
        for last in reversed(longer):
            if self._is_place(robot, [h.condition for h in holds if h.last >= last], time):
                self._is_exact = False  # the robot may move about in that place
                return last
        return shortest

    def _dwell(self, formula: Formula) -> float:
        if not isinstance(formula, Always):
            return 0.0
        if formula.interval.end >= self._problem.horizon:
            return math.inf
        return self._window(formula.interval)[1]


def _with_first_visits(jobs: list[Job]) -> list[Job]:
    """Make a single stop the first visit of a recurring one at its place, if it can be.

    What a patrol still owes is such a pair for each place, and one job is easier to order than two.
    """
    rounds = {_places(job): job for job in jobs if _recurs(job) and _places(job)}
    kept = [job for job in jobs if _recurs(job) and rounds.get(_places(job)) is not job]
    for job in itertools.filterfalse(_recurs, jobs):
        again = rounds.get(_places(job))
        pairs = list(zip(job.options, again.options if again else [], strict=False))
        if again and all(a.opens >= b.opens and a.closes <= b.closes for (a,), (b,) in pairs):
            firsts = (
                dataclasses.replace(b, opens=a.opens, closes=a.closes) for (a,), (b,) in pairs
            )
            options: list[Option] = [(errand,) for errand in firsts]
            rounds[_places(job)] = Job(job.clause & again.clause, options, again.is_exact)
        else:
            kept.append(job)
    return [*rounds.values(), *kept]


def _recurs(job: Job) -> bool:
    return all(way and way[0].period < math.inf for way in job.options)


def _places(job: Job) -> tuple[Hashable, ...]:
    """Return who stops where in each option, or nothing if an option is more than a plain stop."""
    if any(len(way) != 1 or way[0].then or way[0].guard is not None for way in job.options):
        return ()
    return tuple((errand.robot, errand.holds) for (errand,) in job.options)


def _branches(condition: Formula) -> list[list[Formula]]:
    """Return the disjunctive normal form."""
    if isinstance(condition, Predicate):
        return [[condition]]
    if isinstance(condition, Truth):
        return [[]] if condition.value else []
    if isinstance(condition, Or):
        return [branch for part in condition.parts for branch in _branches(part)]
    return [list(branch) for branch in _combined(map(_branches, condition.operands))]


def _combined(choices: Iterable[list]) -> list[tuple]:
    """Return each way to pick one of every choice, with the picks' items joined."""
    choices = list(choices)
    if math.prod(map(len, choices)) > _MOST_OPTIONS:
        raise NoMission
    return [tuple(itertools.chain(*picks)) for picks in itertools.product(*choices)]
