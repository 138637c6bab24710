"""How stiffly robots follow a plan, and how far from it they count as on it."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.known_drift import KnownDrift
from stl_pi2.driving.plan import Plan
from stl_pi2.planning.lqr import lqr_gains
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

_GAIN = 40.0  # per horizon, as the default method's
_LEAST_GAIN = 1.0  # 1/s: a long episode is no reason to leave a real robot off its plan for long
_PHASE = 0.3  # the most of gain × dead time; a unicycle steers at twice the gain
_RECKONED = 0.4  # the share of an age or a delay that counts as dead time; the model bridges it
# Of a lag. A robot that is told all of it early rounds off its corners, and falls short of a goal.
# An own model is told all: to overshoot may break a limit on its states, or topple it.
_FORESEEN = 0.3
_OBSERVING, _OBSERVING_NOISE = 0.5, 0.1  # of the gain: how fast unplanned drift is taken up
_TRAIL = 0.6  # time constants of the feedback that a robot may be behind
_MOST_TOLERANCE = 0.08  # of the length
_MOST_SPARE = 0.05  # of the length: a plan with more to spare is still followed this closely


class Answer(NamedTuple):
    """A command arrives after `delay` seconds, and then acts through a first-order `lag`."""

    delay: float = 0.0
    lag: float = 0.0

    @property
    def seconds(self) -> float:
        return self.delay + self.lag


AT_ONCE = Answer()


class Tuning:
    """States are compared in the units of `sizes`, in which a robot's trip is about 1 long."""

    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        learnt_gain: float,
        drift: KnownDrift,
        noisy: bool = False,
        learnt_answer: Answer = AT_ONCE,
    ) -> None:
        self.drift, self.learnt_answer = drift, learnt_answer
        spare = float(problem.score(plan.states, plan.inputs)[1]) - problem.min_robustness
        self.problem, scales = problem, scales_of(problem)
        self.length, self.sizes = scales.units.length, scales.states
        self._learnt_gain = learnt_gain or _GAIN / problem.horizon
        self._stiffest = max(learnt_gain, _GAIN / problem.horizon, _LEAST_GAIN)
        self.observing = _OBSERVING
        if noisy:  # answering noise costs energy, and the learner has weighed that
            self._stiffest, self.observing = self._learnt_gain, _OBSERVING_NOISE
        self._foreseen = 1.0 if problem.feedback_names else _FORESEEN
        self._spare = min(max(spare / self.length, 0.0), _MOST_SPARE)
        self._own = np.zeros((len(problem.robots), len(self.sizes)))
        self._placed = self._own.copy()
        for index, robot in enumerate(problem.robots):
            own = problem.state_slices[index]
            self._own[index, own] = self.sizes[own] ** -2.0
            rows = problem.position_rows[index] if robot.invertible else own
            self._placed[index, rows] = self._own[index, rows]
        self._owners = self._own.argmax(axis=0)
        changes = np.diff(plan.states, axis=0).T
        for own, rows in zip(problem.state_slices, problem.position_rows, strict=True):
            if len(rows):  # an attitude, say, swings faster than the robot travels
                changes[np.setdiff1d(np.r_[own], rows)] = 0.0
        speeds = self.distances(changes) / plan.dt
        self.speed = max(float(np.quantile(speeds, 0.9, axis=1).max()) / 2, 1 / problem.horizon)
        self.gain = self.tolerance = self.interval = self.period = self.euler_step = 0.0
        self.answer, self.lead, self.doubt, self.unseen = AT_ONCE, 0.0, 0.0, 0.0
        self.fit(plan.dt, 0.0, 0.0)

    def fit(self, interval: float, period: float, delay: float, answer: Answer = AT_ONCE) -> None:
        """Take the time between commands, that between measurements, their age, and the answer.

        A command is worked out for the state `lead` seconds on, and may act `doubt` s after that.
        It takes `unseen` seconds more than a command lasts, until its effect has been measured.
        """
        self.interval, self.period, self.answer = interval, max(period, interval), answer
        self.euler_step = min(interval, self.problem.dt)  # of the plant, if it is a simulation
        self.lead = answer.delay + self._foreseen * answer.lag
        self.doubt = answer.seconds - (1 - _RECKONED) * self.lead
        age = self.period - interval + delay
        self.unseen = answer.seconds + age
        self.gain = min(self._stiffest, _PHASE / (interval + self.doubt + _RECKONED * age))
        self.tolerance = min(max(_TRAIL * self.speed / self.gain, self._spare), _MOST_TOLERANCE)

    def feedback_for(self, problem: Problem, origin: float, plan: Plan) -> Array | None:
        """Return `Plan.feedback`, for a plan of a problem whose time 0 is at `origin`."""
        whole = dataclasses.replace(problem, dt=plan.dt, steps=round(problem.horizon / plan.dt))
        times = origin + whole.grid.times
        along = plan.states_at(times), plan.inputs[plan.steps_at(times[:-1])]
        gains = lqr_gains(whole, self.drift.fit, *along, self.modelled_gain)
        return None if gains is None else gains[-len(plan.inputs) :]

    def residual(self, plan: Plan) -> Array:
        """Return the rates along a plan, (steps, states), that the drift leaves unexplained too."""
        return plan.drift(self.problem) - self.drift.along(plan)

    @property
    def modelled_gain(self) -> float:
        """The gain for the user's own models, whose time may be in any unit."""
        return min(self.gain, self._learnt_gain)

    def distances(self, change: Array) -> Array:
        """Return how far a change of the state moves each robot; a heading does not count."""
        return np.sqrt(self._placed @ (change * change))

    def alignments(self, one: Array, other: Array) -> Array:
        """Return for each robot the scalar product that goes with `distances`."""
        return self._placed @ (one * other)

    def products(self, one: Array, other: Array) -> Array:
        """Return for each robot the scalar product that goes with `magnitudes`."""
        return self._own @ (one * other)

    def magnitudes(self, change: Array) -> Array:
        """Return the size of a change of each robot's whole state."""
        return np.sqrt(self._own @ (change * change))

    def rows_of(self, values: Array) -> Array:
        """Turn a value for each robot into one for each state."""
        return values[self._owners]
