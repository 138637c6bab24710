"""The robots' dynamics, limits and effort as penalties: direct collocation at one point a step.

On a step of h seconds from x to x⁺, the rates are taken at m = x + λ(x⁺ - x). With
λ = (1 - dt/h)/2 that is Euler's method at the scenario's own step dt, and agrees with it to second
order on a longer one. What the robot itself has to give is then r = (x⁺ - x)/h - f(m), for the
drift f. A robot that can be inverted gets its inputs from r, and its defects are what no input can
give. A lifted robot's inputs u are variables, and its defects are r - g(m, u).

A continuous model has λ = 1/2 on every grid. That is the implicit midpoint rule, which adds no
energy to an oscillation. At the step dt, what it lacks of the accurate step along the present
trajectory is added to the drift (deferred correction), so that a converged plan obeys that step.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.controller import controller_of
from stl_pi2.guide.stepping import stepping_of
from stl_pi2.logic.calculus import defined_everywhere
from stl_pi2.logic.terms import TIME, Term, constant, substitute, total, variable
from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.optimiser.penalties import Kind, Penalty
from stl_pi2.planning.optimiser.shapes import number
from stl_pi2.planning.optimiser.variables import (
    Variables,
    at_next_knot,
    curve,
    of_another_robot,
    one_step_before,
)
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots import Robot
from stl_pi2.scenario.scales import scales_of

PACE = number("pace")  # 1/h, in 1/s
LEAD = number("lead")  # λ
# Curves: the time, the time from one input to the next, then the drift's offsets and its Jacobian.
_SPAN = 1
_OFFSETS = 2
# Of a limit. Under a generous horizon a typical input is tiny, and would make the limit too stiff.
_LEAST_LOAD_UNIT = 0.1
_UNLIMITED = 1e6  # units of a load

Entries = tuple[tuple[int, int], ...]


class DriftPattern(NamedTuple):
    """Which rates the drift ties to which states, and in columns past those to which inputs."""

    constant: Entries
    varying: Entries

    @classmethod
    def of(cls, problem: Problem, drift: Drift) -> DriftPattern:
        rows, columns, _ = drift.jacobian_entries(
            problem.start[:, None], problem.start_inputs[:, None]
        )
        varying = tuple(zip(rows.tolist(), columns.tolist(), strict=True))
        return cls(tuple((i, j) for i, j in np.argwhere(drift.matrix).tolist()), varying)


def coupling(row: int, column: int) -> Term:
    """Return the drift matrix's entry as a number that is given later."""
    return number(f"drift:{row}:{column}")


class DynamicsPenalties:
    """The limits, collocation defects and efforts of all robots, for one pattern of the drift."""

    def __init__(self, problem: Problem, variables: Variables, pattern: DriftPattern) -> None:
        self._problem = problem
        self._scales = scales_of(problem)
        self._owners = variables.owners
        self.limits: list[Penalty] = []
        self.defects: list[Penalty] = []
        self.efforts: list[Penalty] = []  # one for each input
        self._limited: list[tuple[int, float]] = []  # an input, and the level for its whole limit
        self._reversing: dict[int, int] = {}  # for a robot, which of the limits is on reversing
        self._jacobian: list[list[tuple[int, Term]]] = [[] for _ in problem.start]
        for row, column in pattern.constant:
            self._jacobian[row].append((column, coupling(row, column)))
        for index, (row, column) in enumerate(pattern.varying, _OFFSETS + len(problem.start)):
            self._jacobian[row].append((column, curve(index)))
        for index, robot in enumerate(problem.robots):
            self._add_robot(robot, index, variables.lifted[index])

    def limit_levels(self, conditions: Conditions) -> Array:
        """Acceleration limits keep the same share in reserve as the inputs' own."""
        shares = conditions.input_limits / self._problem.input_limits
        levels = np.array([level * shares[index] for index, level in self._limited])
        levels[[self._reversing[robot] for robot in conditions.forwards]] = 0.0
        return levels

    def _middle(self, column: int, row: int) -> Term:
        names = self._problem.state_names
        if column >= len(names):
            return variable(self._problem.input_names[column - len(names)])
        here = variable(names[column])
        then = at_next_knot(names[column])
        if self._owners[column] != self._owners[row]:
            here = of_another_robot(here)
            then = of_another_robot(then)
        return here + self._lead(column) * (then - here)

    def _lead(self, row: int) -> Term:
        return constant(0.5) if self._problem.continuous_states[row] else LEAD

    def _own_rate(self, row: int) -> Term:
        """The drift is linear about the present trajectory, with its exact value and Jacobian."""
        name = self._problem.state_names[row]
        # The robot's own states come first, so that all robots' terms have one shape.
        count = len(self._jacobian)
        jacobian = sorted(
            self._jacobian[row],
            key=lambda s: s[0] < count and self._owners[s[0]] != self._owners[row],
        )
        drift = total(slope * self._middle(column, row) for column, slope in jacobian)
        return (at_next_knot(name) - variable(name)) * PACE - (curve(_OFFSETS + row) + drift)

    def _add_robot(self, robot: Robot, index: int, lifted: bool) -> None:
        problem = self._problem
        scales = self._scales
        rows = range(len(problem.start))[problem.state_slices[index]]
        first = problem.input_slices[index].start
        middle = {problem.state_names[row]: self._middle(row, row) for row in rows}
        middle[TIME.name] = TIME + self._lead(rows[0]) / PACE
        rates = [self._own_rate(row) for row in rows]
        if lifted:
            inputs = [variable(name) for name in robot.input_names]
            given = [substitute(defined_everywhere(rate), middle) for rate in robot.rates(inputs)]
            defects = [rate - own for rate, own in zip(rates, given, strict=True)]
            units = scales.states[rows].tolist()
        else:
            names = [f"rate:{row}" for row in rows]
            middle |= dict(zip(names, rates, strict=True))
            inverted = robot.invert([variable(name) for name in names])
            inputs, defects = ([substitute(term, middle) for term in part] for part in inverted)
            units = [scales.units.length] * len(defects)
        typical = scales.inputs[problem.input_slices[index]]
        for defect, unit in zip(defects, units, strict=True):
            self.defects.append(Penalty(Kind.EQUAL, defect, unit / scales.duration))
        for part, unit in zip(inputs, typical, strict=True):
            self.efforts.append(Penalty(Kind.EQUAL, part, unit))
        for load, own in robot.input_loads(inputs):
            limit = robot.input_limits[own]
            self._add_limit(load, first + own, limit, max(typical[own], _LEAST_LOAD_UNIT * limit))
        if (speed := robot.forward_speed(inputs)) is not None:
            self._reversing[index] = len(self.limits)
            unit = max(
                scales.units.length / scales.duration, _LEAST_LOAD_UNIT * robot.speed(scales.units)
            )
            self._add_limit(-speed, first, min(robot.reverse_limit, _UNLIMITED * unit), unit)
        if lifted:
            changes = [(u - one_step_before(u.name)) / curve(_SPAN) for u in inputs]
            for load, own in robot.input_loads(changes):
                if np.isfinite(limit := robot.acceleration_limits[own]):
                    self._add_limit(load, first + own, limit, limit)

    def _add_limit(self, load: Term, index: int, limit: float, unit: float) -> None:
        self.limits.append(Penalty(Kind.AT_LEAST, -load, unit))
        self._limited.append((index, -limit / unit))


