"""Readings: terms whose values come from outside, and may change while a task is driven.

A reading calls its `Source` each time it is evaluated, so nothing is rebuilt when that changes.
Only NumPy can evaluate one. Whatever differentiates or compiles a formula takes `closed(formula)`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import cast

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import (
    And,
    Formula,
    Junction,
    Not,
    Predicate,
    Truth,
    Windowed,
    predicates,
    with_operands,
)
from stl_pi2.logic.tables import Table
from stl_pi2.logic.terms import Term, apply, constant, in_order, table_term

FAR = 1e3  # the gap to a region with nothing in it, and the robustness of a flag that is set


class Source(ABC):
    """`label` is the user's name for it. Sources with the same `name` are the same."""

    name: str
    label: str
    is_foreseen = True  # if not, it is a region that forecasts take to be empty

    @abstractmethod
    def __call__(self, *arguments: Array) -> Array: ...

    @abstractmethod
    def closed(self, *arguments: Term) -> Term:
        """Return a term without readings, for a planner to reckon with from now on."""

    def bounds(self, *ranges: tuple[Array, Array]) -> tuple[Array | float, Array | float]:
        """Return the least and greatest value for arguments in these ranges; NaN if unknown."""
        return math.nan, math.nan


Resolver = Callable[[Term], Term]


def reading(source: Source, *arguments: Term) -> Term:
    return Term("read", (table_term(cast(Table, source)), *arguments))


def source_of(node: Term) -> Source:
    return cast(Source, node.args[0].table)


def readings_in(terms: Iterable[Term]) -> list[Term]:
    return [node for node in in_order(terms) if node.op == "read"]


def has_readings(formula: Formula) -> bool:
    return bool(readings_in(predicate.term for predicate in predicates(formula)))


def resolved_term(term: Term, resolve: Resolver) -> Term:
    """Replace each reading by `resolve(reading)`, the inner ones first."""
    new: dict[Term, Term] = {}
    for node in in_order([term]):
        arguments = [new[argument] for argument in node.args]
        if node.op == "read":
            new[node] = resolve(Term("read", tuple(arguments)))
        else:
            new[node] = node if tuple(arguments) == node.args else apply(node.op, *arguments)
    return new[term]


def resolved(formula: Formula, resolve: Resolver, margin: float | None = None) -> Formula:
    """The same for a formula. With a `margin`, what then holds or fails by more is taken out."""
    if isinstance(formula, Predicate):
        term = resolved_term(formula.term, resolve)
        if term is formula.term:
            return formula
        if margin is not None and term.op == "constant" and abs(term.value) > abs(margin):
            return Truth(term.value > 0)
        return Predicate(term, formula.text, formula.strict)
    operands = [resolved(operand, resolve, margin) for operand in formula.operands]
    if all(new is old for new, old in zip(operands, formula.operands, strict=True)):
        return formula
    return _simplified(with_operands(formula, operands))


def closed_term(term: Term) -> Term:
    return resolved_term(term, _closed)


def closed(formula: Formula, margin: float = 0.0) -> Formula:
    """Return the formula as its sources stand now, without what that decides by the margin."""
    return resolved(formula, _closed, margin)


def foreseen_term(term: Term) -> Term:
    return resolved_term(term, lambda node: node if source_of(node).is_foreseen else constant(FAR))


def _closed(node: Term) -> Term:
    return source_of(node).closed(*node.args[1:])


def _simplified(formula: Formula) -> Formula:
    """Fold operands that are true or false into their operator."""
    if isinstance(formula, Junction):
        neutral = Truth(isinstance(formula, And))
        parts = [part for part in formula.parts if part != neutral]
        if Truth(not neutral.value) in parts:
            return Truth(not neutral.value)
        return with_operands(formula, parts) if len(parts) > 1 else (*parts, neutral)[0]
    if isinstance(formula, Not | Windowed) and isinstance(formula.operand, Truth):
        return Truth(formula.operand.value != isinstance(formula, Not))
    return formula
