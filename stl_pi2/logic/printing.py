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
from stl_pi2.logic.terms import OPERATIONS, TIME, Term, in_order, tables_in

_INFIX = {"add": "{} + {}", "sub": "{} - {}", "mul": "{} * {}", "div": "{} / {}", "neg": "-{}"}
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
        arguments = {f"a{index}": names for index, names in enumerate(groups)}
        tables = tables_in(terms)
        places = element_places(arguments | {"tables": [table.name for table in tables]})
        assignments, values = straight_line(terms, {TIME.name: "now"} | places, _python_number)
        self.timed = TIME.name not in places and any(TIME.name in term.variables for term in terms)
        head = f"def evaluate(out, now, {', '.join(arguments)}):"
        lines = [head, *_statements(assignments, values)]
        scope: dict[str, Any] = {f"op_{name}": call for name, call in OPERATIONS.items()}
        scope["tables"] = tables
        exec("\n    ".join([*lines, "return out"]), scope)
        self._evaluate = scope["evaluate"]
        self._count = len(terms)

    def __call__(self, *arguments: Array, time: Array | float | None = None) -> Array:
        if time is None and self.timed:
            raise TypeError("these terms depend on the time, which was not given")
        out = np.empty((self._count, *arguments[0].shape[1:]))
        with np.errstate(all="ignore"):
            return self._evaluate(out, np.asarray(time), *arguments)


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


def _python_number(value: float) -> str:
    return f"({value!r})" if math.isfinite(value) else f"float('{value}')"
