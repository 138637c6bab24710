"""The compiled engine: the C kernel, on as many threads as there are cores.

A scenario's terms are interpreted at first, by a library that is the same for all scenarios. They
are compiled only when the work has paid for it. The two give the same numbers to the last bit, so
no result depends on when that happens, or on what the cache holds.
"""

from __future__ import annotations

import ctypes
import functools
import signal
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.compiler import CompilerError, cached_library, load_library, thread_count
from stl_pi2.guide.policy import Policy
from stl_pi2.scenario.plant import Plant
from stl_pi2.scenario.problem import Problem
from stl_pi2.simulation.engine import Rollout, Stepper
from stl_pi2.simulation.instructions import Layout, interpreter_source
from stl_pi2.simulation.kernel_terms import KernelTerms
from stl_pi2.simulation.source import specialised_source
from stl_pi2.stopping import poll

_SHARE = 16  # episodes; a thread gets a multiple of this, so that no vector is split
_WIDEST_VECTOR = 8  # episodes
# Steps of episodes over which interpreting loses about half the time that compiling takes; later
# runs repay the rest. Both grow with the number of terms. This is the rule of ski rental.
_BREAK_EVEN_STEPS = 3_000_000
# Only the operations as written: a fused multiply-add or a rewritten power would round otherwise.
_EXACT = ("-ffp-contract=off", "-fno-builtin-pow")


class _Job(ctypes.Structure):
    """The Job of kernel.c."""

    _fields_ = (
        ("arrays", ctypes.c_void_p * 14),
        ("tracking_gain", ctypes.c_double),
        ("dt", ctypes.c_double),
        ("steps", ctypes.c_int64),
        ("count", ctypes.c_int64),
        ("first_step", ctypes.c_int64),
        ("last_step", ctypes.c_int64),
    )


_Kernel = Callable[[_Job, int, int], int]  # runs the episodes from first to end


def _kernel_in(library: ctypes.CDLL) -> _Kernel:
    kernel = library.roll_out
    kernel.argtypes = [ctypes.POINTER(_Job), ctypes.c_int64, ctypes.c_int64]
    kernel.restype = ctypes.c_int
    return kernel


class _Specialisation:
    """One scenario's own kernel, and the work that has been done without it."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._library = cached_library(source, _EXACT)
        self._steps = 0
        self._failed = False

    def kernel_for(self, steps: int) -> _Kernel | None:
        """Count steps that are about to run, and return the kernel if it is worth having."""
        self._steps += steps
        if self._library is None and not self._failed and self._steps >= _BREAK_EVEN_STEPS:
            try:
                self._library = load_library(self._source, _EXACT, while_waiting=poll)
            except CompilerError:
                self._failed = True  # the interpreter gives the same results
        return None if self._library is None else _kernel_in(self._library)


# The runs of one process, such as a study's seeds, pay for a kernel together.
_specialisation_of = functools.lru_cache(maxsize=32)(_Specialisation)


class CompiledEngine:
    name = "compiled"

    def __init__(self, problem: Problem, plant: Plant) -> None:
        self._problem = problem
        self._terms = KernelTerms(problem, plant)
        rows = [(table.values.ctypes.data, *table.values.shape) for table in self._terms.tables]
        self._table_structs = np.array(rows, dtype=np.int64)  # as the Table of vectors.h
        self._layout = Layout(self._terms)
        self._interpreter = _kernel_in(load_library(interpreter_source(), _EXACT))
        source = specialised_source(self._terms)
        self._specialisation = None if source is None else _specialisation_of(source)

    def _kernel_for(self, steps: int) -> _Kernel:
        own = self._specialisation and self._specialisation.kernel_for(steps)
        return own or self._interpreter

    def roll_out(
        self,
        policy: Policy,
        count: int,
        offsets: Array | None,
        noise: Array | None,
        memory: Array | None = None,
    ) -> Rollout:
        out = Rollout.allocate(self._problem, count, memory)
        job = self._job(policy, out, offsets, noise)
        kernel = self._kernel_for(count * self._problem.steps)
        # Python can lose a Ctrl-C that comes while a thread starts or ends, so it has to wait.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [])
        try:
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
            _run_on_threads(kernel, job)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return out

    def stepper(self, policy: Policy, offsets: Array | None) -> Stepper:
        out = Rollout.allocate(self._problem, _WIDEST_VECTOR)
        lanes = None if offsets is None else offsets[..., None].repeat(_WIDEST_VECTOR, axis=2)
        job = self._job(policy, out, lanes, None)
        kernel = self._kernel_for(0)  # the user's simulator takes far longer than either kernel

        def act(step: int, state: Array) -> Array:
            out.states[step] = state[:, None]
            job.first_step = job.last_step = step
            if not kernel(job, 0, _WIDEST_VECTOR):
                raise MemoryError
            return out.inputs[step, :, 0]

        return act

    def _job(
        self, policy: Policy, out: Rollout, offsets: Array | None, noise: Array | None
    ) -> _Job:
        problem = self._problem
        count = out.states.shape[2]
        given = [
            (policy.to_arrays()["law"], (7,)),
            (policy.funnels.upper, out.predicates.shape[:2]),
            (policy.funnels.inverse_width, out.predicates.shape[:2]),
            (policy.feedforward, out.inputs.shape[:2]),
            (policy.reference, out.states.shape[:2]),
            (policy.gains, (problem.steps, len(problem.feedback_names))),
            (problem.start_inputs, out.inputs.shape[1:2]),
            (offsets, out.inputs.shape),
            (noise, out.states[1:].shape),
        ]
        # The reshape fails on a wrong size, which C would read past.
        arrays = [
            None if array is None else np.ascontiguousarray(array, dtype=float).reshape(shape)
            for array, shape in given
        ]
        arrays += [out.states, out.inputs, out.predicates, self._table_structs, self._layout.struct]
        addresses = tuple(None if array is None else array.ctypes.data for array in arrays)
        job = _Job(
            addresses, policy.tracking_gain, problem.dt, problem.steps, count, 0, problem.steps
        )
        job.owners = arrays, self  # after an interrupt, a thread can outlive its caller
        return job


def _run_on_threads(kernel: _Kernel, job: _Job) -> None:
    share = _SHARE * -(-job.count // (_SHARE * thread_count()))
    edges = [*range(0, job.count, share), job.count]
    with ThreadPoolExecutor(len(edges)) as pool:  # ctypes releases the GIL
        others = pool.map(functools.partial(kernel, job), edges[1:-1], edges[2:])
        if not all([kernel(job, 0, edges[1]), *others]):
            raise MemoryError
