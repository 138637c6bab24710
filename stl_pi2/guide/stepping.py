"""One step of the robots under held inputs, for all that simulates, fits, plans or predicts.

Built-in robots, and own models with `stepping: euler`, take Euler's step. Other own models take
the classical Runge-Kutta method of fourth order, in as many equal substeps as they need.
A step of h seconds is x₊ = x + h·(mean rate), and this file gives the mean rate.
"""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stl_pi2.arrays import Array, quantile
from stl_pi2.guide.controller import controller_of
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import TIME, Term, in_order, substitute, variable
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

_TOLERANCE = 1e-6  # of a state's scale: the error of one step, at three in four typical states
_MOST_SUBSTEPS = 16
_MOST_OPERATIONS = 5000  # substeps times the size of the rates; the compiled engine lists them all
_ROUNDS = 3  # in finding the rate that explains a step; each gains a factor of about h·∂F/∂x / 2

Rates = Callable[[Array, Any], Array]  # of the states, (states, ...), and the time


class Stepping:
    """`continuous` marks the states that take the accurate step, in `substeps` parts of `dt`."""

    def __init__(self, problem: Problem, drift: Sequence[Term] = (), refinement: int = 1) -> None:
        """The substeps suit the models with the `drift`, and are `refinement` times that many."""
        self._problem = problem
        self.continuous = problem.continuous_states
        self.is_euler = not self.continuous.any()
        self.substeps = 1 if self.is_euler else refinement * self._substeps_for(drift)

    def of_rows(self, rows: slice) -> Stepping:
        """Return one whose `mean_rates` takes only some of the states."""
        part = copy.copy(self)
        part.continuous = self.continuous[rows]
        return part

    def mean_rates(self, rates: Rates, states: Array, time: Any, seconds: float) -> Array:
        """Return the mean of `rates` over a step. The states are numbers, or an array of terms."""
        if self.is_euler:
            return rates(states, time)
        count = max(math.ceil(self.substeps * seconds / self._problem.dt - 1e-6), 1)
        with np.errstate(all="ignore"):
            return self._runge_kutta(rates, states, time, seconds, count)

    def mean_terms(self, rates: Sequence[Term]) -> list[Term]:
        """Return the mean of terms of the states and the time, over a step of `dt`."""
        names = self._problem.state_names

        def at(states: Array, time: Term) -> Array:
            values = dict(zip(names, states, strict=True)) | {TIME.name: time}
            return np.array([substitute(rate, values) for rate in rates], dtype=object)

        if self.is_euler:
            return list(rates)
        states = np.array([variable(name) for name in names], dtype=object)
        return list(self.mean_rates(at, states, TIME, self._problem.dt))

    def model_rates(
        self,
        states: Array,
        inputs: Array,
        time: Any,
        seconds: float,
        extra: Array | float = 0.0,
        drift: Callable[[Array, Array], Array] | None = None,
    ) -> Array:
        """Return the mean of the known rates F(x, u, t) + drift(x, u) + `extra` over a step."""
        known = controller_of(self._problem).rates

        def rates(states: Array, time: Any) -> Array:
            own = known(states, inputs, time=time) + extra
            return own if drift is None else own + drift(states, inputs)

        return self.mean_rates(rates, states, time, seconds)

    def unexplained_rates(
        self,
        before: Array,
        after: Array,
        inputs: Array,
        time: Any,
        seconds: float,
        drift: Callable[[Array, Array], Array] | None = None,
    ) -> Array:
        """Return the `extra` with which `model_rates` leads from some states to the next."""
        with np.errstate(all="ignore"):
            seen = (after - before) / seconds
            extra = np.zeros(seen.shape)
            for _ in range(1 if self.is_euler else _ROUNDS):
                miss = seen - self.model_rates(before, inputs, time, seconds, extra, drift)
                extra += miss
                if not (np.abs(miss) > 1e-9 * np.abs(seen) + 1e-12).any():
                    break
        return extra

    def middles(self, before: Array, after: Array) -> Array:
        """Return the states at which a rate is about its mean over the step."""
        if self.is_euler:
            return before
        return np.where(self._mask(before), (before + after) / 2, before)

    def _mask(self, states: Array) -> Array:
        return self.continuous.reshape(-1, *[1] * (states.ndim - 1))

    def _runge_kutta(
        self, rates: Rates, states: Array, time: Any, seconds: float, count: int
    ) -> Array:
        first = rates(states, time)
        mask = self._mask(first)
        step = seconds / count

        def slope(states: Array, ahead: float) -> Array:
            return np.where(mask, rates(states, time + ahead * step), first)

        total: Any = 0.0
        for part in range(count):
            k1 = slope(states, part) if part else first
            k2 = slope(states + step / 2 * k1, part + 0.5)
            k3 = slope(states + step / 2 * k2, part + 0.5)
            k4 = slope(states + step * k3, part + 1)
            mean = (k1 + k4 + 2 * (k2 + k3)) / 6
            states = states + step * mean
            total = total + mean
        return np.where(mask, total / count, first)

    def _substeps_for(self, drift: Sequence[Term]) -> int:
        """Double them until that changes next to nothing (step doubling)."""
        problem = self._problem
        scales = scales_of(problem)
        terms = [
            rate
            for robot in problem.robots
            for rate in robot.rates([variable(name) for name in robot.input_names])
        ]
        terms = [known + more for known, more in zip(terms, drift, strict=False)] or terms
        function = Function(terms, problem.state_names, problem.input_names)
        times = np.linspace(0, problem.horizon, scales.probes.shape[1])

        def step(count: int) -> Array:
            def rates(states: Array, time: Array) -> Array:
                return function(states, scales.input_probes, time=time)

            mean = self._runge_kutta(rates, scales.probes, times, problem.dt, count)
            return problem.dt * mean / scales.states[:, None]

        most = min(_MOST_SUBSTEPS, _MOST_OPERATIONS // len(in_order(terms)))
        count = 1
        with np.errstate(all="ignore"):
            while 2 * count <= most:
                errors = np.abs(step(count) - step(2 * count)).max(axis=0)
                errors = errors[np.isfinite(errors)]  # a probe may lie outside the model's domain
                if not len(errors) or quantile(errors, 0.75) <= _TOLERANCE:
                    break
                count *= 2
        return count


@functools.lru_cache(maxsize=8)
def stepping_of(problem: Problem) -> Stepping:
    """Return the step of the known models, without the plant's drift."""
    return Stepping(problem)
