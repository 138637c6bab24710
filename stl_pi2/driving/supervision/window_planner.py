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
from stl_pi2.driving.supervision.request import Request
from stl_pi2.driving.supervision.room import room_along, with_early_arrivals
from stl_pi2.driving.supervision.windows import Window, remainder
from stl_pi2.driving.task_progress import TaskProgress
from stl_pi2.guide.controller import controller_of
from stl_pi2.logic.calls import without_new_calls
from stl_pi2.logic.formula import And
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.timeline import Grid
from stl_pi2.planning.conditions import Conditions
from stl_pi2.planning.model import MAX_COST_RATIO
from stl_pi2.planning.planner import Budget, Planner
from stl_pi2.planning.plans import Plans
from stl_pi2.planning.remainder import pinned
from stl_pi2.scenario.reversing import reversing_robots
from stl_pi2.scenario.safety import breaches, safety_clauses

_TOLERANCE = 4e-4  # of a predicate's range: enough for the planner's own
_FORWARD_ALLOWANCE = 0.25  # of a plan's cost, for never reversing: a robot mostly looks ahead
_MOST_STRAYING = 0.003  # lengths that the limits may leave a robot from a plan that is kept


@dataclass(frozen=True, eq=False)
class Candidate:
    """A plan that the robots can follow, and the whole task's robustness if they do."""

    plan: Plan
    robustness: float
    cost: float  # of the plan's own part
    task: TaskProgress  # up to its start


