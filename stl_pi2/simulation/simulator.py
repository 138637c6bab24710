"""The built-in plant as an episode source."""

from __future__ import annotations

import logging
import threading

import numpy as np

from stl_pi2.compiler import CompilerError
from stl_pi2.errors import InputError, suggest
from stl_pi2.guide.episodes import Batch, Request
from stl_pi2.scenario.plant import Plant
from stl_pi2.scenario.problem import Problem
from stl_pi2.simulation.compiled import CompiledEngine
from stl_pi2.simulation.engine import Engine, NumpyEngine, aligned_memory, values_per_episode
from stl_pi2.stopping import poll

ENGINES = ("auto", "compiled", "numpy")
_CHUNK_VALUES = 8_000_000  # bounds memory, whatever the number of episodes
_CHUNK_EPISODES = 128


def make_engine(problem: Problem, plant: Plant, choice: str) -> Engine:
    if choice not in ENGINES:
        raise InputError(f"unknown engine '{choice}'{suggest(choice, ENGINES)}")
    if choice != "numpy":
        try:
            return CompiledEngine(problem, plant)
        except CompilerError as error:
            if choice == "compiled":
                raise
            logging.getLogger("stl_pi2").warning("%s; using the slower NumPy engine", error)
    return NumpyEngine(problem, plant)


class Simulator:
    def __init__(self, problem: Problem, plant: Plant, engine: str = "auto") -> None:
        self._problem = problem
        self._noise = plant.noise
        self._engine = make_engine(problem, plant, engine)
        size = values_per_episode(problem)
        self._chunk = min(max(_CHUNK_VALUES // size // 8 * 8, 8), _CHUNK_EPISODES)
        # Kept between batches: mapping fresh pages costs a third as much as filling them.
        self._memory = aligned_memory(size * self._chunk)
        self._memory_lock = threading.Lock()

    @property
    def engine(self) -> str:
        return self._engine.name

    def run(self, request: Request) -> Batch:
        problem = self._problem
        random = np.random.default_rng(request.seed)
        chunks = []
        for first in range(0, request.count, self._chunk):
            poll()
            count = min(self._chunk, request.count - first)
            offsets = request.offsets
            noise = None
            if offsets is not None:
                offsets = offsets[..., first : first + count]
            if self._noise and not request.quiet:
                noise = random.standard_normal((problem.steps, len(problem.state_names), count))
                noise *= np.reshape(self._noise, (-1, 1))
            with self._memory_lock:
                out = self._engine.roll_out(request.policy, count, offsets, noise, self._memory)
                scored = Batch.of(request, out.states, out.inputs, out.predicates)
                chunks.append(scored.keeping(request.keep - first))
        return Batch.joined(chunks)
