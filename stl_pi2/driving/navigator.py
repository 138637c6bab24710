"""Decides which plan is driven: when waiting is not enough, and when the task is lost."""

from __future__ import annotations

import dataclasses
import functools
import math
import time as wall_clock
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.bodies import Body
from stl_pi2.driving.clauses import Clauses
from stl_pi2.driving.events import Event, Log
from stl_pi2.driving.forecast import Forecast
from stl_pi2.driving.guard import Guard
from stl_pi2.driving.history import History
from stl_pi2.driving.lateness import late_plan
from stl_pi2.driving.observer import Observer
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.preparing import Learnt, fine_step, needs_refining, prepared
from stl_pi2.driving.progress import Progress
from stl_pi2.driving.reckoning import Way
from stl_pi2.driving.replanning import LEAST_RESERVE, Outcome, Situation, floor_of, replan
from stl_pi2.driving.tuning import Tuning
from stl_pi2.driving.worker import Work

_REVIEWS = 0.02  # of the horizon, between two looks at how the task stands
_REPLANS = 0.05  # of the horizon, between two plans, unless something new has happened
_FAR = 3.0  # tolerances: from here, the straight way back to the plan is not to be trusted
_BLOCKED = 0.005  # of the horizon: a robot that is restrained for longer needs a new plan
_CARELESS = 0.4  # of a plan's reserve: a larger error calls for the careful plan
_LEAST_LEAD, _MOST_LEAD = 0.1, 0.1  # s, and of the horizon: for planning in the background


@dataclass(frozen=True, eq=False)
class _Attempt:
    """A plan in the making, and how the task would end without it."""

    work: Work[tuple[History, Outcome]]
    asked: float
    start: float
    reason: str
    robots: tuple[str, ...]
    otherwise: float
    offset: Array  # the observer's, which the plan takes over


