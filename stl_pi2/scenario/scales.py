"""The sizes of things in a problem, so that defaults need not know its units."""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stl_pi2.arrays import Array, quantile
from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.formula import predicates
from stl_pi2.logic.positive_form import positive_form
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import ZERO, Term
from stl_pi2.scenario.deadlines import last_deadline
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots import Units
from stl_pi2.scenario.robots.custom import Custom

if TYPE_CHECKING:
    from stl_pi2.scenario.maps.ways import Ways

_PROBES = 32

_FEWEST_STEPS = 40  # that a search needs, however early the deadlines are
_SPARE_TIME = 2.0  # times the last deadline, which leaves time to come to rest


def _busy_seconds(problem: Problem) -> float:
    """Return the seconds in which the task happens: the horizon, unless that is mostly idle.

    It is idle once all deadlines are past, if the robots can then stand still at no cost. Only
    a task on their places is sure to allow that: a speed may have to be kept, or a region move.
    """
    cost = problem.cost
    restless = not all(robot.invertible for robot in problem.robots)
    places = {axis.name for robot in problem.robots for axis in robot.position}
    restless |= any(not predicate.term.variables <= places for predicate in problem.predicates)
    if restless or cost.settling_weight or cost.running is not ZERO:
        return problem.horizon
    busy = _SPARE_TIME * last_deadline(problem.positive_task)
    steps = max(math.ceil(busy / problem.dt), _FEWEST_STEPS) if 0 < busy < math.inf else math.inf
    return steps * problem.dt if _SPARE_TIME * steps <= problem.steps else problem.horizon


