"""Looks at how a task stands under the present plan: when that is due, and what it calls for."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.control_loop import Command, ControlLoop
from stl_pi2.driving.estimation.state_estimator import Estimate
from stl_pi2.driving.supervision.forecast import Forecast
from stl_pi2.driving.supervision.states import Trigger
from stl_pi2.driving.supervision.windows import busy_seconds, foresight
from stl_pi2.driving.task_progress import ROUNDING, TaskProgress
from stl_pi2.driving.tuning import TRIP

_REPLANS = 0.3  # time scales between two plans, unless something new has happened
_BLOCKED = 0.02  # time scales: a robot that is restrained for longer needs a new plan
_FAR = 3.0  # tolerances: from here, the straight way back to the plan is not to be trusted


@dataclass(frozen=True, eq=False)
class Finding:
    trigger: Trigger
    reason: str
    forecast: Forecast
    robots: Array | None = None  # that it is about
    without_replanning: float = -math.inf  # the robustness to hope for
    search: bool = True  # whether more than a local change is worth trying


class Reviewer:
    """A review is due once in the loop's response time, and at once after something new.

    `promised` is the task's robustness if the plan is kept to.
    """

    def __init__(self, loop: ControlLoop) -> None:
        self._loop = loop
        self.promised = math.inf
        self._news = True  # since the last review: a push, a hold, a signal, or the end of a pause
        self._signals: list[bool] = []
        self._callers: set[int] = set()
        self._outdated = False  # the plan does not suit the robots, however well they follow it
        self._searched_in_vain = False
        self._next_review = 0.0
        self._next_replan = 0.0
        self._pushed_for = 0  # cycles
        self._was_held = np.zeros(len(loop.models), dtype=bool)
        self._restrained_for = np.zeros(len(loop.models))  # s, since a review could act on it

    def alert(self, outdated: bool = False) -> None:
        self._news = True
        self._outdated |= outdated

    def note_estimate(self, estimate: Estimate, task: TaskProgress) -> None:
        """A push, a hold or a signal is news as it begins and as it ends."""
        self._news |= task.signals != self._signals
        self._signals = task.signals
        # The deadline of a new call may lie beyond the plan's end, where no forecast looks.
        is_short = self._loop.governor.plan.end < task.end - task.problem.dt
        self._outdated |= is_short and bool(task.callers - self._callers)
        self._callers = task.callers
        self._news |= self._pushed_for == 0 if estimate.pushed else self._pushed_for > 1
        self._pushed_for = self._pushed_for + 1 if estimate.pushed else 0
        self._news |= bool((self._was_held != estimate.held).any())
        if estimate.held.all() and not (self._was_held.all() or self._loop.governor.can_wait):
            self._next_replan = estimate.time + _REPLANS * self._loop.tuning.time_scale
        self._was_held = estimate.held

    def note_command(self, command: Command, steered: Array) -> None:
        """Count for how long the safety filter keeps robots from their plan."""
        if command.clause:
            off_plan = command.distances > self._loop.tuning.tolerance / 4
            self._restrained_for += command.seconds * (
                command.restrained & off_plan & ~self._was_held & ~steered
            )

    def note_planning(self, time: float, in_vain: bool) -> None:
        self._next_replan = time + _REPLANS * self._loop.tuning.time_scale
        self._searched_in_vain = in_vain

    def review(
        self, task: TaskProgress, estimate: Estimate, may_replan: bool, at_once: bool = False
    ) -> Finding | None:
        """Return what has to be done, if a review is due and finds anything."""
        time = estimate.effective_time
        if not (at_once or self._news or time >= self._next_review):
            return None
        self._next_review = time + self._loop.tuning.response_time
        news, self._news = self._news, False
        if not news and self._is_on_plan(task, estimate) and not self._window_ends(task):
            return self._loss(task, estimate) if task.problem.has_readings else None
        if finding := self._loss(task, estimate):
            return finding
        # A plan that cannot wait for robots that are all held would be outdated at once.
        news &= self._loop.governor.can_wait or not estimate.held.all()
        if not may_replan or not (news or time >= self._next_replan):
            return None
        return self._assess(task, estimate, news)

    def first_finding(self, task: TaskProgress, estimate: Estimate) -> Finding:
        """Return the call for a first plan, unless the task is lost where the robots stand."""
        if loss := self._loss(task, estimate):
            return loss
        forecast = Forecast(self._loop, task, estimate)
        return Finding(Trigger.NO_PLAN, "the task", forecast, without_replanning=task.monitor.low)

    def watch(self, task: TaskProgress, estimate: Estimate) -> Finding | None:
        """While a plan is being made, return only a loss, or what a push has done."""
        if self._pushed_for == 1:
            return self._loss(task, estimate) or self._assess(task, estimate, news=True)
        if estimate.effective_time < self._next_review:
            return None
        self._next_review = estimate.effective_time + self._loop.tuning.response_time
        return self._loss(task, estimate)

    def _loss(self, task: TaskProgress, estimate: Estimate) -> Finding | None:
        if task.monitor.high >= task.floor:
            return None
        reason = f"'{task.monitor.weakest_clause()}' can no longer hold"
        return Finding(Trigger.LOST, reason, Forecast(self._loop, task, estimate))

    def _is_on_plan(self, task: TaskProgress, estimate: Estimate) -> bool:
        if task.may_be_surprised:
            return False
        if self._loop.steering is not None:
            return False
        governor, tuning = self._loop.governor, self._loop.tuning
        distance = tuning.metric.distances(estimate.state - governor.reference).max()
        spare = self.promised - task.problem.min_robustness
        return governor.time == estimate.effective_time and distance * tuning.length < spare / 4

    def _window_ends(self, task: TaskProgress) -> bool:
        """Say whether the plan no longer looks far enough ahead, with more of the task to come."""
        governor, tuning = self._loop.governor, self._loop.tuning
        plan = governor.plan
        if plan.end >= task.end - plan.dt / 2:
            return False
        ahead = TRIP / 2 * tuning.time_scale
        if task.calls or plan.end + plan.dt < task.origin + busy_seconds(task.problem, tuning):
            ahead = foresight(task.problem)
        return plan.end - governor.time < min(ahead, (plan.end - plan.start) / 2)

    def _assess(self, task: TaskProgress, estimate: Estimate, news: bool) -> Finding | None:
        tuning, held = self._loop.tuning, estimate.held
        forecast = Forecast(self._loop, task, estimate)
        if forecast.task.monitor.high < task.floor:
            return None  # no plan can help, and the commands under way may yet turn out better
        aim = task.attainable - ROUNDING
        if self.promised < aim:  # a better plan has been looked for in vain
            aim = (self.promised + task.floor) / 2
        if task.monitor.low >= aim:
            return None  # nothing that is still to come matters

        far = ~held & (forecast.distances > _FAR * tuning.tolerance)
        # The filter does not lead round an obstacle, so a robot could stay at its edge for ever.
        blocked = self._restrained_for > _BLOCKED * tuning.time_scale
        self._restrained_for = np.zeros(len(blocked))
        # The forecast does not know what the limits leave for speeding up again.
        outdated = self._outdated or (news and self._loop.governor.cannot_regain_pace)
        # A hold may well last until the next review.
        cautious = forecast.cautious((tuning.response_time + tuning.interval) * held.any())
        if far.any() and self._loop.governor.can_wait:
            trigger = Trigger.OFF_PLAN
        elif cautious.robustness < aim or (far | blocked).any() or outdated:
            trigger = Trigger.AT_RISK
        elif self._window_ends(task):
            trigger = Trigger.WINDOW_ENDS
        else:
            return None

        self._outdated = False  # now, since what comes during the planning is not planned for
        optimistic = forecast.optimistic()
        short = [ending for ending in (optimistic, cautious) if ending.robustness < aim]
        return Finding(
            trigger,
            f"'{short[0].weakest_clause}'" if short else "a way that the robots can follow",
            forecast,
            robots=far | blocked | held,
            without_replanning=optimistic.robustness,
            # A search that has just failed is repeated only for something new, or as a last chance.
            search=news or not self._searched_in_vain or optimistic.robustness < task.floor,
        )
