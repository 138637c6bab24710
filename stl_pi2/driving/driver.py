"""Drives one episode of a run: follows its plan, keeps its safety clauses, and replans."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.bodies import bodies_of
from stl_pi2.driving.events import Event, Kind
from stl_pi2.driving.navigator import Navigator
from stl_pi2.driving.outlook import Moment
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.preparing import Learnt, tuning_for
from stl_pi2.driving.real_time import RealTime
from stl_pi2.driving.tuning import Answer
from stl_pi2.errors import InputError
from stl_pi2.guide.controller import controller_of
from stl_pi2.guide.episodes import USER_PLANT
from stl_pi2.learning.response import resting_inputs
from stl_pi2.scenario.safety import SafetyClause

Status = Literal["driving", "waiting", "restrained", "replanning", "paused", "lost", "finished"]

_SMOOTHING = 0.2  # of the time between commands, for each new one
_LONGEST_GAP = 3.0  # usual times between commands; a longer gap says nothing of the next
_LONG = 0.12  # s: up to three times this, any time between commands is believed
_OWN_STEPS = 0.75  # of dt: commands that come sooner do not drive the scenario's own steps
_NOTICEABLE = 0.02  # of an input's limit: a smaller restraint is no event
_WAITING_PACE = 0.9


class Driver:
    """`driver(time, state)` gives the inputs, for rising times. docs/driving.md explains it.

    `period` is the time between fresh measurements, if that is longer than between calls, and
    `delay` the age of the state that a call gets. `lag` is a first guess of the time that a robot
    takes to answer a command. All three may be set again while driving.
    """

    def __init__(
        self,
        run: Learnt,
        *,
        period: float = 0.0,
        delay: float = 0.0,
        lag: float = 0.0,
        finish_late: bool = False,
        background: bool | None = None,
    ) -> None:
        if not hasattr(run, "policy"):
            raise InputError(f"a Driver needs a run from learn or load_run, not {run!r:.60}")
        self.period, self.delay, self.lag = period, delay, lag
        self._check_timing()
        self.problem = problem = run.policy.problem
        self._tuning = tuning_for(run)
        self._tuning.fit(problem.dt, period, delay, Answer(lag=lag))
        self._bodies, self._controller = bodies_of(self._tuning), controller_of(problem)
        with np.errstate(all="ignore"):
            self._navigator = Navigator(
                run,
                self._tuning,
                self._bodies,
                finish_late=finish_late,
                background=bool(background),
            )
        self._real_time = RealTime() if background is None else None
        # What was learnt on the user's simulator makes up for that one's answer, and no other.
        self._fits_answer = run.engine != USER_PLANT
        self.status: Status = "driving"
        self.finished = False  # the episode is over, or it is lost and the robots are at rest
        self._time, self._calls, self._paused = 0.0, 0, False
        self._command = problem.start_inputs
        self._slews = bool(np.isfinite(problem.acceleration_limits).any())

    @property
    def lost(self) -> str:
        """Why the task can no longer hold, with the clause; empty while it can."""
        return self._navigator.lost

    @property
    def plans(self) -> list[Plan]:
        """The first plan, and each that replaced it."""
        return self._navigator.plans

    @property
    def plan(self) -> Plan:
        return self._navigator.progress.plan

    @property
    def progress(self) -> float:
        """The time of the plan that the robots are at. It trails the real time after a wait."""
        return self._navigator.progress.time

    @property
    def reference(self) -> Array:
        """The state that is wanted now."""
        return self._navigator.progress.reference

    @property
    def events(self) -> list[Event]:
        return list(self._navigator.log.events)

    @property
    def enforced(self) -> list[SafetyClause]:
        """The safety clauses that are in force now."""
        return self._navigator.guard.clauses.enforced(self._time)

    def start_from(self, state: Sequence[float] | Array) -> None:
        """Plan from where the robots stand, before the episode's clock starts."""
        if self._calls:
            raise InputError("the episode has begun; start_from comes before the first command")
        with np.errstate(all="ignore"):
            self._navigator.start_from(self._aligned(self._checked(state)))
        self.status = "lost" if self._navigator.given_up else "driving"

    def pause(self) -> None:
        """Brake, and stay until `resume`. Deadlines and moving regions do not wait."""
        self._paused = True

    def resume(self) -> None:
        self._paused = False
        self._navigator.alert()

    def close(self) -> None:
        """Give up a replan that is under way in the background."""
        self._navigator.close()

    def __call__(self, time: float, state: Sequence[float] | Array) -> Array:
        measured = self._checked(state)
        if not self._time <= time < math.inf:
            raise InputError(f"the time must be {self._time:g} or later, not {time}")
        self._check_timing()
        if time > self._time or not self._calls:
            if self._real_time:  # real robots would go on during a long call
                self._navigator.background = self._real_time.enter(time - self._time)
            with np.errstate(all="ignore"):
                self._command = self._answer(float(time), measured)
            self._calls += 1
            if self._real_time:
                self._real_time.leave()
        return self._command.copy()

    def _checked(self, state: Sequence[float] | Array) -> Array:
        names = self.problem.state_names
        try:
            values = np.array(state, dtype=float)
        except (TypeError, ValueError):
            values = np.zeros(0)
        if values.shape != (len(names),) or not np.isfinite(values).all():
            raise InputError(f"the state must be {len(names)} finite numbers: {', '.join(names)}")
        return values

    def _check_timing(self) -> None:
        for name, seconds in (("period", self.period), ("delay", self.delay), ("lag", self.lag)):
            if not 0 <= seconds < math.inf:
                raise InputError(f"the {name} must be 0 or more seconds, not {seconds}")

    def _aligned(self, state: Array) -> Array:
        reference = self.reference
        for body in self._bodies:
            body.align(state, reference)
        return state

    def _answer(self, time: float, measured: Array) -> Array:
        navigator, tuning, observer = self._navigator, self._tuning, self._navigator.observer
        elapsed, lead = time - self._time, tuning.lead
        self._fit(elapsed)
        # All is worked out for the moment at which the command will take effect.
        then = time + tuning.lead
        navigator.progress.advance(then, elapsed + (tuning.lead - lead if self._calls else 0.0))
        if not self._calls:
            self._begin(time)
        present = observer.observe(time, self._aligned(measured), self.reference, self.delay)
        way = observer.way(present, time, then)
        state = way[-1][1] if way else present
        navigator.record(time, present, way)
        navigator.take_care(state)
        navigator.review(then, state, self._command, paused=self._paused)

        over = time >= navigator.history.end - 1e-6 * self.problem.dt and not navigator.replanning
        seconds = elapsed if self._calls else tuning.interval
        self._time = time
        command, self.status = self._commanded(then, state, seconds, over)
        navigator.history.commanded(command)
        observer.expect(time, command, self._drift(state))

        if self._paused and not over:
            self.status = "paused"
            self._note("paused")
        if navigator.given_up:
            self.status = "lost"
            over |= all(body.at_rest(state, command) for body in self._bodies)
        elif over:
            self.status = "finished"
        elif navigator.replanning and not self._paused:
            self.status = "replanning"
        self.finished |= over
        return command

    def _begin(self, time: float) -> None:
        """Until its first command arrived, the run's own episode drifted under no inputs."""
        delay, progress = self._tuning.learnt_answer.delay, self._navigator.progress
        for step, drift in enumerate(progress.drift[: round(delay / self.plan.dt)]):
            sent = time - delay + step * self.plan.dt
            self._navigator.observer.expect(sent, resting_inputs(self.problem), drift)

    def _fit(self, elapsed: float) -> None:
        """Follow the time between commands."""
        interval = self._tuning.interval
        elapsed = min(elapsed, _LONGEST_GAP * max(interval, self.period, self.problem.dt, _LONG))
        if self._calls == 1:
            interval = elapsed
            if interval < _OWN_STEPS * self.problem.dt:
                self._navigator.refine()
        elif self._calls:
            interval += _SMOOTHING * (elapsed - interval)
        else:
            interval = self.plan.dt
        tuning, observer = self._tuning, self._navigator.observer
        told = Answer(lag=self.lag) if self.lag else tuning.learnt_answer
        answer = observer.dead_time.answer(told) if self._fits_answer else told
        tuning.fit(interval, self.period or observer.period, self.delay, answer)

    def _drift(self, state: Array) -> Array:
        progress = self._navigator.progress
        elsewhere = self._tuning.drift.affine.fit.matrix @ (state - progress.reference)
        return progress.drift[progress.step] + elsewhere + self._navigator.observer.offset

    def _commanded(
        self, time: float, state: Array, seconds: float, over: bool
    ) -> tuple[Array, Status]:
        """Track the plan or stop, and then keep the limits and the safety clauses."""
        navigator, tuning, drift = self._navigator, self._tuning, self._drift(state)
        progress, guard, observer = navigator.progress, navigator.guard, navigator.observer
        status: Status = "driving"
        error = self.reference - state
        distances = tuning.distances(error)
        stopping = over or self._paused or navigator.given_up or navigator.parked
        if stopping:
            progress.halt()
        else:
            awaited = progress.set_pace(time, error, distances, navigator.left_behind)
            awaited = (awaited & (progress.pace < _WAITING_PACE)) | observer.held
            if awaited.any():
                status = "waiting"
                self._note("waited", awaited)
        target = progress.target()
        laws = (body.stop if stopping else body.follow for body in self._bodies)
        parts = [law(target, state, drift, time) for law in laws]
        wanted = self._limited(np.concatenate(parts), seconds)
        if over or not len(guard.clauses.owners):
            return wanted, status

        now = Moment(
            time, state, drift, progress, self._command, seconds, observer.stalled, stopping
        )
        near = not stopping and distances.max() < tuning.tolerance and not observer.stalled.any()
        if near and guard.plan_vouches(now, wanted, -error):
            return wanted, status
        command, row = guard.safe(now, wanted)
        if row is None:
            return wanted, status
        command = self._limited(command, seconds)
        changes = np.abs(command - wanted) > _NOTICEABLE * self.problem.input_limits
        if not changes.any():
            return command, status
        robots = np.array([changes[body.own].any() for body in self._bodies])
        clause = guard.clauses.all[guard.clauses.owners[row]].clause
        self._note("restrained", robots, str(clause))
        if not stopping:
            navigator.restrained(robots & (distances > tuning.tolerance / 4), seconds)
        return command, "restrained"

    def _limited(self, inputs: Array, seconds: float) -> Array:
        inputs = self._controller.limited(np.where(np.isfinite(inputs), inputs, 0.0))
        if self._slews:
            inputs = self._controller.slewed(inputs, self._command, np.array([seconds]))
        return inputs

    def _note(self, kind: Kind, robots: Array | None = None, detail: str = "") -> None:
        names = [b.robot.name for b in self._bodies if robots is not None and robots[b.index]]
        self._navigator.log.note(
            Event(kind, self._time, self._time + self._tuning.interval, tuple(names), detail)
        )
