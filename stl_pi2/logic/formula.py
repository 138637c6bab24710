"""Formulas of signal temporal logic. Compose them with `&`, `|`, `~` and the methods."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from stl_pi2.errors import InputError
from stl_pi2.logic.terms import Term


@dataclass(frozen=True)
class Interval:
    """A closed interval of time, in seconds from now."""

    start: float = 0.0
    end: float = math.inf

    def __post_init__(self) -> None:
        if not 0 <= self.start < math.inf:
            raise InputError(f"the interval {self} must start at a finite time, 0 or later")
        if not self.start <= self.end:
            raise InputError(f"the interval {self} ends before it starts")

    def __str__(self) -> str:
        whole = self.start == 0 and self.end == math.inf
        return "" if whole else f"[{_exact(self.start)},{_exact(self.end)}]"


def _exact(seconds: float) -> str:
    return repr(float(seconds)).removesuffix(".0")


class Formula:
    """Base of all formulas. `str()` gives text that parses to the same formula."""

    @property
    def operands(self) -> tuple[Formula, ...]:
        return ()

    @cached_property
    def size(self) -> int:
        return 1 + sum(operand.size for operand in self.operands)

    @cached_property
    def depth(self) -> int:
        return 1 + max((operand.depth for operand in self.operands), default=0)

    def __and__(self, other: Formula) -> Formula:
        return self._joined(And, other)

    def __or__(self, other: Formula) -> Formula:
        return self._joined(Or, other)

    def _joined(self, kind: type[Junction], other: Formula) -> Formula:
        """Keep a chain flat, so that a thousand parts are not a thousand levels."""
        if not isinstance(other, Formula):
            raise TypeError(f"a formula combines with a formula, not with {type(other).__name__}")
        return kind((*self.parts, other) if isinstance(self, kind) else (self, other))

    def __invert__(self) -> Formula:
        return Not(self)

    def __bool__(self) -> bool:
        raise TypeError("combine formulas with &, | and ~, not with and, or and not")

    def implies(self, other: Formula) -> Formula:
        return Or((Not(self), other))

    def always(self, start: float = 0.0, end: float = math.inf) -> Formula:
        return Always(self, Interval(start, end))

    def eventually(self, start: float = 0.0, end: float = math.inf) -> Formula:
        return Eventually(self, Interval(start, end))

    def until(self, other: Formula, start: float = 0.0, end: float = math.inf) -> Formula:
        return Until(self, other, Interval(start, end))


@dataclass(frozen=True)
class Truth(Formula):
    value: bool

    def __str__(self) -> str:
        return "true" if self.value else "false"


@dataclass(frozen=True)
class Predicate(Formula):
    """`term >= 0`, or `term > 0` if `strict`. The term is its robustness either way."""

    term: Term
    text: str = field(compare=False)
    strict: bool = field(default=False, compare=False)

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Not(Formula):
    operand: Formula

    @property
    def operands(self) -> tuple[Formula, ...]:
        return (self.operand,)

    def __str__(self) -> str:
        return f"not {bracketed(self.operand)}"


@dataclass(frozen=True)
class Junction(Formula):
    parts: tuple[Formula, ...]

    @property
    def operands(self) -> tuple[Formula, ...]:
        return self.parts

    def __str__(self) -> str:
        return f" {type(self).__name__.lower()} ".join(map(bracketed, self.parts))


class And(Junction):
    """The least robustness of its parts."""


class Or(Junction):
    """The greatest robustness of its parts."""


@dataclass(frozen=True)
class Prefixed(Formula):
    """A temporal operator before its operand."""

    operand: Formula
    interval: Interval

    @property
    def operands(self) -> tuple[Formula, ...]:
        return (self.operand,)

    def __str__(self) -> str:
        return f"{type(self).__name__.lower()}{self.interval} {bracketed(self.operand)}"


class Windowed(Prefixed):
    """Its window is ahead."""


class Always(Windowed):
    """The least robustness in the window."""


class Eventually(Windowed):
    """The greatest robustness in the window."""


@dataclass(frozen=True)
class Infixed(Formula):
    """A temporal operator between its operands."""

    left: Formula
    right: Formula
    interval: Interval

    @property
    def operands(self) -> tuple[Formula, ...]:
        return (self.left, self.right)

    def __str__(self) -> str:
        word = type(self).__name__.lower()
        return f"{bracketed(self.left)} {word}{self.interval} {bracketed(self.right)}"


class Until(Infixed):
    """`right` at an instant in the window, and `left` from now up to and including it."""


def bracketed(formula: Formula) -> str:
    comparison = isinstance(formula, Predicate) and any(sign in formula.text for sign in "<>=")
    return f"({formula})" if comparison or isinstance(formula, Junction | Infixed) else str(formula)


def with_operands(formula: Formula, operands: Sequence[Formula]) -> Formula:
    """Return the same operator over other operands."""
    if isinstance(formula, Junction):
        return type(formula)(tuple(operands))
    if isinstance(formula, Infixed):
        return replace(formula, left=operands[0], right=operands[1])
    if isinstance(formula, Prefixed | Not):
        return replace(formula, operand=operands[0])
    return formula


def walk(formula: Formula) -> Iterator[Formula]:
    """Yield the formula and all its subformulas, in reading order."""
    stack = [formula]
    while stack:
        node = stack.pop()
        yield node
        stack.extend(reversed(node.operands))


def predicates(formula: Formula) -> list[Predicate]:
    """Return the distinct predicates, in reading order."""
    return list(dict.fromkeys(node for node in walk(formula) if isinstance(node, Predicate)))


def is_temporal(formula: Formula) -> bool:
    return any(isinstance(node, Prefixed | Infixed) for node in walk(formula))


def look_ahead(formula: Formula) -> float:
    """Return how many seconds the formula names; an open end counts as its start."""
    inner = max((look_ahead(operand) for operand in formula.operands), default=0.0)
    if isinstance(formula, Windowed | Until):
        interval = formula.interval
        return inner + (interval.end if interval.end < math.inf else interval.start)
    return inner


def clauses(formula: Formula) -> list[Formula]:
    """Split a formula into parts whose least robustness is the formula's."""
    if isinstance(formula, And):
        return [clause for part in formula.parts for clause in clauses(part)]
    if isinstance(formula, Always):
        return [Always(clause, formula.interval) for clause in clauses(formula.operand)]
    return [formula]
