"""The task with its windows counted in knots, and the witnesses that make it true.

A trajectory meets the task through one branch of each `or` and one instant of each
`eventually` and `until`. Choosing them leaves plain constraints: which literal, at which knots.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Interval,
    Junction,
    Or,
    Predicate,
    Truth,
    Until,
    Windowed,
    predicates,
)
from stl_pi2.scenario.problem import Problem

IMPOSSIBLE = 1e3  # the violation of `false`, and of an empty window
_CONTRADICTION = 30.0  # more than any distance on the map
_CUT = 1e-4  # for a stay that the horizon cuts short: more than the optimiser leaves of a violation


@dataclass(frozen=True, eq=False)
class Node:
    """`true` is an And of nothing, and `false` an Or of nothing."""

    kind: type[Formula]
    children: tuple[Node, ...] = ()
    first: int = 0
    last: int = 0
    literal: int = -1
    temporal: bool = False
    literals: frozenset[int] = frozenset()
    stay: int = 0  # the knots that its `always` windows reach ahead, if they end before the horizon


class Task:
    """The task with the user's firm bounds, and the settling condition, on one grid.

    What has to hold whatever is chosen is `fixed`, (literals, knots). That is most of a fleet's
    task. The rest are the `choices`: nodes, each with the knots at which it has to hold.
    """

    def __init__(self, root: Node, settling: Node | None, literals: int, steps: int) -> None:
        self.root = root
        self.settling = settling
        self.fixed = np.zeros((literals, steps + 1), dtype=bool)
        self.choices: list[tuple[Node, slice]] = []
        self._split(root, 0, 0)
        nodes = [node for node, _ in self.choices] + ([settling] if settling else [])
        self.open_literals = tuple(sorted({i for node in nodes for i in node.literals}))

    def _split(self, node: Node, first: int, last: int) -> None:
        if node.kind is Predicate:
            self.fixed[node.literal, first : last + 1] = True
        elif node.kind in (And, Always):
            for child in node.children:
                self._split(child, first + node.first, last + node.last)
        else:
            self.choices.append((node, slice(first, last + 1)))


def task_on_grid(problem: Problem, settling: Formula | None, bounds: int, steps: int) -> Task:
    """The literals are numbered as in a PlanningModel."""
    index = {predicate: i for i, predicate in enumerate(problem.predicates)}
    parts = [_node(problem.positive_task, index, problem, steps)]
    later = (
        {} if settling is None else {p: i for i, p in enumerate(predicates(settling), len(index))}
    )
    count = len(index) + len(later) + bounds
    parts += [_parent(Always, [_leaf(i)], 0, steps) for i in range(count - bounds, count)]
    settles = None if settling is None else _node(settling, later, problem, steps)
    return Task(_parent(And, parts), settles, count, steps)


def _leaf(literal: int) -> Node:
    return Node(Predicate, literal=literal, literals=frozenset([literal]))


def _parent(kind: type[Formula], children: list[Node], first: int = 0, last: int = 0) -> Node:
    temporal = kind not in (And, Or) or any(child.temporal for child in children)
    literals = frozenset[int]().union(*(child.literals for child in children))
    stay = max((child.stay for child in children), default=0) if kind in (And, Always) else 0
    return Node(kind, tuple(children), first, last, temporal=temporal, literals=literals, stay=stay)


def _node(formula: Formula, index: Mapping[Predicate, int], problem: Problem, steps: int) -> Node:
    children = [_node(operand, index, problem, steps) for operand in formula.operands]
    match formula:
        case Predicate():
            return _leaf(index[formula])
        case Truth(value):
            return Node(And if value else Or)
        case Junction():
            return _parent(type(formula), children)
        case Windowed(interval=interval) | Until(interval=interval):
            window = _window(interval, isinstance(formula, Always), problem, steps)
            if window is None:
                return Node(And if isinstance(formula, Always) else Or)
            node = _parent(type(formula), children, *window)
            if isinstance(formula, Always):
                stay = node.stay + node.last if interval.end < problem.horizon else 0
                return dataclasses.replace(node, stay=stay)
            return node
    raise TypeError(formula)


def _window(
    interval: Interval, widen: bool, problem: Problem, steps: int
) -> tuple[int, int] | None:
    """On a coarser grid, round so as to ask for no less than the task does."""
    samples = problem.grid.window(interval)
    if samples[0] > samples[1]:
        return None
    first, last = (sample * steps / problem.steps for sample in samples)
    if widen:
        return math.floor(first), math.ceil(last)
    if math.ceil(first) > math.floor(last):
        return round(first), round(first)
    return math.ceil(first), math.floor(last)


class Witnesses:
    """Picks the choices that leave the least violation, summed over all that must hold.

    `violations` is (literals, candidates, knots), and `needed` fills in with the same shape. With
    `whole_stops`, a stay that the horizon cuts short is chosen only if there is no other.
    """

    def __init__(self, violations: Array, whole_stops: bool = False) -> None:
        self._whole_stops = whole_stops
        self._literals = violations
        self._known: dict[Node, tuple[Array, Array | None]] = {}
        self.needed = np.zeros(violations.shape, dtype=bool)
        self.knots = np.arange(violations.shape[2])

    def violation(self, node: Node) -> Array:
        """Return the node's violation if it had to hold at each knot, (candidates, knots)."""
        if node not in self._known:
            self._known[node] = self._evaluate(node)
        return self._known[node][0]

    def _evaluate(self, node: Node) -> tuple[Array, Array | None]:
        if node.kind is Predicate:
            return self._literals[node.literal], None
        parts = [self.violation(child) for child in node.children]
        shape = self._literals.shape[1:]
        if node.kind is And:
            return sum(parts, np.zeros(shape)), None
        if node.kind is Or:
            options = np.stack([*parts, np.full(shape, IMPOSSIBLE * len(self.knots))])
            return options.min(axis=0), options.argmin(axis=0)
        if node.kind is Always:
            sums = _running_sum(parts[0])
            end = len(self.knots)
            opens, closes = (np.minimum(self.knots + k, end) for k in (node.first, node.last + 1))
            return sums[:, closes] - sums[:, opens], None
        if node.kind is Eventually:
            return _sliding_least(self._of_goal(node), node.first, node.last)
        sums = _running_sum(parts[0])
        least, instant = _sliding_least(self._of_goal(node) + sums[:, 1:], node.first, node.last)
        return np.where(instant < 0, IMPOSSIBLE, least - sums[:, :-1]), instant

    def _of_goal(self, node: Node) -> Array:
        """Return the violation of what an `eventually` or `until` waits for, at each instant."""
        goal = node.children[-1]
        if not goal.stay:
            return self.violation(goal)
        is_cut = self.knots + goal.stay > self.knots[-1]
        return self.violation(goal) + (_CONTRADICTION if self._whole_stops else _CUT) * is_cut

    def meet(self, task: Task) -> Array:
        """Mark what the whole task needs, and return each candidate's violation of its choices."""
        self.needed |= task.fixed[:, None]
        violation = np.zeros(self._literals.shape[1])
        for node, knots in task.choices:
            if node.kind in (Eventually, Until) and knots == slice(0, 1):
                violation += self._meet_from_the_start(node)
                continue
            when = np.zeros(self.needed.shape[1:], dtype=bool)
            when[:, knots] = True
            self.require(node, when)
            violation += self.violation(node)[:, knots].sum(axis=1)
        return violation

    def _meet_from_the_start(self, node: Node) -> Array:
        """The usual case needs one window, and not one from each knot."""
        costs = self._of_goal(node)
        if node.kind is Until:
            costs = costs + self.violation(node.children[0]).cumsum(axis=1)
        latest_first = costs[:, node.first : node.last + 1][:, ::-1]
        instants = node.first + latest_first.shape[1] - 1 - latest_first.argmin(axis=1)[:, None]
        self.require(node.children[-1], self.knots == instants)
        if node.kind is Until:
            self.require(node.children[0], self.knots <= instants)
        return latest_first.min(axis=1)

    def require(self, node: Node, when: Array) -> None:
        """Mark the literals that make the node hold where `when` (candidates, knots) is set."""
        if not when.any():
            return
        if node.kind is Predicate:
            self.needed[node.literal] |= when
        elif node.kind is And:
            for child in node.children:
                self.require(child, when)
        elif node.kind is Always:
            rows, knots = np.nonzero(when)
            self.require(node.children[0], self._spans(rows, knots + node.first, knots + node.last))
        else:
            self.violation(node)
            choice = np.asarray(self._known[node][1])
            if node.kind is Or:
                for branch, child in enumerate(node.children):
                    self.require(child, when & (choice == branch))
                return
            rows, knots = np.nonzero(when & (choice >= 0))
            instants = choice[rows, knots]
            self.require(node.children[-1], self._spans(rows, instants, instants))
            if node.kind is Until:
                self.require(node.children[0], self._spans(rows, knots, instants))

    def without_contradictions(self, opposites: list[tuple[int, int]]) -> Witnesses | None:
        """Start over if a literal is needed together with its opposite.

        The one that is needed more widely gives way: it is the condition of an `implies`.
        """
        violations = self._literals
        for one, other in opposites:
            wider = self.needed[one].sum(axis=1) > self.needed[other].sum(axis=1)
            clash = self.needed[one] & self.needed[other] & wider[:, None]
            if clash.any():
                violations = violations.copy()
                violations[one] += _CONTRADICTION * clash
        return None if violations is self._literals else Witnesses(violations, self._whole_stops)

    def _spans(self, rows: Array, first: Array, last: Array) -> Array:
        count = self._literals.shape[1]
        end = len(self.knots)
        opens, closes = (
            np.bincount(rows * (end + 1) + np.minimum(edge, end), minlength=count * (end + 1))
            for edge in (first, last + 1)
        )
        return (opens - closes).reshape(count, -1).cumsum(axis=1)[:, :-1] > 0


def _running_sum(values: Array) -> Array:
    return np.concatenate([np.zeros((len(values), 1)), values.cumsum(axis=1)], axis=1)


def _sliding_least(values: Array, first: int, last: int) -> tuple[Array, Array]:
    """Return each window's least value and its knot: the latest on a tie, -1 if it is empty."""
    count = values.shape[1]
    least = np.full(values.shape, np.inf)
    least[:, : count - first] = values[:, first:]
    knot = np.broadcast_to(np.arange(count) + first, values.shape).copy()
    covered = 1
    width = min(last - first + 1, count)
    while covered < width:
        shift = min(covered, width - covered)
        later = least[:, shift:] <= least[:, :-shift]
        knot[:, :-shift] = np.where(later, knot[:, shift:], knot[:, :-shift])
        least[:, :-shift] = np.where(later, least[:, shift:], least[:, :-shift])
        covered += shift
    empty = np.isinf(least)
    return np.where(empty, IMPOSSIBLE, least), np.where(empty, -1, knot)
