"""Optimises a long trajectory a stretch at a time: a receding horizon along a guess.

Each stretch is a small problem of its own, in which the stops are pinned in time. Its terminal
constraints keep the rest possible: the robots end where the guess has them, with enough in their
stores. Its last part is dropped, and planned again with the next.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from stl_pi2.arrays import Array, along, resample
from stl_pi2.logic.formula import Always, And, Formula, Interval, Predicate, is_temporal, predicates
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import Term
from stl_pi2.planning import refinement
from stl_pi2.planning.conditions import Conditions, Preferences
from stl_pi2.planning.grids import coarse_steps, objective_on
from stl_pi2.planning.missions.reading import Hold, spans_of, within
from stl_pi2.planning.missions.stores import with_true_levels
from stl_pi2.planning.model import MAX_COST_RATIO, PlanningModel
from stl_pi2.planning.optimiser.continuation import FIRM
from stl_pi2.planning.optimiser.gauss_newton import assess, optimise
from stl_pi2.planning.optimiser.objective import Objective
from stl_pi2.planning.plans import Plans
from stl_pi2.planning.remainder import restarted
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.safety import term_of
from stl_pi2.stopping import poll

_LENGTHS = 2.0  # of the problem: how far a robot goes in one stretch
_KEPT = 0.75  # of a stretch
_AT_THE_STATION = 0.75  # of the time in which a store fills; the rest is coming and going
_ASKEW = 1.0  # rad: how far from its guess a heading may end, so that the rest joins on
_GRIDS = 2  # that are tried for a rough guess
_FEWEST_STEPS = 400  # or setting a stretch up would take longer than optimising it


def holds_of(problem: Problem, needed: Array) -> list[Hold]:
    """Return the task as plain stretches, by the witnesses `needed`, (literals, samples)."""
    spans = [span for _, span in spans_of(problem)]
    holds = [span for span in spans if not is_temporal(span.condition)]
    chosen = {
        p for span in spans if is_temporal(span.condition) for p in predicates(span.condition)
    }
    for predicate, when in zip(problem.predicates, needed, strict=False):
        if predicate in chosen:
            holds += [Hold(predicate, a * problem.dt, b * problem.dt) for a, b in _runs(when)]
    return holds


def refills_in(problem: Problem, holds: list[Hold], states: Array) -> list[Hold]:
    """Return holds that keep the robots where a plan, (states, samples), refills their stores."""
    rules = [term_of(hold.condition) for hold in holds]
    found = []
    for index, robot in enumerate(problem.robots):
        path = states[problem.position_rows[index]].T
        for row in robot.stores(rules):
            changes = np.diff(states[problem.state_slices[index]][row])
            drain = np.sign(np.diff(along(path)) @ np.sign(changes))
            for first, last in _runs(drain * changes < 0):
                stay = path[first : last + 1]
                middle = np.median(stay, axis=0)
                gaps = np.linalg.norm(stay - middle, axis=1)
                radius = float(np.quantile(gaps, _AT_THE_STATION))
                first, last = (first + np.flatnonzero(gaps <= radius)[[0, -1]]).tolist()
                there = within(problem, robot, middle, radius + np.diff(along(path)).max() / 4)
                found.append(Hold(there, first * problem.dt, last * problem.dt))
    return found


def _runs(flags: Array) -> list[list[int]]:
    """Return the first and last index of each run of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return (edges.reshape(-1, 2) - [0, 1]).tolist()


