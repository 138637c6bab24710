"""The user's own simulator as an episode source."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError, RunFault
from stl_pi2.guide.episodes import USER_PLANT, Batch, Request
from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.terms import ONE, ZERO, in_order, variable
from stl_pi2.scenario.plant import Plant
from stl_pi2.scenario.problem import Problem
from stl_pi2.simulation.simulator import make_engine
from stl_pi2.stopping import poll

_CHUNK = 64  # episodes that are scored together
_STEPS_PER_POLL = 16
_WRAP = 1.5 * np.pi  # an angle that jumps by more than this has been wrapped


class UserPlant(Protocol):
    """Each method returns the state, in the order of trajectory.csv. A step lasts `dt`."""

    def reset(self, seed: int) -> Any: ...

    def step(self, inputs: Array) -> Any: ...


class ExternalSimulator:
    """Runs one episode at a time. Its noise cannot be switched off."""

    engine = USER_PLANT

    def __init__(self, problem: Problem, plant: UserPlant, engine: str = "auto") -> None:
        if isinstance(plant, type) or not all(
            callable(getattr(plant, name, None)) for name in ("reset", "step")
        ):
            raise InputError(
                "plant must be an object with the methods reset(seed) and step(inputs)"
            )
        self._problem = problem
        self._plant = plant
        self._angles = _angles_of(problem)
        # It only works out the policy's inputs.
        self._engine = make_engine(problem, Plant((ZERO,) * len(problem.start)), engine)

    def run(self, request: Request) -> Batch:
        seeds = np.random.default_rng(request.seed).integers(2**31, size=request.count).tolist()
        batches = []
        for first in range(0, request.count, _CHUNK):
            chosen = range(first, min(first + _CHUNK, request.count))
            episodes = [self._episode(request, index, seeds[index]) for index in chosen]
            states, inputs = (np.stack(part, axis=-1) for part in zip(*episodes, strict=True))
            batches.append(Batch.of(request, states, inputs).keeping(request.keep - first))
        return Batch.joined(batches)

    def _episode(self, request: Request, index: int, seed: int) -> tuple[Array, Array]:
        problem = self._problem
        offsets = None if request.offsets is None else request.offsets[..., index]
        act = self._engine.stepper(request.policy, offsets)
        states = np.empty((problem.grid.samples, len(problem.state_names)))
        inputs = np.empty((problem.steps, len(problem.input_names)))
        states[0] = self._state_from(self._plant.reset, seed, lambda: f"reset({seed})")
        self._unwrap(states[0], problem.start)
        for step in range(problem.steps):
            if step % _STEPS_PER_POLL == 0:
                poll()
            inputs[step] = act(step, states[step])

            def call(step: int = step) -> str:
                shown = ", ".join(f"{value:.4g}" for value in inputs[step])
                return f"step([{shown}]) at t = {step * problem.dt:.6g} s, after reset({seed}),"

            states[step + 1] = self._state_from(self._plant.step, inputs[step].copy(), call)
            self._unwrap(states[step + 1], states[step])
        return states, inputs

    def _unwrap(self, state: Array, before: Array) -> None:
        """Simulators often keep angles within ±π, while the model counts whole turns."""
        for row in self._angles:
            if abs(jump := state[row] - before[row]) > _WRAP:
                state[row] -= 2 * np.pi * round(jump / (2 * np.pi))

    def _state_from(
        self, method: Callable[[Any], Any], argument: Any, call: Callable[[], str]
    ) -> Array:
        names = self._problem.state_names
        try:
            returned = method(argument)
        except Exception as error:
            raise RunFault(
                f"the plant's {call()} raised {type(error).__name__}: {error}"
            ) from error
        try:
            state = np.asarray(returned, dtype=float)
        except (TypeError, ValueError):
            state = np.empty(())
        if state.shape != (len(names),):
            found = f"shape {state.shape}" if state.shape else f"a {type(returned).__name__}"
            raise RunFault(
                f"the plant's {call()} returned {found}, not the {len(names)} numbers "
                f"{', '.join(names)}"
            )
        if not np.isfinite(state).all():
            wrong = int(np.argmin(np.isfinite(state)))
            value = "NaN" if np.isnan(state[wrong]) else state[wrong]
            raise RunFault(f"the plant's {call()} returned {value} for {names[wrong]}")
        return state


def _angles_of(problem: Problem) -> list[int]:
    """Return the states of which the model or the task takes a sine or a cosine."""
    terms = [predicate.term for predicate in problem.predicates]
    for robot in problem.robots:
        terms += robot.rates([variable(name) for name in robot.input_names])
    arguments = {node.args[0] for node in in_order(terms) if node.op in ("sin", "cos")}
    positions = np.concatenate(problem.position_rows)
    return [
        row
        for row, name in enumerate(problem.state_names)
        if row not in positions and any(derivative(a, name) in (ONE, -ONE) for a in arguments)
    ]
