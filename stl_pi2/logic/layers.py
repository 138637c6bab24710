"""Evaluates many terms side by side: one NumPy call for all like operations at one depth.

A fleet has thousands of short terms. A call for each operation would be nearly all overhead.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.tables import Table
from stl_pi2.logic.terms import NUMPY_OPERATIONS, Term

_CHUNK_VALUES = 400_000  # nodes × cases at a time, which about fits the processor's cache

Layers = dict[tuple[int, str, "Term | None"], list[Term]]  # by depth, operation and table


class _Step(NamedTuple):
    op: str
    tables: list[Table]  # the one that it looks up, if any
    operands: list[Array]  # their rows
    rows: slice


def layers_of(nodes: Sequence[Term]) -> Layers:
    """Group the operations among nodes, which come operands first."""
    depths: dict[Term, int] = {}
    layers: Layers = {}
    for node in nodes:
        depth = depths[node] = 1 + max([depths[arg] for arg in node.args], default=-1)
        if depth:
            table = node.args[0] if node.args[0].op == "table" else None
            layers.setdefault((depth, node.op, table), []).append(node)
    return layers


class Layered:
    """`places` gives each variable's argument, and its index there."""

    def __init__(
        self,
        terms: Sequence[Term],
        nodes: Sequence[Term],
        layers: Layers,
        places: Mapping[str, tuple[int, int]],
    ) -> None:
        constants = [node for node in nodes if node.op == "constant"]
        self._constants = np.array([node.value for node in constants])[:, None]
        rows = {node: row for row, node in enumerate(constants)}

        def append(added: Sequence[Term]) -> slice:
            first = len(rows)
            rows.update(zip(added, range(first, first + len(added)), strict=True))
            return slice(first, len(rows))

        by_argument: dict[int, list[Term]] = {}
        for node in nodes:
            if node.op == "variable":
                by_argument.setdefault(places[node.name][0], []).append(node)
        self._loads = [
            (argument, np.array([places[node.name][1] for node in own]), append(own))
            for argument, own in by_argument.items()
        ]
        self._steps = []
        for (_, op, table), own in sorted(layers.items(), key=lambda layer: layer[0][0]):
            tables = [] if table is None else [table.table]
            operands = np.array([[rows[arg] for arg in node.args[len(tables) :]] for node in own])
            self._steps.append(_Step(op, tables, list(operands.T.copy()), append(own)))
        self._results, self._size = np.array([rows[term] for term in terms]), len(rows)

    def __call__(self, out: Array, *arguments: Array) -> Array:
        shape, flat = out.shape[1:], out.reshape(len(out), -1)
        loads = []
        for argument, indices, rows in self._loads:
            values = np.asarray(arguments[argument])[indices]
            values = values.reshape(len(values), *[1] * (out.ndim - values.ndim), *values.shape[1:])
            if values.shape[1:] != shape:
                values = np.broadcast_to(values, (len(values), *shape))
            loads.append((rows, values.reshape(len(values), flat.shape[1])))
        chunk = max(_CHUNK_VALUES // self._size, 32)
        for first in range(0, flat.shape[1], chunk):
            cases = slice(first, first + chunk)
            known = np.empty((self._size, min(chunk, flat.shape[1] - first)))
            known[: len(self._constants)] = self._constants
            for rows, values in loads:
                known[rows] = values[:, cases]
            for op, tables, operands, rows in self._steps:
                known[rows] = NUMPY_OPERATIONS[op](
                    *tables, *[known.take(own, 0) for own in operands]
                )
            flat[:, cases] = known.take(self._results, 0)
        return out