class Course:
    """A guess (states, samples) at the problem's step, and the `holds` that it roughly keeps.

    `later` is a state with each store at the lowest that it gets after the guess has ended.
    """

    def __init__(self, problem: Problem, holds: list[Hold], guess: Array, later: Array) -> None:
        self._problem = problem
        self._holds = holds
        self._guess = guess
        self._travelled = np.array([along(guess[rows].T) for rows in problem.position_rows])
        lasting = [h for h in holds if h.first <= problem.dt and h.last >= problem.horizon]
        terms = [term_of(hold.condition) - problem.min_robustness for hold in lasting]
        on_states = [term for term in terms if term.variables.isdisjoint(problem.input_names)]
        states = np.column_stack([guess, later])
        times = problem.dt * np.arange(states.shape[1])
        spares = Function(on_states, problem.state_names)(states, time=times)
        stored = {robot.state_names[row] for robot in problem.robots for row in robot.stores(terms)}
        is_store = np.array([term.variables <= stored for term in on_states], dtype=bool)
        self._overlap = -spares[~is_store].min(axis=0, initial=0.0)
        # What a store must still have at each sample is what the guess uses of it from then on.
        self._reserves = [
            (term, spare - np.minimum.accumulate(spare[::-1])[::-1].clip(0))
            for term, spare, own in zip(on_states, spares, is_store, strict=True)
            if own and self._runs_down(term, spare[:-1])
        ]

    def _runs_down(self, rule: Term, spare: Array) -> bool:
        """Of two bounds on a store, only the one that it nears on the way needs a reserve."""
        owns = [rule.variables <= set(robot.state_names) for robot in self._problem.robots]
        moves = np.diff(self._travelled[owns.index(True)])
        return bool(moves @ np.sign(np.diff(spare)) <= 0)

    def end_after(self, first: int, way: float) -> int:
        """Return the sample at which to end a stretch, so that no robot goes farther than `way`."""
        ends = [np.searchsorted(own, own[first] + way) for own in self._travelled]
        last = max(int(min(ends)), first + _FEWEST_STEPS)
        if last + (1 - _KEPT) * (last - first) >= self._problem.steps:
            return self._problem.steps
        return self.clear_end(first, last)

    def clear_end(self, first: int, last: int) -> int:
        """Return `last`, or a little sooner if the guess breaks a rule there."""
        earliest = last - int((1 - _KEPT) * (last - first))
        clear = np.flatnonzero(self._overlap[earliest : last + 1] <= 0)
        return earliest + int(clear[-1]) if len(clear) else last

    def stretch(self, first: int, last: int) -> Problem:
        """Return the problem between two samples. Its start, and the time in its terms, are old."""
        problem = self._problem
        dt = problem.dt
        parts: list[Formula] = []
        for condition, begins, ends in self._holds:
            opens = max(round(begins / dt), first)
            closes = round(min(ends / dt, last))
            if opens <= closes and (closes > first or not first):
                end = (closes - first) * dt if closes < last else math.inf
                parts.append(Always(condition, Interval((opens - first) * dt, end)))
        if last < problem.steps:
            at_the_end = Interval((last - first) * dt)
            parts += [Always(part, at_the_end) for part in self._terminal_constraints(last)]
        cost = dataclasses.replace(problem.cost, settling=None, settling_weight=0.0)
        short = dataclasses.replace(problem, steps=last - first, cost=cost)
        return short.with_task(And(tuple(dict.fromkeys(parts))))

    def _terminal_constraints(self, last: int) -> Iterator[Predicate]:
        problem = self._problem
        least = problem.min_robustness
        moves = zip(problem.robots, problem.position_rows, self._travelled, strict=True)
        for robot, rows, travelled in moves:
            if radius := float(np.diff(travelled).max()):
                yield within(problem, robot, self._guess[rows, last], radius + self._overlap[last])
        for robot, own in zip(problem.robots, problem.state_slices, strict=True):
            if (index := robot.heading_index) is not None:
                heading = float(self._guess[own.start + index, last])
                off = robot.state[index] - heading
                for side, word in ((off, "left"), (-off, "right")):
                    yield Predicate((_ASKEW + least) - side, f"{robot.name} not far to the {word}")
        for term, reserve in self._reserves:
            (name,) = term.variables
            yield Predicate(term + (least - float(reserve[last])), f"enough of {name}")


