"""Takes one job after another on one control loop and one World, which outlive them all.

Whenever the agenda changes, it is planned anew while the robots go on as they were. A new
Supervisor then takes over. So a job that is rejected costs the present one nothing.
"""

from __future__ import annotations

import collections
import functools
import math
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.control_loop import ControlLoop, Timing
from stl_pi2.driving.estimation.state_estimator import Estimate
from stl_pi2.driving.jobs.admission import Proposal, propose
from stl_pi2.driving.jobs.agenda import Agenda, robots_of
from stl_pi2.driving.jobs.goals import Goal, Tolerance
from stl_pi2.driving.jobs.job import Job, JobState
from stl_pi2.driving.jobs.obligation import Obligation, last_sample, robots_named
from stl_pi2.driving.jobs.pilot import Pilot
from stl_pi2.driving.jobs.rules import Duty, StandingRules
from stl_pi2.driving.supervision.worker import Worker
from stl_pi2.errors import InputError
from stl_pi2.logic.formula import Formula
from stl_pi2.scenario.problem import Problem
from stl_pi2.world import World

_REVIEW_PERIOD = 0.2  # s between looks at the jobs and the duties
_SETTLING = 2.0  # s for which a job that is met waits for its robots to come to rest
_MOST_WAITING = 3  # jobs of one robot, behind the next to be planned; goals may come in a stream


@dataclass(frozen=True)
class Breach:
    """A standing rule that was broken, or that no plan keeps."""

    time: float
    text: str


@dataclass(frozen=True, eq=False)
class _Attempt:
    """An agenda that is being planned."""

    worker: Worker[Proposal]
    newcomer: Job | None
    movers: frozenset[str]


