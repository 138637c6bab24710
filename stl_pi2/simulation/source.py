"""Writes the C source of a scenario's kernel. It holds numbers and indices, never user text."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from stl_pi2.guide.equations import SECONDS, equations_of
from stl_pi2.logic.printing import element_places, straight_line
from stl_pi2.logic.tables import Table
from stl_pi2.logic.terms import TIME, Term, tables_in
from stl_pi2.scenario.plant import Plant
from stl_pi2.scenario.problem import Problem

# Unrolling lets the guide's matrix stay in registers; past this size it only slows compiling.
_UNROLL_ENTRIES = 48


def kernel_tables(problem: Problem, plant: Plant) -> list[Table]:
    """Return the tables that the kernel looks up, in its order."""
    return tables_in([*equations_of(problem).predicates, *plant.drift])


def kernel_source(problem: Problem, plant: Plant) -> str:
    terms = equations_of(problem)
    states, inputs = problem.state_names, problem.input_names
    entries = max(len(stage.rows) for stage in terms.stages)
    small = entries <= _UNROLL_ENTRIES and len(inputs) <= 8
    function = functools.partial(_function, [table.name for table in kernel_tables(problem, plant)])
    folder = Path(__file__).parent
    lines = [
        (folder / "vectors.h").read_text(encoding="utf-8"),
        f"#define STATES {len(states)}",
        f"#define INPUTS {len(inputs)}",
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
            _table(f"first{number}", first),
            _table(f"column{number}", stage.columns),
            _table(f"input{number}", stage.inputs),
            function(f"directions{number}", stage.directions, states, terms.guide_names),
        ]
    rates = [known + drift for known, drift in zip(terms.rates, plant.drift, strict=True)]
    lines += [
        function("predicates", terms.predicates, states),
        function("guided", terms.guided, states, terms.guide_names),
        function(
            "tracking",
            terms.tracking,
            states,
            terms.reference_names,
            inputs,
            terms.gain_names,
            problem.feedback_names,
        ),
        function("limited", terms.limited, inputs),
        function("slewed", terms.slewed, inputs, terms.earlier_names, [SECONDS]),
        function("rates", rates, states, inputs),
        (folder / "kernel.c").read_text(encoding="utf-8"),
    ]
    return "\n".join(lines)


def _table(name: str, values: Iterable[int]) -> str:
    return f"static const int {name}[] = {{{', '.join(map(str, [*values, 0]))}}};"


def _function(
    tables: Sequence[str], name: str, terms: Sequence[Term], *groups: Sequence[str]
) -> str:
    arguments = {f"a{index}": names for index, names in enumerate(groups)}
    places = element_places(arguments | {"scene->tables": tables}) | {TIME.name: "scene->now"}
    assignments, values = straight_line(terms, places, _number)
    parameters = "".join(f", const vec *{argument}" for argument in arguments)
    lines = [f"INLINE void {name}(const Scene *scene, vec *out{parameters}) {{"]
    lines += [f"    const vec {temporary} = {right};" for temporary, right in assignments]
    lines += [f"    out[{index}] = {value};" for index, value in enumerate(values)]
    return "\n".join([*lines, "}"])


def _number(value: float) -> str:
    if math.isnan(value):
        return "splat(NAN)"
    return f"splat({value.hex().replace('inf', 'INFINITY')})"
