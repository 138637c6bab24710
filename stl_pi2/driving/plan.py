"""A trajectory to follow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array


@dataclass(frozen=True, eq=False)
class Plan:
    """States at even steps of `dt` from `start` seconds into the episode, and the inputs."""

    start: float
    dt: float
    states: Array  # (samples, states)
    inputs: Array  # (steps, inputs)

    @property
    def times(self) -> Array:
        return self.start + self.dt * np.arange(len(self.states))

    @property
    def end(self) -> float:
        return self.start + self.dt * len(self.inputs)

    def step_at(self, time: float) -> int:
        return min(max(int((time - self.start) / self.dt + 1e-6), 0), len(self.inputs) - 1)

    def state_at(self, time: float) -> Array:
        step = self.step_at(time)
        share = min(max((time - self.start) / self.dt - step, 0.0), 1.0)
        return self.states[step] + share * (self.states[step + 1] - self.states[step])