class Scales:
    """`units.length` is about how far a robot has to go; `states` is a large change of each.

    `inputs` is a typical change of each input from `trim`. `probes` and `input_probes` are
    typical values, (variables, cases). `positions` has the rows of each x and y that there is.
    `named` has the variables that the task reads. `duration` is the seconds in which it happens.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        robots = problem.robots
        self.positions = np.array(
            [rows[:2] for rows in problem.position_rows if len(rows)], int
        ).reshape(-1, 2)
        self.duration = _busy_seconds(problem)
        sizes = {}
        if own := [robot for robot in robots if isinstance(robot, Custom)]:
            from stl_pi2.scenario.sizes import sizes_of

            sizes = {robot.name: sizes_of(problem, robot) for robot in own}
        length, self.landmarks = self._survey(Units(1.0, self.duration, problem.dt, sizes))
        units = Units(length, self.duration, problem.dt, sizes)
        self.speed = max(robot.speed(units) for robot in robots)
        self.states, self.inputs = self._sizes_in(units)
        self.trim = np.concatenate([robot.trim(units) for robot in robots])
        random = np.random.default_rng(0)
        spread = random.uniform(-0.5, 0.5, (len(self.states), _PROBES))
        self.probes = problem.start[:, None] + self.states[:, None] * spread
        spread = random.uniform(-1, 1, (_PROBES, len(self.inputs)))
        self.input_probes = np.clip(self.trim + self.inputs * spread, *problem.input_bounds.T).T
        terms = [predicate.term for predicate in problem.predicates]
        self.predicates = self.range_of(terms)
        self.named = frozenset[str]().union(*(term.variables for term in terms))
        ranges = dict(zip(terms, self.predicates.tolist(), strict=True))
        self.units = dataclasses.replace(units, ranges=ranges)

    def for_trips_of(self, seconds: float) -> Scales:
        """Return the scales if a trip of one length takes this long, and not the horizon."""
        scales = copy.copy(self)
        scales.units = dataclasses.replace(self.units, horizon=seconds)
        scales.states, scales.inputs = self._sizes_in(scales.units)
        return scales

    def _sizes_in(self, units: Units) -> tuple[Array, Array]:
        robots = self._problem.robots
        states = np.concatenate([robot.state_scales(units) for robot in robots])
        return states, np.concatenate([robot.typical_inputs(units) for robot in robots])

    def range_of(self, terms: Sequence[Term]) -> Array:
        """Return how much each term changes over a large change of a state or an input."""
        times = np.linspace(0, self.duration, _PROBES)
        owners, columns, jacobian = self._jacobian_entries(
            terms, self.probes, self.input_probes, times
        )
        changes = np.zeros((len(terms), _PROBES))
        sizes = np.append(self.states, self.inputs)[columns, None]
        np.maximum.at(changes, owners, np.abs(jacobian) * sizes)
        sizes = quantile(changes, 0.75, axis=1) if terms else np.zeros(0)
        if self._problem.map is not None:
            sizes = np.minimum(
                sizes, [ways_of(self._problem).greatest_range(term) for term in terms]
            )
        return np.where((sizes > 1e-30) & (sizes < 1e30), sizes, 1.0)

    def _jacobian_entries(
        self, terms: Sequence[Term], states: Array, inputs: Array, time: Array | float
    ) -> tuple[Array, Array, Array]:
        """Return the term, the variable and the value of each slope that is not always zero."""
        groups = self._problem.state_names, self._problem.input_names
        names = groups[0] + groups[1]
        index = {name: column for column, name in enumerate(names)}
        places = sorted(
            (row, index[name])
            for row, term in enumerate(terms)
            for name in term.variables
            if name in index
        )
        function = Function([derivative(terms[i], names[j]) for i, j in places], *groups)
        jacobian = function(states, inputs, time=time)
        owners, columns = np.array(places, dtype=int).reshape(-1, 2).T
        return owners, columns, np.where(np.abs(jacobian) < 1e100, jacobian, 0.0)

    def _survey(self, units: Units) -> tuple[float, Array]:
        """Return the length, and points in the plane where unmet predicates begin to hold."""
        problem = self._problem
        if not len(self.positions):
            return 1.0, np.zeros((0, 2))
        wanted = list(problem.predicates)
        if problem.cost.settling is not None:
            wanted += predicates(positive_form(problem.cost.settling, problem.grid))
        terms = [predicate.term for predicate in wanted]
        reach = max(robot.reach(self.duration) for robot in problem.robots) or 1.0
        at_start = problem.start, problem.start_inputs
        values = Function(terms, problem.state_names, problem.input_names)(*at_start, time=0.0)
        shortfall = np.where(np.abs(values) < 1e100, problem.min_robustness - values, 0.0)
        owners, columns, found = self._jacobian_entries(terms, *at_start, 0.0)
        jacobian = np.zeros((len(terms), sum(map(len, at_start))))
        jacobian[owners, columns] = found
        gradient_norms = np.linalg.norm(jacobian[:, np.concatenate(problem.position_rows)], axis=1)
        gradient_norms[gradient_norms < 1e-100] = np.inf
        distances = np.clip(shortfall / gradient_norms, -reach, reach)  # one Newton step
        unmet = distances > 0
        moves = jacobian[unmet][:, self.positions] * (distances / gradient_norms)[unmet, None, None]
        starts = problem.start[self.positions]
        landmarks = np.concatenate([starts, (starts + moves).reshape(-1, 2)])
        # An own model's reach may be boundless, so its sizes say what counts as a long way.
        far = max(
            4 * robot.state_scales(units)[robot.position_indices[0]]
            if robot.name in units.sizes
            else robot.reach(self.duration)
            for robot in problem.robots
            if robot.position
        )
        length = max(
            distances.max(initial=0.0), 0.0 if problem.map is None else ways_of(problem).longest
        )
        if length < 1e-3 * far:  # the task is to keep things as they are
            length = min(np.abs(distances).max(initial=0.0), far / 4) or far / 4
        return float(length), landmarks


@functools.lru_cache(maxsize=8)
def scales_of(problem: Problem) -> Scales:
    """Return a problem's scales, which are worked out once."""
    return Scales(problem)


@functools.lru_cache(maxsize=8)
def ways_of(problem: Problem) -> Ways:
    """Return what the task asks for on its map, which the problem must have."""
    from stl_pi2.scenario.maps.ways import Ways  # a run without a map need not load it

    return Ways(problem)