class WindowPlanner:
    """Where the past has used up some of the `aim`, the plan still returns to all of it."""

    def __init__(self, request: Request, window: Window, aim: float) -> None:
        self.window = window
        self.problem = window.problem
        self.guess = window.guess.states.T[:, None]
        self._request = request
        self.aim = aim
        self._cost_of_guess = abs(self._cost(window.guess))
        self._planner = Planner(self.problem).expecting(self._cost_of_guess)

    def allow_for_detours(self) -> None:
        """Expect plans that cost far more than the guess."""
        self._planner = self._planner.expecting(MAX_COST_RATIO**2 * self._planner.model.cost_scale)

    def plan(self, guess: Plans | Array, budget: Budget) -> Iterator[Plans]:
        conditions = dataclasses.replace(self._conditions(), forward_allowance=_FORWARD_ALLOWANCE)
        planner = self._planner if budget.routes else self._planner.in_one_piece()
        return planner.plan(conditions, guess, budget)

    def candidate(self, plans: Plans) -> Candidate | None:
        """Judge one of the planner's plans, once it meets its events on the task's own samples."""
        plan = self._plan_of(plans)
        if planner := self._pinned_to(plan):
            return planner.judge(planner._plan_of(next(planner.plan(planner.guess, Budget()))))
        return self.judge(plan)

    def with_room(self, share: float, of_limits: float) -> Candidate | None:
        """Refine the guess for a share of the room, and so that it arrives no later."""
        guess, tuning = self.window.guess, self._request.tuning
        own = self._pinned_to(guess) or self
        problem, conditions = own.problem, own._conditions()
        needed = own._planner.evaluate(conditions, own.guess).needed[: len(problem.predicates), 0]
        cost = self._cost_of_guess / own._planner.model.cost_scale or 1.0
        room = room_along(problem, guess, needed, tuning, share, cost)
        limits = of_limits * problem.input_limits
        if of_limits < 1:
            preferred = [model.preferred_limits for model in motion_models(tuning)]
            limits = np.minimum(limits, np.concatenate(preferred))
        conditions = dataclasses.replace(
            conditions,
            input_limits=np.minimum(limits, conditions.input_limits),
            forward_allowance=0
            if reversing_robots(problem, guess.states.T)
            else _FORWARD_ALLOWANCE,
            preferences=with_early_arrivals(room, problem, guess, needed),
        )
        return own.judge(own._plan_of(own._planner.in_one_piece().refine(conditions, own.guess)))

    def judge(self, plan: Plan) -> Candidate | None:
        """Score a plan with the past. It is no plan if the limits keep the robots from it."""
        task, tuning = self._request.task, self._request.tuning
        if not (np.isfinite(plan.states).all() and np.isfinite(plan.inputs).all()):
            return None
        plan = dataclasses.replace(plan, inputs=self._limited_inputs(plan))
        strayed = np.cumsum(tuning.drift.residual(plan) - self.window.residual, axis=0).T * plan.dt
        # What adds up over a long way, the feedback has long mended.
        way = tuning.metric.distances(np.diff(plan.states, axis=0).T).sum(axis=1).max()
        most = max(_MOST_STRAYING, min(_MOST_STRAYING / 3 * way, tuning.tolerance))
        if not tuning.metric.norms(strayed).max() < most:
            return None
        robustness = task.ending_along(plan).robustness
        for breach in breaches(self.problem, plan.states, plan.inputs):
            if tuning.build_up(np.array(breach.time)) == 1 or not self._starts_in_breach:
                robustness = min(robustness, breach.robustness)
        return Candidate(plan, robustness, self._cost(plan), task)

    @property
    def _starts_in_breach(self) -> bool:
        problem = self.problem
        start = problem.start[None], problem.start_inputs[None]
        return any(
            problem.signals(safety.condition, *start).over_time(safety.condition, 1)[0] < 0
            for safety in safety_clauses(problem)
            if safety.first == 0
        )

    def _conditions(self) -> Conditions:
        tuning, model, problem = self._request.tuning, self._planner.model, self.problem
        levels = model.levels(np.zeros(len(model.literals)), 0.0)
        # What the start lacks of a condition that is in force builds up, as tracking errors do.
        start = model.literal_values(problem.start, problem.start_inputs, 0.0)[:, None]
        wanted = levels + self.aim - problem.min_robustness
        in_force = model.task_on(problem.steps).fixed[:, :1] & ~self._reads_inputs()
        first = np.fmin(np.where(in_force, start, np.fmax(start, levels)), wanted)
        levels = first + (wanted - first) * tuning.build_up(problem.grid.times)
        # What is left may be a much shorter trip, but the errors of tracking stay the same.
        ranges = model.literal_scales * (tuning.length / model.scales.units.length)
        levels[:, 1:] += _TOLERANCE * ranges[:, None]
        limits = problem.input_limits * (1 - 4 * _TOLERANCE)
        return Conditions(tuning.drift.fit, levels, limits, self.window.residual.T)

    def _reads_inputs(self) -> Array:
        inputs = set(self.problem.input_names)
        reads = [bool(term.variables & inputs) for term in self._planner.model.literals]
        return np.array(reads, dtype=bool)[:, None]

    def _plan_of(self, plans: Plans) -> Plan:
        guess = self.window.guess
        return Plan(
            guess.start, guess.dt, plans.states[: len(self.guess), 0].T, plans.inputs[:, 0].T
        )

    def _pinned_to(self, plan: Plan) -> WindowPlanner | None:
        """On finer steps than the task's, fix each event to the sample that a plan has it at."""
        request, task, problem = self._request, self._request.task, self.problem
        if plan.dt >= task.problem.dt:
            return None
        future = task.ending_along(plan).future[:-1]
        values = np.vstack([np.full(future.shape[1], np.inf), future])
        by_predicate = dict(zip(task.problem.predicates, values.T, strict=True))
        signals = Signals(by_predicate, Grid(task.problem.dt, len(values)))
        owed = task.owed(problem.min_robustness, task.last_sample_time)
        owed = without_new_calls(owed, task.calls)
        stretches = pinned(owed, signals, 1, plan.start - task.last_sample_time)
        lasting = [own.clause for own in safety_clauses(problem) if own.release is None]
        events = remainder(request, self.aim, stretches).task
        problem = dataclasses.replace(problem, task=And((events, *lasting)))
        return WindowPlanner(request, Window(problem, plan, self.window.residual), self.aim)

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
