"""Runs assembly.c, the compiled twin of assembly.py, and chooses between the two."""

from __future__ import annotations

import functools
import threading
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.compiler import thread_count
from stl_pi2.logic.tables import Table
from stl_pi2.logic.terms import Term, in_order
from stl_pi2.planning import kernel
from stl_pi2.planning.kernel import address
from stl_pi2.planning.optimiser.penalties import Evaluation, Group, Penalties, Subproblem

if TYPE_CHECKING:
    from stl_pi2.planning.optimiser.assembly import NumpyAssembler

_FIRST_MEMORY = 1 << 22  # bytes; it grows as needed
_LEAST_SHARE = 16_000  # values of trajectories: about 2 ms, which pays for starting a thread
_STEP_WORK = 4  # a step takes about so many evaluations


def assembler_for(subproblem: Subproblem) -> CompiledAssembler | NumpyAssembler:
    """Return the compiled assembler, or the NumPy one without a working compiler."""
    if (library := kernel.library()) is not None:
        return CompiledAssembler(subproblem, library.sum_batch)
    from stl_pi2.planning.optimiser.assembly import NumpyAssembler  # brings in SciPy

    return NumpyAssembler(subproblem)


class _Struct:
    """A struct of assembly.c, whose fields are words or pointers. It keeps what they point to."""

    def __init__(self, fields: Sequence[Any]) -> None:
        self.fields = fields
        words = [address(f) if isinstance(f, np.ndarray) else f or 0 for f in fields]
        self.words = np.array(words, dtype=np.uintp)
        self.address = address(self.words)


def _words(values: Any) -> Array:
    return np.array(values, dtype=np.intp, order="C")


def _doubles(values: Array) -> Array:
    return np.ascontiguousarray(values, dtype=float)


class _Programs:
    """The groups of some penalties as instructions, and the first fields of their Subproblem."""

    def __init__(self, penalties: Penalties) -> None:
        self._constants: list[float] = []
        self._tables: list[Table] = []
        self._registers = 1
        self._groups = [self._group(group) for group in penalties.groups]
        tables = [(address(table.values), *table.values.shape) for table in self._tables]
        self.fields = [
            *(len(self._groups), penalties.count, self._registers),
            *(len(penalties.bodies), penalties.bodies.max() + 1),
            np.array([group.words for group in self._groups], dtype=np.uintp),
            np.array(tables, dtype=np.uintp),
            np.array(self._constants, dtype=float),
            *(penalties.factors, penalties.lipschitz, _doubles(penalties.variables.scales)),
            *(penalties.metric, _words(penalties.bodies)),
        ]

    def _group(self, group: Group) -> _Struct:
        shape = group.shape
        code = list[tuple[int, ...]]()
        registers = {Term("variable", name=name): i for i, name in enumerate(shape.operands)}

        def emit(terms: list[Term]) -> int:
            for node in in_order(terms):
                if node not in registers and node.op != "table":
                    code.append(self._instruction(node, registers))
                    registers[node] = len(registers)
            return len(code)

        lengths = (
            emit([shape.term]),
            emit(shape.gradient + [element[2] for element in group.hessian]),
        )
        self._registers = max(self._registers, len(registers))
        return _Struct(
            [
                *(group.kind.value, len(shape.operands), shape.moving, shape.changing, *lengths),
                *(registers[shape.term], len(group.hessian), len(group.rows), _words(code)),
                _words([registers[partial] for partial in shape.gradient]),
                _words([(i, j, registers[element]) for i, j, element in group.hessian]),
                *(_words(group.rows), _words(group.addresses.T)),
            ]
        )

    def _instruction(self, node: Term, registers: dict[Term, int]) -> tuple[int, ...]:
        args = [registers[arg] for arg in node.args if arg.op != "table"]
        if node.op == "constant":
            args = [0, 0, len(self._constants)]
            self._constants.append(node.value)
        elif node.args[0].op == "table":
            args.append(len(self._tables))
            self._tables.append(node.args[0].table)
        return kernel.OPERATIONS[node.op], *(args + [0, 0])[:3]


