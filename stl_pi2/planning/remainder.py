"""What is left of a task, once part of its episode is past: a problem of its own.

The formula is progressed over the past samples (Bacchus and Kabanza): what they have decided
becomes true or false, and each window that is still open keeps the part that lies ahead.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Interval,
    Junction,
    Not,
    Or,
    Predicate,
    Truth,
    Until,
    Windowed,
)
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.terms import TIME, Term, substitute
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.robots import Robot
from stl_pi2.scenario.robots.custom import Custom

TRUE, FALSE = Truth(True), Truth(False)


def signals_with(problem: Problem, past: Array, future: float) -> Signals:
    """Continue the predicates' `past` values, (samples so far, predicates), with one value."""
    values = np.full((problem.grid.samples, len(problem.predicates)), future)
    values[: len(past)] = past
    return Signals(dict(zip(problem.predicates, values.T, strict=True)), problem.grid)


def remaining_task(problem: Problem, past: Array, level: float, now: float) -> Formula:
    """Return what must hold from `now` on, for the whole task to reach `level`.

    `past` has the predicates' values at the samples up to and including `now`.
    """
    return _Progression(problem, past, level, now).at(problem.positive_task, 0)


def restarted(
    problem: Problem, task: Formula, *, now: float, state: Array, inputs: Array, steps: int
) -> Problem:
    """Return the problem of `task` from `state`, just after `inputs`. Its time 0 is `now`."""

    def later(term: Term) -> Term:
        return substitute(term, {TIME.name: TIME + now}) if TIME.name in term.variables else term

    def robot_from(robot: Robot, own_states: slice, own_inputs: slice) -> Robot:
        if isinstance(robot, Custom):
            rates = tuple(map(later, robot.dynamics.rates))
            dynamics = dataclasses.replace(robot.dynamics, rates=rates)
            robot = dataclasses.replace(robot, dynamics=dynamics)
        start, before = tuple(state[own_states].tolist()), tuple(inputs[own_inputs].tolist())
        return dataclasses.replace(robot, start=start, start_inputs=before)

    cost = dataclasses.replace(problem.cost, running=later(problem.cost.running))
    if cost.settling is not None:
        cost = dataclasses.replace(cost, settling=_with_terms(cost.settling, later))
    robots = tuple(map(robot_from, problem.robots, problem.state_slices, problem.input_slices))
    return dataclasses.replace(
        problem, robots=robots, task=_with_terms(task, later), cost=cost, steps=steps, parts={}
    )


def postponed(task: Formula, seconds: float, outermost: bool = True) -> Formula:
    """Put off every deadline of a positive formula, and each appointment that lies ahead."""
    inner = isinstance(task, Junction) and outermost
    task = _with_operands(task, [postponed(part, seconds, inner) for part in task.operands])
    if isinstance(task, Eventually | Until):
        start, end = task.interval.start, task.interval.end + seconds
        return dataclasses.replace(task, interval=Interval(start, end))
    if isinstance(task, Always) and outermost and task.interval.start > 0:
        start, end = task.interval.start + seconds, task.interval.end + seconds
        return dataclasses.replace(task, interval=Interval(start, end))
    return task


def pinned(problem: Problem, signals: Signals, first: int, now: float) -> Formula:
    """Return the task from sample `first` on as plain stretches, timed from `now`.

    Each `or`, `eventually` and `until` is settled as `signals` meet it best. A plan on a finer
    grid could otherwise meet an `eventually` between two samples, where no verdict sees it.
    """
    needed: dict[Formula, set[int]] = {}
    for condition, sample in _witnesses(problem, signals):
        if sample >= first:
            needed.setdefault(condition, set()).add(sample)
    stretches = []
    for condition, samples in needed.items():
        for start in sorted(sample for sample in samples if sample - 1 not in samples):
            end = start
            while end + 1 in samples:
                end += 1
            window = Interval(start * problem.dt - now, end * problem.dt - now)
            stretches.append(Always(condition, window))
    return _joined(And, stretches)


def _witnesses(problem: Problem, signals: Signals) -> Iterator[tuple[Formula, int]]:
    waiting, seen = [(problem.positive_task, 0)], set()
    while waiting:
        formula, sample = waiting.pop()
        if (id(formula), sample) in seen:
            continue
        seen.add((id(formula), sample))
        if isinstance(formula, Predicate):
            yield formula, sample
        elif isinstance(formula, And):
            waiting += [(part, sample) for part in formula.parts]
        elif isinstance(formula, Or):
            values = [signals.over_time(part)[sample] for part in formula.parts]
            waiting.append((formula.parts[np.argmax(values)], sample))
        elif isinstance(formula, Windowed | Until):
            opens, closes = problem.grid.window(formula.interval)
            window = range(sample + opens, min(sample + closes, problem.steps) + 1)
            goal = formula.operands[-1]
            if isinstance(formula, Always) or not window:
                waiting += [(goal, other) for other in window]
                continue
            reached = signals.over_time(goal)[sample:]
            if isinstance(formula, Until):
                held = np.minimum.accumulate(signals.over_time(formula.left)[sample:])
                reached = np.minimum(reached, held)
            best = window[np.argmax(reached[opens : opens + len(window)])]
            waiting.append((goal, best))
            if isinstance(formula, Until):
                waiting += [(formula.left, other) for other in range(sample, best + 1)]


