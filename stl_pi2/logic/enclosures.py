"""Bounds on a term along straight lines, by affine arithmetic (de Figueiredo and Stolfi).

Along a line with the parameter s from -1 to 1, each value lies within `radius` of
`centre + slope·s`. Sums and products keep the slope, so the bounds on a distance tighten with the
square of the line's length. Other operations fall back on plain intervals.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from stl_pi2.logic.terms import OPERATIONS, Term, in_order

_RISING = ("exp", "tanh", "atan", "min", "max")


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
        reach = self.reach
        return self.centre - reach, self.centre + reach


def enclose(term: Term, variables: Mapping[str, Enclosure]) -> Enclosure:
    known: dict[Term, Enclosure] = {}
    with np.errstate(all="ignore"):
        for node in in_order([term]):
            if node.op == "variable":
                known[node] = variables[node.name]
            elif not node.args:
                known[node] = Enclosure(np.float64(node.value))
            else:
                known[node] = _operation(node, [known[arg] for arg in node.args])
    return known[term]


def _operation(node: Term, args: list[Enclosure]) -> Enclosure:
    a, b = args[0], args[-1]
    match node.op:
        case "add":
            return Enclosure(a.centre + b.centre, a.slope + b.slope, a.radius + b.radius)
        case "sub":
            return Enclosure(a.centre - b.centre, a.slope - b.slope, a.radius + b.radius)
        case "neg":
            return Enclosure(-a.centre, -a.slope, a.radius)
        case "mul":
            return _product(a, b)
        case "div":
            return _product(a, Enclosure.between(*_inverse(*b.ends)))
        case "sin" | "cos":
            return Enclosure(OPERATIONS[node.op](a.centre), 0.0, np.minimum(a.reach, 2))
        case "lookup":
            table, row = node.args[0].table, args[1]
            spread = table.steepest * (row.reach + b.reach)
            return Enclosure(table.at(row.centre, b.centre), 0.0, spread)
    return Enclosure.between(*_interval(node.op, [arg.ends for arg in args]))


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
