"""A bare policy with the safety clauses enforced, for a learner's episodes on real robots."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.bodies import bodies_of
from stl_pi2.driving.clauses import Clauses
from stl_pi2.driving.guard import Guard
from stl_pi2.driving.history import History
from stl_pi2.driving.known_drift import KnownDrift
from stl_pi2.driving.observer import Observer
from stl_pi2.driving.outlook import Moment
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.progress import Progress
from stl_pi2.driving.tuning import Tuning
from stl_pi2.guide.policy import Policy

_GUARDED = 0.2  # of the task's margin: the learner has to see an episode fall short of it


class GuardedPolicy:
    """One for each episode. It waits only for a robot that is held, and never replans."""

    def __init__(self, policy: Policy) -> None:
        self._policy, problem = policy, policy.problem
        plan = Plan(0.0, problem.dt, policy.reference, policy.feedforward, policy.gains)
        self._tuning = Tuning(problem, plan, policy.tracking_gain, KnownDrift.of(problem, {}))
        self._bodies, self._history = bodies_of(self._tuning), History(problem)
        self._progress = Progress(self._tuning, self._bodies, plan, 0.0)
        self._observer, clauses = Observer(self._tuning), Clauses(self._history)
        clauses.levels = clauses.floors + _GUARDED * (clauses.levels - clauses.floors)
        self._guard = Guard(self._tuning, self._bodies, clauses)
        self._guard.between_samples = problem.between_samples
        self._time, self._command = -problem.dt, problem.start_inputs

    def __call__(self, time: float, state: Array) -> Array:
        elapsed = time - self._time
        progress, observer, guard = self._progress, self._observer, self._guard
        if elapsed <= 0 or not len(guard.clauses.owners):
            return self._policy(time, state) if elapsed > 0 else self._command.copy()
        self._tuning.fit(elapsed, 0.0, 0.0)
        progress.advance(time, elapsed)
        wanted = self._policy(progress.time, state)
        with np.errstate(all="ignore"):
            state = observer.observe(time, np.asarray(state, dtype=float), progress.reference)
            error = progress.reference - state
            progress.set_pace(time, error, self._tuning.distances(error), ~observer.held)
            self._history.record(time, state, wanted)
            guard.clauses.release(progress.time)
            for body in self._bodies:  # an own model is rolled out under the plan's feedback
                body.follow(progress.target(), state, observer.offset, time)
            now = Moment(
                time=time,
                state=state,
                drift=observer.offset,
                progress=progress,
                earlier=self._command,
                elapsed=elapsed,
                stalled=observer.stalled,
                stopping=False,
            )
            self._time, self._command = time, guard.safe(now, wanted)[0]
            observer.expect(time, self._command, observer.offset)
        return self._command.copy()
