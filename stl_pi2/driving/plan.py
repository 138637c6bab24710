"""A trajectory to follow."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.stepping import stepping_of
from stl_pi2.planning.drift import Drift
from stl_pi2.scenario.problem import Problem


@dataclass(frozen=True, eq=False)
class Plan:
    """States at even steps of `dt` from `start` seconds into the episode, and the inputs.

    Before its start and after its end, it stays as it is there.
    """

    start: float
    dt: float
    states: Array  # (samples, states)
    inputs: Array  # (steps, inputs)
    feedback: Array | None = None  # (steps, feedback names), for robots of the user's own models

    @property
    def times(self) -> Array:
        return self.start + self.dt * np.arange(len(self.states))

    @property
    def end(self) -> float:
        return self.start + self.dt * len(self.inputs)

    @functools.cached_property
    def _input_sums(self) -> Array:
        return np.vstack([0 * self.inputs[0], np.cumsum(self.inputs, axis=0) * self.dt])

    def step_at(self, time: float) -> int:
        return min(max(int((time - self.start) / self.dt + 1e-6), 0), len(self.inputs) - 1)

    def steps_at(self, times: Array) -> Array:
        steps = ((times - self.start) / self.dt + 1e-6).astype(int)
        return np.minimum(np.maximum(steps, 0), len(self.inputs) - 1)

    def state_at(self, time: float) -> Array:
        step = self.step_at(time)
        share = min(max((time - self.start) / self.dt - step, 0.0), 1.0)
        return self.states[step] + share * (self.states[step + 1] - self.states[step])

    def states_at(self, times: Array) -> Array:
        steps = self.steps_at(times)
        shares = np.minimum(np.maximum((times - self.start) / self.dt - steps, 0.0), 1.0)
        before = self.states[steps]
        return before + shares[:, None] * (self.states[steps + 1] - before)

    def inputs_at(self, times: Array) -> Array:
        return self.inputs[self.steps_at(times)]

    def mean_inputs(self, time: float, seconds: float) -> Array:
        """Return the mean inputs over the `seconds` from `time`."""
        first, last = self.step_at(time), self.step_at(time + seconds * (1 - 1e-4))
        if first == last:
            return self.inputs[first]
        whole = self._input_sums[last] - self._input_sums[first]
        before, after = time - first * self.dt, time + seconds - last * self.dt
        whole += (after - self.start) * self.inputs[last]
        return (whole - (before - self.start) * self.inputs[first]) / seconds

    def part(self, first: int, last: int) -> Plan:
        """Return the plan between two of its samples, without feedback."""
        states, inputs = self.states[first : last + 1], self.inputs[first:last]
        return Plan(self.start + first * self.dt, self.dt, states, inputs)

    def drift(self, problem: Problem, known: Drift | None = None) -> Array:
        """Return the rates that the models and a `known` drift leave out, (steps, states)."""
        steps = self.states[:-1].T, self.states[1:].T, self.inputs.T, self.times[:-1], self.dt
        return stepping_of(problem).unexplained_rates(*steps, known.rates if known else None).T
