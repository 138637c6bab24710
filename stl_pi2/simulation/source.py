"""Prints a scenario's own kernel as C. It holds numbers and indices, never user text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from stl_pi2.logic.printing import element_places, straight_line
from stl_pi2.logic.terms import TIME, in_order
from stl_pi2.simulation.kernel_terms import KernelFunction, KernelTerms, kernel_around

# Unrolling lets the guide's matrix stay in registers; past this size it only slows compiling.
_UNROLL_ENTRIES = 48
_UNROLL_INPUTS = 8
_MOST_OPERATIONS = 600  # past this, compiling takes longer than any run gains


def specialised_source(terms: KernelTerms) -> str | None:
    """Return the kernel with these terms and sizes built in, or None if they are too many."""
    if len(in_order(t for function in terms.functions for t in function.terms)) > _MOST_OPERATIONS:
        return None
    small = terms.sizes["ENTRIES"] <= _UNROLL_ENTRIES and terms.sizes["INPUTS"] <= _UNROLL_INPUTS
    lines = [
        *(f"#define {name} {size}" for name, size in terms.sizes.items()),
        "#define SPECIALISED 1",
        "#define SLOTS 0",
        "#ifdef __clang__  /* which would take minutes to unroll these loops */",
        "#define UNROLL",
        "#else",
        "#define UNROLL" + (' _Pragma("GCC unroll 16")' if small else ""),
        "#endif",
        "#define STAGE(number) stage##number",
        "#define CALL(name, ...) name(__VA_ARGS__)",
    ]
    for number, stage in enumerate(terms.stages):
        names = [f"{part}{number}" for part in stage._fields]
        lines += map(_array, names, stage)
        lines.append(f"#define stage{number} ((Stage){{{len(stage.inputs)}, {', '.join(names)}}})")
    tables = [table.name for table in terms.tables]
    lines += [_function(function, tables) for function in terms.functions]
    return kernel_around("\n".join(lines))


def _function(function: KernelFunction, tables: Sequence[str]) -> str:
    arguments = {f"a{index}": names for index, names in enumerate(function.groups)}
    places = element_places(arguments | {"scene->tables": tables}) | {TIME.name: "scene->now"}
    assignments, values = straight_line(function.terms, places, _constant)
    parameters = "".join(f", const vec *{argument}" for argument in arguments)
    lines = [f"INLINE void {function.name}(const Scene *scene, vec *out{parameters}) {{"]
    lines += [f"const vec {temporary} = {right};" for temporary, right in assignments]
    lines += [f"out[{index}] = {value};" for index, value in enumerate(values)]
    return "\n    ".join(lines) + "\n}"


def _array(name: str, values: Iterable[int]) -> str:
    """The last element is there because C has no empty arrays."""
    return f"static const int {name}[] = {{{','.join(map(str, [*values, 0]))}}};"


def _constant(value: float) -> str:
    number = "NAN" if math.isnan(value) else value.hex().replace("inf", "INFINITY")
    return f"splat({number})"
