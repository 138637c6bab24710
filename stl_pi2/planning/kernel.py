"""The planner's C library. It is the same for every scenario, so it is compiled only once."""

from __future__ import annotations

import ctypes
import functools
from pathlib import Path

from stl_pi2.arrays import Array
from stl_pi2.compiler import CompilerError, load_library
from stl_pi2.logic import terms
from stl_pi2.planning.optimiser.penalties import DOUBT, OPPOSED, POINTS, STRETCH, ZOOMS, Kind

OPERATIONS = {name: index for index, name in enumerate([*terms.OPERATIONS, "constant"])}
# The loops are written in vectors, so -O2 gains only 8%, and takes half as long again to build.
_QUICK_TO_COMPILE = '#pragma GCC optimize("O1", "no-math-errno")'
_FILES = (
    "optimiser/cholesky.h",
    "optimiser/normal_equations.h",
    "optimiser/interpreter.h",
    "optimiser/assembly.c",
    "routing/dijkstra.c",
    "routing/banded.c",
)


@functools.cache
def library() -> ctypes.CDLL | None:
    """Return the library, or None without a working compiler."""
    constants: dict[str, float] = {f"OP_{name}": index for name, index in OPERATIONS.items()}
    constants |= {kind.name: kind.value for kind in Kind}
    constants |= {"STRETCH": STRETCH, "POINTS": POINTS, "ZOOMS": ZOOMS, "OPPOSED": OPPOSED}
    constants |= {"DOUBT": DOUBT}
    lines = [_QUICK_TO_COMPILE, *(f"#define {name} {value}" for name, value in constants.items())]
    lines += [(Path(__file__).parent / name).read_text(encoding="utf-8") for name in _FILES]
    try:
        loaded = load_library("\n".join(lines))
    except CompilerError:
        return None
    pointer = ctypes.c_void_p
    word = ctypes.c_ssize_t
    loaded.sum_batch.argtypes = [pointer, pointer, pointer, word]
    loaded.shortest_paths.argtypes = [pointer] * 3 + [word] + [pointer] * 3
    loaded.solve_banded.argtypes = [pointer, pointer, word, word]
    return loaded


def address(array: Array) -> int:
    """Return where an array's data begins in memory."""
    if array.size and array.flags.writeable:  # three times as quick as the usual way
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    return array.ctypes.data
