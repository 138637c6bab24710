"""The data for identification: the rates that episodes show beyond the robots' known dynamics.

The plant is ẋ = F(x, u, t) + f(x, u) + w, with F known. So each step of an episode observes

    y = (x₊ - x)/dt - F(x, u, t) = f(x, u) + w,

in each state's unit per second. For a continuous model, y is the steady rate that has to be added
to F for the accurate step to end at x₊, and it counts as seen in the step's middle.

`scale` is a state's typical size, from `scenario/scales.py`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array, quantile
from stl_pi2.guide.controller import controller_of
from stl_pi2.guide.stepping import stepping_of
from stl_pi2.planning.drift import Drift
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

_OBSERVATIONS_PER_EPISODE = 40
_MAX_OBSERVATIONS = 6000
_DIVERGED = 50  # scales from the start: such an episode says little about the task's place
_SINGULAR_RATE = 4  # times a rate that four in five steps stay below


class Observations(NamedTuple):
    """Each has one column for each observation. A checkpoint holds them as one table."""

    states: Array
    rates: Array  # y
    inputs: Array
    times: Array

    @classmethod
    def of(cls, problem: Problem, table: Array) -> Observations:
        """Split a table. One of the first release has no inputs and no times."""
        size = len(problem.start)
        count = len(problem.input_names)
        table = np.pad(table, ((0, 2 * size + count + 1 - len(table)), (0, 0)))
        return cls(*np.split(table, [size, 2 * size, 2 * size + count]))

    def regular(self, problem: Problem) -> Observations:
        """Return those that are away from the model's singularities."""
        kept = _regular(problem, self)
        return self if kept.all() else Observations(*(part[:, kept] for part in self))


def regular_steps(problem: Problem, states: Array, inputs: Array) -> Array:
    """Say which steps of some episodes are away from the model's singularities.

    `states` is (samples, states, episodes), `inputs` (steps, inputs, episodes), and the result
    (steps, episodes).
    """
    columns = (
        part.swapaxes(0, 1).reshape(part.shape[1], -1) for part in _steps(problem, states, inputs)
    )
    return _regular(problem, Observations(*columns)).reshape(len(inputs), -1)


def _steps(problem: Problem, states: Array, inputs: Array) -> list[Array]:
    """Return the parts of `Observations` at every step, each (steps, rows, episodes)."""
    times = np.broadcast_to(problem.grid.times[:-1, None, None], inputs[:, :1].shape)
    return [
        middle_states(problem, states),
        unexplained_rates(problem, states, inputs),
        inputs,
        times,
    ]


def _regular(problem: Problem, seen: Observations) -> Array:
    """The one mask of outliers for all fits: |F| and |y| ≤ 4 (80th percentile + scale/horizon).

    Near a singularity of an own model, such as a rope of no length, F is vast. So is the model's
    error y, which would outweigh all the rest. Built-in models have no singularities.
    """
    if all(robot.invertible for robot in problem.robots):
        return np.ones(seen.times.shape[1], dtype=bool)
    known = controller_of(problem).rates(seen.states, seen.inputs, time=seen.times[0])
    sizes = np.abs(np.stack([known, seen.rates]))
    finite = np.isfinite(sizes).all(axis=(0, 1))
    if not finite.any():
        return finite
    usual = quantile(sizes[..., finite], 0.8, axis=2) + scales_of(problem).states / problem.horizon
    return (sizes <= _SINGULAR_RATE * usual[..., None]).all(axis=(0, 1))


def no_observations(problem: Problem) -> Array:
    """Return an empty table."""
    return np.zeros((2 * len(problem.start), 0))


def block_steps(problem: Problem) -> int:
    """Return how many steps of an episode make one observation."""
    return -(-problem.steps // _OBSERVATIONS_PER_EPISODE)


def middle_states(problem: Problem, states: Array) -> Array:
    """Return the x at which each step's y is seen, as (steps, states, episodes)."""
    rows = states.swapaxes(0, 1)
    with np.errstate(all="ignore"):
        return stepping_of(problem).middles(rows[:, :-1], rows[:, 1:]).swapaxes(0, 1)


def unexplained_rates(
    problem: Problem, states: Array, inputs: Array, drift: Drift | None = None
) -> Array:
    """Return y at each step, or what a `drift` leaves of it, as (steps, states, episodes)."""
    rows = states.swapaxes(0, 1)
    steps = rows[:, :-1], rows[:, 1:], inputs.swapaxes(0, 1), problem.grid.times[:-1, None]
    left = stepping_of(problem).unexplained_rates(
        *steps, problem.dt, drift.rates if drift else None
    )
    return left.swapaxes(0, 1)


def at_the_middles(problem: Problem, seen: Observations, drift: Drift) -> Observations:
    """Take out of y how far f's mean over a step is from f in its middle, were `drift` true."""
    stepping = stepping_of(problem)
    dt = problem.dt
    held = seen.inputs, seen.times[0], dt
    with np.errstate(all="ignore"):
        known = controller_of(problem).rates(seen.states, seen.inputs, time=seen.times[0] + dt / 2)
        before = seen.states - dt / 2 * stepping.continuous[:, None] * (known + seen.rates)
        after = before + dt * stepping.model_rates(before, *held, drift=drift.rates)
        bias = stepping.unexplained_rates(before, after, *held)
        bias -= drift.rates(stepping.middles(before, after), seen.inputs)
    return seen._replace(rates=seen.rates - np.where(np.isfinite(bias), bias, 0.0))


def observe(
    problem: Problem, earlier: Array, states: Array, inputs: Array, noisy: bool = True
) -> Array:
    """Add episodes to a table of `Observations`, one for each block of steps.

    Under noise it is the block's mean. Otherwise it is the middle step, which is exact.
    """
    stride = block_steps(problem)
    steps = np.concatenate(_steps(problem, states, inputs), axis=1)
    steps = steps[: problem.steps // stride * stride]
    with np.errstate(all="ignore"):
        blocks = steps.reshape(-1, stride, *steps.shape[1:])
        taken = blocks.mean(axis=1) if noisy else blocks[:, stride // 2]
        rows = taken.transpose(1, 2, 0).reshape(steps.shape[1], -1)
        away = np.abs(rows[: len(problem.start)] - problem.start[:, None])
    near = (away < _DIVERGED * scales_of(problem).states[:, None]).all(axis=0)
    sound = near & (np.abs(rows) < 1e100).all(axis=0)
    table = np.hstack([np.vstack(Observations.of(problem, earlier)), rows[:, sound]])
    if table.shape[1] > _MAX_OBSERVATIONS:
        table = table[:, np.linspace(0, table.shape[1] - 1, _MAX_OBSERVATIONS).astype(int)]
    return table
