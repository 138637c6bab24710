"""Real-valued expressions, as a graph in which equal subexpressions are one object.

The same graph is differentiated, evaluated with NumPy and printed as C, so every engine does
the same arithmetic and shares common subexpressions without a search for them.
"""

from __future__ import annotations

import functools
import math
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from stl_pi2.logic.tables import Table

OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "min": np.minimum,
    "max": np.maximum,
    # 1/a, but 0 at a = 0: the gradient of a distance stays finite at its centre.
    "reciprocal": lambda a: 1 / np.where(a == 0, np.inf, a),
    "select": lambda test, a, b: np.where(test >= 0, a, b),
    # Of a table, a row and a column.
    "lookup": Table.at,
    "lookup_by_row": Table.by_row,
    "lookup_by_column": Table.by_column,
}
NUMPY_OPERATIONS = OPERATIONS | {"read": lambda source, *arguments: source(*arguments)}

_interned: weakref.WeakValueDictionary[tuple[Any, ...], Term] = weakref.WeakValueDictionary()
_interning = threading.Lock()


class Term:
    """A constant, a variable, a table or an operation on terms. Equal terms are identical."""

    __slots__ = ("op", "args", "value", "name", "variables", "table", "__weakref__")
    op: str
    args: tuple[Term, ...]
    value: float
    name: str
    variables: frozenset[str]
    table: Table  # only if `op` is "table"

    def __new__(
        cls, op: str, args: tuple[Term, ...] = (), value: float = 0.0, name: str = ""
    ) -> Term:
        key = (op, args, value, name)
        with _interning:
            term = _interned.get(key)
            if term is None:
                term = _interned[key] = super().__new__(cls)
                term.op, term.args, term.value, term.name = key
                own = frozenset([name] if op == "variable" else [])
                term.variables = own.union(*(arg.variables for arg in args))
        return term

    def __reduce__(self) -> tuple[Any, ...]:
        if self.op == "table":
            return table_term, (self.table,)
        return Term, (self.op, self.args, self.value, self.name)

    def __add__(self, other: Term | float) -> Term:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Term:
        return apply("add", other, self)

    def __sub__(self, other: Term | float) -> Term:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Term:
        return apply("sub", other, self)

    def __mul__(self, other: Term | float) -> Term:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Term:
        return apply("mul", other, self)

    def __truediv__(self, other: Term | float) -> Term:
        return apply("div", self, other)

    def __neg__(self) -> Term:
        return apply("neg", self)


Point = tuple[Term, ...]  # x, y and perhaps z


def constant(value: float) -> Term:
    return Term("constant", value=float(value) + 0.0)  # adding zero turns -0.0 into 0.0


def variable(name: str) -> Term:
    return Term("variable", name=name)


ZERO, ONE, TWO = constant(0), constant(1), constant(2)
TIME = variable("time:elapsed")  # seconds into the episode, which formulas write as `t`


def table_term(table: Table) -> Term:
    term = Term("table", name=table.name)
    term.table = table
    return term


def lookup(table: Table, row: Term, column: Term) -> Term:
    return apply("lookup", table_term(table), row, column)


def apply(op: str, *operands: Term | float) -> Term:
    """Build `op(*operands)`, folding constants and dropping neutral elements."""
    args = tuple([arg if isinstance(arg, Term) else constant(arg) for arg in operands])
    first, last = args[0], args[-1]
    if op == "mul" and ZERO in args and math.isfinite(first.value + last.value):
        return ZERO
    if op in ("add", "sub") and last is ZERO:
        return first
    if first.op == last.op == "constant" and args[len(args) // 2].op == "constant":
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[op](*(np.float64(arg.value) for arg in args)))
    if op in ("mul", "div", "pow") and last is ONE:
        return first
    if (op == "add" and first is ZERO) or (op == "mul" and first is ONE):
        return last
    if op == "sub" and first is ZERO:
        return -last
    if op == "neg" and first.op == "neg":
        return first.args[0]
    if op == "neg" and first.op == "sub":
        return first.args[1] - first.args[0]
    if op == "pow" and last is TWO:
        return first * first
    if op == "pow" and last.op == "constant" and last.value == 0.5:
        return Term("sqrt", (first,))  # whose derivative stays finite at zero
    if op == "select" and args[1] is last:
        return last
    return Term(op, args)


def fold(op: str, terms: Iterable[Term]) -> Term:
    """Combine terms from left to right."""
    return functools.reduce(lambda left, right: apply(op, left, right), terms)


def least(terms: Sequence[Term]) -> Term:
    """Return the minimum, as a balanced tree: `min_pieces` looks only so deep."""
    half = len(terms) // 2
    return apply("min", least(terms[:half]), least(terms[half:])) if half else terms[0]


def total(terms: Iterable[Term]) -> Term:
    return fold("add", [ZERO, *terms])


def norm(*parts: Term) -> Term:
    return apply("sqrt", total(part * part for part in parts))


def in_space(point: Point) -> Point:
    """Return three coordinates. A point of the plane is on the ground, at z = 0."""
    return (*point, ZERO)[:3]


def distance(a: Point, b: Point) -> Term:
    return norm(*(p - q for p, q in zip(in_space(a), in_space(b), strict=True)))


def clip(term: Term, limit: float) -> Term:
    return apply("max", apply("min", term, limit), -limit)


def in_order(roots: Iterable[Term]) -> list[Term]:
    """Return every subterm once, operands first. Iterative, since long sums are deep."""
    done: dict[Term, None] = {}
    stack = list(roots)[::-1]
    while stack:
        node, waiting = stack[-1], len(stack)
        for arg in node.args:
            if arg not in done:
                stack.append(arg)
        if len(stack) == waiting:
            done[stack.pop()] = None
    return list(done)


def tables_in(terms: Iterable[Term]) -> list[Table]:
    return [node.table for node in in_order(terms) if node.op == "table"]


def substitute(term: Term, values: Mapping[str, Term]) -> Term:
    """Replace variables by terms."""
    new: dict[Term, Term] = {}
    for node in in_order([term]):
        if node.args:
            new[node] = apply(node.op, *(new[arg] for arg in node.args))
        else:
            new[node] = values.get(node.name, node)
    return new[term]