class _Progression:
    def __init__(self, problem: Problem, past: Array, level: float, now: float) -> None:
        self._problem, self._known, self._level, self._now = problem, len(past), level, now
        self._at_worst = signals_with(problem, past, -np.inf)
        self._at_best = signals_with(problem, past, np.inf)
        self._verdicts: dict[int, tuple[Array, Array]] = {}
        self._progressed: dict[tuple[int, int], Formula] = {}

    def _decided(self, formula: Formula) -> tuple[Array, Array]:
        """Say at which past samples the formula is sure to hold, and at which it still may."""
        if id(formula) not in self._verdicts:
            self._verdicts[id(formula)] = (
                self._at_worst.over_time(formula, self._known) >= self._level,
                self._at_best.over_time(formula, self._known) >= self._level,
            )
        return self._verdicts[id(formula)]

    def at(self, formula: Formula, sample: int) -> Formula:
        """Return what must hold from now on, for the formula to hold at a past sample."""
        sure, possible = self._decided(formula)
        if sure[sample] or not possible[sample]:
            return Truth(bool(sure[sample]))
        key = id(formula), sample
        if key not in self._progressed:
            self._progressed[key] = self._undecided(formula, sample)
        return self._progressed[key]

    def _undecided(self, formula: Formula, sample: int) -> Formula:
        if isinstance(formula, Junction):
            return _joined(type(formula), (self.at(part, sample) for part in formula.parts))
        assert isinstance(formula, Windowed | Until)
        opens, closes = (sample + k for k in self._problem.grid.window(formula.interval))
        ahead = self._ahead(formula, opens, closes)
        sure, possible = self._decided(formula.operands[-1])
        instants = (opens + np.flatnonzero((possible & ~sure)[opens : closes + 1])).tolist()
        if isinstance(formula, Windowed):
            parts = [self.at(formula.operand, instant) for instant in instants]
            return _joined(And if isinstance(formula, Always) else Or, parts + ahead)
        options: list[Formula] = []
        held: Formula = TRUE
        for instant in range(sample, self._known):
            held = _joined(And, [held, self.at(formula.left, instant)])
            if opens <= instant <= closes and possible[instant]:
                options.append(_joined(And, [held, self.at(formula.right, instant)]))
        return _joined(Or, options + [_joined(And, [held, part]) for part in ahead])

    def _ahead(self, formula: Windowed | Until, opens: int, closes: int) -> list[Formula]:
        """Return the formula over the part of its window that is still to come, if any is."""
        problem = self._problem
        if max(opens, self._known) > min(closes, problem.steps):
            return []
        start = max(opens, self._known) * problem.dt - self._now
        if isinstance(formula, Always) and opens < self._known:
            start = 0.0  # so that a safety clause holds on the way to the next sample too
        end = closes * problem.dt - self._now if closes < problem.steps else math.inf
        return [dataclasses.replace(formula, interval=Interval(start, end))]


def _joined(kind: type[Junction], parts: Iterable[Formula]) -> Formula:
    """Return a flat junction, without the parts that others make needless."""

    def covers(one: Formula, other: Formula) -> bool:
        return _implies(one, other) if kind is And else _implies(other, one)

    kept: list[Formula] = []
    for whole in parts:
        for part in whole.parts if isinstance(whole, kind) else [whole]:
            if not any(covers(other, part) for other in kept):
                kept = [other for other in kept if not covers(part, other)] + [part]
    if len(kept) > 1:
        return kind(tuple(kept))
    return kept[0] if kept else Truth(kind is And)


def _implies(one: Formula, other: Formula) -> bool:
    """Say whether that is plain from the form, for formulas that come from one progression."""
    if one is other or one == FALSE or other == TRUE:
        return True
    if isinstance(other, And):
        return all(_implies(one, part) for part in other.parts)
    if isinstance(one, Or):
        return all(_implies(part, other) for part in one.parts)
    if isinstance(one, And) and any(_implies(part, other) for part in one.parts):
        return True
    if isinstance(other, Or):
        return any(_implies(one, part) for part in other.parts)
    if type(one) is not type(other) or not isinstance(one, Windowed | Until):
        return False
    assert isinstance(other, Windowed | Until)
    if any(a is not b for a, b in zip(one.operands, other.operands, strict=True)):
        return False
    inner, outer = (other, one) if isinstance(one, Always) else (one, other)
    return outer.interval.start <= inner.interval.start and inner.interval.end <= outer.interval.end


def _with_terms(formula: Formula, change: Callable[[Term], Term]) -> Formula:
    if isinstance(formula, Predicate):
        return Predicate(change(formula.term), formula.text)
    return _with_operands(formula, [_with_terms(part, change) for part in formula.operands])


def _with_operands(formula: Formula, operands: list[Formula]) -> Formula:
    if isinstance(formula, Junction):
        return type(formula)(tuple(operands))
    if isinstance(formula, Until):
        return Until(operands[0], operands[1], formula.interval)
    if isinstance(formula, Windowed | Not):
        return dataclasses.replace(formula, operand=operands[0])
    return formula
