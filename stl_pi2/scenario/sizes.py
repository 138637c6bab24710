"""The sizes of an own model's states and inputs, from the manoeuvres that its task asks for.

Near a point the model is ẋ = A x + B u, so an input e^(σt) u moves the state by
G u, with G = (σI - A)⁻¹ B. A predicate with slope c that is short by δ, with τ seconds to go,
takes σ ≈ 4/τ and the least u with c G u = δ. That u and G u are one manoeuvre, and the sizes are
the largest over the predicates. The points are spread by the sizes so far, so that a few rounds
also find what only motion makes possible, such as a car's way sideways. No step depends on units.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array, median
from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.formula import Always, Eventually, Formula, Junction, Predicate, Until, clauses
from stl_pi2.logic.positive_form import positive_form
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import Term, in_order
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots.base import Sizes
from stl_pi2.scenario.robots.custom import Custom
from stl_pi2.scenario.robots.dynamics import Dynamics

_PROBES, _ROUNDS = 24, 7
_PACE = 4 * np.exp(1j)  # σ τ: off both axes, where resonances and unstable poles lie
_PEAK_TO_TYPICAL = 2.5  # of an input over a manoeuvre
_FIRST_SHARE = 0.25  # of half an input's range, when nothing says more
_LEAST_SHARE = 0.15  # of what the inputs would do to a state that no manoeuvre moves
_FEWEST_STEPS = 5  # that a manoeuvre takes
_TRIM_ROUNDS, _CORRIDOR_POINTS = 8, 100
_PERIODS = {"sin": np.pi, "cos": np.pi, "tan": 1.0}  # the largest telling change of an argument


class _Goal(NamedTuple):
    slopes: Array  # (probes, states)
    distance: float
    seconds: float


def sizes_of(problem: Problem, robot: Custom) -> Sizes:
    with np.errstate(all="ignore"):
        return _Survey(problem, robot).sizes()


class _Survey:
    def __init__(self, problem: Problem, robot: Custom) -> None:
        self._problem, self._robot = problem, robot
        self._start = np.array(robot.start)
        self._low, self._high = np.array(robot.input_bounds).T
        self._half = (self._high - self._low) / 2
        self._trim = _trim(robot.dynamics, self._start)
        own = set(robot.state_names)
        deadlines = {term: time for term, time in _deadlines(problem) if term.variables & own}
        terms, self._seconds = list(deadlines), list(deadlines.values())
        groups = problem.state_names, problem.input_names
        values = Function(terms, *groups)(problem.start, problem.start_inputs, time=0.0)
        self._shortfalls = np.nan_to_num(problem.min_robustness - values, posinf=0, neginf=0)
        self._slopes = Function([s for term in terms for s in robot.slope(term)], *groups)
        self._pressing = problem.horizon
        self._caps = _caps(robot, terms)
        # Where the task measures in the plane, a detour may take either axis as far as the other.
        plane = {axis.name for axis in robot.position[:2]}
        isotropic = any(plane <= term.variables for term in terms)
        self._axes = list(robot.position_indices) if isotropic else []
        random = np.random.default_rng(0)
        self._state_spread = random.uniform(-0.5, 0.5, (len(self._start), _PROBES))
        self._input_spread = random.uniform(-1, 1, (len(self._trim), _PROBES))
        self._times = np.linspace(0, problem.horizon, _PROBES)

    def sizes(self) -> Sizes:
        states, inputs = np.zeros(len(self._start)), _FIRST_SHARE * self._half
        for _ in range(_ROUNDS):
            new_states, new_inputs = self._round(states, inputs)
            # Half steps: sizes that multiply, as speed and heading do, would swing to and fro.
            states = np.where(states > 0, np.sqrt(states * new_states), new_states)
            inputs = np.sqrt(inputs * new_inputs)
        states = np.where(states > 0, states, np.where(self._start, np.abs(self._start), 1.0))
        states = np.minimum(states, _corridors(self._problem, self._robot, states))
        states = np.maximum(states, self._store_sizes())
        return Sizes(
            states=tuple(states.tolist()),
            inputs=tuple(inputs.tolist()),
            trim=tuple(self._trim.tolist()),
            seconds=self._pressing,
        )

    def _store_sizes(self) -> Array:
        """A store, such as a charge, fills somewhere else. No manoeuvre at the start shows that."""
        robot = self._robot
        sizes = np.zeros(len(self._start))
        for row, bound in robot.stores([part.term for part in self._problem.predicates]).items():
            name = robot.state_names[row]
            spare, slope = Function([bound, derivative(bound, name)], [name])(self._start[[row]])
            sizes[row] = max(abs(self._start[row]), abs(spare / slope) if slope else 0.0) / 2
        return np.nan_to_num(sizes, posinf=0)

    def _round(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        dynamics, count, horizon = self._robot.dynamics, len(states), self._problem.horizon
        points = self._start[:, None] + states[:, None] * self._state_spread
        commands = self._trim[:, None] + 2 * inputs[:, None] * self._input_spread
        commands = commands.clip(self._low[:, None], self._high[:, None])
        slopes = dynamics.jacobian(points, commands, self._times)

        pushes = slopes[..., count:] * self._half
        goals, length = self._goals(points)
        times = {horizon, *(goal.seconds for goal in goals)}
        moves = {time: _response(slopes, time, pushes) for time in times}
        peaks, shares = np.zeros(count), np.zeros(len(inputs))
        alone, best_part = np.full(len(inputs), _FIRST_SHARE), np.zeros(len(inputs))
        for goal in goals:
            effects = np.einsum("ps,psi->pi", goal.slopes, moves[goal.seconds])
            peak, share = self._manoeuvre(goal.distance, effects, moves[goal.seconds])
            if share.max() / _PEAK_TO_TYPICAL > shares.max():
                self._pressing = goal.seconds
            peaks, shares = np.maximum(peaks, peak), np.maximum(shares, share / _PEAK_TO_TYPICAL)
            effect = median(np.abs(effects), axis=0)
            part = np.nan_to_num(effect / effect.max())
            alone = np.where(part > best_part, goal.distance / effect / _PEAK_TO_TYPICAL, alone)
            best_part = np.maximum(part, best_part)
        # Wide limits favour one input, but the cost may not: each is sized for the goal it suits.
        room = self._room(points, commands, moves[horizon])
        alone = np.fmin(np.minimum(alone, _FIRST_SHARE), room / _PEAK_TO_TYPICAL**2)
        shares = np.maximum(shares, alone)
        # An input that rests on a bound is there to work against something, such as gravity.
        one_sided = np.minimum(self._trim - self._low, self._high - self._trim) < 1e-9 * self._half
        shares = np.where(one_sided, np.maximum(shares, _FIRST_SHARE), shares)

        driven = np.minimum(median(np.abs(moves[horizon]) @ shares, axis=0), self._caps)
        idle = np.nan_to_num(dynamics.rates_at(self._start, self._trim, 0.0), posinf=0, neginf=0)
        coasting = np.abs(_response(slopes, horizon, np.tile(idle[:, None], (_PROBES, 1, 1))))
        least = np.maximum(_LEAST_SHARE * driven, median(coasting[..., 0], axis=0))
        peaks = np.maximum(np.where(peaks > 1e-3 * driven, peaks, driven), least)
        peaks[self._axes] = length or peaks[self._axes].max(initial=0.0)
        return np.minimum(peaks, self._caps), shares * self._half

    def _room(self, points: Array, commands: Array, moves: Array) -> Array:
        """Return the share of each input that takes an angle to its cap.

        An input that acts by itself is judged by itself. A car's throttle also turns it, but
        only through the steering, and must not shrink because the steering's limits are wide.
        """
        count, reach = len(points), median(np.abs(moves), axis=0)
        for index, half in enumerate(self._half if np.isfinite(self._caps).any() else ()):
            own = np.where(np.arange(len(commands)) == index, commands.T, self._trim).T
            slopes = self._robot.dynamics.jacobian(points, own, self._times)
            if (push := slopes[..., [count + index]] * half).any():
                moved = _response(slopes, self._problem.horizon, push)
                reach[:, index] = median(np.abs(moved[..., 0]), axis=0)
        return (self._caps[:, None] / reach).min(axis=0)

    def _goals(self, points: Array) -> tuple[list[_Goal], float]:
        """Return the unmet predicates, and the longest way that one takes the position.

        With none unmet the task is to stay, and the goals are half of the margins.
        """
        problem = self._problem
        everyone = np.tile(problem.start[:, None], _PROBES)
        everyone[problem.state_slices[problem.robots.index(self._robot)]] = points
        slopes = self._slopes(everyone, problem.start_inputs, time=self._times)
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0).reshape(-1, *points.shape)
        staying = not (self._shortfalls > 0).any()
        distances = -self._shortfalls / 2 if staying else self._shortfalls
        goals, length = [], 0.0
        for slope, distance, seconds in zip(slopes, distances, self._seconds, strict=True):
            if distance > 0:
                goals.append(_Goal(slope.T, distance, seconds))
                if steepness := median(np.linalg.norm(slope[self._axes], axis=0)):
                    length = max(length, distance / steepness)
        for axis in self._axes if length else []:
            goals.append(_Goal(np.eye(len(points))[[axis] * _PROBES], length, problem.horizon))
        return goals, length

    def _manoeuvre(self, distance: float, effects: Array, moves: Array) -> tuple[Array, Array]:
        """Return the change of each state, and of each input as a share of half its range."""
        power = (np.abs(effects) ** 2).sum(axis=1, keepdims=True)
        shares = np.nan_to_num(distance * effects.conj() / power, posinf=0, neginf=0)
        peaks, shares = np.abs(np.einsum("psi,pi->ps", moves, shares)), np.abs(shares)
        excess = np.hstack([shares / _PEAK_TO_TYPICAL, peaks / self._caps]).max(axis=1)
        shrink = 1 / np.maximum(excess, 1)[:, None]
        return median(peaks * shrink, axis=0), median(shares * shrink, axis=0)


def _response(slopes: Array, seconds: float, push: Array) -> Array:
    """Return (σI - A)⁻¹ push at each probe."""
    count = slopes.shape[-2]
    system = _PACE / seconds * np.eye(count) - slopes[..., :count]
    try:
        return np.nan_to_num(np.linalg.solve(system, push), posinf=0, neginf=0)
    except np.linalg.LinAlgError:
        return 0 * push


def _deadlines(problem: Problem) -> list[tuple[Term, float]]:
    """Return each predicate with the time that it has to come true, the shortest last."""
    found: dict[tuple[Term, float], None] = {}

    def visit(formula: Formula, time: float) -> None:
        time = min(time, problem.horizon)
        if isinstance(formula, Predicate):
            found[formula.term, max(time or problem.horizon, _FEWEST_STEPS * problem.dt)] = None
        elif isinstance(formula, Junction):
            for part in formula.parts:
                visit(part, time)
        elif isinstance(formula, Always):
            visit(formula.operand, time + formula.interval.start)
        elif isinstance(formula, Eventually):
            visit(formula.operand, time + formula.interval.end)
        elif isinstance(formula, Until):
            visit(formula.left, time)
            visit(formula.right, time + formula.interval.end)

    visit(problem.positive_task, 0.0)
    if problem.cost.settling is not None:
        visit(positive_form(problem.cost.settling, problem.grid), problem.horizon)
    return sorted(found, key=lambda entry: -entry[1])


def _caps(robot: Custom, predicates: list[Term]) -> Array:
    """An angle has no larger change than half a turn, whatever the linear model says."""
    caps = np.full(len(robot.start), np.inf)
    for node in in_order([*robot.own_rates, *predicates]):
        for index, name in enumerate(robot.state_names if node.op in _PERIODS else ()):
            slope = derivative(node.args[0], name)
            if slope.op == "constant" and slope.value and index not in robot.position_indices:
                caps[index] = min(caps[index], _PERIODS[node.op] / abs(slope.value))
    return caps


def _corridors(problem: Problem, robot: Custom, sizes: Array) -> Array:
    """Return the width that the task leaves each state at all times, where that is narrow."""
    offsets = np.linspace(-1, 1, 2 * _CORRIDOR_POINTS + 1)
    values = np.array(robot.start)[:, None] + sizes[:, None] * offsets
    allowed = np.ones(values.shape, dtype=bool)
    for clause in clauses(problem.positive_task):
        if isinstance(clause, Always) and clause.interval.start == 0:
            part = clause.operand
            for row, name in enumerate(robot.state_names):
                if isinstance(part, Predicate) and part.term.variables == {name}:
                    allowed[row] &= Function([part.term], [name])(values[[row]])[0] >= 0
    bounded = ~allowed[:, 0] & ~allowed[:, -1]
    bounded[list(robot.position_indices)] = False  # all its axes keep one size
    return np.where(bounded, (allowed.sum(axis=1) + 1) / _CORRIDOR_POINTS * sizes, np.inf)


def _trim(dynamics: Dynamics, start: Array) -> Array:
    """Return the inputs that come nearest to holding the start, and of those the least."""
    low, high = np.array(dynamics.bounds).T
    half, idle = (high - low) / 2, np.clip(0.0, low, high)
    inputs = low + half  # not `idle`, where a square has no slope
    for _ in range(_TRIM_ROUNDS):
        slopes = dynamics.jacobian(start, inputs, 0.0)[:, len(start) :] * half
        sizes = np.linalg.norm(slopes, axis=1)
        rates = np.nan_to_num(dynamics.rates_at(start, inputs, 0.0), posinf=0, neginf=0)
        slopes, rates = slopes[sizes > 0] / sizes[sizes > 0, None], (rates / sizes)[sizes > 0]
        wanted = slopes @ ((inputs - idle) / half) - rates
        inputs = np.clip(idle + half * (np.linalg.pinv(slopes, rcond=1e-6) @ wanted), low, high)
    inputs = np.where(np.abs(inputs - idle) > 1e-9 * half, inputs, idle)
    if np.isfinite(dynamics.rates_at(start, inputs, 0.0)).all():
        return inputs
    # A rate such as sin(u)/u has no value at rest, but has one right beside it.
    return inputs + 1e-6 * np.where(inputs < high, half, -half)
