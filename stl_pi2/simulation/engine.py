"""What an engine does, and the NumPy engine that defines it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.controller import controller_of
from stl_pi2.guide.policy import Policy
from stl_pi2.guide.stepping import Stepping
from stl_pi2.logic.printing import Function
from stl_pi2.scenario.plant import Plant
from stl_pi2.scenario.problem import Problem
from stl_pi2.stopping import poll


@dataclass(frozen=True, eq=False)
class Rollout:
    states: Array  # (samples, states, episodes)
    inputs: Array  # (steps, inputs, episodes)
    predicates: Array  # (samples, predicates, episodes)

    @classmethod
    def allocate(cls, problem: Problem, count: int, memory: Array | None = None) -> Rollout:
        """Return room for `count` episodes, with their start filled in."""
        shapes = _shapes(problem)
        ends = np.cumsum([times * rows * count for times, rows in shapes])
        parts = np.split(aligned_memory(ends[-1]) if memory is None else memory, ends)
        rollout = cls(
            *(part.reshape(*shape, count) for part, shape in zip(parts, shapes, strict=False))
        )
        rollout.states[0] = problem.start[:, None]
        return rollout


def aligned_memory(size: int) -> Array:
    """Return `size` floats from the start of a cache line, so that no vector straddles two."""
    memory = np.empty(size + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:size]


def values_per_episode(problem: Problem) -> int:
    return sum(times * rows for times, rows in _shapes(problem))


def _shapes(problem: Problem) -> list[tuple[int, int]]:
    return [
        (problem.grid.samples, len(problem.state_names)),
        (problem.steps, len(problem.input_names)),
        (problem.grid.samples, len(problem.predicates)),
    ]


Stepper = Callable[[int, Array], Array]


class Engine(Protocol):
    name: str

    def roll_out(
        self,
        policy: Policy,
        count: int,
        offsets: Array | None,
        noise: Array | None,
        memory: Array | None = None,
    ) -> Rollout:
        """Integrate episodes. `offsets` adds to each step's inputs, and `noise` to its rates.

        The result is a view of `memory`, if that flat array is given.
        """

    def stepper(self, policy: Policy, offsets: Array | None) -> Stepper:
        """Return the applied inputs as a function of each step in turn and its state.

        It is for one episode that something else integrates; `offsets` is (steps, inputs).
        """


class NumpyEngine:
    name = "numpy"

    def __init__(self, problem: Problem, plant: Plant) -> None:
        self._problem = problem
        self._drift = Function(plant.drift, problem.state_names, problem.input_names)
        self._stepping = Stepping(problem, plant.drift, plant.refinement)

    def step(
        self,
        states: Array,
        inputs: Array,
        seconds: float,
        noise: Array | float,
        time: Array | float = 0.0,
    ) -> Array:
        """Take one step from (states, episodes) under inputs that are within limits."""
        known = controller_of(self._problem).rates

        def rates(states: Array, time: Array | float) -> Array:
            return known(states, inputs, time=time) + self._drift(states, inputs, time=time) + noise

        with np.errstate(all="ignore"):
            return states + seconds * self._stepping.mean_rates(rates, states, time, seconds)

    def _applied(self, inputs: Array, earlier: Array) -> Array:
        inputs = np.where(np.isnan(inputs), 0.0, inputs)  # feedback can overflow
        return controller_of(self._problem).slewed(inputs, earlier, np.array([self._problem.dt]))

    def stepper(self, policy: Policy, offsets: Array | None) -> Stepper:
        applied = self._problem.start_inputs

        def act(step: int, state: Array) -> Array:
            nonlocal applied
            offset = 0.0 if offsets is None else offsets[step, :, None]
            applied = self._applied(policy.act(step, state[:, None], offset)[0], applied)[:, 0]
            return applied

        return act

    def roll_out(
        self,
        policy: Policy,
        count: int,
        offsets: Array | None,
        noise: Array | None,
        memory: Array | None = None,
    ) -> Rollout:
        problem = self._problem
        out = Rollout.allocate(problem, count, memory)
        controller = controller_of(problem)
        applied = problem.start_inputs
        for step in range(problem.steps):
            poll()
            offset = 0.0 if offsets is None else offsets[step]
            inputs, out.predicates[step] = policy.act(step, out.states[step], offset)
            out.inputs[step] = applied = self._applied(inputs, applied)
            out.states[step + 1] = self.step(
                out.states[step],
                out.inputs[step],
                problem.dt,
                0.0 if noise is None else noise[step],
                step * problem.dt,
            )
        out.predicates[-1] = controller.predicates(out.states[-1], time=problem.horizon)
        return out