class Navigator:
    """Holds the plan with its clock and its guard, and the history that they are judged by."""

    progress: Progress
    _promised: float  # the task's robustness if the plan is kept to

    def __init__(
        self,
        run: Learnt,
        tuning: Tuning,
        bodies: list[Body],
        *,
        finish_late: bool,
        background: bool,
    ) -> None:
        self._tuning, self._bodies, problem = tuning, bodies, tuning.problem
        self._finish_late, self.background = finish_late, background
        self.observer, self.log = Observer(tuning), Log()
        self.lost, self.given_up, self.parked = "", False, False
        self.left_behind = np.zeros(len(bodies), dtype=bool)  # held, and no longer waited for
        self._attempt: _Attempt | None = None
        self._way: Way = []  # after the history, by the commands under way
        self._next_review = self._next_replan = self._clock = 0.0
        self._urgent, self._was_pushed, self._was_held = True, 0, self.left_behind

        # Only a simulation with the scenario's own steps can follow a coarse plan. The second
        # command shows whether this is one.
        began, refining = wall_clock.monotonic(), needs_refining(run)
        self._is_fine = background
        self._prepared = prepared(run, refined=refining and background)
        self._lead = wall_clock.monotonic() - began
        self._fine = prepared(run, refined=True) if refining and not background else None
        self.plans: list[Plan] = []
        self._replanned, self._thrifty, self._broken = False, True, ""
        self._searched = False  # in vain, for the last plan
        self._restraint = np.zeros(len(bodies))  # s since the last review that could act on it
        self._begin(History(problem))
        self._adopt(self._prepared.thrifty, tuning.learnt_answer.delay)
        # A run that never met its task is driven all the same, since the user asks for that.
        self._hopeless = self._promised < floor_of(problem)

    @property
    def replanning(self) -> bool:
        return self._attempt is not None

    def close(self) -> None:
        if self._attempt is not None:
            self._attempt.work.cancel()
        self._attempt, self.parked = None, False

    def refine(self) -> None:
        """Go over to plans for a body that moves between the samples too."""
        self._is_fine = True
        if self._fine is not None and self._replanned:
            self._promised, self._urgent = math.inf, True
        elif self._fine is not None:
            self._prepared = self._fine
            self._exchange(self._fine.thrifty)
        self.guard.between_samples = True

    def take_care(self, state: Array) -> None:
        """Go over to the larger reserve, once tracking errors use up much of the smaller one."""
        tuning, prepared, progress = self._tuning, self._prepared, self.progress
        if not self._thrifty or prepared.thrift == 1:
            return
        error = tuning.distances(state - progress.reference).max()
        if error > _CARELESS * max(prepared.thrift * prepared.reserve, LEAST_RESERVE):
            self._thrifty = False
            # Later on the two may have parted, and the jump would itself be an error.
            jump = prepared.careful.state_at(progress.time) - progress.reference
            bearable = tuning.tolerance / 2 if progress.can_wait else error
            if tuning.magnitudes(jump).max() <= bearable:
                self._exchange(prepared.careful)

    def _exchange(self, plan: Plan) -> None:
        """Put another of the prepared plans in the first one's place. The clock runs on."""
        pace, self.plans = self.progress.pace, []
        self._adopt(plan, self.progress.time)
        self.progress.pace = pace

    def start_from(self, state: Array) -> None:
        """Plan from another start, within the call. The plan takes the first one's place."""
        background, self.background = self.background, False
        self.record(0.0, state, [])
        self.review(0.0, state, self._tuning.problem.start_inputs, paused=False)
        self.background, self.plans = background, self.plans[-1:]
        self.log.events = [event for event in self.log.events if event.kind == "lost"]

    def record(self, time: float, state: Array, way: Way) -> None:
        """Take the present state, and the way on which the commands so far will take it."""
        progress, clauses = self.progress, self.guard.clauses
        inputs, self._way = progress.plan.inputs[progress.step], way
        self._clock = time
        self.history.record(time, state, inputs)
        clauses.release(progress.time)
        if time < self.history.end:
            self._broken = clauses.broken(time, state, inputs, progress.time - self._tuning.lead)

    def alert(self) -> None:
        """Have the next review made at once."""
        self._urgent = True

    def restrained(self, robots: Array, seconds: float) -> None:
        """Take note of which robots the guard has just kept from their plan, and for how long."""
        self._restraint += seconds * (robots & ~self.observer.held)

    def review(self, time: float, state: Array, inputs: Array, *, paused: bool) -> None:
        """Look at how the task stands, if that is due, and act on it."""
        self._notice()
        if self.given_up:
            return
        known = self.history.followed_by(self._way)
        now = Forecast(self._tuning, known, self.progress, self.observer, time, state, inputs)
        broken, self._broken = "" if self._hopeless else self._broken, ""
        over = self.history.count > self.history.problem.steps
        if broken and self.history.problem.between_samples and not (self.lost and self.replanning):
            self._lose(now, f"'{broken}' is broken")
        elif self._attempt is not None:
            self._collect(now)
        elif not self._hopeless and (self._urgent or over or broken or time >= self._next_review):
            self._next_review = time + _REVIEWS * self._tuning.problem.horizon
            self._judge(now, paused)
            self._urgent = False

    def _notice(self) -> None:
        """A push is urgent as it begins and as it ends, and a hold as it ends."""
        observer = self.observer
        self._urgent |= (not self._was_pushed) if observer.pushed else self._was_pushed > 1
        self._was_pushed = self._was_pushed + 1 if observer.pushed else 0
        if self._was_held.any():
            self._urgent |= bool((self._was_held & ~observer.held).any())
            self.left_behind = self.left_behind & observer.held
        self._was_held = observer.held

    def _judge(self, now: Forecast, paused: bool) -> None:
        tuning, history, held = self._tuning, self.history, self.observer.held
        problem, progress = history.problem, self.progress
        distances = tuning.distances(now.state - progress.reference)
        spare = min(self._promised, 1e300) - problem.min_robustness
        on_plan = progress.time == now.time and distances.max() * tuning.length < spare / 4
        if on_plan and not self._urgent:
            return
        attainable = history.robustness()
        if attainable < floor_of(problem):
            self._lose(now, f"'{history.weakest_clause()}' can no longer hold")
            return
        if now.history is not history and now.history.robustness() < floor_of(problem):
            return  # no plan can help, and the commands under way may yet turn out better
        if paused or not (self._urgent or now.time >= self._next_replan):
            return
        aim = min(problem.min_robustness, attainable) - 1e-9
        if self._promised < aim:  # a better plan has been looked for in vain
            aim = (self._promised + floor_of(problem)) / 2
        far = ~held & (distances > _FAR * tuning.tolerance)
        # The guard does not lead round an obstacle, so a robot could stay at its edge for ever.
        blocked = self._restraint > _BLOCKED * tuning.problem.horizon
        self._restraint = np.zeros(len(blocked))
        # The hold may well last until the review after next.
        ending = now.warily(2 * _REVIEWS * tuning.problem.horizon * held.any())
        # The forecast does not know what the limits leave for speeding up again.
        outdated = self._promised == math.inf or (self._urgent and progress.strained)
        if ending.robustness() >= aim and not (far | blocked).any() and not outdated:
            return
        if history.robustness(-math.inf) >= aim:
            return  # nothing that is still to come matters
        if self.lost:  # late already, so there is no deadline to strain for
            self.left_behind = held
            self._lose(now, self.lost)
            return
        hoped = now.at_best()
        short = [episode for episode in (hoped, ending) if episode.robustness() < aim]
        reason = f"'{short[0].weakest_clause()}'" if short else "a way that the robots can follow"
        self.parked = self.background and progress.can_wait and bool(far.any())
        self.left_behind = held
        # A search that has just failed is repeated only for something new, or as the last chance.
        searching = self._urgent or not self._searched or hoped.robustness() < floor_of(problem)
        reserve = self._prepared.reserve
        job = functools.partial(_new_plan, self._situation(now), history, reserve, searching)
        self._ask(now, job, reason, self._names(far | blocked | held), hoped.robustness())

    def _situation(self, now: Forecast) -> Situation:
        problem, horizon = self.history.problem, self._tuning.problem.horizon
        dt = fine_step(self._tuning.problem) if self._is_fine else problem.dt
        lead = min(max(self._lead, _LEAST_LEAD), _MOST_LEAD * horizon) if self.background else 0.0
        parked = [body for body in self._bodies if self.parked and body.can_wait]
        return now.situation(dt, lead, self._is_fine or problem.between_samples, parked)

    def _ask(
        self,
        now: Forecast,
        job: functools.partial[tuple[History, Outcome] | None],
        reason: str,
        robots: tuple[str, ...],
        otherwise: float,
    ) -> None:
        work = Work(job, background=self.background)
        start, offset = job.args[0].guess.start, self.observer.trusted_offset.copy()
        self._attempt = _Attempt(work, self._clock, start, reason, robots, otherwise, offset)
        self._collect(now)

    def _collect(self, now: Forecast) -> None:
        """Take a finished plan, once its time has come."""
        attempt, problem = self._attempt, self.history.problem
        assert attempt is not None
        work = attempt.work
        early = now.time < attempt.start - self._tuning.interval / 2
        if not work.done or (early and self.background and work.result is not None):
            return
        self._attempt, self.parked = None, False
        self._lead = (self._lead + 1.5 * work.seconds) / 2
        self._next_replan = now.time + _REPLANS * self._tuning.problem.horizon
        history, outcome = work.result or (self.history, None)
        robustness = -math.inf if outcome is None else outcome.robustness
        self._searched = robustness < min(problem.min_robustness, history.robustness()) - 1e-6
        enough = max(floor_of(problem), min(attempt.otherwise, problem.min_robustness - 1e-9))
        if outcome is not None and robustness >= enough:
            detail = "to finish late" if history is not self.history else f"for {attempt.reason}"
            if robustness < problem.min_robustness - 1e-9:
                detail += f", with a robustness of only {robustness:.3g}"
            self.log.note(Event("replanned", attempt.asked, self._clock, attempt.robots, detail))
            if history is not self.history:
                self._begin(history)
            self._replanned, self._thrifty = True, False
            self.observer.rebase(attempt.offset)
            self._adopt(outcome.plan, self._nearest_time(outcome.plan, now))
        elif attempt.otherwise >= floor_of(problem):
            self._promised = min(self._promised, attempt.otherwise)
        elif attempt.reason:
            # The forecast goes straight through obstacles. The best plan shows better what fails.
            best = None if outcome is None else history.along(outcome.plan)
            failed = best is not None and best.robustness() < floor_of(problem)
            reason = f"'{best.weakest_clause()}'" if best and failed else attempt.reason
            self._lose(now, f"{work.fault or 'no plan was found'} for {reason}")
        else:
            self.given_up = True

    def _lose(self, now: Forecast, reason: str) -> None:
        self.close()
        if not self.lost:
            self.lost = reason
            self.log.note(Event("lost", self._clock, self._clock, detail=reason))
        if not self._finish_late:
            self.given_up = True
            return
        self.parked = self.background
        progress = self.progress
        job = functools.partial(
            late_plan,
            self._situation(now),
            progress.plan,
            progress.on_track_at,
            self._prepared.reserve,
        )
        self._ask(now, job, "", (), -math.inf)

    def _nearest_time(self, plan: Plan, now: Forecast) -> float:
        """A plan that comes late is joined where the robots are."""
        times = np.linspace(min(plan.start, now.time), now.time, 8)[::-1]
        distances = self._tuning.distances((plan.states_at(times) - now.state).T).max(axis=0)
        return float(times[distances.argmin()])

    def _begin(self, history: History) -> None:
        self.history = history
        self.guard = Guard(self._tuning, self._bodies, Clauses(history))

    def _adopt(self, plan: Plan, time: float) -> None:
        problem = self.history.problem
        if plan.feedback is None and problem.feedback_names:
            feedback = self._tuning.feedback_for(problem, self.history.origin, plan)
            plan = dataclasses.replace(plan, feedback=feedback)
        self.progress = Progress(self._tuning, self._bodies, plan, time)
        self.plans.append(plan)
        self.guard.between_samples = self._is_fine or problem.between_samples
        self.guard.clauses.adopt(plan, self.guard.between_samples)
        self._promised = min(self.history.followed_by(self._way).along(plan).robustness(), 1e300)

    def _names(self, robots: Array) -> tuple[str, ...]:
        return tuple(body.robot.name for body in self._bodies if robots[body.index])


def _new_plan(
    situation: Situation, history: History, reserve: float, searching: bool
) -> tuple[History, Outcome] | None:
    outcome = replan(situation, reserve, searching)
    return None if outcome is None else (history, outcome)
