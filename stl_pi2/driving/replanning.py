"""Plans the rest of an episode: from the old plan if that will do, else by a new search."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.bodies import bodies_of
from stl_pi2.driving.history import History
from stl_pi2.driving.known_drift import KnownDrift
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.tuning import Tuning
from stl_pi2.guide.controller import controller_of
from stl_pi2.logic.formula import And, Formula
from stl_pi2.logic.tables import Table
from stl_pi2.logic.terms import TIME, constant, lookup, total, variable
from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.model import MAX_COST_RATIO, PlanningModel
from stl_pi2.planning.planner import Budget, Planner
from stl_pi2.planning.plans import Plans
from stl_pi2.planning.remainder import pinned, remaining_task, restarted
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.safety import breaches, safety_clauses
from stl_pi2.scenario.scales import scales_of

FEWEST_STEPS = 3  # with fewer left, a plan has nothing to choose
LEAST_RESERVE = 4e-4  # of a predicate's range: enough for the planner's own tolerance
_SPARE_INPUT = 4.0  # times the reserve: the share of each limit that is left for feedback
_BUILD_UP = 0.25  # of the tracking gain: how fast a reserve has to grow from the start
_LAST_AIM = 0.2  # of the task's margin, when all of it cannot be kept
_SEARCH = Budget(refine=False, retime=True, routes=8, finalists=2)
_STRAYING = 0.003  # of the length: how far limits may leave a robot from a plan that is kept
_NEARNESS = 60.0  # times the cost, for straying by a length: a change fades in 1/√60 horizons
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Situation:
    """All that a new plan is made from. It shares nothing that changes with the Driver."""

    history: History  # up to the guess's start
    guess: Plan  # from the state to start in
    residual: Array  # along the guess, (steps, states): what the learnt drift leaves out
    inputs: Array  # just before its start
    between_samples: bool
    tuning: Tuning


@dataclass(frozen=True, eq=False)
class Outcome:
    """A plan that the robots can follow, and the whole task's robustness if they do."""

    plan: Plan
    robustness: float
    cost: float  # of the plan's own part


def floor_of(problem: Problem) -> float:
    """Return the robustness below which a task does not hold at all."""
    return min(problem.min_robustness, 0.0) - _ROUNDING


def replan(situation: Situation, reserve: float, searching: bool = True) -> Outcome | None:
    """Return the first plan that keeps what is left of the margin, or else the best one."""
    problem = situation.history.problem
    if len(situation.guess.inputs) < FEWEST_STEPS:
        return None
    enough = min(problem.min_robustness, situation.history.robustness()) - _ROUNDING
    best = None
    for outcome in _attempts(situation, reserve, searching):
        if outcome is not None and _runs_wild(situation.tuning.drift, outcome.plan):
            return replan(_with_planned_drift(situation), reserve, searching)
        if outcome is not None and (best is None or outcome.robustness > best.robustness):
            best = outcome
        if best is not None and best.robustness >= enough:
            break
    return best


def _runs_wild(drift: KnownDrift, plan: Plan) -> bool:
    return not np.array_equal(drift.along(plan), drift.believed_along(plan))


def _with_planned_drift(situation: Situation) -> Situation:
    """Reckon with curved drift as it is along the old plan, wherever the new one leads."""
    tuning, guess = copy.copy(situation.tuning), situation.guess
    dropped = tuning.drift.believed_along(guess) - tuning.drift.affine.along(guess)
    tuning.drift, residual = tuning.drift.affine, situation.residual + dropped
    return dataclasses.replace(situation, tuning=tuning, residual=residual)


def _attempts(situation: Situation, reserve: float, searching: bool) -> Iterator[Outcome | None]:
    """Try ever harder, and then for ever less."""
    margin = situation.history.problem.min_robustness
    planner = Replanner(situation, margin)
    near = planner.refined(planner.guess, reserve)
    yield planner.outcome(near, reserve)

    best = near
    if searching:
        planner.expect_dearer()
        found = planner.searched(near)
        best = next(found)
        yield planner.widened(best, reserve)

        for plans in found:
            best = plans if plans.merit[0] < best.merit[0] else best
            yield planner.widened(plans, reserve)

    if margin > 0:
        planner = Replanner(situation, _LAST_AIM * margin)
        planner.expect_dearer()
        states = best.states[: len(planner.guess)]
        yield planner.outcome(planner.refined(states, LEAST_RESERVE), LEAST_RESERVE)


def _drawn_to(problem: Problem, plan: Plan, cost: float) -> Problem:
    """Add a price for straying from a plan, whose own cost is `cost`."""
    table, sizes = Table(np.pad(plan.states, ((0, 0), (0, 1)))), scales_of(problem).states
    offsets = [
        (variable(problem.state_names[row]) - lookup(table, TIME * (1 / plan.dt), constant(row)))
        * (1 / sizes[row])
        for own, placed in zip(problem.state_slices, problem.position_rows, strict=True)
        for row in (placed if len(placed) else range(own.start, own.stop))
    ]
    weight = _NEARNESS * (cost or 1.0) / problem.horizon / len(problem.robots)
    running = problem.cost.running + total(weight * (offset * offset) for offset in offsets)
    return dataclasses.replace(problem, cost=dataclasses.replace(problem.cost, running=running))


