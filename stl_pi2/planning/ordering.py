"""The search for good schedules: in which order to do things, by which branches, and when.

Robots whose choices do not touch are searched apart, so the work grows in step with the fleet.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from stl_pi2.planning.itineraries import Itinerary, Leg, Router
from stl_pi2.planning.objective import Objective
from stl_pi2.planning.pacing import even_arrivals, is_inert, with_inertia
from stl_pi2.planning.schedule import Agenda, Choices, Demand, Schedule
from stl_pi2.planning.task_tree import Node
from stl_pi2.stopping import poll

_IDLE_TRIES_PER_CHOICE, _MOST_IDLE_TRIES, _MOST_TRIES = 4, 60, 250  # of one climb
_TRIES_PER_OUTLINE = 40  # no climb begins after this many, for each outline that is asked for
_AGREEING = 0.02  # of the best cost: a second climb that ends within this confirms it
_FEW_CHOICES = 4  # which one climb is enough for
_ANNEALING, _MOST_ANNEALING = 10, 2500  # tries for each pair of choices, and for all groups
_HEAT = 0.12  # at first, a change that costs this much more is often taken
_RIVAL = 1.6  # times the best estimate: what drift, inertia or other robots could still make up
_IMPOSSIBLE = 1e3  # the price of an empty window, and of a target one length off
_OVERSPEED = 30.0  # the price of each length that is out of reach
_TRESPASS = 1.0  # the price of each length of toll
_FORLORN = 10.0  # times the best estimate: a climb that ends above this has got stuck
_CORNERING = 0.95  # a way on the grid is about this much longer than it need be
_SHORTEST_LEG = 0.3  # knots
_SHAKE = 0.25  # the spread of a leg's pace, as a logarithm, where a schedule is to differ
_FIRST_DONE, _EASE = 0.3, 0.7  # of staggered robots: the share of the horizon, and of the reach
_IN_HAND = 1.1  # times the least time, and a knot for each leg
_GAIN = 5e-3  # the least relative gain that counts
_UNBLOCKED = 0.5  # the chance of that change, where it applies
_NUDGED, _MOVED, _SWAPPED = 0.2, 0.6, 0.8  # the chances of the others, summed; the rest reverse
_NUDGES = (0.03, 0.15)  # of the horizon


class Outline(NamedTuple):
    """A schedule for some robots, with their ways."""

    estimate: float  # of the cost in the model's units, with much more for what cannot be done
    cost: float  # that cost alone. Differences are measured by it: the rest may be unavoidable
    schedule: Schedule
    itineraries: dict[int, Itinerary]

    def is_within(self, share: float, of: Outline) -> bool:
        return self.estimate <= of.estimate + share * of.cost

    @property
    def stops(self) -> Hashable:
        return tuple(tuple(leg.target for leg in own.legs) for own in self.itineraries.values())


class Group(NamedTuple):
    robots: frozenset[int]
    agenda: Agenda


def _never_settles(group: Group, outline: Outline) -> bool:
    return group.agenda.settling is not None and outline.schedule.settles is None


class Orderer:
    def __init__(self, objective: Objective, router: Router, random: np.random.Generator) -> None:
        model, problem = objective.model, objective.model.problem
        self._router, self._floor, self._problem = router, router.floor, problem
        self._random, self._tries = random, 0
        self._end, self._step = objective.steps, objective.step
        self._length = model.scales.units.length
        self._price = problem.cost.settling_weight / model.cost_scale  # of a second
        effort = max(1 - self._price * problem.horizon / 2, model.least_effort)
        self._effort = effort / len(problem.robots)
        self._moved_by = functools.cache(self._robots_moved_by)
        self._inert = [is_inert(robot, problem.horizon) for robot in problem.robots]
        self._groups = self._grouped(router.clauses, objective.settling)

    def _robots_moved_by(self, node: Node) -> frozenset[int]:
        if not node.temporal and (movers := self._floor.movers(self._floor.frozen(node, 0.0))):
            return frozenset(movers)
        return frozenset[int]().union(*map(self._moved_by, node.children))

    def _grouped(self, clauses: list[Demand], settling: Node | None) -> list[Group]:
        alone = [
            Group(self._moved_by(clause.node), Agenda([clause], None, self._end))
            for clause in clauses
        ]
        if settling is not None:
            alone.append(Group(self._moved_by(settling), Agenda([], settling, self._end)))
        groups: list[Group] = []
        for group in alone:
            joined = [other for other in groups if other.robots & group.robots] + [group]
            groups = [other for other in groups if not other.robots & group.robots]
            robots = frozenset[int]().union(*(other.robots for other in joined))
            own = [clause for other in joined for clause in other.agenda.clauses]
            groups.append(Group(robots, group.agenda._replace(clauses=own)))
        return groups

    def outlines(self, count: int, thorough: bool) -> list[list[Outline]]:
        """Return `count` ways to do the task, the most promising first: an outline per group."""
        columns = [self._ranked(group, count, thorough) for group in self._groups]
        return [[column[rank] for column in columns] for rank in range(count)]

    def loosened(self, outlines: list[Outline], shaken: bool) -> list[Outline]:
        """Return the same stops with time in hand, and if `shaken` at another pace.

        The estimate knows only so much. A plan can be hastened later, but not saved from haste.
        """
        loose = []
        for group, outline in zip(self._groups, outlines, strict=True):
            finish, settles = float(self._end), outline.schedule.settles
            if settles is not None and group.robots:
                finish = _IN_HAND * settles + max(len(o.legs) for o in outline.itineraries.values())
                if shaken and len(group.robots) > 1:  # they may hold each other up
                    finish *= math.exp(_SHAKE * abs(self._random.normal()))
            finishes = dict.fromkeys(group.robots, min(finish, self._end))
            tried = self._retimed(group, outline, finishes, _SHAKE if shaken else 0.0)
            wanted = shaken or settles is not None
            loose.append(
                tried if wanted and tried.estimate <= _RIVAL * outline.estimate else outline
            )
        return loose

    def staggered(self, outlines: list[Outline]) -> list[Outline]:
        """Return the same stops, with the robots done one after another: the nearest first."""
        trips = {robot: own.legs for part in outlines for robot, own in part.itineraries.items()}
        lengths = {robot: sum(leg.distance for leg in legs) for robot, legs in trips.items()}
        order = sorted(lengths, key=lambda r: lengths[r] * self._random.lognormal(0, _SHAKE))
        finishes = {}
        for robot, share in zip(order, np.linspace(1, _FIRST_DONE, len(order))[::-1], strict=True):
            finish = share * self._end
            while finish < self._end and self._out_of_reach(robot, lengths[robot] / _EASE, finish):
                finish += 1
            finishes[robot] = min(finish, self._end)
        pairs = zip(self._groups, outlines, strict=True)
        return [self._retimed(group, outline, finishes, 0.0) for group, outline in pairs]

    def _ranked(self, group: Group, count: int, thorough: bool) -> list[Outline]:
        """Return the best of each close order of stops, then where separate climbs ended."""
        orders: dict[Hashable, Outline] = {}
        ends: list[Outline] = []
        self._tries = 0
        while len(ends) < count and self._tries < _TRIES_PER_OUTLINE * count:
            ends.append(self._climb(group, orders))
        ends.sort(key=lambda outline: outline.estimate)
        confirmed = any(end.is_within(_AGREEING, ends[0]) for end in ends[1:])
        doubtful = not confirmed or _never_settles(group, ends[0])
        if thorough and doubtful and ends[0].schedule.choices.size > _FEW_CHOICES:
            ends.append(self._annealed(group, ends[0], orders))
            ends.sort(key=lambda outline: outline.estimate)
        # The length of a way says little of what it costs a model of the user's.
        known = all(self._problem.robots[robot].invertible for robot in group.robots)
        most = (_RIVAL if known else _FORLORN) * ends[0].estimate
        rivals = sorted(orders.values(), key=lambda outline: outline.estimate)
        rivals = [self._paced(group, rival) for rival in rivals[1 : 1 + count // 2]]
        rivals = [rival for rival in rivals if rival.estimate <= most]
        ranked = [ends[0], *rivals, *ends[1:]]
        ranked = [outline for outline in ranked if outline.estimate <= _FORLORN * ends[0].estimate]
        return [ranked[rank % len(ranked)] for rank in range(count)]

    def _climb(self, group: Group, orders: dict[Hashable, Outline]) -> Outline:
        """Change a random schedule until that stops paying."""
        best = self._outline(group, Choices({}, {}))
        if not group.robots:
            return best
        best = self._paced(group, best)
        idle = 0
        for _ in range(_MOST_TRIES):
            poll()
            count = best.schedule.choices.size
            if idle >= min(_IDLE_TRIES_PER_CHOICE * (count - 1) + 1, _MOST_IDLE_TRIES):
                break
            tried = self._neighbour(group, best, orders)
            idle = idle + 1 if best.is_within(_GAIN, tried) else 0
            if tried.estimate <= best.estimate:
                best = tried
        return best

    def _annealed(self, group: Group, best: Outline, orders: dict[Hashable, Outline]) -> Outline:
        """Where no two climbs agree, there are many local minima. Go on, and at times uphill."""
        if _never_settles(group, best):  # time then has no price, and all orders seem alike
            choices = best.schedule.choices.settling(group.agenda)
            best = self._paced(group, self._outline(group, choices))
        most = _MOST_ANNEALING // len(self._groups)
        tries, current = min(_ANNEALING * best.schedule.choices.size**2, most), best
        for heat in np.linspace(_HEAT, 0, tries):
            poll()
            if _never_settles(group, tried := self._neighbour(group, current, orders)):
                continue
            if tried.is_within(heat * self._random.exponential(), current):
                current = tried
            if tried.estimate < best.estimate:
                best = tried
        return best

    def _neighbour(self, group: Group, near: Outline, orders: dict[Hashable, Outline]) -> Outline:
        """Return the outline with one change, and note each order's best."""
        tried = self._outline(group, self._unblocked(near) or self._changed(near.schedule.choices))
        self._tries += 1
        if tried.stops != near.stops and self._least(tried) < _RIVAL * near.estimate:
            tried = self._paced(group, tried)
        for outline in (near, tried):
            if outline.estimate <= orders.get(outline.stops, outline).estimate:
                orders[outline.stops] = outline
        return tried

    def _unblocked(self, outline: Outline) -> Choices | None:
        """Where a leg goes through a closed door, at times try fetching its key just before."""
        random, choices = self._random, outline.schedule.choices
        blocked = [leg for own in outline.itineraries.values() for leg in own.legs if leg.toll]
        if not blocked or random.random() > _UNBLOCKED:
            return None
        leg = blocked[int(random.random() * len(blocked))]
        opening = [d.last for d in outline.schedule.demands if d.node in leg.avoiding]
        if not opening:
            return None
        late = opening[int(random.random() * len(opening))]
        sooner = leg.departs + random.random() * (leg.arrives - leg.departs)
        instants = {
            node: sorted(sooner if time == late else time for time in times)
            for node, times in choices.instants.items()
        }
        return choices._replace(instants=instants)

    def _changed(self, choices: Choices) -> Choices:
        """Draw a branch anew, or move one instant, or swap two, or reverse all between two."""
        random = self._random
        events = sorted(
            ((time, node) for node, times in choices.instants.items() for time in times),
            key=lambda event: event[0],
        )
        times, branches = [time for time, _ in events], dict(choices.branches)
        pick, kind = int(random.random() * (len(events) + len(branches))), random.random()
        other = int(random.random() * len(events))
        if pick >= len(events):
            branches.pop(list(branches)[pick - len(events)])
        elif kind < _NUDGED:
            spread = _NUDGES[kind < _NUDGED / 2] * self._end
            times[pick] = min(max(times[pick] + spread * random.normal(), 0), self._end)
        elif kind < _MOVED or other == pick:
            gaps, place = [0, *times, self._end], int(random.random() * (len(events) + 1))
            times[pick] = gaps[place] + random.random() * (gaps[place + 1] - gaps[place])
        elif kind < _SWAPPED:
            times[pick], times[other] = times[other], times[pick]
        else:
            first, last = sorted((pick, other))
            times[first : last + 1] = times[first : last + 1][::-1]
        instants: dict[Node, list[float]] = {}
        for time, (_, node) in zip(times, events, strict=True):
            instants.setdefault(node, []).append(time)
        return Choices({node: sorted(own) for node, own in instants.items()}, branches)

    def _outline(self, group: Group, wished: Choices) -> Outline:
        schedule = Schedule(group.agenda, self._floor, wished, self._random)
        demands: dict[int, list[Demand]] = {robot: [] for robot in sorted(group.robots)}
        for demand in map(self._router.placed, schedule.demands):
            for robot in self._floor.movers(demand.node):
                demands[robot].append(demand)
        itineraries = {robot: self._router.itinerary(robot, own) for robot, own in demands.items()}
        cost, penalty = 0.0, _IMPOSSIBLE * schedule.impossible
        if group.agenda.settling is not None:
            settles = self._end if schedule.settles is None else schedule.settles
            cost += self._price * self._step * settles
        for robot, (legs, miss) in itineraries.items():
            penalty += _IMPOSSIBLE * miss
            for leg, length in zip(legs, self._lengths(robot, legs), strict=True):
                knots = max(leg.arrives - leg.departs, _SHORTEST_LEG)
                cost += self._energy(robot, length, knots, legs[-1].arrives)
                penalty += self._out_of_reach(robot, leg.distance, knots)
                penalty += _TRESPASS * leg.toll / self._length
        return Outline(cost + penalty, cost, schedule, itineraries)

    def _lengths(self, robot: int, legs: list[Leg]) -> list[float]:
        if self._inert[robot]:
            return with_inertia(legs, self._floor.points)
        return [leg.distance for leg in legs]

    def _energy(self, robot: int, length: float, knots: float, whole_trip: float) -> float:
        """Estimate a leg's energy. With inertia, haste over the whole trip costs more."""
        haste = (self._end / max(whole_trip, knots)) ** 2 if self._inert[robot] else 1.0
        return self._effort * (length / self._length) ** 2 * self._end / knots * haste

    def _out_of_reach(self, robot: int, distance: float, knots: float) -> float:
        beyond = _CORNERING * distance - self._problem.robots[robot].reach(knots * self._step)
        return _OVERSPEED * max(beyond, 0.0) / self._length

    def _whole_trip(self, robot: int, legs: list[Leg], finish: float) -> float:
        """Estimate the cost of all legs at one speed, whatever their windows."""
        knots = max(finish - sum(leg.stay for leg in legs), _SHORTEST_LEG)
        lengths = self._lengths(robot, legs)
        pace = knots / (sum(lengths) or 1.0)
        beyond = (
            self._out_of_reach(robot, leg.distance, pace * length)
            for leg, length in zip(legs, lengths, strict=True)
        )
        return self._energy(robot, sum(lengths), knots, finish) + sum(beyond)

    def _least(self, outline: Outline) -> float:
        """Return less than any timing of these stops could be estimated at."""
        return sum(
            self._whole_trip(robot, legs, self._end)
            + _TRESPASS * sum(leg.toll for leg in legs) / self._length
            for robot, (legs, _) in outline.itineraries.items()
        )

    def _finish(self, outline: Outline) -> float:
        """Return when to be done, where time has a price. The total is convex in it."""

        def total(finish: float) -> float:
            trips = outline.itineraries.items()
            travel = sum(self._whole_trip(robot, own.legs, finish) for robot, own in trips)
            return travel + self._price * self._step * finish

        low, high = 0.0, float(self._end)
        while high - low > _SHORTEST_LEG:
            middle = (low + high) / 2
            low, high = (low, middle) if total(middle) < total(middle + 1e-3) else (middle, high)
        return high

    def _paced(self, group: Group, outline: Outline) -> Outline:
        """Return the outline with its instants moved for an even pace, unless that is worse."""
        finish = self._end if outline.schedule.settles is None else self._finish(outline)
        paced = self._retimed(group, outline, dict.fromkeys(group.robots, finish), 0.0)
        return paced if paced.estimate <= outline.estimate else outline

    def _retimed(
        self, group: Group, outline: Outline, finishes: Mapping[int, float], shake: float
    ) -> Outline:
        warps = {}
        for robot, (legs, _) in outline.itineraries.items():
            if legs:
                old, new = [0.0], [0.0]
                lengths = self._lengths(robot, legs)
                if shake:
                    lengths = (lengths * self._random.lognormal(0, shake, len(legs))).tolist()
                for leg, arrives in zip(
                    legs, even_arrivals(legs, lengths, finishes[robot]), strict=True
                ):
                    old += [leg.departs, leg.arrives]
                    new += [min(new[-1] + leg.stay, arrives), arrives]
                warps[robot] = old, new
        instants = dict(outline.schedule.choices.instants)
        for node, times in instants.items():
            # An instant that several robots share waits for the last of them.
            own = [np.interp(times, *warps[r]).tolist() for r in self._moved_by(node) if r in warps]
            if own:
                instants[node] = [max(options) for options in zip(*own, strict=True)]
        return self._outline(group, outline.schedule.choices._replace(instants=instants))
