"""The compiled engine: the scenario's C kernel, on as many threads as there are cores."""

from __future__ import annotations

import ctypes
import functools
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.compiler import load_library, thread_count
from stl_pi2.guide.policy import Policy
from stl_pi2.scenario.plant import Plant
from stl_pi2.scenario.problem import Problem
from stl_pi2.simulation.engine import Rollout, Stepper
from stl_pi2.simulation.source import kernel_source, kernel_tables

_SHARE = 16  # episodes; a thread gets a multiple of this, so that no vector is split
_WIDEST_VECTOR = 8  # episodes


class _Job(ctypes.Structure):
    """The Job of kernel.c."""

    _fields_ = (
        ("arrays", ctypes.c_void_p * 13),
        ("tracking_gain", ctypes.c_double),
        ("dt", ctypes.c_double),
        ("steps", ctypes.c_int64),
        ("count", ctypes.c_int64),
        ("first_step", ctypes.c_int64),
        ("last_step", ctypes.c_int64),
    )


class CompiledEngine:
    name = "compiled"

    def __init__(self, problem: Problem, plant: Plant) -> None:
        self._problem = problem
        self._tables = kernel_tables(problem, plant)
        rows = [(table.values.ctypes.data, *table.values.shape) for table in self._tables]
        self._table_structs = np.array(rows, dtype=np.int64)  # as the Table of vectors.h
        self._kernel = load_library(kernel_source(problem, plant)).roll_out
        self._kernel.argtypes = [ctypes.POINTER(_Job), ctypes.c_int64, ctypes.c_int64]
        self._kernel.restype = ctypes.c_int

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
        # Python can lose a Ctrl-C that comes while a thread starts or ends, so it has to wait.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [])
        try:
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
            self._run_on_threads(job)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return out

    def stepper(self, policy: Policy, offsets: Array | None) -> Stepper:
        out = Rollout.allocate(self._problem, _WIDEST_VECTOR)
        lanes = None if offsets is None else offsets[..., None].repeat(_WIDEST_VECTOR, axis=2)
        job = self._job(policy, out, lanes, None)

        def act(step: int, state: Array) -> Array:
            out.states[step] = state[:, None]
            job.first_step = job.last_step = step
            if not self._kernel(job, 0, _WIDEST_VECTOR):
                raise MemoryError
            return out.inputs[step, :, 0]

        return act

    def _job(
        self, policy: Policy, out: Rollout, offsets: Array | None, noise: Array | None
    ) -> _Job:
        problem, count = self._problem, out.states.shape[2]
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
        arrays += [out.states, out.inputs, out.predicates, self._table_structs]
        addresses = tuple(None if array is None else array.ctypes.data for array in arrays)
        job = _Job(
            addresses, policy.tracking_gain, problem.dt, problem.steps, count, 0, problem.steps
        )
        job.owners = arrays  # after an interrupt, a thread can outlive its caller
        return job

    def _run_on_threads(self, job: _Job) -> None:
        share = _SHARE * -(-job.count // (_SHARE * thread_count()))
        edges = [*range(0, job.count, share), job.count]
        with ThreadPoolExecutor(len(edges)) as pool:  # ctypes releases the GIL
            others = pool.map(functools.partial(self._kernel, job), edges[1:-1], edges[2:])
            if not all([self._kernel(job, 0, edges[1]), *others]):
                raise MemoryError
