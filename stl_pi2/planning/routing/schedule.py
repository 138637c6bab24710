"""Schedules: one way to make clauses true, as a list of what must hold when.

Times are counted in knots, and are not yet whole numbers.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stl_pi2.logic.formula import Always, And, Eventually, Or, Predicate, Until
from stl_pi2.planning.routing.floor_map import FloorMap
from stl_pi2.planning.witnesses import Node

_MOST_CHOICES = 300  # past this, nested windows are left to the witnesses
_OPEN_PER_BRANCH = 2  # over a stretch of time an `or` may change branch, so most draws leave it
_NEVER_SETTLES = 0.1  # the share of draws in which waiting for the horizon is tried
_ROUNDING = 1e-6


class Demand(NamedTuple):
    """A node of the task that must hold from knot `first` to knot `last`."""

    node: Node
    first: float
    last: float  # may be past the end
    early: float = 0.0  # how much sooner the choices above it could make it begin
    late: float = 0.0  # and how much later

    @property
    def knots(self) -> slice:
        return slice(nearest_knot(self.first), nearest_knot(self.last) + 1)


class Choices(NamedTuple):
    """The decisions that make a schedule: the variables of the search over schedules."""

    instants: dict[Node, list[float]]  # of each `eventually` and `until`, and of settling; rising
    branches: dict[tuple[Node, int], float]  # in [0, 1), for each time that an `or` comes up

    @property
    def size(self) -> int:
        return sum(map(len, self.instants.values())) + len(self.branches)

    def settling(self, agenda: Agenda) -> Choices:
        """Return the same choices, but not to wait for the horizon."""
        assert agenda.settling is not None
        return self._replace(branches=self.branches | {(agenda.settling, 0): _NEVER_SETTLES})


class Agenda(NamedTuple):
    """What a schedule is made for."""

    clauses: Sequence[Demand]
    settling: Node | None
    end: int


def nearest_knot(time: float) -> int:
    return math.floor(time + 0.5)


class Schedule:
    """Follows the `wished` choices as far as the windows allow, and draws the missing ones."""

    def __init__(
        self, agenda: Agenda, floor: FloorMap, wished: Choices, random: np.random.Generator
    ) -> None:
        self._end = agenda.end
        self._floor = floor
        self._wished = wished
        self._random = random
        self._visits: dict[Node, int] = {}
        self._reactions: list[Demand] = []
        self._room = _MOST_CHOICES + len(agenda.clauses)
        self.choices = Choices({}, {})
        self.demands: list[Demand] = []
        self.impossible = 0
        self.settles: float | None = None
        for clause in agenda.clauses:
            self._expand(*clause)
        if agenda.settling is not None:
            self._settle(agenda.settling)
        for reaction in list(self._reactions):
            self._react(reaction)

    def _share(self, node: Node) -> float:
        key = node, self._visits.get(node, 0)
        self._visits[node] = key[1] + 1
        self._room = self._room - 1
        wished = self._wished.branches.get(key)
        share = self.choices.branches[key] = self._random.random() if wished is None else wished
        return share

    def _instant(self, node: Node, opens: float, closes: float, recurs: bool) -> float:
        """Take the latest wish within the window, so that one visit may serve several windows."""
        wishes = self._wished.instants.get(node, [])
        within = bisect.bisect_right(wishes, closes)
        if within and wishes[within - 1] >= opens - _ROUNDING:
            instant = max(wishes[within - 1], opens)
        elif within < len(wishes):
            instant = closes
        else:
            instant = closes - self._random.random() ** (2 if recurs else 1) * (closes - opens)
        taken = self.choices.instants.setdefault(node, [])
        if instant not in taken:
            bisect.insort(taken, instant)
        self._room -= 1
        return instant

    def _expand(self, node: Node, first: float, last: float, early: float, late: float) -> None:
        if nearest_knot(first) > self._end or first > last:
            return
        first = min(first, self._end)
        if node.kind is Predicate or self._room < 0:
            self.demands.append(Demand(node, first, last, early, late))
        elif node.kind is And:
            for child in node.children:
                self._expand(child, first, last, early, late)
        elif node.kind is Always:
            self._expand(node.children[0], first + node.first, last + node.last, early, late)
        elif node.kind is Or:
            self._branch(Demand(node, first, last, early, late))
        else:
            self._pick_instants(Demand(node, first, min(last, self._end), early, late))

    def _branch(self, demand: Demand) -> None:
        node = demand.node
        count = len(demand.node.children)
        lasts = demand.first < min(demand.last, self._end)
        if not count:
            self.impossible += 1
            return
        if lasts and demand.first == 0 and not node.temporal:  # the start has picked the branch
            choice = count
        else:
            choice = int(self._share(node) * count * (1 + _OPEN_PER_BRANCH if lasts else 1))
        if choice < count:
            self._expand(node.children[choice], *demand[1:])
        else:
            self.demands.append(demand)
            if node.temporal:
                self._reactions.append(demand)

    def _pick_instants(self, demand: Demand) -> None:
        """Over a stretch of time, `eventually` and `until` need an instant in every window."""
        node, now, last, early, late = demand
        recurs = now < last
        while nearest_knot(now) <= nearest_knot(last):
            if nearest_knot(now + node.first) > self._end:
                self.impossible += 1
                return
            opens = min(now + node.first, self._end)
            closes = min(now + node.last, self._end)
            if opens <= (whole := self._end - self._room_for(node.children[-1])):
                closes = min(closes, whole)
            instant = self._instant(node, opens, closes, recurs)
            slack = early + instant - opens, min(late + closes - instant, self._end - instant)
            self._expand(node.children[-1], instant, instant, *slack)
            if node.kind is Until:
                self._expand(node.children[0], min(now, instant), instant, early, late)
            now = max(instant - node.first, now) + 1

    def _room_for(self, node: Node) -> int:
        """Return the knots that the stays in a goal take, one after another."""
        if node.kind is Eventually:
            return node.first + self._room_for(node.children[0])
        later = map(self._room_for, node.children if node.kind is And else ())
        return max([node.stay, *later])

    def _settle(self, node: Node) -> None:
        if self._share(node) >= _NEVER_SETTLES:
            settles = self.settles = self._instant(node, 0, self._end, recurs=True)
            self._expand(node, settles, settles + self._end, settles, self._end - settles)

    def _react(self, reaction: Demand) -> None:
        """For `always (p implies eventually q)`: schedule q after each visit that makes p true."""
        floor = self._floor
        calm = [child for child in reaction.node.children if not child.temporal]
        responses = [child for child in reaction.node.children if child.temporal]
        robots = {floor.robot_of(child) for child in calm}
        robot = robots.pop() if len(robots) == 1 else None
        if robot is None or (start := floor.starts[robot]) is None:
            return
        visits = [(start, Demand(reaction.node, 0, 0))] + [
            (floor.target(robot, frozenset([demand.node]))[0], demand)
            for demand in self.demands
            if floor.robot_of(demand.node) == robot and not floor.allowed(demand.node)[start]
        ]
        for cell, visit in visits:
            if all(floor.shortfall(child)[cell] > 0 for child in calm):
                response = responses[int(self._share(reaction.node) * len(responses))]
                first = max(visit.first, reaction.first)
                last = min(visit.last, reaction.last)
                self._expand(response, first, last, visit.early, visit.late)
