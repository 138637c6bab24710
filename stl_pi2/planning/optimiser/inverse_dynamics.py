"""Inverse dynamics: the inputs that go with some states, for robots whose inputs are variables."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import variable
from stl_pi2.planning.optimiser.dynamics import Discretisation
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

_ROUNDS = 3  # of Gauss-Newton; one is enough where the rates are affine in the inputs
_RESTRAINT = 1e-3  # on a change of an input, so that one without effect stays at its trim
_TRIES = 24  # other inputs to start from, where the trim gives no slope to follow


class InverseDynamics:
    """Least squares for each step by itself, within the inputs' bounds."""

    def __init__(self, problem: Problem, lifted: Sequence[bool]) -> None:
        self._problem = problem
        self._functions = {}
        self._tries: dict[int, Array] = {}
        for index in np.flatnonzero(lifted).tolist():
            robot = problem.robots[index]
            rates = robot.rates([variable(name) for name in robot.input_names])
            jacobian = [derivative(rate, name) for name in robot.input_names for rate in rates]
            self._functions[index] = Function(
                rates + jacobian, robot.state_names, robot.input_names
            )
            if self._is_flat_at_trim(index):
                self._tries[index] = _other_inputs(problem, problem.input_slices[index])

    def _is_flat_at_trim(self, index: int) -> bool:
        """Say whether some input has no slope at rest, as with u³, u·v or a propeller."""
        problem = self._problem
        scales = scales_of(self._problem)
        probes = scales.probes[problem.state_slices[index]]
        trim = scales.trim[problem.input_slices[index]]
        times = np.linspace(0, problem.horizon, probes.shape[1])
        jacobian = self._functions[index](probes, trim, time=times)[len(probes) :]
        return not jacobian.reshape(len(trim), -1).any(axis=1).all()

    def __call__(self, discretisation: Discretisation, states: Array) -> Array:
        """Return (inputs, candidates, steps); the other robots' inputs are at their trim."""
        problem = self._problem
        scales = scales_of(self._problem)
        middles = discretisation.middles(states)
        inputs = np.zeros((len(scales.trim), *middles.shape[1:])) + scales.trim[:, None, None]
        times = discretisation.times[:-1] + discretisation.leads[:, None] * discretisation.step
        for index in self._tries:
            self._try_others(
                index, middles, discretisation.own_rates(states, inputs), times, inputs
            )
        for _ in range(_ROUNDS):
            wanted = discretisation.own_rates(states, inputs)
            for index, function in self._functions.items():
                rows = problem.state_slices[index]
                own = problem.input_slices[index]
                found = function(middles[rows], inputs[own], time=times[rows.start])
                found = found.reshape(-1, *middles[rows].shape).transpose(2, 3, 0, 1)
                found[..., 0, :] -= np.moveaxis(wanted[rows], 0, -1)
                found = (
                    np.where(np.abs(found) < 1e50, found, 0) * problem.horizon / scales.states[rows]
                )
                jacobian = found[..., 1:, :] * scales.inputs[own, None]
                gram = jacobian @ jacobian.swapaxes(-1, -2)
                size = np.trace(gram, axis1=-2, axis2=-1)[..., None, None]
                gram += (_RESTRAINT + 1e-12 * size) * np.eye(gram.shape[-1])
                change = np.linalg.solve(gram, jacobian @ found[..., 0, :, None])[..., 0]
                moved = np.moveaxis(inputs[own], 0, -1) - change * scales.inputs[own]
                inputs[own] = np.moveaxis(moved.clip(*problem.input_bounds[own].T), -1, 0)
        return inputs

    def _try_others(
        self, index: int, middles: Array, wanted: Array, times: Array, inputs: Array
    ) -> None:
        """Replace a robot's inputs, on each step, by the try that comes nearest to `wanted`."""
        problem = self._problem
        scales = scales_of(self._problem)
        rows = problem.state_slices[index]
        own = problem.input_slices[index]
        least = np.full(middles.shape[1:], np.inf)
        for tried in [scales.trim[own], *self._tries[index]]:
            rates = self._functions[index](middles[rows], tried, time=times[rows.start])[
                : len(wanted[rows])
            ]
            misfit = (((rates - wanted[rows]) / scales.states[rows, None, None]) ** 2).sum(axis=0)
            inputs[own, misfit < least] = tried[:, None]
            least = np.fmin(misfit, least)


def _other_inputs(problem: Problem, own: slice) -> Array:
    """Return (tries, inputs): half from anywhere within the bounds, and half near the trim."""
    scales = scales_of(problem)
    random = np.random.default_rng(0)
    low, high = problem.input_bounds[own].T
    wide = random.uniform(low, high, (_TRIES // 2, len(low)))
    near = scales.trim[own] + scales.inputs[own] * random.normal(size=wide.shape)
    return np.vstack([wide, near.clip(low, high)])
