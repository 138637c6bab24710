"""An outermost operator with the operators without end that it holds, as a weighted automaton.

A window without end is never settled, so its stream would keep every sample. But it unrolls by one
sample, as `eventually p` is `p`, or else `eventually p` at the next. A state is a set of operators
that are owed from the next sample on, as in the tableau of linear temporal logic. Its weight is the
best robustness with which the samples so far lead there, so the robustness of the whole is

    max over states of min(weight, the robustness of each operator that the state owes).
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from math import inf

from stl_pi2.logic.formula import (
    Always,
    Formula,
    Interval,
    Junction,
    Not,
    Or,
    Until,
    Windowed,
)

State = frozenset[int]  # the operators that are owed; the outermost is 0
Weights = dict[State, float]
Choice = tuple[frozenset[int], State]  # the atoms that must hold at this sample, and what is owed

START: State = frozenset({0})
_NONE: frozenset[int] = frozenset()
_MOST_OPERATORS = 6  # each can double the states; further ones are left to their streams


def unrolls(formula: Formula) -> bool:
    """Say whether an operator without end stands in the formula, under no other operator."""
    if isinstance(formula, Not | Junction):
        return any(map(unrolls, formula.operands))
    return isinstance(formula, Windowed | Until) and formula.interval == Interval()


class Tableau:
    """`atoms` are the parts that do not unroll. A step takes their robustness at one sample."""

    def __init__(self, operator: Windowed | Until) -> None:
        self.atoms: list[Formula] = []
        self._rules: list[list[Choice]] = []  # for each operator, the ways to keep it for a sample
        self._lapsing: set[int] = set()  # the operators that hold if their window is empty
        self._before_window: list[Choice] = [(_NONE, START)]
        self._moves: dict[tuple[State, bool], list[Choice]] = {}
        self._operator(operator, negated=False)

    def advanced(self, weights: Weights, atoms: Sequence[float], in_window: bool) -> Weights:
        """Return the weights after a sample: in the outermost window, or else before it."""
        advanced: Weights = {}
        for state, weight in weights.items():
            for needed, owed in self._moves_from(state, in_window):
                value = min([weight, *[atoms[index] for index in needed]])
                if value > advanced.get(owed, -inf):
                    advanced[owed] = value
        return advanced

    def closed(self, weights: Weights, every_window: bool) -> Weights:
        """Return the weights once the outermost window has no more samples, or none has."""
        closed: Weights = {}
        for state, weight in weights.items():
            ended = state if every_window else state & START
            if ended <= self._lapsing:
                closed[state - ended] = max(weight, closed.get(state - ended, -inf))
        return closed

    def _moves_from(self, state: State, in_window: bool) -> list[Choice]:
        if (state, in_window) not in self._moves:
            rules = [self._rules[n] if n or in_window else self._before_window for n in state]
            self._moves[state, in_window] = _all_of(rules)
        return self._moves[state, in_window]

    def _choices(self, formula: Formula, negated: bool) -> list[Choice]:
        if isinstance(formula, Not):
            return self._choices(formula.operand, not negated)
        if not unrolls(formula) or len(self._rules) > _MOST_OPERATORS:
            return self._atom(formula, negated)
        if isinstance(formula, Windowed | Until):
            return self._operator(formula, negated)
        assert isinstance(formula, Junction)
        parts = [self._choices(part, negated) for part in formula.parts if unrolls(part)]
        if rest := tuple(part for part in formula.parts if not unrolls(part)):
            parts.append(self._atom(type(formula)(rest), negated))
        return (
            list(itertools.chain(*parts)) if isinstance(formula, Or) != negated else _all_of(parts)
        )

    def _atom(self, formula: Formula, negated: bool) -> list[Choice]:
        self.atoms.append(Not(formula) if negated else formula)
        return [(frozenset({len(self.atoms) - 1}), _NONE)]

    def _operator(self, operator: Windowed | Until, negated: bool) -> list[Choice]:
        number = len(self._rules)
        self._rules.append([])
        again: list[Choice] = [(_NONE, frozenset({number}))]
        *left, goal = (self._choices(operand, negated) for operand in operator.operands)
        if isinstance(operator, Always) != negated:
            self._lapsing.add(number)
            self._rules[number] = list(itertools.chain(*left, _all_of([goal, again])))
        else:
            self._rules[number] = _all_of([*left, goal + again])
        if not number:
            self._before_window = _all_of([*left, again])
        return self._rules[number]


def _all_of(parts: Iterable[list[Choice]]) -> list[Choice]:
    """Return the ways to make one choice from each part, less any that asks more than another."""
    ways: list[Choice] = [(_NONE, _NONE)]
    for part in parts:
        joint = {(a | b, s | t) for (a, s), (b, t) in itertools.product(ways, part)}
        ways = []
        for atoms, owed in sorted(joint, key=lambda way: len(way[0]) + len(way[1])):
            if not any(fewer <= atoms and less <= owed for fewer, less in ways):
                ways.append((atoms, owed))
    return ways
