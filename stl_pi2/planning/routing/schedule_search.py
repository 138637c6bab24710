"""The search for good schedules: in which order to do things, by which branches, and when.

It climbs from random starts, anneals where the climbs disagree, and looks round the runners-up.
Robots whose choices do not touch are searched apart, so the work grows in step with the fleet.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Hashable

import numpy as np

from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.routing.estimates import CostEstimator, Outline, Team
from stl_pi2.planning.routing.itineraries import Router
from stl_pi2.planning.routing.pacing import JITTER, has_inertia
from stl_pi2.planning.routing.schedule import Agenda, Choices, Demand
from stl_pi2.planning.routing.schedule_moves import changed, reorderings, sequence_of, unblocked
from stl_pi2.planning.witnesses import Node
from stl_pi2.stopping import poll

_IDLE_TRIES_PER_CHOICE = 4  # without gain, after which a climb ends
_MOST_IDLE_TRIES = 60
_MOST_TRIES = 250  # of one climb
_TRIES_PER_OUTLINE = 40  # no climb begins after this many, for each outline that is asked for
_AGREEING = 0.02  # of the best cost: a second climb that ends within this confirms it
_FEW_CHOICES = 4  # which one climb is enough for
_ANNEALING = 10  # tries for each pair of choices
_MOST_ANNEALING = 2500  # tries, for all teams
_HEAT = 0.12  # at first, a change that costs this much more is often taken
_RIVAL = 1.6  # times the best estimate: what drift or other robots could still make up
_FORLORN = 10.0  # times the best estimate: a climb that ends above this has got stuck
_FIRST_DONE = 0.3  # of the window: when the first of staggered robots is done
_EASE = 0.7  # of its reach: the most that is asked of one
_IN_HAND = 1.1  # times the least time, and a knot for each leg
_GAIN = 5e-3  # the least relative gain that counts


def _estimate(outline: Outline) -> float:
    return outline.estimate


class ScheduleSearch:
    """Finds the schedules that a task's first guesses follow."""

    def __init__(self, objective: Objective, router: Router, random: np.random.Generator) -> None:
        self._problem = objective.model.problem
        self._estimator = CostEstimator(objective, router, random)
        self._end = objective.steps
        self._random = random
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
        tries = _MOST_ANNEALING // max(len(self._teams), 1) if thorough else 0
        searches = (_TeamSearch(team, self._estimator, self._random) for team in self._teams)
        columns = [search.ranked(count, self._doubt(search.team), tries) for search in searches]
        return [[column[rank] for column in columns] for rank in range(count)]

    def loosened(self, outlines: list[Outline], shaken: bool) -> list[Outline]:
        """Return the same stops with time in hand, and if `shaken` at another pace.

        The estimate knows only so much. A plan can be hastened later, but not saved from haste.
        """
        loose = []
        for team, outline in zip(self._teams, outlines, strict=True):
            finish = float(self._end)
            settles = outline.schedule.settles
            if settles is not None and team.robots:
                finish = _IN_HAND * settles + max(len(o.legs) for o in outline.itineraries.values())
                if shaken and len(team.robots) > 1:  # they may hold each other up
                    finish *= math.exp(JITTER * abs(self._random.normal()))
            finishes = dict.fromkeys(team.robots, min(finish, self._end))
            tried = self._estimator.retimed(team, outline, finishes, JITTER if shaken else 0.0)
            wanted = shaken or settles is not None
            loose.append(
                tried if wanted and tried.estimate <= _RIVAL * outline.estimate else outline
            )
        return loose

    def staggered(self, outlines: list[Outline]) -> list[Outline]:
        """Return the same stops, with the robots done one after another: the nearest first."""
        trips = {robot: own.legs for part in outlines for robot, own in part.itineraries.items()}
        lengths = {robot: sum(leg.distance for leg in legs) for robot, legs in trips.items()}
        order = sorted(lengths, key=lambda r: lengths[r] * self._random.lognormal(0, JITTER))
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

    def _doubt(self, team: Team) -> float:
        """Return the factor by which a schedule may seem worse than another, and yet be better.

        The length of a way says little of what obstacles cost a robot that cannot turn at once.
        """
        problem = self._problem
        robots = (problem.robots[robot] for robot in team.robots)
        nimble = all(r.invertible and not has_inertia(r, problem.horizon) for r in robots)
        return _RIVAL if nimble else _FORLORN


