"""How the safety clauses would fare over the next moments, under inputs that are tried out."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.bodies import Body
from stl_pi2.driving.bodies.base import BRAKING
from stl_pi2.driving.clauses import TOLERANCE, Clauses
from stl_pi2.driving.progress import Progress
from stl_pi2.driving.tuning import Tuning
from stl_pi2.guide.controller import controller_of

_KNOTS = 8  # steps of a look ahead, at most; the first is the command's own
_MOST_CHECKS = 12  # within each of them
_CHECK_GAP = 0.004  # of the length, that a robot may travel between two checks
_AMPLE = 1e3  # ranges: the room of a clause that is not in force, or has no value
_FORGONE = 0.75  # of what a level has above the margin: the part that is not made up here
_REGAINED = 0.01  # of a clause's range: a smaller lack is made up here, a larger by a new plan


@dataclass(eq=False, slots=True)
class Moment:
    """All that a command is checked against."""

    time: float
    state: Array
    drift: Array
    progress: Progress
    earlier: Array  # the last command
    elapsed: float  # since that
    stalled: Array  # robots that may go on standing, whatever they are told
    stopping: bool  # the robots are to stay where they are, not to regain a margin


class Escape(NamedTuple):
    """Inputs that keep the clauses."""

    ends: Array  # the time at which each step ends
    inputs: Array  # (inputs, steps)


class Outlook:
    """The clauses' room above their levels, over the next moments, as a function of the inputs."""

    def __init__(
        self,
        tuning: Tuning,
        bodies: list[Body],
        clauses: Clauses,
        now: Moment,
        command: Array,
        seconds: float,
        between_samples: bool,
    ) -> None:
        self._tuning, self._bodies, self.now, self._command = tuning, bodies, now, command
        self._clauses = clauses
        self.problem, interval = tuning.problem, tuning.interval
        later = min(math.ceil(seconds / interval - 1e-6), _KNOTS - 1)
        step = max(seconds / later, interval) if between_samples else interval
        # A robot that answers late goes on as if the command lasted longer. The state allows for
        # most of that. One that is held may have set off long before it is seen to.
        doubt = tuning.unseen if now.stalled.any() else tuning.doubt
        self.steps = np.array([interval + doubt] + [step] * later)
        self.gaps = (self.steps[1:] + self.steps[:-1]) / 2  # between the steps' middles
        count = min(math.ceil(2 * tuning.speed * step / _CHECK_GAP), _MOST_CHECKS)
        count = count if between_samples else 1
        self._shares = (np.arange(1, count + 1) / count)[:, None]
        self._begins = np.cumsum(self.steps) - self.steps
        ahead = np.append(0.0, self._begins[:, None] + self.steps[:, None] * self._shares.T)
        along = now.progress.time + now.progress.pace * ahead
        active = clauses.in_force(now.time + ahead, along)
        if not clauses.of_states.all():
            # An input counts from the moment that it is given, and not at the next one's.
            given = np.append(0.0, self._begins.repeat(count))
            held = [
                clauses.in_force(now.time + t, along, tuning.lead) for t in (given, 0.999 * ahead)
            ]
            active = np.where(clauses.of_states[:, None], active, held[0] | held[1])
        values = clauses.values(now.state, command, now.time)
        lacking = np.nan_to_num(np.maximum(clauses.levels - values, 0) * clauses.of_states)[:, None]
        regains = active[:, 0] & (lacking[:, 0] < _REGAINED)
        if now.stopping:
            regains &= values >= clauses.floors
        # Tracking brings back the reserve. Forcing that would make a unicycle spin and back off.
        owed = np.maximum(lacking - _FORGONE * clauses.reserves[:, None], 0) * regains[:, None]
        regained = owed * (1 - np.exp(-tuning.gain / 2 * ahead[1:]))
        levels = clauses.levels[:, None] - lacking + regained
        # What `harm` overlooks must not add up to a breach.
        unbroken = np.where(values >= clauses.floors, clauses.floors + TOLERANCE, -math.inf)
        levels = np.maximum(levels, unbroken[:, None])
        self._levels = np.where(active[:, 1:], levels, -math.inf)[..., None]
        self._times = (now.time + ahead[1:])[:, None]
        self._frozen = tuning.rows_of(now.stalled) if now.stalled.any() else None

    def guesses(self) -> Array:
        """Return two ways on after the command, (inputs, steps, 2): to brake, and as planned."""
        now, progress, steps = self.now, self.now.progress, self.steps
        along = progress.time + progress.pace * (self._begins + steps / 2)
        planned = progress.plan.inputs[progress.plan.steps_at(along)].T
        inputs = np.empty((len(self._command), len(steps), 2))
        for body in self._bodies:
            inputs[body.own, :, 0] = body.braking(now.state, self._command, now.drift, steps)
            inputs[body.own, :, 1] = body.carrying_on(planned, progress.pace)
        inputs[:, 0] = self._command[:, None]
        return self.feasible(inputs, BRAKING)

    def continuing(self, escape: Escape) -> Array:
        """Return what is left of an earlier escape on these steps, (inputs, steps)."""
        middles = self.now.time + self._begins + self.steps / 2
        return escape.inputs[:, np.searchsorted(escape.ends[:-1], middles)]

    def feasible(self, inputs: Array, share: float) -> Array:
        """Bring the later inputs within their limits, and within a share of how they may change."""
        controller = controller_of(self.problem)
        inputs = controller.limited(inputs)
        if np.isfinite(self.problem.acceleration_limits).any():
            for step, seconds in enumerate(share * self.gaps[:, None], 1):
                inputs[:, step] = controller.slewed(inputs[:, step], inputs[:, step - 1], seconds)
        return inputs

    def room(self, inputs: Array, rows: Array | None = None) -> Array:
        """Return (rows, checks, cases) for inputs (inputs, steps, cases), of all rows or some."""
        now, chosen = self.now, slice(None) if rows is None else rows
        after = np.concatenate(
            [
                body.roll_out(now.state, inputs[body.own], now.drift, self.steps, now.time)
                for body in self._bodies
            ]
        )
        before = np.empty(after.shape)
        before[:, 0], before[:, 1:] = now.state[:, None], after[:, :-1]
        changes = after - before
        states = before[:, :, None] + changes[:, :, None] * self._shares
        for body in self._bodies:
            body.bend(states, changes, self.steps, self._shares)
        states = states.reshape(len(states), -1, inputs.shape[2])
        held_inputs = inputs.repeat(len(self._shares), axis=1)
        values = self._clauses.values(states, held_inputs, self._times, rows)
        if self._frozen is not None:
            # A stalled robot may start again at any moment, or not. The others allow for both.
            states[self._frozen] = now.state[self._frozen, None, None]
            shared = self._clauses.robots[chosen][:, ~now.stalled].any(axis=1)
            standing = self._clauses.values(states, held_inputs, self._times, rows)
            values[shared] = np.minimum(values, standing)[shared]
        return np.maximum(np.fmin(values - self._levels[chosen], _AMPLE), -_AMPLE)


def harm(room: Array) -> Array:
    """Score each case of some room: 0 if it is safe, and more for a deeper or earlier breach.

    Coming out at the back of a wall does not make up for going in.
    """
    sunk = np.minimum.accumulate(np.minimum(room + TOLERANCE, 0), axis=1)
    return -sunk.mean(axis=1).sum(axis=0)
