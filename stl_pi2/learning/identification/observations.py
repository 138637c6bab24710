"""What episodes show of the drift: ẋ less the robots' known rates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.controller import controller_of
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

_BLOCKS = 40  # observations taken from one episode
_MOST_OBSERVATIONS = 6000
_DIVERGED = 50  # scales from the start: such an episode says little about the task's place
_OUTLANDISH = 4  # times a rate that nine in ten observations stay below


class Observations(NamedTuple):
    """Each has one column for each observation. A checkpoint holds them as one table."""

    states: Array
    rates: Array
    inputs: Array
    times: Array

    @classmethod
    def of(cls, problem: Problem, table: Array) -> Observations:
        """A table of the first release has no inputs and no times."""
        size, count = len(problem.start), len(problem.input_names)
        table = np.pad(table, ((0, 2 * size + count + 1 - len(table)), (0, 0)))
        return cls(*np.split(table, [size, 2 * size, 2 * size + count]))

    def regular(self, problem: Problem) -> Observations:
        """Leave out those near a singularity of an own model, such as a rope of no length.

        The model's error there is vast, and would outweigh all the rest.
        """
        if all(robot.invertible for robot in problem.robots) or not self.states.size:
            return self
        known = np.abs(controller_of(problem).rates(self.states, self.inputs, time=self.times[0]))
        usual = np.quantile(known, 0.9, axis=1) + scales_of(problem).states / problem.horizon
        kept = (known <= _OUTLANDISH * usual[:, None]).all(axis=0)
        return Observations(*(part[:, kept] for part in self))


def no_observations(problem: Problem) -> Array:
    return np.zeros((2 * len(problem.start), 0))


def block_steps(problem: Problem) -> int:
    return -(-problem.steps // _BLOCKS)


def unexplained_rates(problem: Problem, states: Array, inputs: Array) -> Array:
    """Return drift plus noise at each step, as (steps, states, episodes)."""
    parts = states[:-1].swapaxes(0, 1), inputs.swapaxes(0, 1)
    known = controller_of(problem).rates(*parts, time=problem.grid.times[:-1, None])
    with np.errstate(all="ignore"):
        return np.diff(states, axis=0) / problem.dt - known.swapaxes(0, 1)


def observe(
    problem: Problem, earlier: Array, states: Array, inputs: Array, noisy: bool = True
) -> Array:
    """Add episodes to a table of `Observations`, one for each block of steps.

    Under noise it is the block's mean. Otherwise it is the middle step, which is exact.
    """
    stride = block_steps(problem)
    times = np.broadcast_to(problem.grid.times[:-1, None, None], inputs[:, :1].shape)
    parts = states[:-1], unexplained_rates(problem, states, inputs), inputs, times
    steps = np.concatenate(parts, axis=1)[: problem.steps // stride * stride]
    with np.errstate(all="ignore"):
        blocks = steps.reshape(-1, stride, *steps.shape[1:])
        taken = blocks.mean(axis=1) if noisy else blocks[:, stride // 2]
        rows = taken.transpose(1, 2, 0).reshape(steps.shape[1], -1)
        away = np.abs(rows[: len(problem.start)] - problem.start[:, None])
    near = (away < _DIVERGED * scales_of(problem).states[:, None]).all(axis=0)
    sound = near & (np.abs(rows) < 1e100).all(axis=0)
    table = np.hstack([np.vstack(Observations.of(problem, earlier)), rows[:, sound]])
    if table.shape[1] > _MOST_OBSERVATIONS:
        table = table[:, np.linspace(0, table.shape[1] - 1, _MOST_OBSERVATIONS).astype(int)]
    return table
