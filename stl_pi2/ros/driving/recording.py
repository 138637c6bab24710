"""An episode as it came in, at irregular times, and its form on the scenario's grid."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.safety import Breach, breaches

_POINTS_PER_MESSAGE = 2  # of the finer grid, so that it cuts no corner of the measured path
_MOST_POINTS = 200_000  # of that grid


class Recording:
    """Times are seconds since the episode began."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.measured: list[list[tuple[float, Array]]] = [[] for _ in problem.robots]
        self.commanded: list[tuple[float, Array]] = []
        self.ended = math.inf  # when the commands did

    def measure(self, robot: int, seconds: float, state: Array) -> None:
        samples = self.measured[robot]
        while samples and samples[-1][0] >= seconds:  # the clock's offset was corrected
            samples.pop()
        samples.append((seconds, state))

    def command(self, seconds: float, inputs: Array | None) -> None:
        if inputs is None:
            self.ended = seconds
        else:
            self.commanded.append((seconds, inputs))

    @property
    def covered(self) -> float:
        """The time up to which every robot has been measured."""
        return min(samples[-1][0] if samples else -np.inf for samples in self.measured)

    def on_grid(self, late: bool = False) -> tuple[Array, Array]:
        """Return interpolated states, NaN past the last measurement, and each step's mean input.

        With `late`, the grid goes on past the horizon for as long as the episode did.
        """
        problem, end = self._problem, min(self.covered, self.ended)
        steps = math.floor(end / problem.dt) if late and end > problem.horizon else 0
        return self.at(problem.dt, max(steps, problem.steps))

    def breaches(self, judged: Problem | None = None) -> list[Breach]:
        """Return the safety clauses that the measured path breaks, finer than the grid shows.

        `judged` is the problem with what was sensed in it.
        """
        problem = judged or self._problem
        points = min(_POINTS_PER_MESSAGE * max(map(len, self.measured)), _MOST_POINTS)
        parts = math.ceil(points / problem.steps)
        fine = dataclasses.replace(problem, dt=problem.dt / parts, steps=problem.steps * parts)
        return breaches(fine, *self.at(fine.dt, fine.steps))

    def at(self, dt: float, steps: int) -> tuple[Array, Array]:
        """Return the same as `on_grid`, for any other grid."""
        problem, times = self._problem, dt * np.arange(steps + 1)
        states = np.full((len(times), len(problem.start)), np.nan)
        end = min(self.covered, self.ended)
        known = times <= end + 1e-6 * problem.dt
        for own, samples in zip(problem.state_slices, self.measured, strict=True):
            if samples:
                when, values = map(np.array, zip(*samples, strict=True))
                states[known, own] = _interpolated(times[known], when, values)
        if not self.commanded:
            return states, np.zeros((steps, len(problem.input_names)))
        when, values = map(np.array, zip(*self.commanded, strict=True))
        when = np.append(when, max(when[-1], end))
        sums = np.vstack([0 * values[0], np.cumsum(values * np.diff(when)[:, None], axis=0)])
        return states, np.diff(_interpolated(times, when, sums), axis=0) / dt


def _interpolated(times: Array, when: Array, values: Array) -> Array:
    return np.column_stack([np.interp(times, when, column) for column in values.T])
