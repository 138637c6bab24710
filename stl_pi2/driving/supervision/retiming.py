"""The old plan's path at other paces: first guesses that keep its order of stops.

Each step of the path takes dt / min(pace, what the limits allow). A stay keeps its length, and
no appointment is left early. The task itself then says which of these time scalings will do.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.motion_models import motion_models
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.supervision.request import Request
from stl_pi2.driving.supervision.windows import Window
from stl_pi2.driving.tuning import Tuning
from stl_pi2.logic.formula import Always, Eventually, Formula, Until, clauses, walk
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.timeline import Grid
from stl_pi2.scenario.deadlines import hastened, last_deadline, period
from stl_pi2.scenario.problem import Problem

_PACES = np.append(1, 1 + np.geomspace(0.02, 4, 15))
SHARES_IN_HAND = (1.0, 0.75, 0.5, 0.25)  # of the time that is wanted, if all of it is too dear


def closing_time(tuning: Tuning, distance: float) -> float:
    """Return the seconds that a robot in a hurry takes for a distance in lengths."""
    return distance / (2 * tuning.speed)


def coasting(tuning: Tuning, time: float, state: Array) -> Plan:
    """Return one step under idle inputs: a plan that says nothing new about the drift."""
    inputs = tuning.scales.trim[None]
    still = Plan(time, tuning.problem.dt, np.array([state, state]), inputs)
    moved = state - still.dt * tuning.drift.residual(still)[0]
    return Plan(time, still.dt, np.array([state, moved]), inputs)


def time_in_hand(problem: Problem, spending: float) -> float:
    """Return the seconds that a share of the cost buys, if that grows with the pace.

    A shorter period also brings more rounds, so the cost of a patrol grows with the square.
    """
    task = problem.positive_task
    deadlines = [
        last_deadline(clause)
        for clause in clauses(task)
        if not isinstance(clause, Always) or (clause.interval.start and not period(clause))
    ]
    span = period(task) / 2 or min(max(deadlines, default=0.0), problem.horizon)
    return span * spending / (1 + spending)


class Retiming:
    """The path may run `early` seconds ahead of its old times, within a share of the limits."""

    def __init__(
        self, request: Request, problem: Problem, early: float = 0.0, of_limits: float = 1.0
    ) -> None:
        self._request = request
        self._problem = problem
        self._early = early
        self._clauses = clauses(problem.positive_task)
        tuning, dt = request.tuning, problem.dt
        self._old = old = request.plan or coasting(tuning, request.start, request.state)
        self._error = request.state - old.state_at(request.reached)
        self._distance = float(tuning.metric.distances(self._error).max())

        ahead = min(old.end, request.start + 2 * problem.horizon) - request.reached
        marks = request.reached + dt * np.arange(max(math.ceil(ahead / dt - 1e-6), 1) + 1)
        path = Plan(request.reached, dt, old.states_at(marks), old.inputs_at(marks[:-1]))
        signals = self._signals(path.states, old.inputs_at(marks), marks - request.start)
        top = np.maximum(of_limits / np.maximum(_loads(tuning, path), 1e-9), 1.0)
        top[self._stays(signals)] = 1.0
        paces = np.minimum(_PACES, top[:, None])

        rejoined = closing_time(tuning, max(self._distance - tuning.tolerance, 0.0))
        arrivals = rejoined + np.vstack([0 * _PACES, np.cumsum(dt / paces, axis=0)])
        earliest = self._earliest(signals, marks - request.start)
        arrivals += np.maximum.accumulate(np.maximum(earliest[:, None] - arrivals, 0))
        times = problem.grid.times
        self._seconds = arrivals[-1]
        self._plan_times = np.array([np.interp(times, own, marks) for own in arrivals.T]).T

        speeds = tuning.metric.distances(np.diff(path.states, axis=0).T)
        efforts = (speeds * speeds).sum(axis=0)[:, None] * dt / np.diff(arrivals, axis=0)
        self._efforts = (efforts * (arrivals[:-1] < problem.horizon)).sum(axis=0)
        flat = self._plan_times.ravel()
        states, inputs = (
            along.reshape(len(times), len(_PACES), -1).swapaxes(1, 2)
            for along in (old.states_at(flat), old.inputs_at(flat))
        )
        self._scaled = self._signals(states, inputs, times)
        self._shortfalls = np.sum(
            [self._shortfall(one, self._scaled) for one in self._clauses], axis=0
        )

    @property
    def will_do(self) -> bool:
        """Whether any pace meets the task."""
        return not self._shortfalls.min() > 0

    def calmest(self) -> Window:
        """Return the least pace that meets the task, or that comes nearest to it."""
        return self._window(np.lexsort((self._efforts, self._shortfalls))[0])

    def with_time_in_hand(self, spending: float) -> Window:
        """Return the pace that keeps most time in hand, for at most that share more effort."""
        gained = np.zeros(len(_PACES))
        for seconds in np.multiply(SHARES_IN_HAND, self._early):
            # The horizon is the deadline of an `eventually` that has none.
            samples = max(self._problem.grid.samples - round(seconds / self._problem.dt), 1)
            sooner = Signals(self._scaled.values, Grid(self._problem.dt, samples), gained.shape)
            for clause in self._clauses:
                signals = self._scaled if isinstance(clause, Always) else sooner
                gained += self._shortfall(hastened(clause, seconds), signals) == 0
        too_dear = self._efforts > (1 + spending) * self._efforts[0]
        return self._window(np.lexsort((self._efforts, -gained, self._shortfalls, too_dear))[0])

    def fastest(self) -> Plan:
        """Return the path at full speed, as far as it goes."""
        steps = min(math.ceil(self._seconds[-1] / self._problem.dt), self._problem.steps)
        times = self._plan_times[: max(steps, 1) + 1, -1]
        states, inputs = self._old.states_at(times), self._old.inputs_at(times[:-1])
        return Plan(self._request.start, self._problem.dt, states, inputs)

    def _window(self, pace: int) -> Window:
        """Join the path from where the robots are."""
        request, problem, tuning = self._request, self._problem, self._request.tuning
        times = self._plan_times[:, pace]
        closing = max(2 * closing_time(tuning, self._distance), 3 / tuning.gain)
        left = np.maximum(1 - problem.grid.times / closing, 0)[:, None]
        states = self._old.states_at(times) + left * self._error
        guess = Plan(request.start, problem.dt, states, self._old.inputs_at(times[:-1]))
        return Window(problem, guess, request.residual(times[:-1]))

    def _signals(self, states: Array, inputs: Array, times: Array) -> Signals:
        """A path that just touches a goal may pass it between two samples, so be lenient."""
        problem = self._problem
        values = np.fmax(problem.predicate_values(states, inputs, times), -1e9)
        changes = np.abs(np.diff(values, axis=0, prepend=values[:1], append=values[-1:]))
        values = values + np.maximum(changes[:-1], changes[1:]) / 2
        by_predicate = dict(zip(problem.predicates, values.swapaxes(0, 1), strict=True))
        return Signals(by_predicate, Grid(problem.dt, len(times)), states.shape[2:])

    def _shortfall(self, clause: Formula, signals: Signals) -> Array:
        return np.clip(self._problem.min_robustness - signals.robustness(clause), 0, 1e9)

    def _stays(self, signals: Signals) -> Array:
        """Say which steps of the path belong to a stay of a set length."""
        steps = signals.timeline.samples - 1
        covered = np.zeros(steps, dtype=bool)
        for stay in {stay for clause in self._clauses for stay in _stays_in(clause)}:
            begins = signals.over_time(stay) >= self._problem.min_robustness
            last = self._problem.grid.window(stay.interval)[1]
            covered |= np.convolve(begins, np.ones(max(last, 1)))[:steps] > 0
        return covered

    def _earliest(self, signals: Signals, old_times: Array) -> Array:
        """Return the time before which each sample of the path must not be reached."""
        rounds = period(self._problem.positive_task) or math.inf
        earliest = old_times * max(1 - self._early / rounds, 0) - self._early
        for clause in self._clauses:
            if appointment := _appointment(clause):
                goal, time = appointment
                there = signals.over_time(goal) >= self._problem.min_robustness
                leaves = np.flatnonzero(there & ~np.append(there[1:], False))
                later = leaves[old_times[leaves] >= time - self._problem.dt]
                for sample in later[:1] if len(later) else leaves[-1:]:
                    if sample < len(there) - 1:
                        earliest[sample] = max(earliest[sample], time)
        return earliest


def _stays_in(formula: Formula, is_rule: bool = True) -> Iterator[Always]:
    """Yield each `always` with an end that the formula waits for, or has a choice about."""
    if isinstance(formula, Always) and is_rule:
        awaited = (node for node in walk(formula) if isinstance(node, Eventually | Until))
        for node in awaited:
            yield from _stays_in(node, False)
    else:
        stays = (node for node in walk(formula) if isinstance(node, Always))
        yield from (stay for stay in stays if stay.interval.end < math.inf)


def _appointment(clause: Formula) -> tuple[Formula, float] | None:
    """Return what a clause needs at some time or later, with that time."""
    if isinstance(clause, Eventually | Until) and clause.interval.start:
        return clause.operands[-1], clause.interval.start
    if isinstance(clause, Always) and clause.interval.end < math.inf:
        inner = clause.operand
        return inner.operand if isinstance(inner, Eventually) else inner, clause.interval.end
    return None


def _loads(tuning: Tuning, path: Plan) -> Array:
    """Return the inverse of the greatest pace at each step. For an own model that is a guess."""
    loads = [
        model.pace_limits(path)[0]
        if model.can_wait
        else model.load(path.inputs[:, model.inputs].T, model.limits)
        for model in motion_models(tuning)
    ]
    return np.max(loads, axis=0)