class Replanner:
    """The planner, set to what is left of a task if its robustness is to reach `aim`.

    A `reserve` comes on top of that, as a share of each predicate's range. With `stays_near`, the
    plan keeps close to the guess, whose shape may have reasons that only the learner knew.
    """

    def __init__(
        self,
        situation: Situation,
        aim: float,
        *,
        task: Formula | None = None,
        stays_near: bool = False,
    ) -> None:
        self._situation, self._aim, self._stays_near = situation, aim, stays_near
        history, guess = situation.history, situation.guess
        self._now = guess.start - history.origin
        self._level = min(aim, history.robustness()) - _ROUNDING
        self._is_pinned = task is not None
        if task is None:
            task = remaining_task(history.problem, history.values(), self._level, self._now)
        settings = dataclasses.replace(
            history.problem,
            dt=guess.dt,
            min_robustness=self._level,
            between_samples=situation.between_samples,
        )
        self._unshifted = dataclasses.replace(settings, task=task, steps=len(guess.inputs))
        self.problem = restarted(
            settings,
            task,
            now=self._now,
            state=guess.states[0],
            inputs=situation.inputs,
            steps=len(guess.inputs),
        )
        self.guess = guess.states.T[:, None]
        cost = abs(self._cost(guess))
        planned = self.problem
        if stays_near and not planned.cost.settling_weight:  # which needs the plan retimed
            planned = _drawn_to(planned, guess, cost)
        self._planner = Planner(planned).expecting(cost)
        # What is left may be a much shorter trip, but the errors of tracking stay the same.
        shrunk = self.model.scales.units.length / situation.tuning.length
        self.least_levels: Array | None = None  # (predicates, samples), whatever the reserve
        self._ranges = self.model.literal_scales / shrunk

    @property
    def model(self) -> PlanningModel:
        return self._planner.model

    def expect_dearer(self) -> None:
        self._planner = self._planner.expecting(MAX_COST_RATIO**2 * self.model.cost_scale)

    def conditions(self, reserve: float) -> Conditions:
        situation, problem = self._situation, self.problem
        margins = self._aim - self._level + (reserve - LEAST_RESERVE) * self._ranges
        levels = self.model.levels(margins, _BUILD_UP * situation.tuning.gain)
        levels[:, 1:] += LEAST_RESERVE * self._ranges[:, None]
        if self.least_levels is not None:
            count = len(self.least_levels)
            levels[:count] = np.maximum(levels[:count], self.least_levels)
        limits = problem.input_limits * (1 - _SPARE_INPUT * reserve)
        if reserve > LEAST_RESERVE:
            gentle = [body.gentle_limits for body in bodies_of(situation.tuning)]
            limits = np.minimum(limits, np.concatenate(gentle))
        return Conditions(situation.tuning.drift.fit, levels, limits, situation.residual.T)

    def refined(self, states: Array, reserve: float) -> Plans:
        return next(self._planner.plan(self.conditions(reserve), states, Budget()))

    def searched(self, near: Plans) -> Iterator[Plans]:
        """Yield a plan with its events moved in time, and then new routes."""
        return self._planner.plan(self.conditions(LEAST_RESERVE), near, _SEARCH)

    def widened(self, plans: Plans, reserve: float) -> Outcome | None:
        """Judge a plan without a reserve, and give it one if there is room for it."""
        tight = self.outcome(plans, LEAST_RESERVE)
        if tight is None or tight.robustness < self._level or reserve <= LEAST_RESERVE:
            return tight
        wide = self.outcome(self.refined(plans.states, reserve), reserve)
        return wide if wide is not None and wide.robustness >= self._level else tight

    def outcome(self, plans: Plans, reserve: float) -> Outcome | None:
        guess, history = self._situation.guess, self._situation.history
        states = plans.states[: len(self.guess), 0].T
        plan = Plan(guess.start, guess.dt, states, plans.inputs[:, 0].T)
        if guess.dt < history.problem.dt and not self._is_pinned:
            signals = history.along(plan).signals()
            stretches = pinned(history.problem, signals, history.count, self._now)
            kept = [s.clause for s in safety_clauses(self._unshifted) if s.release is None]
            planner = Replanner(
                dataclasses.replace(self._situation, guess=plan),
                self._aim,
                task=And((stretches, *kept)),
                stays_near=self._stays_near,
            )
            return planner.outcome(planner.refined(states.T[:, None], reserve), reserve)
        return self.judged(plan)

    def judged(self, plan: Plan) -> Outcome | None:
        """Score a plan with the past. It is no plan if the limits keep the robots from it."""
        situation, tuning = self._situation, self._situation.tuning
        if not (np.isfinite(plan.states).all() and np.isfinite(plan.inputs).all()):
            return None
        controller = controller_of(tuning.problem)
        inputs = controller.limited(plan.inputs.T).T
        if np.isfinite(tuning.problem.acceleration_limits).any():
            before = situation.inputs
            for step, wanted in enumerate(inputs):
                inputs[step] = before = controller.slewed(wanted, before, np.array([plan.dt]))
        plan = dataclasses.replace(plan, inputs=inputs)
        strayed = np.cumsum(tuning.residual(plan) - situation.residual, axis=0).T * plan.dt
        if not tuning.magnitudes(strayed).max() < _STRAYING:
            return None
        robustness = situation.history.along(plan).robustness()
        for breach in breaches(self.problem, plan.states, plan.inputs)[:1]:
            robustness = min(robustness, breach.robustness)
        return Outcome(plan, robustness, self._cost(plan))

    def _cost(self, plan: Plan) -> float:
        cost = float(self.problem.score(plan.states, plan.inputs)[0])
        return cost if math.isfinite(cost) else 0.0
