"""A problem in the form that the planner differentiates, in units of its own scales."""

from __future__ import annotations

import copy
from collections.abc import Mapping

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.formula import predicates
from stl_pi2.logic.positive_form import positive_form
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import ZERO, Term, variable
from stl_pi2.planning.smooth_terms import SmoothTerms, least_of
from stl_pi2.planning.walls import wall_of
from stl_pi2.scenario.funnels import GivenFunnel
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

# Relative to a typical cost. It picks the calm one among plans of equal cost.
_CALM = 2e-3
DEAR = 10.0  # times the cost scale: the most that the penalty weights are made for


class Model:
    """A literal is a predicate that has to reach some level.

    They are the task's predicates, then those of the settling cost, then one for each funnel of
    the user's that has a firm lower bound.
    """

    def __init__(self, problem: Problem, funnels: Mapping[int, GivenFunnel]) -> None:
        self.problem, self.scales = problem, scales_of(problem)
        cost = problem.cost
        self.settling = None
        if cost.settling is not None and cost.settling_weight:
            self.settling = positive_form(cost.settling, problem.grid)
        self.settling_predicates = [] if self.settling is None else predicates(self.settling)
        bounds = {i: given.floor if given.adapt else given.lower for i, given in funnels.items()}
        self.bounds = {i: curve for i, curve in bounds.items() if np.isfinite(curve).all()}
        self.literals = [
            predicate.term
            for predicate in problem.predicates
            + self.settling_predicates
            + [problem.predicates[index] for index in self.bounds]
        ]
        self.literal_values = Function(self.literals, problem.state_names)
        self.literal_scales = self.scales.range_of(self.literals)
        self.literal_robots = [self.robots_in(term) for term in self.literals]
        sized = zip(self.literals[: len(problem.predicates)], self.literal_scales, strict=False)
        walls = (wall_of(problem, term, scale) for term, scale in sized)
        self.walls = {literal: wall for literal, wall in enumerate(walls) if wall}
        wanted = {predicate.term: i for i, predicate in enumerate(problem.predicates)}
        self.opposites = [(i, wanted[-term]) for term, i in wanted.items() if -term in wanted]
        pieces = [(i, piece) for i, term in enumerate(self.literals) for piece in least_of(term)]
        self.owners = np.array([owner for owner, _ in pieces], dtype=int)
        self.pieces = self._smooth([term * (1 / self.literal_scales[i]) for i, term in pieces])
        self._describe_inputs()
        self._describe_cost()

    def expecting(self, cost: float) -> Model:
        """Return a model for a task that may cost this much.

        The cost scale is a guess. Far above it, breaking a constraint would look like a bargain.
        """
        if not DEAR * self.cost_scale < cost < np.inf:
            return self
        model = copy.copy(self)
        model.cost_scale = cost / DEAR
        model.input_weights = self.input_weights * (self.cost_scale / model.cost_scale)
        return model

    def robots_in(self, term: Term) -> frozenset[int]:
        robots = enumerate(self.problem.robots)
        return frozenset(i for i, robot in robots if term.variables & set(robot.state_names))

    def _smooth(self, terms: list[Term]) -> SmoothTerms:
        return SmoothTerms(terms, self.problem.state_names, self.scales.probes)

    def _describe_inputs(self) -> None:
        """Inputs follow from a trajectory's rates; the slips are rates that no input can give."""
        problem, units = self.problem, self.scales.units
        rate_names = [f"rate:{name}" for name in problem.state_names]
        inputs, slips, loads, limited = [], [], [], []
        typical: list[float] = []
        for robot, own_states, own_inputs in zip(
            problem.robots, problem.state_slices, problem.input_slices, strict=True
        ):
            needed, unmet = robot.invert([variable(name) for name in rate_names[own_states]])
            inputs += needed
            slips += [slip * (units.horizon / units.length) for slip in unmet]
            typical += robot.typical_inputs(units)
            for load, index in robot.input_loads([variable(name) for name in robot.input_names]):
                limited.append(own_inputs.start + index)
                loads.append(load * (-1 / typical[limited[-1]]))
        self.typical_inputs, self.limited_inputs = np.array(typical), np.array(limited)
        probes = np.random.default_rng(0).normal(size=(len(inputs), 8))
        self.spare_input = SmoothTerms(loads, problem.input_names, probes)
        self.demands = Function(inputs + slips, problem.state_names, rate_names)
        slopes = [
            (row, column, derivative(term, name))
            for row, term in enumerate(inputs + slips)
            for column, name in enumerate(problem.state_names + rate_names)
            if name in term.variables
        ]
        self._slope_places = tuple(np.array([slope[:2] for slope in slopes]).T)
        self._slopes = Function([slope[2] for slope in slopes], problem.state_names, rate_names)
        self._constant_slopes = not any(slope[2].variables for slope in slopes)
        self._demand_count = len(inputs + slips)

    def demand_slopes(self, states: Array, rates: Array) -> list[Array]:
        """Return the slopes of inputs and slips by state and by rate.

        Each broadcasts to (..., demands, states).
        """
        if self._constant_slopes:
            states, rates = (part.reshape(len(part), -1)[:, 0] for part in (states, rates))
        slopes = np.zeros((*states.shape[1:], self._demand_count, 2 * len(states)))
        slopes[(..., *self._slope_places)] = np.moveaxis(self._slopes(states, rates), 0, -1)
        return np.split(slopes, 2, axis=-1)

    def _describe_cost(self) -> None:
        problem, cost = self.problem, self.problem.cost
        rate = float(problem.energy_weights @ self.typical_inputs**2) / 2
        self.running = None
        if cost.running is not ZERO:
            self.running = self._smooth([-cost.running])
            rate += 0.1 * float(self.scales.range_of([cost.running])[0])
        self.cost_scale = problem.horizon * (rate + cost.settling_weight / 2) or 1.0
        calm = _CALM / problem.horizon / len(problem.input_names) / self.typical_inputs**2
        energy = problem.energy_weights / self.cost_scale
        self.input_weights = np.maximum(energy, calm)

    def levels(self, margins: Array, settle_rate: float, bounded: bool = True) -> Array:
        """Return what each literal must reach, (literals, samples).

        `margins` come on top. They build up at `settle_rate` per second, as deviations do.
        """
        problem = self.problem
        levels = np.zeros((len(self.literals), problem.grid.samples))
        levels[: len(problem.predicates)] = problem.min_robustness
        for row, curve in enumerate(self.bounds.values(), len(levels) - len(self.bounds)):
            levels[row] = curve if bounded else -1e3 * self.literal_scales[row]
        return levels + margins[:, None] * np.minimum(1, settle_rate * problem.grid.times)
