"""Terms as a table of instructions for interpreter.c."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from stl_pi2.logic.terms import OPERATIONS, TIME, Term, in_order

NAMES = ("end", "constant", "variable", "time", "result", *OPERATIONS)
_CODES = {name: code for code, name in enumerate(NAMES)}


@dataclass
class Program:
    """Each instruction puts its value in its target: a slot, or for `result` an output."""

    instructions: list[tuple[int, ...]] = field(default_factory=list)  # a code, three operands
    targets: list[int] = field(default_factory=list)
    numbers: list[float] = field(default_factory=list)
    slots: int = 0

    def add(self, name: str, operands: Sequence[int], target: int) -> None:
        self.instructions.append((_CODES[name], *operands, 0, 0, 0)[:4])
        self.targets.append(target)


def program_of(
    terms: Sequence[Term], groups: Sequence[Sequence[str]], tables: Sequence[str]
) -> Program:
    places = {name: (g, i) for g, names in enumerate(groups) for i, name in enumerate(names)}
    nodes = in_order(terms)
    last_user = {arg: node for node in nodes for arg in node.args}
    outputs: dict[Term, list[int]] = {}
    for index, term in enumerate(terms):
        outputs.setdefault(term, []).append(index)
    program = Program()
    slots: dict[Term, int] = {}
    free: list[int] = []
    for node in nodes:
        if node.op == "table":
            slots[node] = tables.index(node.name)
            continue
        name, operands = node.op, [slots[arg] for arg in node.args]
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
