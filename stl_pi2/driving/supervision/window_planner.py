"""Sets the planner to a window of what a task still owes, and judges its plans with the past."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.motion_models import motion_models
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.task_progress import ROUNDING, TaskProgress
from stl_pi2.driving.tuning import TRIP, Tuning
from stl_pi2.guide.controller import controller_of
from stl_pi2.logic.formula import And, Formula
from stl_pi2.logic.readings import closed
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.tables import Table
from stl_pi2.logic.terms import TIME, constant, lookup, total, variable
from stl_pi2.logic.timeline import Grid
from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.model import MAX_COST_RATIO
from stl_pi2.planning.planner import Budget, Planner
from stl_pi2.planning.plans import Plans
from stl_pi2.planning.remainder import pinned, restarted
from stl_pi2.scenario.deadlines import last_deadline, task_duration
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.safety import breaches, safety_clauses
from stl_pi2.scenario.scales import scales_of

FEWEST_STEPS = 3  # with fewer left, a plan has nothing to choose
LEAST_RESERVE = 4e-4  # of a predicate's range: enough for the planner's own tolerance
_INPUT_RESERVE = 4.0  # times the reserve: the share of each limit that is left for feedback
_BUILD_UP = 0.25  # of the tracking gain: how fast a reserve has to grow from the start
_MOST_STRAYING = 0.003  # lengths that the limits may leave a robot from a plan that is kept
_FORWARD_ALLOWANCE = 0.25  # of a plan's cost, for never reversing: a robot mostly looks ahead
_NEARNESS = 60.0  # times the cost, for straying by a length: a change fades in 1/√60 of the task


def window_end(task: TaskProgress, deadline: float, tuning: Tuning) -> float:
    """Return the time up to which to look, if the last thing is owed by `deadline`.

    One trip beyond that shows whether the robots can keep what must always hold. An own model may
    have no state to stay in, or a store that runs down, so it is planned to the task's end.
    """
    if tuning.problem.feedback_names:
        return task.end
    return min(task.end, deadline + TRIP * tuning.time_scale)


def window_times(task: TaskProgress, start: float, dt: float, tuning: Tuning) -> Array:
    """Return the samples of a plan from `start` on, through all that is still owed."""
    deadline = start + last_deadline(task.owed(task.attainable - ROUNDING, start))
    steps = max(round((window_end(task, deadline, tuning) - start) / dt), 0)
    return start + dt * np.arange(steps + 1)


@dataclass(frozen=True, eq=False)
class Request:
    """All that a new plan is made from. It shares nothing that changes with the control loop."""

    task: TaskProgress  # up to the guess's start
    guess: Plan  # over the window, from the state to start in
    residual: Array  # along the guess, (steps, states): what the learnt drift leaves out
    last_inputs: Array  # just before its start
    between_samples: bool
    tuning: Tuning


@dataclass(frozen=True, eq=False)
class Candidate:
    """A plan that the robots can follow, and the whole task's robustness if they do."""

    plan: Plan
    robustness: float
    cost: float  # of the plan's own part
    task: TaskProgress  # up to its start


