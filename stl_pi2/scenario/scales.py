"""The sizes of things in a problem, so that defaults need not know its units."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.formula import predicates
from stl_pi2.logic.positive_form import positive_form
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import Term
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots import Units


class Scales:
    """`units.length` is about how far a robot has to go; `states` is a large change of each."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.positions = np.array(
            [rows[:2] for rows in problem.position_rows if len(rows)], int
        ).reshape(-1, 2)
        length, self.landmarks = self._survey()
        self.units = Units(length, problem.horizon, problem.dt)
        self.speed = max(robot.speed(self.units) for robot in problem.robots)
        self.states = np.concatenate([robot.state_scales(self.units) for robot in problem.robots])
        spread = np.random.default_rng(0).uniform(-0.5, 0.5, (len(self.states), 32))
        self.probes = problem.start[:, None] + self.states[:, None] * spread
        self.predicates = self.range_of([predicate.term for predicate in problem.predicates])

    def range_of(self, terms: Sequence[Term]) -> Array:
        """Return how much each term changes over a large change of the state."""
        if not terms:
            return np.zeros(0)
        slopes = self._slopes(terms, self.probes) * self.states[:, None]
        sizes = np.quantile(np.abs(slopes).max(axis=1), 0.75, axis=1)
        return np.where((sizes > 1e-30) & (sizes < 1e30), sizes, 1.0)

    def _at_start(self, terms: Sequence[Term], states: Array) -> Array:
        problem = self._problem
        function = Function(terms, problem.state_names, problem.input_names)
        return function(states, problem.start_inputs, time=0.0)

    def _slopes(self, terms: Sequence[Term], states: Array) -> Array:
        names = self._problem.state_names
        index = {name: column for column, name in enumerate(names)}
        places = [(i, index[n]) for i, t in enumerate(terms) for n in t.variables if n in index]
        slopes = self._at_start([derivative(terms[i], names[j]) for i, j in places], states)
        values = np.zeros((len(terms), len(names), *states.shape[1:]))
        values[tuple(np.array(places, dtype=int).reshape(-1, 2).T)] = slopes
        return np.where(np.abs(values) < 1e100, values, 0.0)

    def _survey(self) -> tuple[float, Array]:
        """Return the length, and points in the plane where unmet predicates begin to hold."""
        problem = self._problem
        wanted = list(problem.predicates)
        if problem.cost.settling is not None:
            wanted += predicates(positive_form(problem.cost.settling, problem.grid))
        terms = [predicate.term for predicate in wanted]
        reach = max(robot.reach(problem.horizon) for robot in problem.robots)
        starts = problem.start[self.positions]
        values = self._at_start(terms, problem.start)
        shortfall = np.where(np.abs(values) < 1e100, problem.min_robustness - values, 0.0)
        slopes = self._slopes(terms, problem.start)[:, self.positions]
        steepness = np.sqrt((slopes**2).sum(axis=(1, 2)))
        steepness[steepness < 1e-100] = np.inf
        distances = np.clip(shortfall / steepness, -reach, reach)  # one Newton step
        unmet = distances > 0
        moves = slopes[unmet] * (distances / steepness)[unmet, None, None]
        landmarks = np.concatenate([starts, (starts + moves).reshape(-1, 2)])
        length = distances.max(initial=0.0)
        if length < 1e-3 * reach:  # the task is to keep things as they are
            length = min(np.abs(distances).max(initial=0.0), reach / 4) or reach / 4
        return float(length), landmarks


@functools.lru_cache(maxsize=8)
def scales_of(problem: Problem) -> Scales:
    return Scales(problem)
