"""A scenario as tables for interpreter.c, whose one library serves every scenario."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.terms import OPERATIONS, TIME, Term, in_order
from stl_pi2.simulation.kernel_terms import KernelFunction, KernelTerms, c_file, kernel_around

_NAMES = ("end", "constant", "variable", "time", "result", *OPERATIONS)
_CODES = {name: code for code, name in enumerate(_NAMES)}


def interpreter_source() -> str:
    names = ", ".join(f"I_{name}" for name in _NAMES)
    return kernel_around(f"#define INSTRUCTIONS {names}\n{c_file('interpreter.c')}")


class Layout:
    """`struct` is the Layout of interpreter.c. It points into arrays that this object keeps."""

    def __init__(self, terms: KernelTerms) -> None:
        tables = [table.name for table in terms.tables]
        programs = [_program_of(function, tables) for function in terms.functions]
        self._arrays: list[Array] = []
        words = [*terms.sizes.values(), max(program.slots for program in programs)]
        for stage in terms.stages:
            words += [len(stage.inputs), *(self._address(part, np.intc) for part in stage)]
        for program in programs:
            words.append(self._address(program.instructions, np.int32))
            words.append(self._address(program.numbers, np.float64))
        self.struct = np.array(words, dtype=np.int64)

    def _address(self, values: Sequence[object], kind: type) -> int:
        self._arrays.append(np.array(values, dtype=kind))
        return self._arrays[-1].ctypes.data


@dataclass
class _Program:
    """An instruction is a code, three operands and a target: a slot, or for `result` an output."""

    instructions: list[tuple[int, ...]] = field(default_factory=list)
    numbers: list[float] = field(default_factory=list)
    slots: int = 0

    def add(self, name: str, operands: Sequence[int], target: int) -> None:
        self.instructions.append((_CODES[name], *(*operands, 0, 0, 0)[:3], target))


def _program_of(function: KernelFunction, tables: Sequence[str]) -> _Program:
    """A slot is free again after the last use of its value (linear-scan allocation)."""
    _, terms, groups = function
    places = {name: (g, i) for g, names in enumerate(groups) for i, name in enumerate(names)}
    nodes = in_order(terms)
    last_user = {arg: node for node in nodes for arg in node.args}
    outputs: dict[Term, list[int]] = {}
    for index, term in enumerate(terms):
        outputs.setdefault(term, []).append(index)
    program = _Program()
    slots: dict[Term, int] = {}
    free: list[int] = []
    for node in nodes:
        if node.op == "table":
            slots[node] = tables.index(node.name)
            continue
        name = node.op
        operands = [slots[arg] for arg in node.args]
        if node is TIME:
            name = "time"
        elif name == "variable":
            operands = list(places[node.name])
        elif name == "constant":
            operands = [len(program.numbers)]
            program.numbers.append(node.value)
        done = (arg for arg in dict.fromkeys(node.args) if last_user[arg] is node)
        free += [slots[arg] for arg in done if arg.op != "table"]
        slot = slots[node] = free.pop() if free else program.slots
        program.slots = max(program.slots, slot + 1)
        program.add(name, operands, slot)
        for index in outputs.get(node, ()):
            program.add("result", [slot], index)
        if node not in last_user:
            free.append(slot)
    program.add("end", [], 0)
    return program
