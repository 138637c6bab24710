"""The search for good schedules: in which order to do things, by which branches, and when.

Robots whose choices do not touch are searched apart, so the work grows in step with the fleet.
"""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.routing.estimates import CostEstimator, Outline, Team
from stl_pi2.planning.routing.itineraries import Router
from stl_pi2.planning.routing.schedule import Agenda, Choices, Demand
from stl_pi2.planning.witnesses import Node
from stl_pi2.stopping import poll

_IDLE_TRIES_PER_CHOICE, _MOST_IDLE_TRIES, _MOST_TRIES = 4, 60, 250  # of one climb
_TRIES_PER_OUTLINE = 40  # no climb begins after this many, for each outline that is asked for
_AGREEING = 0.02  # of the best cost: a second climb that ends within this confirms it
_FEW_CHOICES = 4  # which one climb is enough for
_ANNEALING, _MOST_ANNEALING = 10, 2500  # tries for each pair of choices, and for all teams
_HEAT = 0.12  # at first, a change that costs this much more is often taken
_RIVAL = 1.6  # times the best estimate: what drift, inertia or other robots could still make up
_FORLORN = 10.0  # times the best estimate: a climb that ends above this has got stuck
_SHAKE = 0.25  # the spread of a leg's pace, as a logarithm, where a schedule is to differ
_FIRST_DONE, _EASE = 0.3, 0.7  # of staggered robots: the share of the horizon, and of the reach
_IN_HAND = 1.1  # times the least time, and a knot for each leg
_GAIN = 5e-3  # the least relative gain that counts
_UNBLOCKED = 0.5  # the chance of that change, where it applies
_NUDGED, _MOVED, _SWAPPED = 0.2, 0.6, 0.8  # the chances of the others, summed; the rest reverse
_NUDGES = (0.03, 0.15)  # of the horizon


def _never_settles(team: Team, outline: Outline) -> bool:
    return team.agenda.settling is not None and outline.schedule.settles is None


