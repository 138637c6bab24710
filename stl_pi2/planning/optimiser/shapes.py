"""Terms that differ only in their variables and numbers share a shape, and its derivatives."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.printing import Function
from stl_pi2.logic.term_structure import Curvature, curvature
from stl_pi2.logic.terms import TIME, ZERO, Term, apply, in_order, variable
from stl_pi2.planning.optimiser.variables import Variables

_MOST_CURVED_OPERANDS = 12
_LARGEST_CURVED_TERM = 2000  # operations in its gradient
_OWN = "own"
_OTHER = "other"
_TIME = "time"
_FIXED = "fixed"

HessianEntry = tuple[int, int, Term]  # a second derivative, by two operands


class Shape:
    """A term of `operands`.

    The first `moving` are variables, of which the first `own` count in its curvature. With the
    time, if it reads that, they are the first `changing`.
    """

    def __init__(
        self, term: Term, groups: dict[str, list[int]], first: Term, probes: Array
    ) -> None:
        """`first` is a term of this shape, and `probes` are typical values of its operands."""
        self.term = term
        self._probes = probes
        self.operands = [f"{group}:{i}" for group, own in groups.items() for i in range(len(own))]
        self.own = len(groups[_OWN])
        self.moving = self.own + len(groups[_OTHER])
        self.changing = self.moving + len(groups[_TIME])
        self.curvature = curvature(first)

    @cached_property
    def gradient(self) -> list[Term]:
        """The partial derivatives by the `changing` operands."""
        return [derivative(self.term, name) for name in self.operands[: self.changing]]

    @cached_property
    def curved_operands(self) -> list[int]:
        """The own operands in which the term is not linear."""
        own = zip(self.operands[: self.own], self.gradient, strict=False)
        return [index for index, (name, partial) in enumerate(own) if name in partial.variables]

    @cached_property
    def value_function(self) -> Function:
        return Function([self.term], self.operands)

    @cached_property
    def gradient_function(self) -> Function:
        return Function(self.gradient, self.operands)

    def _second_derivatives(self) -> list[HessianEntry]:
        if self.own > _MOST_CURVED_OPERANDS or len(in_order(self.gradient)) > _LARGEST_CURVED_TERM:
            return []
        pairs = ((i, j) for i in range(self.own) for j in range(i + 1))
        hessian = ((i, j, derivative(self.gradient[i], self.operands[j])) for i, j in pairs)
        return [element for element in hessian if element[2] is not ZERO]

    @cached_property
    def concave_hessian(self) -> list[HessianEntry]:
        """The Hessian's lower triangle if it is concave at every probe, and else nothing."""
        hessian = [] if Curvature.CONVEX in self.curvature else self._second_derivatives()
        if not hessian or self.curvature is Curvature.CONCAVE:
            return hessian
        rows, columns, terms = zip(*hessian, strict=True)
        hessians = np.zeros((self._probes.shape[1], self.own, self.own))
        hessians[:, rows, columns] = Function(terms, self.operands)(self._probes).T
        eigenvalues = np.linalg.eigvalsh(hessians[np.isfinite(hessians).all(axis=(1, 2))])
        return [] if (eigenvalues[:, -1] > 1e-9 * np.abs(eigenvalues[:, 0])).any() else hessian

    @cached_property
    def negative_hessian(self) -> list[HessianEntry]:
        """The concave Hessian, or failing those the negative part of the Hessian's diagonal."""
        return self.concave_hessian or [
            (i, j, apply("min", element, 0))
            for i, j, element in self._second_derivatives()
            if i == j
        ]


class Member(NamedTuple):
    """A term, as its shape and its operands' addresses. Address -1 - i is number i."""

    shape: Shape
    addresses: list[int]


def number(name: str) -> Term:
    """Return a number that is given later, such as the length of a step."""
    return variable(f"number:{name}")


class Shapes:
    """Sorts terms by shape, so that a fleet is differentiated no more than one robot is."""

    def __init__(self, variables: Variables, horizon: float) -> None:
        self.variables = variables
        self.numbers: list[float] = []
        self.number_indices: dict[float | str, int] = {}
        self._shapes: dict[tuple[Any, ...], Shape] = {}
        self._members: dict[Term, Member] = {}
        here = variables.probes
        times = np.linspace(0, horizon, here.shape[1])
        # Each curve is probed as the time is; the next knot is another probe.
        here = np.vstack([here, times])
        self._probes = np.stack([here, np.roll(here, 1, axis=1)], axis=1).reshape(-1, len(times))

    def number_index(self, value: float | str) -> int:
        """Return where a constant, or a `number` by its variable's name, is among the numbers."""
        if value not in self.number_indices:
            self.number_indices[value] = len(self.numbers)
            self.numbers.append(0.5 if isinstance(value, str) else value)  # any will do to probe
        return self.number_indices[value]

    def probes(self, addresses: Array) -> Array:
        """Return typical values of operands, on one more axis."""
        numbers = np.array([*self.numbers, 0.0])[np.maximum(-1 - addresses, -1), None]
        rows = self._probes[addresses.clip(0, len(self._probes) - 1)]
        return np.where(addresses[..., None] < 0, numbers, rows)

    def member(self, term: Term) -> Member:
        """Return a term's shape, which is new if no earlier term had it, and its operands."""
        if term not in self._members:
            key, groups = self._describe(term)
            addresses = [address for group in groups.values() for address in group]
            if key not in self._shapes:
                probes = self.probes(np.array(addresses))
                self._shapes[key] = Shape(_built(key), groups, term, probes)
            self._members[term] = Member(self._shapes[key], addresses)
        return self._members[term]

    def _describe(self, term: Term) -> tuple[tuple[Any, ...], dict[str, list[int]]]:
        """Return the term's operations in order, which name its shape, and its operands."""
        groups: dict[str, list[int]] = {_OWN: [], _OTHER: [], _TIME: [], _FIXED: []}
        key: list[Any] = []
        places: dict[Term, int] = {}

        def operand(group: str, address: int, negative: bool = False) -> int:
            key.append(("operand", group, len(groups[group]), negative))
            groups[group].append(address)
            return len(key) - 1

        def place(arg: Term, op: str) -> int:
            if arg.op != "constant":
                return places[arg]
            # Each use is an operand, lest two numbers that happen to be equal make a new shape.
            # A factor's sign is part of the shape, since the curvature depends on it.
            negative = op in ("mul", "div") and arg.value < 0
            return operand(_FIXED, -1 - self.number_index(arg.value), negative)

        for node in in_order([term]):
            if node.op == "variable":
                places[node] = operand(*self._locate(node.name))
            elif node.op != "constant":
                args = [place(arg, node.op) for arg in node.args]
                places[node] = len(key)
                key.append((node.op, *args) if args else ("table", node))
        place(term, "")
        return tuple(key), groups

    def _locate(self, name: str) -> tuple[str, int]:
        if name.startswith("number:"):
            return _FIXED, -1 - self.number_index(name)
        address = self.variables.address(name)
        if address >= 2 * self.variables.size:
            return _TIME if name == TIME.name else _FIXED, address
        return _OTHER if name.startswith("other:") else _OWN, address


def _built(key: tuple[Any, ...]) -> Term:
    terms: list[Term] = []
    for op, *args in key:
        if op == "operand":
            terms.append(variable(f"{args[0]}:{args[1]}"))
        else:
            terms.append(args[0] if op == "table" else Term(op, tuple(terms[i] for i in args)))
    return terms[-1]
