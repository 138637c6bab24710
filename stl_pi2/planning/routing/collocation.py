"""First guesses for a robot of the user's own model: least-squares collocation of its dynamics.

States x and inputs u at the knots, each in its own scale, minimise the mean of

    ‖ẋ - F(x, u) - f(x, u)‖² + ‖pull (x - target)‖² + ‖calm (u - trim)‖² + ‖firm (u past a bound)‖²

by Levenberg-Marquardt steps. The target is a sketched path for the position. Without one it is
a random path for the states that the task names, so that the guesses differ.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import as_strided

from stl_pi2.arrays import Array
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.routing.banded import solve_banded
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots.custom import Custom
from stl_pi2.scenario.scales import scales_of
from stl_pi2.stopping import poll

_PULL = 4.0  # towards a sketched target
_LOOSE_PULL = 0.5  # towards a random one
_CALM = 0.03  # the pull on inputs and on other states, towards their trim and their start
_FIRM = 3.0  # on an input past its bound
_STAGES = 8  # the motion grows in time, so that each stretch takes up the heading of the last
_STAGE_STEPS = 2  # of Levenberg-Marquardt, in each stage but the last
_LAST_STEPS = 6
_WAYPOINTS = 4  # of a random target


def follow(
    problem: Problem,
    drift: Drift,
    robot_index: int,
    paths: Array | None,
    step: float,
    random: np.random.Generator,
    count: int = 0,
    knots: int = 0,
) -> Array:
    """Return the robot's states (states, candidates, knots), with knots `step` seconds apart.

    `paths` is (candidates, knots, axes of the position). Without them, give `count` and `knots`.
    """
    fit = _Fit(problem, drift, robot_index, step)
    if paths is not None:
        count, knots = paths.shape[:2]
    values = np.zeros((count, knots, len(fit.sizes)))
    values[..., fit.size :] = random.normal(size=(count, 1, len(fit.sizes) - fit.size))
    values = values.clip(fit.low, fit.high)
    pulls = np.full(len(fit.sizes), _CALM)
    targets = np.zeros(values.shape)
    if paths is None:
        named = scales_of(problem).named
        led = [index for index, name in enumerate(fit.robot.state_names) if name in named]
        targets[..., led] = _wanderings(count, knots, len(led), random)
        pulls[led] = _LOOSE_PULL
    else:
        led = list(fit.robot.position_indices)[: paths.shape[2]]
        targets[..., led] = (paths - fit.origin[led]) / fit.sizes[led]
        pulls[led] = _PULL
    reached = 1
    with np.errstate(all="ignore"):
        for end in sorted(set(np.linspace(0, knots, _STAGES + 1)[1:].astype(int).clip(2))):
            poll()
            if reached > 1:
                values[:, reached:end] = values[:, reached - 1 : reached]
            if paths is not None:
                values[:, reached:end, led] = targets[:, reached:end, led]
            steps = _LAST_STEPS if end == knots else _STAGE_STEPS
            values[:, :end] = fit.descend(values[:, :end], targets[:, :end], pulls, steps)
            reached = end
    return (fit.origin + values * fit.sizes)[..., : fit.size].transpose(2, 0, 1)


def _wanderings(count: int, knots: int, size: int, random: np.random.Generator) -> Array:
    """Return paths from 0 through random waypoints. Each goes further than the one before."""
    places = np.linspace(0, _WAYPOINTS, knots)[:, None] - np.arange(1, _WAYPOINTS + 1)
    paths = np.maximum(1 - np.abs(places), 0) @ random.normal(size=(count, _WAYPOINTS, size))
    return paths * np.linspace(0.05, 1.5, count)[:, None, None]


class _Fit:
    """Values are (candidates, knots, states + inputs), in scales from the start and the trim."""

    def __init__(self, problem: Problem, drift: Drift, index: int, step: float) -> None:
        robot = problem.robots[index]
        scales = scales_of(problem)
        assert isinstance(robot, Custom)
        rows = problem.state_slices[index]
        own = problem.input_slices[index]
        self.robot = robot
        self.size = len(robot.start)
        self.origin = np.append(robot.start, scales.trim[own])
        self.sizes = np.append(scales.states[rows], scales.inputs[own])
        bounds = np.vstack([[(-np.inf, np.inf)] * self.size, robot.input_bounds])
        self.low, self.high = (bounds.T - self.origin) / self.sizes
        self._drift = drift.restricted_to(rows, own, problem.start)
        self._step = step
        # As in the planner.
        self._lead = 0.5 if robot.is_continuous else max(1 - problem.dt / step, 0) / 2
        self._rate_unit = scales.states[rows] / problem.horizon

    def _middles(self, values: Array) -> tuple[Array, Array, Array]:
        real = (self.origin + values * self.sizes).transpose(2, 0, 1)
        states = real[: self.size]
        times = (np.arange(values.shape[1] - 1) + self._lead) * self._step
        return states[..., :-1] + self._lead * np.diff(states), real[self.size :, :, :-1], times

    def _misfits(self, values: Array, targets: Array, pulls: Array) -> tuple[Array, Array, Array]:
        """Return the sum of squares, the defects, and how far inputs are past their bounds."""
        states, inputs, times = self._middles(values)
        rates = self.robot.dynamics.rates_at(states, inputs, times)
        rates += self._drift.rates(states, inputs)
        moved = (np.diff(values, axis=1) * self.sizes)[..., : self.size] / self._step
        defects = (moved - rates.transpose(1, 2, 0)) / self._rate_unit
        past = values - values.clip(self.low, self.high)
        parts = defects, pulls * (values - targets), _FIRM * past
        total = sum((part**2).sum(axis=(1, 2)) for part in parts)
        return np.nan_to_num(total, nan=np.inf), np.nan_to_num(defects, posinf=0, neginf=0), past

    def descend(self, values: Array, targets: Array, pulls: Array, steps: int) -> Array:
        values = values.copy()
        damping = np.full(len(values), 0.1)
        total, defects, past = self._misfits(values, targets, pulls)
        for _ in range(steps):
            gradient = pulls**2 * (values - targets) + _FIRM**2 * past
            diagonal = pulls**2 + _FIRM**2 * (past != 0) + damping[:, None, None]
            change = self._newton_step(values, defects, gradient, diagonal)
            waiting = np.ones(len(values), dtype=bool)
            for share in (1.0, 0.3, 0.05):
                trial = values + share * change
                tried = self._misfits(trial, targets, pulls)
                better = waiting & (tried[0] < total)
                for old, new in zip((values, total, defects, past), (trial, *tried), strict=True):
                    old[better] = new[better]
                waiting &= ~better
                damping *= np.where(waiting, 5.0, 0.3 if share == 1 else 1.0)
                if not waiting.any():
                    break
        return values

    def _newton_step(self, values: Array, defects: Array, gradient: Array, own: Array) -> Array:
        """Add the defects to a gradient and a diagonal Hessian, and solve the banded system."""
        (count, knots, width) = values.shape
        size = self.size
        states, inputs, times = self._middles(values)
        jacobian = self.robot.dynamics.jacobian(states, inputs, times)
        jacobian += self._drift.jacobian(states, inputs)
        ends = np.zeros((count, knots - 1, size, 2 * width))
        ends[..., :width] = -jacobian
        ends[..., :size] += self._lead * jacobian[..., :size] - np.eye(size) / self._step
        ends[..., width : width + size] = (
            np.eye(size) / self._step - self._lead * jacobian[..., :size]
        )
        ends *= np.tile(self.sizes, 2) / self._rate_unit[:, None]
        hessian = ends.swapaxes(2, 3) @ ends
        pull = np.einsum("bks,bksj->bkj", defects, ends)
        gradient[:, :-1] += pull[..., :width]
        gradient[:, 1:] += pull[..., width:]
        blocks = np.zeros((count, knots, width, 3 * width))
        blocks[:, :-1, :, : 2 * width] = hessian[..., :width, :]
        blocks[:, 1:, :, :width] += hessian[..., width:, width:]
        blocks[:, 0, :size] = 0.0  # the start stays
        gradient[:, 0, :size] = 0.0
        *outer, row, column = blocks.strides
        band = as_strided(blocks, (count, knots, width, 2 * width), (*outer, row + column, column))
        band[..., 0] += own + 1e-12 * band[..., 0]
        change = solve_banded(band.reshape(-1, 2 * width), -gradient)
        if change is None:
            return np.zeros(values.shape)
        return np.nan_to_num(change).reshape(values.shape)
