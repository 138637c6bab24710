"""An episode as it came in, at irregular times, and its form on the scenario's grid."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.scenario.problem import Problem


class Recording:
    """Times are seconds since the episode began."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.measured: list[list[tuple[float, Array]]] = [[] for _ in problem.robots]
        self.commanded: list[tuple[float, Array]] = []

    @property
    def covered(self) -> float:
        """The time up to which every robot has been measured."""
        return min(samples[-1][0] if samples else -np.inf for samples in self.measured)

    def on_grid(self) -> tuple[Array, Array]:
        """Return interpolated states, NaN past the last measurement, and each step's mean input."""
        problem, times = self._problem, self._problem.grid.times
        states = np.full((len(times), len(problem.start)), np.nan)
        known = times <= self.covered + 1e-6 * problem.dt
        for own, samples in zip(problem.state_slices, self.measured, strict=True):
            if samples:
                when, values = map(np.array, zip(*samples, strict=True))
                states[known, own] = _interpolated(times[known], when, values)
        if not self.commanded:
            return states, np.zeros((problem.steps, len(problem.input_names)))
        when, values = map(np.array, zip(*self.commanded, strict=True))
        when = np.append(when, max(when[-1], min(self.covered, problem.horizon)))
        sums = np.vstack([0 * values[0], np.cumsum(values * np.diff(when)[:, None], axis=0)])
        return states, np.diff(_interpolated(times, when, sums), axis=0) / problem.dt


def _interpolated(times: Array, when: Array, values: Array) -> Array:
    return np.column_stack([np.interp(times, when, column) for column in values.T])