class ScheduleSearch:
    def __init__(self, objective: Objective, router: Router, random: np.random.Generator) -> None:
        self._problem = objective.model.problem
        self._estimator, self._end = CostEstimator(objective, router, random), objective.steps
        self._random, self._tries = random, 0
        self._teams = self._teams_of(router.clauses, objective.settling)

    def _teams_of(self, clauses: list[Demand], settling: Node | None) -> list[Team]:
        alone = [
            Team(self._estimator.moved_by(clause.node), Agenda([clause], None, self._end))
            for clause in clauses
        ]
        if settling is not None:
            alone.append(Team(self._estimator.moved_by(settling), Agenda([], settling, self._end)))
        teams: list[Team] = []
        for team in alone:
            joined = [other for other in teams if other.robots & team.robots] + [team]
            teams = [other for other in teams if not other.robots & team.robots]
            robots = frozenset[int]().union(*(other.robots for other in joined))
            own = [clause for other in joined for clause in other.agenda.clauses]
            teams.append(Team(robots, team.agenda._replace(clauses=own)))
        return teams

    def outlines(self, count: int, thorough: bool) -> list[list[Outline]]:
        """Return `count` ways to do the task, the most promising first: an outline per team."""
        columns = [self._ranked(team, count, thorough) for team in self._teams]
        return [[column[rank] for column in columns] for rank in range(count)]

    def loosened(self, outlines: list[Outline], shaken: bool) -> list[Outline]:
        """Return the same stops with time in hand, and if `shaken` at another pace.

        The estimate knows only so much. A plan can be hastened later, but not saved from haste.
        """
        loose = []
        for team, outline in zip(self._teams, outlines, strict=True):
            finish, settles = float(self._end), outline.schedule.settles
            if settles is not None and team.robots:
                finish = _IN_HAND * settles + max(len(o.legs) for o in outline.itineraries.values())
                if shaken and len(team.robots) > 1:  # they may hold each other up
                    finish *= math.exp(_SHAKE * abs(self._random.normal()))
            finishes = dict.fromkeys(team.robots, min(finish, self._end))
            tried = self._estimator.retimed(team, outline, finishes, _SHAKE if shaken else 0.0)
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
            while finish < self._end and self._estimator.out_of_reach(
                robot, lengths[robot] / _EASE, finish
            ):
                finish += 1
            finishes[robot] = min(finish, self._end)
        pairs = zip(self._teams, outlines, strict=True)
        return [self._estimator.retimed(team, outline, finishes, 0.0) for team, outline in pairs]

    def _ranked(self, team: Team, count: int, thorough: bool) -> list[Outline]:
        """Return the best of each close order of stops, then where separate climbs ended."""
        orders: dict[Hashable, Outline] = {}
        ends: list[Outline] = []
        self._tries = 0
        while len(ends) < count and self._tries < _TRIES_PER_OUTLINE * count:
            ends.append(self._climb(team, orders))
        ends.sort(key=lambda outline: outline.estimate)
        confirmed = any(end.is_within(_AGREEING, ends[0]) for end in ends[1:])
        doubtful = not confirmed or _never_settles(team, ends[0])
        if thorough and doubtful and ends[0].schedule.choices.size > _FEW_CHOICES:
            ends.append(self._annealed(team, ends[0], orders))
            ends.sort(key=lambda outline: outline.estimate)
        # The length of a way says little of what it costs a model of the user's.
        known = all(self._problem.robots[robot].invertible for robot in team.robots)
        most = (_RIVAL if known else _FORLORN) * ends[0].estimate
        rivals = sorted(orders.values(), key=lambda outline: outline.estimate)
        rivals = [self._estimator.paced(team, rival) for rival in rivals[1 : 1 + count // 2]]
        rivals = [rival for rival in rivals if rival.estimate <= most]
        ranked = [ends[0], *rivals, *ends[1:]]
        ranked = [outline for outline in ranked if outline.estimate <= _FORLORN * ends[0].estimate]
        return [ranked[rank % len(ranked)] for rank in range(count)]

    def _climb(self, team: Team, orders: dict[Hashable, Outline]) -> Outline:
        """Change a random schedule until that stops paying."""
        best = self._estimator.outline(team, Choices({}, {}))
        if not team.robots:
            return best
        best = self._estimator.paced(team, best)
        idle = 0
        for _ in range(_MOST_TRIES):
            poll()
            count = best.schedule.choices.size
            if idle >= min(_IDLE_TRIES_PER_CHOICE * (count - 1) + 1, _MOST_IDLE_TRIES):
                break
            tried = self._neighbour(team, best, orders)
            idle = idle + 1 if best.is_within(_GAIN, tried) else 0
            if tried.estimate <= best.estimate:
                best = tried
        return best

    def _annealed(self, team: Team, best: Outline, orders: dict[Hashable, Outline]) -> Outline:
        """Where no two climbs agree, there are many local minima. Go on, and at times uphill."""
        if _never_settles(team, best):  # time then has no price, and all orders seem alike
            choices = best.schedule.choices.settling(team.agenda)
            best = self._estimator.paced(team, self._estimator.outline(team, choices))
        most = _MOST_ANNEALING // len(self._teams)
        tries, current = min(_ANNEALING * best.schedule.choices.size**2, most), best
        for heat in np.linspace(_HEAT, 0, tries):
            poll()
            if _never_settles(team, tried := self._neighbour(team, current, orders)):
                continue
            if tried.is_within(heat * self._random.exponential(), current):
                current = tried
            if tried.estimate < best.estimate:
                best = tried
        return best

    def _neighbour(self, team: Team, near: Outline, orders: dict[Hashable, Outline]) -> Outline:
        """Return the outline with one change, and note each order's best."""
        tried = self._estimator.outline(
            team, self._unblocked(near) or self._changed(near.schedule.choices)
        )
        self._tries += 1
        if tried.stops != near.stops and self._estimator.least(tried) < _RIVAL * near.estimate:
            tried = self._estimator.paced(team, tried)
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