_programs: weakref.WeakKeyDictionary[Penalties, _Programs] = weakref.WeakKeyDictionary()
_kept = threading.local()


class _Memory:
    def __init__(self) -> None:
        self.allocate(_FIRST_MEMORY)

    def allocate(self, count: int) -> None:
        self.bytes = np.empty(count, dtype=np.uint8)
        self.address = address(self.bytes)


def _memories(count: int) -> list[_Memory]:
    """Return working memory for so many threads. It is kept, since fresh pages are slow."""
    memories: list[_Memory] = vars(_kept).setdefault("memories", [])
    memories += [_Memory() for _ in range(count - len(memories))]
    return memories[:count]


class CompiledAssembler:
    """As NumpyAssembler. It remembers which rows are far from binding, and passes over them."""

    def __init__(self, subproblem: Subproblem, function: Callable[..., int]) -> None:
        penalties = subproblem.penalties
        cache = subproblem.cache
        self._rows = subproblem.penalties.count
        if penalties not in _programs:
            _programs[penalties] = _Programs(penalties)
        self._function = function
        self._programs = _programs[penalties]
        self._subproblem = _Struct(
            [
                *self._programs.fields,
                *(_doubles(subproblem.numbers), _doubles(subproblem.levels)),
                np.ascontiguousarray(subproblem.on, dtype=bool),
                np.zeros(subproblem.weights.shape, bool)
                if subproblem.shifts is None
                else subproblem.shifts.any(2),
                *(_doubles(subproblem.weights), cache.depths),
                None if subproblem.shifts is None else _doubles(subproblem.shifts),
                *(cache.room, cache.reference),
            ]
        )

    def evaluate(self, states: Array, curves: Array, which: Array, recorded: int) -> Evaluation:
        _, count, knots = states.shape
        found = Evaluation(
            merit=np.zeros(count),
            worst=np.zeros((count, self._rows)),
            crossings=np.zeros((count, self._rows)),
            excess=np.zeros((count, self._rows - recorded, knots)),
        )
        self._run(states, curves, which, recorded, [*found, None, None, None])
        return found

    def step(
        self, states: Array, curves: Array, which: Array, damping: Array, reach: Array
    ) -> tuple[Array, Array]:
        step = np.zeros(states.shape)
        decrement = np.zeros(states.shape[1])
        outputs = [decrement, None, None, None, _doubles(damping), _doubles(reach), step]
        self._run(states, curves, which, self._rows, outputs)
        return step, decrement

    def _run(
        self, states: Array, curves: Array, which: Array, recorded: int, rest: list[Any]
    ) -> None:
        _, count, knots = states.shape
        sizes = count, knots, len(curves), int(curves.shape[1] > 1), recorded
        fields = [*sizes, _doubles(states), _doubles(curves), _words(which), *rest]
        is_step = rest[-1] is not None
        threads = min(count, states.size * (_STEP_WORK if is_step else 1) // _LEAST_SHARE)
        if threads < 2 or (threads := min(threads, thread_count())) < 2:
            self._run_share(fields, 0, count, _memories(1)[0])
            return
        # Each trajectory is summed by one thread, so the result does not depend on their number.
        edges = [count * i // threads for i in range(threads + 1)]
        memories = _memories(threads)
        run = functools.partial(self._run_share, fields)
        with ThreadPoolExecutor(threads - 1) as pool:  # ctypes releases the GIL
            others = pool.map(run, edges[1:-1], edges[2:], memories[1:])
            run(0, edges[1], memories[0])
            list(others)

    def _run_share(self, fields: list[Any], first: int, end: int, memory: _Memory) -> None:
        batch = _Struct([first, end, *fields])
        structs = self._subproblem.address, batch.address
        while self._function(*structs, memory.address, len(memory.bytes)):
            memory.allocate(2 * len(memory.bytes))
