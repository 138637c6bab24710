"""The state machine that sees one task through: it reviews, asks for plans, and gives up."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.allowance import ALLOWANCE, checked_allowance
from stl_pi2.driving.avoidance.avoidance import Avoidance
from stl_pi2.driving.control_loop import Command, ControlLoop
from stl_pi2.driving.estimation.state_estimator import Estimate
from stl_pi2.driving.events import Event, EventLog
from stl_pi2.driving.motion_models.generic import with_lqr_gains
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.safety.constraints import SafetyConstraints
from stl_pi2.driving.supervision.forecast import Forecast
from stl_pi2.driving.supervision.late_finish import plan_late
from stl_pi2.driving.supervision.replanning import replan
from stl_pi2.driving.supervision.request import Request
from stl_pi2.driving.supervision.retiming import coasting
from stl_pi2.driving.supervision.review import Finding, Reviewer
from stl_pi2.driving.supervision.states import STANDING, TRANSITIONS, State, Trigger
from stl_pi2.driving.supervision.window_planner import Candidate
from stl_pi2.driving.supervision.worker import Worker
from stl_pi2.driving.task_progress import ROUNDING, TaskProgress
from stl_pi2.driving.tracking.laws import PlanTracking, TrackingLaw
from stl_pi2.driving.tuning import TRIP, fine_step

_LEAST_PLANNING_TIME = 0.1  # s that a plan in the background is allowed for
_MOST_PLANS = 16  # that are remembered
_PATIENCE = 3 * TRIP  # time scales that a robot may stay stuck once it is late


@dataclass(frozen=True, eq=False)
class _Attempt:
    """A plan in the making."""

    worker: Worker[Candidate]
    finding: Finding
    asked: float
    start: float  # of the plan
    disturbance: Array  # the observer's, which the plan takes over


class Supervisor:
    """Sees a task through on a loop, which may be running already. `states.py` has the states.

    The task's origin is in the loop's time. With no first `plan`, the robots brake until one is
    made. Plans are `fine` for a body, which moves between the task's samples too. With
    `background`, they are made while commands go on. Each may cost the share `allowance` more
    than the cheapest, for room and time in hand. Another `planner` can stand in for `replan`.
    """

    def __init__(
        self,
        loop: ControlLoop,
        task: TaskProgress,
        plan: Plan | None = None,
        *,
        law: TrackingLaw | None = None,
        finish_late: bool = False,
        allowance: float = ALLOWANCE,
        fine: bool = False,
        background: bool = False,
        planner: Callable[..., Candidate | None] | None = None,
    ) -> None:
        self._law = law or PlanTracking()
        self.state = State.TRACKING if self._law.keeps_to_the_plan else State.MONITORING
        self.background = background
        self.may_replan = True
        self.lost = ""
        self.log = EventLog()
        self.plans: list[Plan] = []  # the first, and the latest
        self.left_behind = np.zeros(len(loop.models), dtype=bool)  # held, and no longer waited for
        self._loop = loop
        self._planner = planner or replan
        self._finish_late = finish_late
        self._allowance = checked_allowance(allowance)
        self._fine = fine
        self._fine_step = fine_step(task.problem)
        self._has_replanned = False
        self._stuck_since = -math.inf
        self._last_stuck = -math.inf
        self._reviewer = Reviewer(loop)
        self._attempt: _Attempt | None = None
        self._last_detour: Plan | None = None
        self._planning_time = _LEAST_PLANNING_TIME

        self._begin(task)
        if plan is None:
            self.state = State.STARTING
            if not loop.cycles:  # its first estimate needs a reference
                self._coast(task.origin, task.problem.start)
            return
        self._follow(plan, plan.start)
        if self._reviewer.promised < task.floor:
            # It is driven all the same, since the user asks for that.
            self.state = State.BEST_EFFORT
            clause = task.ending_along(plan).weakest_clause
            self._report_loss(task.origin, f"the run's own episode does not meet '{clause}'")

    def update(self, estimate: Estimate, paused: bool) -> None:
        """Take the estimate of a cycle, before its command."""
        if self.state is State.STARTING and self._attempt is None:
            self._coast(estimate.effective_time, estimate.state)
        broken = self._record(estimate)
        estimate = self._avoid(estimate, paused)
        self._reviewer.note_estimate(estimate, self.task)
        self.left_behind = self.left_behind & estimate.held

        if Trigger.LATE not in TRANSITIONS[self.state]:  # there is nothing left to lose
            broken = ""
        if forgiven := (broken if self.task.forgives(broken) else self.task.overlooked):
            self._report_loss(estimate.time, f"'{forgiven}' is broken", self.task.problem.dt)
            broken = "" if broken == forgiven else broken
        if self.lost and Trigger.LOST in TRANSITIONS[self.state] and self._stays_stuck(estimate):
            self._drop_attempt()
            self._fire(Trigger.LOST)
        elif broken and self.task.problem.between_samples:
            self._lose(f"'{broken}' is broken", estimate)
        elif self._attempt is not None:
            self._collect(estimate)
            if self._attempt is not None and self.state is not State.RESCHEDULING:
                finding = self._reviewer.watch(self.task, estimate)
                if finding and finding.trigger in TRANSITIONS[self.state]:
                    self._act_on(finding, estimate)
        elif self.state is State.STARTING:
            self._act_on(self._reviewer.first_finding(self.task, estimate), estimate)
        elif self.state in (State.TRACKING, State.MONITORING):
            may_replan = self.state is State.TRACKING and self.may_replan and not paused
            at_once = bool(broken) or self.task.is_over
            if finding := self._reviewer.review(self.task, estimate, may_replan, at_once):
                self._act_on(finding, estimate)

    def commanded(self, command: Command, stopping: bool) -> None:
        self.task.commanded(command.inputs)
        if not stopping:
            self._reviewer.note_command(command, self.avoidance.steered)

    def alert(self) -> None:
        """Have the next review made at once."""
        self._reviewer.alert()

    def start_from(self, state: Array) -> None:
        """Plan from another start, within the call. The plan takes the first one's place."""
        background, self.background = self.background, False
        self.update(Estimate.at_start(state, len(self._loop.models)), paused=False)
        self.background = background
        self.plans = self.plans[-1:]
        self.log.events = [event for event in self.log.events if event.kind == "lost"]

    def refine(self, first_plan: Plan | None) -> None:
        """Go over to fine plans, of which this is the first. The clock runs on."""
        self._fine = True
        self._loop.constraints.between_samples = True
        governor = self._loop.governor
        if self._has_replanned or first_plan is None:
            self._reviewer.alert(outdated=governor.plan.dt > self._fine_step)
        elif first_plan.states is not governor.plan.states:
            self.plans = []
            self._follow(first_plan, governor.time)
            self._loop.governor.pace = governor.pace

    def cancel_planning(self) -> None:
        if self._drop_attempt():
            self._fire(Trigger.LOST if self.state is State.RESCHEDULING else Trigger.PLAN_KEPT)

    def _avoid(self, estimate: Estimate, paused: bool) -> Estimate:
        """Let the robots get round things. Return the estimate with those that do on their plan."""
        loop, avoidance = self._loop, self.avoidance
        if paused or self.state in STANDING or not self._law.keeps_to_the_plan:
            avoidance.stand_by(estimate.time)
            return estimate
        if detour := avoidance.find_detour(estimate, self.background):
            self._has_replanned = True
            if self.plans and self.plans[-1] is self._last_detour:
                self.plans.pop()  # each new scan may mend a detour again
            self._last_detour = detour
            self._follow(detour, detour.start, estimate)
        if avoidance.calls_for_the_planner():
            self._reviewer.alert(outdated=True)
        loop.steering = avoidance.steer(estimate, self.left_behind)
        now = estimate.time, estimate.time + loop.tuning.interval
        for name, place in avoidance.blockages.items():
            self.log.note(Event("blocked", *now, (name,), place))
        if loop.steering is None:
            return estimate
        self.log.note(Event("avoided", *now, loop.names(avoidance.steered)))
        steered = loop.tuning.metric.per_state(avoidance.steered & ~estimate.held)
        state = np.where(steered, loop.governor.reference, estimate.state)
        return dataclasses.replace(estimate, state=state, path=[])

    def _fire(self, trigger: Trigger) -> None:
        self.state = TRANSITIONS[self.state][trigger]

    def _record(self, estimate: Estimate) -> str:
        """Add the present to the task's past, and return a safety clause that it breaks."""
        governor, constraints = self._loop.governor, self._loop.constraints
        time, state = estimate.time, estimate.present
        inputs = governor.plan.inputs[governor.step]
        for sample in self.task.record(time, state, inputs):
            constraints.release(*sample, governor.time)
        if time >= self.task.end:
            return ""
        return constraints.broken_by(state, inputs, time, governor.time - self._loop.tuning.lead)

    def _act_on(self, finding: Finding, estimate: Estimate) -> None:
        self._drop_attempt()
        self.left_behind = estimate.held & ~estimate.held.all()
        if finding.trigger is Trigger.LOST:
            self._lose(finding.reason, estimate)
        else:
            self._fire(finding.trigger)
            self._ask(functools.partial(self._planner, search=finding.search), finding, estimate)

    def _lose(self, reason: str, estimate: Estimate) -> None:
        self._drop_attempt()
        self._report_loss(estimate.time, reason)
        self._fire(Trigger.LATE if self._finish_late else Trigger.LOST)
        if self._finish_late:
            forecast = Forecast(self._loop, self.task, estimate)
            self._ask(plan_late, Finding(Trigger.LATE, reason, forecast), estimate)

    def _report_loss(self, time: float, reason: str, seconds: float = 0.0) -> None:
        for name, place in self.avoidance.blockages.items():
            reason += f"; {name} is blocked {place}"
        self.lost = self.lost or reason
        self.log.note(Event("lost", time, time + seconds, detail=reason))

    def _stays_stuck(self, estimate: Estimate) -> bool:
        """Say whether a late finish has waited long enough for a robot, and record that."""
        time, time_scale = estimate.time, self._loop.tuning.time_scale
        stuck = tuple(sorted({*self._loop.names(estimate.held), *self.avoidance.blockages}))
        if not stuck:
            return False
        if time - self._last_stuck > time_scale:  # to back out and try again is no progress
            self._stuck_since = time
        self._last_stuck = time
        if time - self._stuck_since <= _PATIENCE * time_scale:
            return False
        self.log.note(Event("lost", time, time, stuck, "it stays held or blocked"))
        return True

    def _ask(
        self, job: Callable[[Request], Candidate | None], finding: Finding, estimate: Estimate
    ) -> None:
        tuning = self._loop.tuning
        dt = self._fine_step if self._fine else self.task.problem.dt
        lead = min(max(self._planning_time, _LEAST_PLANNING_TIME), tuning.longest_dead_time)
        braking = self.background and self.state in STANDING
        request = finding.forecast.request(dt, lead * self.background, braking, self._allowance)
        if self.state is State.STARTING:
            request = dataclasses.replace(request, plan=None)
        self._attempt = _Attempt(
            worker=Worker(
                functools.partial(_with_feedback, job, request), background=self.background
            ),
            finding=finding,
            asked=estimate.time,
            start=request.start,
            disturbance=self._loop.estimator.disturbance.confirmed.copy(),
        )
        self._collect(estimate)

    def _drop_attempt(self) -> bool:
        attempt, self._attempt = self._attempt, None
        if attempt is not None:
            attempt.worker.cancel()
        return attempt is not None

    def _collect(self, estimate: Estimate) -> None:
        """Take the planner's answer, and a plan once its time has come."""
        attempt = self._attempt
        assert attempt is not None
        worker, task = attempt.worker, self.task
        early = estimate.effective_time < attempt.start - self._loop.tuning.interval / 2
        if not worker.done or (early and self.background and worker.result is not None):
            return
        self._attempt = None
        self._planning_time = (self._planning_time + 1.5 * worker.seconds) / 2
        found, otherwise = worker.result, attempt.finding.without_replanning
        robustness = -math.inf if found is None else found.robustness
        in_vain = robustness < (found.task if found else task).attainable - 1e-6
        self._reviewer.note_planning(estimate.effective_time, in_vain)

        enough = max(task.floor, min(otherwise, task.problem.min_robustness - ROUNDING))
        if found is not None and robustness >= enough:
            self._adopt(found, attempt, estimate)
        elif self.state is State.RESCHEDULING:
            self._fire(Trigger.LOST)
        elif otherwise >= task.floor:
            self._reviewer.promised = min(self._reviewer.promised, otherwise)
            self._fire(Trigger.PLAN_KEPT)
        else:
            # The forecast goes straight through obstacles. The best plan shows better what fails.
            reason = attempt.finding.reason
            if found and (best := task.ending_along(found.plan)).robustness < task.floor:
                reason = f"'{best.weakest_clause}'"
            self._lose(f"{worker.fault or 'no plan was found'} for {reason}", estimate)

    def _adopt(self, found: Candidate, attempt: _Attempt, estimate: Estimate) -> None:
        if self.state is State.EXTENDING and self.plans:
            self.plans.pop()  # the next window of one plan is no new plan
        elif self.state is not State.STARTING:
            self._log_replanning(found, attempt, estimate.time)
        if self.state is State.RESCHEDULING:
            self._begin(found.task.followed_by([]))
        self._fire(Trigger.PLAN_ADOPTED)
        self._has_replanned = True
        self._law = PlanTracking()
        self._loop.estimator.disturbance.hand_over(attempt.disturbance)

        # A plan that comes late is joined where the robots are.
        now = estimate.effective_time
        times = np.linspace(now, min(found.plan.start, now), 8)
        errors = (found.plan.states_at(times) - estimate.state).T
        nearest = self._loop.tuning.metric.distances(errors).max(axis=0).argmin()
        self._follow(found.plan, float(times[nearest]), estimate)

    def _log_replanning(self, found: Candidate, attempt: _Attempt, time: float) -> None:
        finding = attempt.finding
        detail = "to finish late" if self.state is State.RESCHEDULING else f"for {finding.reason}"
        if found.robustness < self.task.problem.min_robustness - ROUNDING:
            detail += f", with a robustness of only {found.robustness:.3g}"
        self.log.note(
            Event("replanned", attempt.asked, time, self._loop.names(finding.robots), detail)
        )

    def _begin(self, task: TaskProgress) -> None:
        self.task = task
        task.is_foreseen = False
        if self._finish_late:
            task.forgive()
        constraints = SafetyConstraints(task.problem, self._loop.tuning.scales, task.origin)
        constraints.between_samples |= self._fine
        self._loop.enforce(constraints)
        self.avoidance = Avoidance(self._loop, task.problem)

    def _coast(self, time: float, state: Array) -> None:
        """Give the loop a reference for want of a plan."""
        self._follow(coasting(self._loop.tuning, time, state), time)
        self.plans.pop()

    def _follow(self, plan: Plan, plan_time: float, now: Estimate | None = None) -> None:
        plan = with_lqr_gains(self._loop.tuning, plan, self.task.problem, self.task.origin)
        self.plans.append(plan)
        del self.plans[1 : 1 - _MOST_PLANS]
        self._loop.follow(plan, self._law, plan_time)
        self._loop.constraints.fit_to(plan)
        known = self.task if now is None else self.task.followed_by(now.path)
        self._reviewer.promised = known.ending_along(plan).robustness


def _with_feedback(
    job: Callable[[Request], Candidate | None], request: Request
) -> Candidate | None:
    """Make a plan, and also its LQR gains, which take too long for a cycle of the loop."""
    if (found := job(request)) is None:
        return None
    plan = with_lqr_gains(request.tuning, found.plan, found.task.problem, found.task.origin)
    return dataclasses.replace(found, plan=plan)
