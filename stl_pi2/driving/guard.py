"""Keeps the safety clauses, whatever the tracking wants: a predictive safety filter.

A command is safe if some inputs after it keep every clause at its level for as long as the robots
need to stop. Going on with the plan or braking shows that for nearly all commands; the others are
mended, also from the way out that the last command relied on. A clause that is already below its
level must not sink further.
"""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.bodies import Body
from stl_pi2.driving.clauses import Clauses
from stl_pi2.driving.mending import mended
from stl_pi2.driving.outlook import Escape, Moment, Outlook, harm
from stl_pi2.driving.progress import Progress
from stl_pi2.driving.tuning import Tuning
from stl_pi2.guide.controller import controller_of

_DODGING = 8.0  # time constants of the feedback, to get out of a moving region's way
_KEPT = 4  # commands, for which a look ahead is kept
_SCREEN = np.linspace(0, 1, 9)  # of a look ahead: where robots on their plan are checked


class Guard:
    def __init__(self, tuning: Tuning, bodies: list[Body], clauses: Clauses) -> None:
        self._tuning, self._bodies, self.clauses = tuning, bodies, clauses
        self._rates, self.between_samples = controller_of(tuning.problem).rates, True
        self._screened: Progress | None = None
        self._screen, self._screen_ends = _SCREEN, 0.0
        self._escape: Escape | None = None  # that made the last command safe, if it needed one

    def look_ahead(self, state: Array, command: Array, drift: Array) -> float:
        tuning = self._tuning
        seconds = max(body.stopping_time(state, command, drift) for body in self._bodies)
        if self.clauses.timed:
            seconds = max(seconds, _DODGING / tuning.gain)
        return min(tuning.problem.horizon, seconds) + 2 * tuning.interval + tuning.answer.seconds

    def plan_vouches(self, now: Moment, command: Array, error: Array) -> bool:
        """Say cheaply whether robots that are near their plan will stay safe by following it.

        `error` is the state less the reference. It grows as it does now, until the feedback acts.
        """
        clauses, progress, tuning = self.clauses, now.progress, self._tuning
        if progress is not self._screened or now.time >= self._screen_ends:
            # Stopping times change no faster than the time passes, so they keep for a while.
            seconds = self.look_ahead(now.state, command, now.drift) + _KEPT * tuning.interval
            self._screened, self._screen_ends = progress, now.time + _KEPT * tuning.interval
            self._screen = np.append(0.0, _SCREEN * seconds)
        ahead = self._screen + (tuning.interval + tuning.answer.seconds - tuning.lead)
        ahead[0] = 0.0
        along = progress.time + progress.pace * ahead
        rates = self._rates(now.state, command, time=now.time) + now.drift
        growth = np.minimum(ahead, 1 / tuning.gain)[:, None] * (rates - progress.planned_rates)
        states = progress.plan.states_at(along) + error + growth
        inputs = progress.plan.inputs[progress.plan.steps_at(along)]
        states[1], inputs[:2] = now.state + ahead[1] * rates, command
        values = clauses.values(states.T, inputs.T, now.time + ahead)
        values[~clauses.in_force(now.time + ahead, along, tuning.lead)] = math.inf
        return bool((values >= clauses.levels[:, None]).all())

    def safe(self, now: Moment, command: Array) -> tuple[Array, int | None]:
        """Return the nearest safe command, and the row of the clause that changed it."""
        escape, self._escape = self._escape, None
        seconds = self.look_ahead(now.state, command, now.drift)
        outlook = Outlook(
            self._tuning, self._bodies, self.clauses, now, command, seconds, self.between_samples
        )
        guesses = outlook.guesses()
        room = outlook.room(guesses)
        harms = harm(room)
        if not harms.all():
            return command, None
        best = int(harms.argmin())
        least = room[..., best].min(axis=1)
        robots = self.clauses.robots[least < 0].any(axis=0)
        bodies = [body for body in self._bodies if robots[body.index]]
        if not bodies:
            return command, None
        known = None if escape is None else outlook.continuing(escape)
        inputs = mended(outlook, guesses[..., best], bodies, known)
        self._escape = Escape(now.time + np.cumsum(outlook.steps), inputs)
        return inputs[:, 0], int(least.argmin())
