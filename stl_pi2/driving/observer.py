"""Compares how the robots move with how they were told to: drift, holds and pushes."""

from __future__ import annotations

import collections
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.tuning import Tuning
from stl_pi2.guide.controller import controller_of

_MOST_DRIFT = 1.5  # typical speeds; beyond this, something else is wrong
_STALLED = 0.3  # of the expected motion
_OVERDUE = 1.5  # periods, after which a repeated state means that the robots stand
_LONGEST_PERIOD = 0.1  # of the horizon
_SLOW = 1.5  # commands for each measurement, from which the state is mostly reckoned
_DOUBTED = 3  # periods that a hold may have lasted before it shows
_BRISK = 0.5  # of the typical speed
_MOVED = 0.2  # of the tolerance: more than odometry jitters


class _Record(NamedTuple):
    time: float
    state: Array
    expected: Array  # the sum of all motion that was expected
    offset: Array


class Observer:
    """`offset` is the drift that the plan does not know: offset′ = rate·(ẋ − expected ẋ).

    A robot that is held would pass for one in a head wind, so while it is, the estimate goes
    back to what it was when the robot last moved.
    """

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, problem = tuning, tuning.problem
        self._rates = controller_of(problem).rates
        states, robots = len(problem.start), len(problem.robots)
        self.offset, self.trusted_offset = np.zeros(states), np.zeros(states)
        self.held = np.zeros(robots, dtype=bool)  # for a while now
        self.stalled = self.held.copy()  # since the last command, at least
        self.pushed = False  # since the last command
        self._motion = np.zeros(states)  # the rates expected under the present command
        self._state: Array | None = None
        self._measured, self._measured_at = np.full(states, np.nan), 0.0
        self.period = 0.0  # between measurements, if repeated states have shown it
        self._repeats = False
        self._longest_period = _LONGEST_PERIOD * problem.horizon
        self._anchor, self._expected = problem.start.copy(), np.zeros(states)
        self._recent: collections.deque[_Record] = collections.deque()
        self._commands: collections.deque[tuple[float, Array, Array]] = collections.deque()

    def present(self, time: float, measured: Array, period: float, delay: float) -> Array:
        """Carry a measurement forward to `time`, by the commands that were given since.

        A state that is repeated within the period is taken to be the same measurement.
        """
        repeated = measured.tobytes() == self._measured.tobytes()
        if not repeated and self._repeats and not period:
            self._notice_period(time, measured)
        if not repeated:
            self._measured, self._measured_at = measured.copy(), time
        self._repeats = repeated
        standing = time - self._measured_at >= max(period, self.period) * _OVERDUE
        commands, since = self._commands, (time if standing else self._measured_at) - delay
        while len(commands) > 1 and commands[1][0] <= since - self._longest_period:
            commands.popleft()
        return self._reckoned(measured, since, time)

    def _reckoned(self, state: Array, since: float, time: float) -> Array:
        state, end, steps = state.copy(), time, []
        for start, inputs, drift in reversed(self._commands):
            if end <= since:
                break
            steps.append((start, end - max(start, since), inputs, drift))
            end = start
        for start, seconds, inputs, drift in reversed(steps):
            state += seconds * (self._rates(state, inputs, time=start) + drift)
        return state

    def _notice_period(self, time: float, measured: Array) -> None:
        """A state that stands, then jumps to where the commands lead, is measured only so often."""
        seconds = time - self._measured_at
        if self.period < seconds <= self._longest_period:
            way = self._reckoned(self._measured, self._measured_at, time) - self._measured
            moved, size = measured - self._measured, self._tuning.magnitudes(way).max()
            due = self._reckoned(self._measured, self._measured_at, self._commands[-1][0])
            unseen = self._tuning.magnitudes(due - self._measured).max()  # before the jump
            if self._tuning.magnitudes(moved - way).max() < _STALLED * size < unseen:
                self.period = seconds

    def expect(self, time: float, state: Array, inputs: Array, drift: Array) -> None:
        """Take note of a command."""
        self._motion = self._rates(state, inputs, time=time) + drift
        self._state = state
        self._commands.append((time, inputs, drift))

    def rebase(self, change: Array) -> None:
        """Give up the part of the offset that a new plan reckons with."""
        self.offset, self.trusted_offset = self.offset - change, self.trusted_offset - change
        self._recent = collections.deque(
            record._replace(offset=record.offset - change) for record in self._recent
        )

    def update(self, state: Array, seconds: float, reference: Array) -> None:
        """Take the state, `seconds` after the last command, and the one that is wanted."""
        tuning = self._tuning
        if self._state is None:
            self._anchor = state.copy()
            return
        moved, expected = state - self._state, seconds * self._motion
        surprise = moved - expected
        # Between slow measurements, the state is only reckoned, and each one sets it right.
        reckoned = 2 * tuning.speed * (tuning.period - tuning.interval)
        usual = tuning.tolerance / 2 + reckoned + _MOST_DRIFT * tuning.speed * seconds
        jumped = np.maximum(tuning.distances(surprise), tuning.magnitudes(surprise) / 4) > usual
        self.pushed = bool(jumped.any())
        if self.pushed:
            surprise[tuning.rows_of(jumped)] = 0.0
        rate = min(tuning.observing * tuning.gain, 1 / seconds)
        most = _MOST_DRIFT * tuning.speed * tuning.sizes
        self.offset = np.minimum(np.maximum(self.offset + rate * surprise, -most), most)

        stalled = tuning.distances(moved) < _STALLED * tuning.distances(expected)
        if tuning.period > _SLOW * tuning.interval:
            self._watch_periods(state, seconds, expected)
        else:
            self._watch_steps(state, moved, expected, reference, stalled)
        self.stalled = self.held | stalled
        if self.held.any():
            rows = tuning.rows_of(self.held)
            self.offset[rows] = self.trusted_offset[rows]

    def _watch_steps(
        self, state: Array, moved: Array, expected: Array, reference: Array, stalled: Array
    ) -> None:
        """A robot is held if it stays where it is, though it is off its plan and should move."""
        tuning, enough = self._tuning, _MOVED * self._tuning.tolerance
        self._expected += expected
        moving = tuning.magnitudes(state - self._anchor) > enough
        if self.held.any():  # the first motion that answers a command shows that a hold is over
            obeys = tuning.magnitudes(moved - expected) < _STALLED * tuning.magnitudes(expected)
            moving |= self.held & obeys
        if moving.any():
            rows = tuning.rows_of(moving)
            self._anchor[rows], self._expected[rows] = state[rows], 0.0
            rows = tuning.rows_of(moving & ~stalled & ~self.held)
            self.trusted_offset[rows] = self.offset[rows]
        stuck = _STALLED * tuning.magnitudes(self._expected) > enough
        if stuck.any():
            stuck &= tuning.distances(reference - state) > tuning.tolerance
        self.held = ~moving & (self.held | stuck)

    def _watch_periods(self, state: Array, seconds: float, expected: Array) -> None:
        """A state that is reckoned between measurements never stands. Over whole periods it may."""
        tuning, recent = self._tuning, self._recent
        last = recent[-1] if recent else _Record(0.0, state, 0 * state, self.offset)
        now = _Record(last.time + seconds, state, last.expected + expected, self.offset)
        recent.append(now)
        while now.time - recent[0].time > _DOUBTED * tuning.period:
            recent.popleft()
        before = min(recent, key=lambda record: abs(now.time - record.time - tuning.period))
        moved = tuning.magnitudes(state - before.state)
        due = tuning.magnitudes(now.expected - before.expected)
        telling = due > _BRISK * tuning.speed * tuning.period
        stuck = telling & (moved < _STALLED * due)
        self.held = stuck | (self.held & (moved < (1 - _STALLED) * due))
        rows = tuning.rows_of(~self.held)
        self.trusted_offset[rows] = recent[0].offset[rows]