class WindowPlanner:
    """Plans for a robustness of `aim`, or for as much of it as the past allows.

    A `reserve` comes on top of that, as a share of each predicate's range. With `stays_near`, the
    plan keeps close to the guess, whose shape may have reasons that only the learner knew.
    """

    def __init__(
        self, request: Request, aim: float, stays_near: bool = False, owed: Formula | None = None
    ) -> None:
        task, guess = request.task, request.guess
        self._request = request
        self._aim = aim
        self._stays_near = stays_near
        self._is_pinned = owed is not None
        self.level = min(aim, task.monitor.high) - ROUNDING
        self.guess = guess.states.T[:, None]
        self.least_levels: Array | None = None  # (predicates, samples), whatever the reserve

        self._window = dataclasses.replace(
            task.problem,
            task=closed(task.owed(self.level, guess.start) if owed is None else owed, self.level),
            dt=guess.dt,
            steps=len(guess.inputs),
            min_robustness=self.level,
            between_samples=request.between_samples,
        )
        now = guess.start - task.origin
        self.problem = restarted(self._window, now, guess.states[0], request.last_inputs)
        cost = abs(self._cost(guess))
        planned = self.problem
        if stays_near and not planned.cost.settling_weight:  # which needs the plan retimed
            planned = _drawn_to(planned, guess, cost)
        self._planner = Planner(planned).expecting(cost)
        # What is left may be a much shorter trip, but the errors of tracking stay the same.
        model = self._planner.model
        self._ranges = model.literal_scales * (request.tuning.length / model.scales.units.length)

    def allow_for_detours(self) -> None:
        """Expect plans that cost far more than the guess."""
        self._planner = self._planner.expecting(MAX_COST_RATIO**2 * self._planner.model.cost_scale)

    def plan(self, guess: Plans | Array, reserve: float, budget: Budget) -> Iterator[Plans]:
        return self._planner.plan(self._conditions(reserve), guess, budget)

    def refine(self, states: Array, reserve: float) -> Candidate | None:
        return self.candidate(next(self.plan(states, reserve, Budget())), reserve)

    def with_reserve(self, plans: Plans, reserve: float) -> Candidate | None:
        """Judge a plan that has no reserve, and give it one if there is room for it."""
        tight = self.candidate(plans, LEAST_RESERVE)
        if tight is None or tight.robustness < self.level or reserve <= LEAST_RESERVE:
            return tight
        wide = self.refine(plans.states, reserve)
        return wide if wide is not None and wide.robustness >= self.level else tight

    def candidate(self, plans: Plans, reserve: float) -> Candidate | None:
        request, guess = self._request, self._request.guess
        states = plans.states[: len(self.guess), :1]
        plan = Plan(guess.start, guess.dt, states[:, 0].T, plans.inputs[:, 0].T)
        if guess.dt >= request.task.problem.dt or self._is_pinned:
            return self.judge(plan)
        near = dataclasses.replace(request, guess=plan)
        planner = WindowPlanner(near, self._aim, self._stays_near, self._pin(plan))
        return planner.refine(states, reserve)

    def judge(self, plan: Plan) -> Candidate | None:
        """Score a plan with the past. It is no plan if the limits keep the robots from it."""
        request, tuning = self._request, self._request.tuning
        if not (np.isfinite(plan.states).all() and np.isfinite(plan.inputs).all()):
            return None
        plan = dataclasses.replace(plan, inputs=self._limited_inputs(plan))
        strayed = np.cumsum(tuning.drift.residual(plan) - request.residual, axis=0).T * plan.dt
        if not tuning.metric.norms(strayed).max() < _MOST_STRAYING:
            return None
        robustness = request.task.ending_along(plan).robustness
        for breach in breaches(self.problem, plan.states, plan.inputs)[:1]:
            robustness = min(robustness, breach.robustness)
        return Candidate(plan, robustness, self._cost(plan), request.task)

    def _conditions(self, reserve: float) -> Conditions:
        tuning = self._request.tuning
        model = self._planner.model
        wanted = (self._aim - self.level + (reserve - LEAST_RESERVE) * self._ranges)[:, None]
        # What the start has of that is kept. The rest builds up, as tracking errors do.
        levels = model.levels(np.zeros(len(wanted)), 0.0)
        start = model.literal_values(self.problem.start, self._request.last_inputs, 0.0)[:, None]
        kept = np.fmin(np.fmax(start - levels[:, :1], 0), wanted)
        built_up = np.minimum(_BUILD_UP * tuning.gain * self.problem.grid.times, 1)
        levels += kept + (wanted - kept) * built_up
        levels[:, 1:] += LEAST_RESERVE * self._ranges[:, None]
        if self.least_levels is not None:
            count = len(self.least_levels)
            levels[:count] = np.maximum(levels[:count], self.least_levels)
        limits = self.problem.input_limits * (1 - _INPUT_RESERVE * reserve)
        if reserve > LEAST_RESERVE:
            preferred = [model.preferred_limits for model in motion_models(tuning)]
            limits = np.minimum(limits, np.concatenate(preferred))
        return Conditions(
            tuning.drift.fit,
            levels,
            limits,
            self._request.residual.T,
            forward_allowance=_FORWARD_ALLOWANCE,
        )

    def _pin(self, plan: Plan) -> Formula:
        """Return what is owed, with each event fixed to the task's sample that a plan has it at."""
        task = self._request.task
        future = task.ending_along(plan).future
        values = np.vstack([np.full(future.shape[1], np.inf), future])
        by_predicate = dict(zip(task.problem.predicates, values.T, strict=True))
        signals = Signals(by_predicate, Grid(task.problem.dt, len(values)))
        owed = task.owed(self.level, task.last_sample_time)
        stretches = pinned(owed, signals, 1, plan.start - task.last_sample_time)
        lasting = [own.clause for own in safety_clauses(self._window) if own.release is None]
        return And((stretches, *lasting))

    def _limited_inputs(self, plan: Plan) -> Array:
        tuning = self._request.tuning
        controller = controller_of(tuning.problem)
        inputs = controller.limited(plan.inputs.T).T
        before = self._request.last_inputs
        for step, wanted in enumerate(inputs if tuning.limits_acceleration else ()):
            inputs[step] = before = controller.slewed(wanted, before, np.array([plan.dt]))
        return inputs

    def _cost(self, plan: Plan) -> float:
        cost = float(self.problem.score(plan.states, plan.inputs)[0])
        return cost if math.isfinite(cost) else 0.0


def _drawn_to(problem: Problem, plan: Plan, cost: float) -> Problem:
    """Add a price for straying from a plan, whose own cost is `cost`: a proximal term."""
    table = Table(np.pad(plan.states, ((0, 0), (0, 1))))
    sizes = scales_of(problem).states
    offsets = [
        (variable(problem.state_names[row]) - lookup(table, TIME * (1 / plan.dt), constant(row)))
        * (1 / sizes[row])
        for own, placed in zip(problem.state_slices, problem.position_rows, strict=True)
        for row in (placed if len(placed) else range(own.start, own.stop))
    ]
    weight = _NEARNESS * (cost or 1.0) / task_duration(problem) / len(problem.robots)
    running = problem.cost.running + total(weight * (offset * offset) for offset in offsets)
    return dataclasses.replace(problem, cost=dataclasses.replace(problem.cost, running=running))