class Dispatcher:
    """`dispatcher(time, state)` gives the inputs, for rising times from 0.

    With `background`, plans are made while commands go on, as real robots need.
    """

    def __init__(
        self, site: Problem, tolerance: Tolerance | None = None, background: bool = False
    ) -> None:
        self.world = World(site)
        self.rules = StandingRules(self.world)
        self.pilot = Pilot(self.world, self.rules, background)
        self.jobs: list[Job] = []  # that have not ended, the oldest first
        self.count = 0  # of the jobs so far
        self._site = site
        self.tolerance = tolerance or Tolerance()
        self._background = background
        self._news: collections.deque[Job | Breach] = collections.deque()
        self._attempt: _Attempt | None = None
        self._pressing: list[Formula] = []
        self._outdated = False  # the agenda that the robots follow is no longer the right one
        self._next_review = 0.0
        self._next_try = 0.0  # for rules that no plan was found for

    @property
    def loop(self) -> ControlLoop:
        return self.pilot.loop

    def submit(self, order: str | Goal, fault: str = "") -> Job:
        """Take a formula or a goal. Once it has a plan, it replaces the jobs of its robots.

        With a `fault` that the caller has found, it is rejected.
        """
        self.count += 1
        job = Job(self.count, order, last_sample(self._site, self.loop.time))
        self.jobs.append(job)
        self._news.append(job)
        try:
            job.read(self.world, self.tolerance)
        except InputError as error:
            fault = fault or str(error)
        except Exception as error:  # no order may end the server
            fault = f"it cannot be read ({type(error).__name__}: {error})"
        if fault:
            self._end(job, JobState.REJECTED, fault)
        queue = [other for other in self._jobs_in(JobState.PLANNING) if other.robots == job.robots]
        for stale in queue[1:-_MOST_WAITING]:
            self._end(stale, JobState.REPLACED, f"job {job.number} came")
        return job

    def cancel(self, job: Job) -> None:
        """End a job. Its robots brake, unless they have a rule to follow."""
        if not job.has_ended:
            self._end(job, JobState.CANCELLED)

    def cancel_all(self, robot: str = "", up_to: float = math.inf) -> list[Job]:
        """Cancel and return the jobs up to a number: those of one robot, or of all."""
        jobs = [job for job in self.jobs if job.number <= up_to and robot in ("", *job.robots)]
        for job in jobs:
            self.cancel(job)
        return jobs

    def abort(self, reason: str) -> None:
        """End all jobs, once the caller has stopped the robots. It may go on calling later."""
        for job in list(self.jobs):
            self._end(job, JobState.FAILED, reason)
        self._drop_attempt()
        self.pilot.note_stop()
        self._pressing = []

    def news(self) -> list[Job | Breach]:
        """Return the jobs whose state has changed since the last call, and the rules broken."""
        news = list(dict.fromkeys(self._news))
        self._news.clear()
        return news

    def __call__(self, time: float, state: Array, timing: Timing | None = None) -> Array:
        if self.loop.is_new(time):
            with np.errstate(all="ignore"):
                self._cycle(time, self._site.checked_state(state), timing or Timing())
        return self.loop.last_command.copy()

    def _cycle(self, time: float, measured: Array, timing: Timing) -> None:
        estimate = self.pilot.estimate(time, measured, timing)
        self._record(estimate)
        if time >= self._next_review:
            self._next_review = time + _REVIEW_PERIOD - 1e-6
            self._review(estimate)
        self.pilot.keep_moving(self._movers(self._jobs_in(JobState.ACTIVE)))
        if not self._outdated and self.pilot.has_parked_robot_moved(estimate):
            self._outdate()
        self._plan(estimate)

        was_lost = self.pilot.is_lost
        command = self.pilot.command(estimate, may_replan=not self._outdated)
        for obligation in self._obligations():
            obligation.progress.commanded(command.inputs)
        if supervisor := self.pilot.supervisor:
            for job in self._jobs_in(JobState.ACTIVE):
                job.note(self.loop.governor.plan, supervisor.log)
        if self.pilot.is_lost and not was_lost:
            self._outdate()
        # Only now has the command answered what the World has just been told.
        for rule in self.rules.newly_broken(time, estimate.present, command.inputs):
            self._note_broken(rule, time)

    def _jobs_in(self, state: JobState) -> list[Job]:
        return [job for job in self.jobs if job.state is state]

    def _obligations(self) -> list[Obligation]:
        return [job.obligation for job in self.jobs] + [d.obligation for d in self.rules.duties]

    def _movers(self, jobs: list[Job]) -> frozenset[str]:
        return robots_of(self._site, jobs, self._pressing)

    def _record(self, estimate: Estimate) -> None:
        for obligation in self._obligations():
            obligation.progress.record(estimate.time, estimate.present, self.loop.last_command)

    def _end(self, job: Job, state: JobState, reason: str = "") -> None:
        if state is JobState.FAILED:
            reason += self.pilot.blockages(job.robots)
        if job.state is JobState.ACTIVE:
            self._outdate()
        elif self._attempt and self._attempt.newcomer is job:
            self._drop_attempt()
        job.state = state
        job.reason = reason
        self.jobs.remove(job)
        self._news.append(job)

    def _outdate(self) -> None:
        self._outdated = True
        self._drop_attempt()

    def _drop_attempt(self) -> None:
        if self._attempt is not None:
            self._attempt.worker.cancel()
        self._attempt = None

    def _note_broken(self, rule: Formula, time: float) -> None:
        """A broken rule fails the jobs of the robots that it names."""
        text = f"the rule '{rule}' is broken"
        self._news.append(Breach(time, text))
        for job in self._jobs_in(JobState.ACTIVE):
            if job.robots & robots_named(self._site, rule):
                self._end(job, JobState.FAILED, text)

    def _review(self, estimate: Estimate) -> None:
        for job in list(self.jobs):
            self._judge(job, estimate)
        for duty in self.rules.duties:
            if duty.obligation.is_lost:
                self._give_up_on(duty, "is broken", estimate)

        # A Supervisor sees to the rules of its own robots, as far as it was given them.
        active = self._jobs_in(JobState.ACTIVE)
        before = self._movers(active)
        self._pressing = self.rules.pressing(*self.pilot.if_standing(estimate))
        if self._movers(active) != before:
            self._next_try = 0.0
            self._outdate()
        given = self.pilot.obligations
        if not self._outdated and any(duty.obligation not in given for duty in self._due_duties()):
            self._outdate()

    def _due_duties(self) -> list[Duty]:
        return [duty for duty in self.rules.duties if duty.rule in self._pressing]

    def _judge(self, job: Job, estimate: Estimate) -> None:
        progress = job.obligation.progress
        is_active = job.state is JobState.ACTIVE
        if not (is_active and job.is_met(self.pilot.attainable)):
            job.met_since = math.inf
        elif self.pilot.are_at_rest(job.robots) or estimate.time >= job.met_since + _SETTLING:
            self._end(job, JobState.SUCCEEDED)
            return
        else:
            job.met_since = min(job.met_since, estimate.time)
            return
        if job.obligation.is_lost or progress.is_over:
            reason = f"'{progress.monitor.weakest_clause()}' can no longer hold"
            if progress.is_over and job.can_wait:
                reason = f"it was not done within {progress.end - job.origin:.4g} s"
            self._end(job, JobState.FAILED if is_active else JobState.REJECTED, reason)

    def _plan(self, estimate: Estimate) -> None:
        """Begin to plan if there is cause, and act on the planner's answer."""
        if self._attempt is None:
            self._ask(estimate)
        attempt = self._attempt
        if attempt is None or not attempt.worker.done:
            return
        proposal = attempt.worker.result or Proposal(fault=attempt.worker.fault)
        if proposal.plan is None:
            self._attempt = None
            self._give_up(attempt, proposal, estimate)
        elif self.pilot.is_time_for(proposal.plan, estimate):
            self._attempt = None
            self._adopt(attempt, proposal, estimate)

    def _ask(self, estimate: Estimate) -> None:
        self._outdated &= bool(self._movers(self._jobs_in(JobState.ACTIVE)))
        is_due = self._outdated and estimate.time >= self._next_try
        newcomer = next(iter(self._jobs_in(JobState.PLANNING)), None)
        if is_due and (self._pressing or self.pilot.is_lost):
            newcomer = None  # it must not get the blame for those
        if not (newcomer or is_due):
            return
        if newcomer and newcomer.obligation.is_lost:
            self._judge(newcomer, estimate)
            return
        if newcomer and (rule := self.rules.broken(newcomer.robots)) is not None:
            self._end(newcomer, JobState.REJECTED, f"where it stands, '{rule}' is broken")
            return
        jobs = self._jobs_with(newcomer)
        movers = self._movers(jobs)
        onward = self.pilot.onward(estimate)
        start, state = onward.start, onward.state
        agenda = Agenda.of(self._site, self.rules, jobs, movers, start, state, onward.last_inputs)
        work = functools.partial(propose, agenda, onward)
        self._attempt = _Attempt(Worker(work, background=self._background), newcomer, movers)

    def _jobs_with(self, newcomer: Job | None) -> list[Job]:
        """Return the jobs that there will be if a newcomer is taken on."""
        active = self._jobs_in(JobState.ACTIVE)
        if newcomer is None:
            return active
        return [job for job in active if not job.robots & newcomer.robots] + [newcomer]

    def _adopt(self, attempt: _Attempt, proposal: Proposal, estimate: Estimate) -> None:
        assert proposal.plan is not None
        jobs = self._jobs_with(attempt.newcomer)
        if newcomer := attempt.newcomer:
            for job in self._jobs_in(JobState.ACTIVE):
                if job not in jobs:
                    self._end(job, JobState.REPLACED, f"job {newcomer.number} came")
            newcomer.state = JobState.ACTIVE
            self._news.append(newcomer)
        start = last_sample(self._site, estimate.time)
        now = start, estimate.present, self.loop.last_command
        agenda = Agenda.of(self._site, self.rules, jobs, attempt.movers, *now)
        self.pilot.take_over(agenda, proposal.plan, attempt.worker.seconds, estimate)
        self._outdated = False

    def _give_up(self, attempt: _Attempt, proposal: Proposal, estimate: Estimate) -> None:
        """Drop the known culprit; else the newcomer, a job with deadlines, a duty, any job."""
        jobs = self._jobs_with(attempt.newcomer)[::-1]
        urgent = [job for job in jobs if job is attempt.newcomer or not job.can_wait]
        candidates: list[Job | Duty] = [*urgent, *self._due_duties(), *jobs]
        known = [each for each in candidates if each.obligation is proposal.culprit]
        culprit = next(iter(known + candidates), None)
        if isinstance(culprit, Job):
            state = JobState.REJECTED if culprit is attempt.newcomer else JobState.FAILED
            self._end(culprit, state, proposal.fault)
        elif isinstance(culprit, Duty):
            self._give_up_on(culprit, f"cannot be kept: {proposal.fault}", estimate)
        else:
            self._news.append(Breach(estimate.time, f"a rule cannot be kept: {proposal.fault}"))
            self._next_try = estimate.time + self.pilot.trip

    def _give_up_on(self, duty: Duty, verdict: str, estimate: Estimate) -> None:
        self._news.append(Breach(estimate.time, f"the rule '{duty.rule}' {verdict}"))
        duty.give_up(estimate.time, rest=self.pilot.trip)
        self._record(estimate)
        self._outdate()
