"""Bounds on a term along straight lines, by affine arithmetic (de Figueiredo and Stolfi).

Along a line with the parameter s from -1 to 1, each value lies within `radius` of
`centre + slope·s`. Sums, products, sines and a decided minimum keep the slope, so the bounds on a
distance tighten with the square of the line's length. Other operations fall back on intervals.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from stl_pi2.logic.printing import Function
from stl_pi2.logic.readings import source_of
from stl_pi2.logic.terms import OPERATIONS, Term, apply, constant, in_order

_RISING = ("exp", "tanh", "atan")
_NEVER = constant(1e-99)  # marks a `steady` sign; no formula selects this value


class Enclosure(NamedTuple):
    centre: Any
    slope: Any = 0.0
    radius: Any = 0.0

    @classmethod
    def between(cls, low: Any, high: Any) -> Enclosure:
        return cls((low + high) / 2, 0.0, (high - low) / 2)

    @property
    def reach(self) -> Any:
        return np.abs(self.slope) + self.radius

    @property
    def ends(self) -> tuple[Any, Any]:
        """The least and the greatest value; NaN where nothing is known."""
        with np.errstate(all="ignore"):
            reach = self.reach
            return self.centre - reach, self.centre + reach


def steady(sign: Term, distance: Term) -> Term:
    """Return `sign`, which is ±1, with the promise that it changes only where `distance` is 0.

    The promise is a branch that is never taken, so it survives substitution, and no engine needs
    to know of it. Intervals alone could not bound a sign that is made of many steps which cancel.
    """
    return apply("select", distance, sign, _NEVER)


def enclose(term: Term, variables: Mapping[str, Enclosure]) -> Enclosure:
    nodes, spent = _steps(term)
    known: dict[Term, Enclosure] = {}
    with np.errstate(all="ignore"):
        for node in nodes:
            if node.op == "variable":
                known[node] = variables[node.name]
            elif not node.args:
                known[node] = Enclosure(np.float64(node.value))
            elif _is_steady(node):
                sure = known[node.args[0]].ends[0] > 0
                sign = _at_centre(node.args[1], variables)
                known[node] = Enclosure(np.where(sure, sign, 0.0), 0.0, np.where(sure, 0.0, 1.0))
            else:
                known[node] = _operation(node, [known[arg] for arg in node.args])
            for operand in spent.get(node, ()):
                del known[operand]
    return known[term]


def _is_steady(node: Term) -> bool:
    return node.op == "select" and node.args[2] is _NEVER


@functools.lru_cache(maxsize=4)  # few, since a term may hold a map
def _steps(term: Term) -> tuple[list[Term], dict[Term, list[Term]]]:
    """Return the nodes to bound, operands first, and the operands that each is the last to use."""
    nodes, spent, needed = [], {}, {term}
    for node in reversed(in_order([term])):
        if node in needed:
            operands = set(node.args[:1] if _is_steady(node) else node.args)
            nodes.append(node)
            spent[node] = list(operands - needed)
            needed |= operands
    return nodes[::-1], spent


def _at_centre(term: Term, variables: Mapping[str, Enclosure]) -> Any:
    centres = np.broadcast_arrays(*(variables[name].centre for name in sorted(term.variables)))
    return _function(term)(np.array(centres, dtype=float))[0]


@functools.lru_cache(maxsize=256)
def _function(term: Term) -> Function:
    return Function([term], sorted(term.variables))


def _operation(node: Term, args: list[Enclosure]) -> Enclosure:
    a, b = args[0], args[-1]
    match node.op:
        case "add":
            return Enclosure(a.centre + b.centre, a.slope + b.slope, a.radius + b.radius)
        case "sub":
            return Enclosure(a.centre - b.centre, a.slope - b.slope, a.radius + b.radius)
        case "neg":
            return _negative(a)
        case "mul":
            return _product(a, b)
        case "div":
            return _product(a, Enclosure.between(*_inverse(*b.ends)))
        case "reciprocal":
            return Enclosure.between(*_inverse(*a.ends))
        case "min":
            return _minimum(a, b)
        case "max":
            return _negative(_minimum(_negative(a), _negative(b)))
        case "sin" | "cos":
            value, reach = OPERATIONS[node.op](a.centre), a.reach
            rise = np.cos(a.centre) if node.op == "sin" else -np.sin(a.centre)
            tangent = Enclosure(value, rise * a.slope, np.abs(rise) * a.radius + reach**2 / 2)
            return _either(reach < 1, tangent, Enclosure(0.0, 0.0, 1.0))
        case "read":
            return Enclosure.between(*source_of(node).bounds(*(arg.ends for arg in args[1:])))
        case "lookup":
            table, row = node.args[0].table, args[1]
            spread = table.steepest * (row.reach + b.reach)
            return Enclosure(table.at(row.centre, b.centre), 0.0, spread)
    return Enclosure.between(*_interval(node.op, [arg.ends for arg in args]))


def _negative(a: Enclosure) -> Enclosure:
    return Enclosure(-a.centre, -a.slope, a.radius)


def _either(condition: Any, a: Enclosure, b: Enclosure) -> Enclosure:
    return Enclosure(*(np.where(condition, p, q) for p, q in zip(a, b, strict=True)))


def _minimum(a: Enclosure, b: Enclosure) -> Enclosure:
    (a_low, a_high), (b_low, b_high) = a.ends, b.ends
    undecided = Enclosure.between(np.minimum(a_low, b_low), np.minimum(a_high, b_high))
    return _either(a_high <= b_low, a, _either(b_high <= a_low, b, undecided))


def _product(a: Enclosure, b: Enclosure) -> Enclosure:
    radius = a.reach * b.reach + np.abs(a.centre) * b.radius + np.abs(b.centre) * a.radius
    return Enclosure(a.centre * b.centre, a.centre * b.slope + b.centre * a.slope, radius)


def _inverse(low: Any, high: Any) -> tuple[Any, Any]:
    return _unless((low <= 0) & (high >= 0), 1 / high, 1 / low)


def _unless(unknown: Any, low: Any, high: Any) -> tuple[Any, Any]:
    return np.where(unknown, np.nan, low), np.where(unknown, np.nan, high)


def _interval(op: str, args: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    (low, high), (other_low, other_high) = args[0], args[-1]
    function = OPERATIONS[op]
    if op in _RISING:
        return function(*(arg[0] for arg in args)), function(*(arg[1] for arg in args))
    match op:
        case "sqrt" | "log":
            return function(np.maximum(low, 0)), function(high)
        case "asin" | "acos":
            ends = function(np.maximum(low, -1)), function(np.minimum(high, 1))
            return ends if op == "asin" else ends[::-1]
        case "abs":
            return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)
        case "tan":
            least, most = function(low), function(high)
            return _unless((high - low >= np.pi) | (least > most), least, most)
        case "select":
            (yes_low, yes_high), sure = args[1], [low >= 0, high < 0]
            return (
                np.select(sure, [yes_low, other_low], np.minimum(yes_low, other_low)),
                np.select(sure, [yes_high, other_high], np.maximum(yes_high, other_high)),
            )
        case "pow" | "atan2":  # monotonic in each argument, unless the first passes 0
            corners = [function(a, b) for a in (low, high) for b in (other_low, other_high)]
            passes = (low <= 0) & (high >= 0) & (other_low <= 0)
            if op == "pow":
                corners += [function(np.clip(0, low, high), b) for b in (other_low, other_high)]
            return _unless(passes, np.min(corners, axis=0), np.max(corners, axis=0))
    return np.nan, np.nan
