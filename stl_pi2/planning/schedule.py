"""Schedules: one way to make the task true, as a list of what must hold when."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_pi2.logic.formula import Always, And, Or, Predicate, Until
from stl_pi2.planning.floor_map import FloorMap
from stl_pi2.planning.objective import Objective
from stl_pi2.planning.task_tree import Node

# A number in [0, 1) for each choice, keyed by the node and how often it has come up.
Genes = dict[tuple[Node, int], float]

_MOST_CHOICES = 300  # past this, nested windows are left to the witnesses


class Demand(NamedTuple):
    node: Node
    first: int
    last: int


class Schedule:
    """Reads the genes, and draws those that are missing."""

    def __init__(
        self, objective: Objective, floor: FloorMap, genes: Genes, random: np.random.Generator
    ) -> None:
        self._end, self._floor, self._random = objective.steps, floor, random
        self._given = genes
        self._visits: dict[Node, int] = {}
        self._reactions: list[Demand] = []
        self.genes: Genes = {}
        self.demands: list[Demand] = []
        self.impossible = 0
        self.settles = 0
        self._expand(objective.task, 0, 0)
        if objective.settling is not None:
            self.settles = int(self._gene(objective.settling) ** 0.5 * (self._end + 2))
            self._expand(objective.settling, self.settles, self._end)
        for reaction in list(self._reactions):
            self._react(reaction)

    def _gene(self, node: Node) -> float:
        key = node, self._visits.get(node, 0)
        self._visits[node] = key[1] + 1
        gene = self.genes[key] = self._given[key] if key in self._given else self._random.random()
        return gene

    def _expand(self, node: Node, first: int, last: int) -> None:
        last = min(last, self._end)
        if first > last:
            return
        if node.kind is Predicate or len(self.genes) > _MOST_CHOICES:
            self.demands.append(Demand(node, first, last))
        elif node.kind is And:
            for child in node.children:
                self._expand(child, first, last)
        elif node.kind is Always:
            self._expand(node.children[0], first + node.first, last + node.last)
        elif node.kind is Or:
            self._branch(node, first, last)
        else:
            self._pick_instants(node, first, last)

    def _branch(self, node: Node, first: int, last: int) -> None:
        """Over a stretch of time the branch may change, so most genes leave it open."""
        count = len(node.children)
        choice = int(self._gene(node) * count * (1 if first == last else 3))
        if not count:
            self.impossible += 1
        elif choice < count:
            self._expand(node.children[choice], first, last)
        else:
            self.demands.append(Demand(node, first, last))
            if node.temporal:
                self._reactions.append(Demand(node, first, last))

    def _pick_instants(self, node: Node, first: int, last: int) -> None:
        """Over a stretch of time, `eventually` and `until` need an instant in every window."""
        now = first
        while now <= last:
            opens, closes = now + node.first, min(now + node.last, self._end)
            if opens > closes:
                self.impossible += 1
                return
            earliness = self._gene(node) ** (1 if first == last else 2)
            instant = closes - int(earliness * (closes - opens + 1))
            self._expand(node.children[-1], instant, instant)
            if node.kind is Until:
                self._expand(node.children[0], now, instant)
            now = instant - node.first + 1

    def _react(self, reaction: Demand) -> None:
        """For `always (p implies eventually q)`: schedule q after each visit that makes p true."""
        floor = self._floor
        calm = [child for child in reaction.node.children if not child.temporal]
        responses = [child for child in reaction.node.children if child.temporal]
        robots = {floor.robot_of(child) for child in calm}
        robot = robots.pop() if len(robots) == 1 else None
        if robot is None:
            return
        visits = [(floor.starts[robot], 0, 0)] + [
            (floor.target(robot, frozenset([node]))[0], first, last)
            for node, first, last in self.demands
            if floor.robot_of(node) == robot
        ]
        for cell, first, last in visits:
            if all(floor.shortfall(child)[cell] > 0 for child in calm):
                response = responses[int(self._gene(reaction.node) * len(responses))]
                self._expand(response, max(first, reaction.first), min(last, reaction.last))