class _TeamSearch:
    """The search for one team's schedules. It notes the best of each order of stops."""

    def __init__(self, team: Team, estimator: CostEstimator, random: np.random.Generator) -> None:
        self.team = team
        self._estimator = estimator
        self._random = random
        self._orders: dict[Hashable, Outline] = {}
        self._known: dict[Hashable, Outline] = {}  # by the sequence of their choices
        self._tries = 0

    def ranked(self, count: int, doubt: float, most_annealing: int) -> list[Outline]:
        """Return the best outline, the orders within `doubt` times it, and where climbs ended."""
        ends = self._climbs(count)
        confirmed = any(end.is_within(_AGREEING, ends[0]) for end in ends[1:])
        choices = ends[0].schedule.choices.size
        doubtful = not confirmed or self._never_settles(ends[0])
        if most_annealing and doubtful and choices > _FEW_CHOICES:
            ends.append(self._annealed(ends[0], min(_ANNEALING * choices**2, most_annealing)))
        else:
            self._explore(count // 2, doubt)
        best = min([*ends, *self._orders.values()], key=_estimate)
        rivals = [
            self._estimator.paced(self.team, o) for o in self._best_orders(1 + count // 2)[1:]
        ]
        ranked = [best, *(rival for rival in rivals if rival.estimate <= doubt * best.estimate)]
        ranked += [e for e in ends if e is not best and e.estimate <= _FORLORN * best.estimate]
        return [ranked[rank % len(ranked)] for rank in range(count)]

    def _best_orders(self, count: int) -> list[Outline]:
        return heapq.nsmallest(count, self._orders.values(), key=_estimate)

    def _never_settles(self, outline: Outline) -> bool:
        return self.team.agenda.settling is not None and outline.schedule.settles is None

    def _climbs(self, count: int) -> list[Outline]:
        """Return where up to `count` climbs end, the best first."""
        ends: list[Outline] = []
        fruitless = 0  # climbs in a row that met no new order
        while len(ends) < count and self._tries < _TRIES_PER_OUTLINE * count and fruitless < 3:
            known = len(self._orders)
            ends.append(self._climb())
            fruitless = fruitless + 1 if len(self._orders) == known else 0
        return sorted(ends, key=_estimate)

    def _climb(self) -> Outline:
        """Change a random schedule until that stops paying."""
        best = self._estimator.outline(self.team, Choices({}, {}))
        if not self.team.robots:
            return best
        best = self._estimator.paced(self.team, best)
        idle = 0
        for _ in range(_MOST_TRIES):
            count = best.schedule.choices.size
            if idle >= min(_IDLE_TRIES_PER_CHOICE * (count - 1) + 1, _MOST_IDLE_TRIES):
                break
            tried = self._neighbour(best)
            idle = idle + 1 if best.is_within(_GAIN, tried) else 0
            if tried.estimate <= best.estimate:
                best = tried
        return best

    def _annealed(self, best: Outline, tries: int) -> Outline:
        """Simulated annealing: where no two climbs agree, there are many local minima."""
        team = self.team
        if self._never_settles(best):  # time then has no price, and all orders seem alike
            choices = best.schedule.choices.settling(team.agenda)
            best = self._estimator.paced(team, self._estimator.outline(team, choices))
        current = best
        for heat in np.linspace(_HEAT, 0, tries):
            if self._never_settles(tried := self._neighbour(current)):
                continue
            if tried.is_within(heat * self._random.exponential(), current):
                current = tried
            if tried.estimate < best.estimate:
                best = tried
        return best

    def _explore(self, count: int, doubt: float) -> None:
        """Look round the best `count` orders: the estimate is rough, so any may be the best."""
        explored: set[Hashable] = set()
        while len(explored) < count and len(best := self._best_orders(count)) > 1:
            near = next((outline for outline in best if outline.stops not in explored), None)
            if near is None or near.estimate > doubt * best[0].estimate:
                return
            explored.add(near.stops)
            for choices in reorderings(near.schedule.choices, _MOST_IDLE_TRIES, self._random):
                if (key := sequence_of(choices)) not in self._known:
                    self._known[key] = self._worked_out(choices, near, doubt)

    def _neighbour(self, near: Outline) -> Outline:
        """Return the outline with one random change."""
        before = near.schedule.choices
        end = self.team.agenda.end
        choices = unblocked(near, self._random) or changed(before, end, self._random)
        key = sequence_of(choices)
        if key in self._known and key != sequence_of(before):
            return self._known[key]
        return self._worked_out(choices, near)

    def _worked_out(self, choices: Choices, near: Outline, doubt: float = _RIVAL) -> Outline:
        """Estimate a schedule, and pace it if its stops differ from `near` and may win."""
        poll()
        team = self.team
        tried = self._estimator.outline(team, choices)
        self._tries += 1
        if tried.stops != near.stops and self._estimator.least(tried) < doubt * near.estimate:
            tried = self._known[sequence_of(choices)] = self._estimator.paced(team, tried)
        for outline in (near, tried):
            if outline.estimate <= self._orders.get(outline.stops, outline).estimate:
                self._orders[outline.stops] = outline
        return tried
