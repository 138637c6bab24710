"""Writes the C source of a scenario's kernel. It holds numbers and indices, never user text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stl_pi2.guide.equations import SECONDS, equations_of
from stl_pi2.logic.printing import element_places, straight_line
from stl_pi2.logic.tables import Table
from stl_pi2.logic.terms import TIME, Term, in_order, tables_in
from stl_pi2.scenario.plant import Plant
from stl_pi2.scenario.problem import Problem

if TYPE_CHECKING:
    from stl_pi2.simulation.instructions import Program

# Unrolling lets the guide's matrix stay in registers; past this size it only slows compiling.
_UNROLL_ENTRIES = 48
_COMPILED_OPERATIONS = 600  # more are interpreted: compiling them takes longer than a run gains


def kernel_tables(problem: Problem, plant: Plant) -> list[Table]:
    """Return the tables that the kernel looks up, in its order."""
    if problem.map is None:
        return []
    return tables_in([*equations_of(problem).predicates, *plant.drift])


def kernel_source(problem: Problem, plant: Plant) -> str:
    terms = equations_of(problem)
    entries = max(len(stage.rows) for stage in terms.stages)
    small = entries <= _UNROLL_ENTRIES and len(problem.input_names) <= 8
    lines = [
        _file("vectors.h"),
        f"#define STATES {len(problem.state_names)}",
        f"#define INPUTS {len(problem.input_names)}",
        f"#define FUNNELS {len(terms.predicates)}",
        f"#define GAINS {len(problem.feedback_names)}",
        f"#define SLEWED {int(np.isfinite(problem.acceleration_limits).any())}",
        f"#define ENTRIES {entries}",
        "#define UNROLL" + (' _Pragma("GCC unroll 16")' if small else ""),
    ]
    for number, stage in enumerate(terms.stages):
        first = np.searchsorted(stage.rows, np.arange(len(terms.predicates) + 1))
        lines += [
            f"#define SIZE{number} {len(stage.inputs)}",
            _array(f"int first{number}", first),
            _array(f"int column{number}", stage.columns),
            _array(f"int input{number}", stage.inputs),
        ]
    functions = _functions(problem, plant)
    tables = [table.name for table in kernel_tables(problem, plant)]
    if len(in_order(term for own in functions for term in own.terms)) <= _COMPILED_OPERATIONS:
        lines += ["#define SLOTS 0", *(_compiled(function, tables) for function in functions)]
    else:
        from stl_pi2.simulation.instructions import NAMES, program_of

        programs = [program_of(own.terms, own.groups, tables) for own in functions]
        lines += [
            f"#define SLOTS {max(program.slots for program in programs)}",
            f"#define INSTRUCTIONS {', '.join(f'I_{name}' for name in NAMES)}",
            _file("interpreter.c"),
            *map(_interpreted, functions, programs),
        ]
    return "\n".join([*lines, _file("kernel.c")])


class _Function(NamedTuple):
    name: str
    terms: Sequence[Term]
    groups: list[Sequence[str]]  # the variables in each argument

    @property
    def arguments(self) -> list[str]:
        return [f"a{index}" for index in range(len(self.groups))]

    def with_body(self, lines: Iterable[str]) -> str:
        parameters = "".join(f", const vec *{argument}" for argument in self.arguments)
        head = f"INLINE void {self.name}(const Scene *scene, vec *out{parameters}) {{"
        return "\n    ".join([head, *lines]) + "\n}"


def _functions(problem: Problem, plant: Plant) -> list[_Function]:
    terms, states, inputs = equations_of(problem), problem.state_names, problem.input_names
    rates = [known + drift for known, drift in zip(terms.rates, plant.drift, strict=True)]
    gains = [terms.gain_names, problem.feedback_names]
    return [
        *(
            _Function(f"directions{number}", stage.directions, [states, terms.guide_names])
            for number, stage in enumerate(terms.stages)
        ),
        _Function("predicates", terms.predicates, [states]),
        _Function("guided", terms.guided, [states, terms.guide_names]),
        _Function("tracking", terms.tracking, [states, terms.reference_names, inputs, *gains]),
        _Function("limited", terms.limited, [inputs]),
        _Function("slewed", terms.slewed, [inputs, terms.earlier_names, [SECONDS]]),
        _Function("rates", rates, [states, inputs]),
    ]


def _compiled(function: _Function, tables: Sequence[str]) -> str:
    arrays = dict(zip(function.arguments, function.groups, strict=True))
    places = element_places(arrays | {"scene->tables": tables}) | {TIME.name: "scene->now"}
    assignments, values = straight_line(function.terms, places, lambda x: f"splat({_number(x)})")
    lines = [f"const vec {temporary} = {right};" for temporary, right in assignments]
    return function.with_body(lines + [f"out[{i}] = {value};" for i, value in enumerate(values)])


def _interpreted(function: _Function, program: Program) -> str:
    rows = ("{{{},{},{},{}}}".format(*instruction) for instruction in program.instructions)
    return function.with_body(
        [
            _array("Instruction instructions", rows),
            _array("int32_t targets", program.targets),
            _array("double numbers", map(_number, program.numbers)),
            f"const vec *arguments[] = {{{', '.join(function.arguments)}}};",
            "interpret(scene, instructions, targets, numbers, arguments, out);",
        ]
    )


def _file(name: str) -> str:
    return (Path(__file__).parent / name).read_text(encoding="utf-8")


def _array(declaration: str, values: Iterable[object]) -> str:
    """The last element is there because C has no empty arrays."""
    return f"static const {declaration}[] = {{{','.join(map(str, [*values, 0]))}}};"


def _number(value: float) -> str:
    return "NAN" if math.isnan(value) else value.hex().replace("inf", "INFINITY")
