"""Terms as straight-line code, in Python or C.

Variables are printed as array elements and constants as numbers, so no text that a user
wrote ever reaches generated code.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.layers import Layered, layers_of
from stl_pi2.logic.terms import NUMPY_OPERATIONS, TIME, Term, in_order, tables_in

_INFIX = {"add": "{} + {}", "sub": "{} - {}", "mul": "{} * {}", "div": "{} / {}", "neg": "-{}"}
_WIDE = 16  # operations in a typical layer, from which evaluating by layers pays
_TEMPORARY = re.compile(r"\bt\d+")


def straight_line(
    terms: Sequence[Term], places: Mapping[str, str], number: Callable[[float], str]
) -> tuple[list[tuple[str, str]], list[str]]:
    """Return (temporary, right-hand side) pairs, and the code for each term's value.

    `places` gives the code of each variable and table. An operation without an infix form is a
    call of `op_<name>`, which the surrounding code provides.
    """
    code: dict[Term, str] = {}
    assignments: list[tuple[str, str]] = []
    for node in in_order(terms):
        if node.op == "constant":
            code[node] = number(node.value)
            continue
        if node.op == "table":
            code[node] = places[node.name]
            continue
        args = [code[arg] for arg in node.args]
        if node.op == "variable":
            right = places[node.name]
        elif node.op in _INFIX:
            right = _INFIX[node.op].format(*args)
        else:
            right = f"op_{node.op}({', '.join(args)})"
        code[node] = f"t{len(assignments)}"
        assignments.append((code[node], right))
    return assignments, [code[term] for term in terms]


def element_places(groups: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """Map each variable to `array[index]`, given the variables that each array holds."""
    return {
        name: f"{array}[{index}]"
        for array, names in groups.items()
        for index, name in enumerate(names)
    }


class Function:
    """Terms as a NumPy function of one array for each group of variables.

    Each argument has its variables on the first axis, and the result has the terms there.
    The other axes are those of the first argument. Terms of the time need `time`, which
    broadcasts against those axes.
    """

    def __init__(self, terms: Sequence[Term], *groups: Sequence[str]) -> None:
        nodes, self._count = in_order(terms), len(terms)
        self.timed = TIME in nodes and not any(TIME.name in names for names in groups)
        groups = ([TIME.name], *groups)
        layers = layers_of(nodes) if len(nodes) > _WIDE * _WIDE else {}
        self._evaluate: Callable[..., Array]
        if layers and len(nodes) > _WIDE * len(layers):
            places = {
                name: (g, i) for g, names in enumerate(groups) for i, name in enumerate(names)
            }
            self._evaluate = Layered(terms, nodes, layers, places)
        else:
            self._evaluate = _printed(terms, groups)

    def __call__(self, *arguments: Array, time: Array | float | None = None) -> Array:
        if time is None and self.timed:
            raise TypeError("these terms depend on the time, which was not given")
        out = np.empty((self._count, *arguments[0].shape[1:]))
        now = np.asarray(time)[None] if self.timed else None
        with np.errstate(all="ignore"):
            return self._evaluate(out, now, *arguments)


def _printed(terms: Sequence[Term], groups: Sequence[Sequence[str]]) -> Callable[..., Array]:
    arguments = {f"a{index}": names for index, names in enumerate(groups)}
    tables = tables_in(terms)
    places = element_places(arguments | {"tables": [table.name for table in tables]})
    assignments, values = straight_line(terms, places, python_number)
    lines = [f"def evaluate(out, {', '.join(arguments)}):", *_statements(assignments, values)]
    scope: dict[str, Any] = {f"op_{name}": call for name, call in NUMPY_OPERATIONS.items()}
    scope["tables"] = tables
    exec("\n    ".join([*lines, "return out"]), scope)
    return scope["evaluate"]


def _statements(assignments: list[tuple[str, str]], values: list[str]) -> list[str]:
    """Free each array after its last use, so that the next reuses memory that is in the cache."""
    stores: dict[str, list[str]] = {}
    for index, value in enumerate(values):
        stores.setdefault(value, []).append(f"out[{index}] = {value}")
    backwards: list[str] = []
    live: set[str] = set()
    for name, right in reversed(assignments):
        used = {name, *_TEMPORARY.findall(right)}
        backwards += [f"del {dead}" for dead in sorted(used - live)]
        backwards += [*stores.pop(name, []), f"{name} = {right}"]
        live |= used
    constants = [line for lines in stores.values() for line in lines]
    return constants + backwards[::-1]


def python_number(value: float) -> str:
    return f"({value!r})" if math.isfinite(value) else f"float('{value}')"