class Discretisation:
    """The steps of one grid, under one drift."""

    def __init__(
        self, problem: Problem, variables: Variables, drift: Drift, residual: Array
    ) -> None:
        """`residual` is (states, steps): the rates that the drift leaves out."""
        self._problem = problem
        self._variables = variables
        self._drift = drift
        self._given_residual = self._residual = residual[:, None]
        self.pattern = DriftPattern.of(problem, drift)
        steps = residual.shape[1]
        self.step = problem.horizon / steps
        self._euler_lead = (1 - problem.dt / self.step) / 2
        self.leads = np.where(problem.continuous_states, 0.5, self._euler_lead)  # of each state
        self.times = np.linspace(0, problem.horizon, steps + 1)
        curves = self.steady_curves = np.zeros((_OFFSETS + len(residual), 1, steps + 1))
        curves[0] = self.times
        curves[_SPAN] = self.step
        curves[_SPAN, 0, 0] = (self.step + problem.dt) / 2  # an input is its step's mean
        curves[_OFFSETS:, 0, :-1] = drift.constant[:, None] + residual

    @property
    def numbers(self) -> dict[Term, float]:
        matrix = self._drift.matrix
        jacobian = {
            coupling(row, column): matrix[row, column] for row, column in self.pattern.constant
        }
        return {PACE: 1 / self.step, LEAD: self._euler_lead} | jacobian

    def correct_along(self, states: Array) -> None:
        """Make the steps agree with the accurate ones, if this is one trajectory at the step dt."""
        problem = self._problem
        stepping = stepping_of(problem)
        if stepping.is_euler or states.shape[1:] != (1, problem.grid.samples):
            return
        before = states[: self._variables.states, :, :-1]
        inputs = self._inputs(states)
        times = self.times[:-1]
        given = self._given_residual
        accurate = stepping.model_rates(before, inputs, times, self.step, given, self._drift.rates)
        middles = stepping.middles(before, before + self.step * accurate)
        midpoint = controller_of(problem).rates(middles, inputs, time=times + self.step / 2)
        lacking = accurate - midpoint - self._drift.rates(middles, inputs) - given
        counts = stepping.continuous[:, None, None] & np.isfinite(lacking)
        self._residual = given + np.where(counts, lacking, 0.0)
        self.steady_curves[_OFFSETS:, :, :-1] = self._drift.constant[:, None, None] + self._residual

    def _inputs(self, states: Array) -> Array:
        """Return those of the lifted robots on each step, and zeros for the others."""
        inputs = np.zeros((len(self._problem.input_names), states.shape[1], states.shape[2] - 1))
        inputs[self._variables.inputs] = states[self._variables.input_rows, :, 1:]
        return inputs

    def middles(self, states: Array) -> Array:
        """Return the collocation points m, (states, candidates, steps)."""
        own = states[: self._variables.states]
        return own[..., :-1] + self.leads[:, None, None] * (own[..., 1:] - own[..., :-1])

    def own_rates(self, states: Array, inputs: Array) -> Array:
        """Return r, what the robots have to give on each step."""
        drift = self._drift.rates(self.middles(states), inputs) + self._residual
        return np.diff(states[: self._variables.states]) / self.step - drift

    def curves(self, states: Array, with_jacobian: bool) -> Array:
        """Return the curves that the penalties read. Values alone need none of the Jacobian."""
        if not self.pattern.varying:
            return self.steady_curves
        first = len(self.steady_curves)
        curves = np.zeros((first + len(self.pattern.varying), *states.shape[1:]))
        curves[:first] = self.steady_curves
        middles = self.middles(states)
        inputs = self._inputs(states)
        offsets = curves[_OFFSETS:first, :, :-1]
        self._drift.add_nonlinear_rates(offsets, middles, inputs)
        if with_jacobian:
            rows, columns, jacobian = self._drift.jacobian_entries(middles, inputs)
            curves[first:, :, :-1] = jacobian
            for row, part in zip(
                rows, jacobian * np.concatenate([middles, inputs])[columns], strict=True
            ):
                offsets[row] -= part
        return curves