def optimise_in_stretches(
    model: PlanningModel, conditions: Conditions, holds: list[Hold], guess: Array, rough: bool
) -> Plans:
    """Return a plan near `guess`, (states, samples). A `rough` one need not obey the dynamics."""
    problem = model.problem
    course = Course(problem, holds, guess, guess[:, -1])
    states = guess.copy()
    inputs = np.zeros((len(problem.input_names), problem.steps))
    first = 0
    while first < problem.steps:
        poll()
        last = course.end_after(first, _LENGTHS * model.scales.units.length)
        before = inputs[:, first - 1] if first else problem.start_inputs
        stretch = course.stretch(first, last)
        own = _conditions_for(stretch, problem, conditions, first)
        stretch = restarted(stretch, first * problem.dt, states[:, first], before)
        plan = optimise_stretch(
            PlanningModel(stretch, {}), own, states[:, None, first : last + 1], rough
        )
        states[:, first : last + 1] = plan.states[: len(states), 0]
        inputs[:, first:last] = plan.inputs[:, 0]
        first = last if last == problem.steps else first + int(_KEPT * (last - first))
    return assessed(model, conditions, states[:, None], inputs[:, None])


def assessed(
    model: PlanningModel, conditions: Conditions, states: Array, inputs: Array | None = None
) -> Plans:
    """Return one trajectory at the problem's own step as a plan, judged by the accurate step."""
    objective = Objective(model, conditions, model.problem.steps)
    objective.discretisation.correct_along(objective.completed(states, inputs))
    return assess(objective, objective.completed(states, inputs), FIRM[-1])


def _conditions_for(stretch: Problem, whole: Problem, given: Conditions, first: int) -> Conditions:
    index = {predicate: row for row, predicate in enumerate(whole.predicates)}
    rows = np.array([index.get(predicate, -1) for predicate in stretch.predicates], dtype=int)

    # What must be left in a store has the margin of the store's own rule.
    alone = {p.term.variables: row for p, row in index.items() if len(p.term.variables) == 1}
    ruling = np.array([alone.get(p.term.variables, -1) for p in stretch.predicates], dtype=int)

    def own(levels: Array, rows: Array, terminal: float) -> Array:
        part = levels[rows, first : first + stretch.steps + 1]
        return np.where(rows[:, None] < 0, terminal, part)

    levels = own(given.levels, np.where(rows < 0, ruling, rows), whole.min_robustness)
    changes: dict[str, Any] = {"levels": levels}
    if given.residual is not None:
        changes["residual"] = given.residual[:, first : first + stretch.steps]
    if (wished := given.preferences) is not None:
        changes["preferences"] = Preferences(own(wished.levels, rows, -np.inf), wished.prices[rows])
    return dataclasses.replace(given, **changes)


def optimise_stretch(
    model: PlanningModel, conditions: Conditions, guess: Array, rough: bool
) -> Plans:
    """Return the local optimum near a guess (states, 1, samples)."""
    guess = with_true_levels(model.problem, conditions.drift, guess[:, 0])[:, None]
    fewest = coarse_steps(model, 0)
    plans = []
    # One coarse grid may happen to jump a wall, and a stretch that fails spoils all after it.
    for steps in range(fewest, fewest + (_GRIDS if rough else 1)):
        start, coarse = guess, resample(guess, steps + 1)
        if rough:
            objective = objective_on(_expecting(model, conditions, coarse), conditions, steps)
            start = coarse = optimise(objective, coarse, FIRM, 15).states
        plans.append(refinement.refine(_expecting(model, conditions, coarse), conditions, start))
        if not plans[-1].violated.any():
            break
    return min(plans, key=lambda plan: plan.shortfall.max(initial=0.0))


def _expecting(model: PlanningModel, conditions: Conditions, states: Array) -> PlanningModel:
    """The cost scale stands for one trip. Penalties have to outweigh the energy of all of them."""
    objective = Objective(model, conditions, states.shape[2] - 1)
    squares = (assess(objective, states, FIRM[0]).inputs[:, 0] ** 2).sum(axis=1)
    energy = float(model.problem.energy_weights @ squares) * objective.step
    return model.expecting(MAX_COST_RATIO * energy)
