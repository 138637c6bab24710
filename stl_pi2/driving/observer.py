"""Compares how the robots move with how they were told to: drift, lag, holds and pushes."""

from __future__ import annotations

import collections

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.dead_time import DeadTime
from stl_pi2.driving.jitter import Jitter
from stl_pi2.driving.reckoning import Command, Reckoning, Way
from stl_pi2.driving.tuning import Tuning

_MOST_DRIFT = 1.5  # typical speeds; beyond this, something else is wrong
_STALLED = 0.3  # of the expected motion
_DUE, _OVERDUE = 0.75, 1.4  # periods, after which a changed and a repeated state are news
_LONGEST_PERIOD = 0.1  # of the horizon
_GAPS = 3  # between measurements, the shortest of which is the period
_MOVED, _JITTERS = 0.2, 4.0  # of the tolerance, and of the jitter: more than a held robot moves


class Observer:
    """`offset` is the drift that the plan does not know: offset′ = rate·(ẋ − expected ẋ).

    A robot that is held would pass for one in a head wind, so while it is, the estimate goes
    back to what it was when the robot last moved.
    """

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, problem = tuning, tuning.problem
        self._reckoning = Reckoning(tuning)
        self.dead_time = DeadTime(tuning, self._reckoning)
        states, robots = len(problem.start), len(problem.robots)
        self.offset, self.trusted_offset = np.zeros(states), np.zeros(states)
        self.held = np.zeros(robots, dtype=bool)  # for a while now
        self.stalled = self.held.copy()  # since the last measurement, at least
        self.pushed = False  # between the last two measurements
        self.period = 0.0  # between measurements, if repeated states have shown it
        self._longest_period = _LONGEST_PERIOD * problem.horizon
        self._gaps: collections.deque[float] = collections.deque(maxlen=_GAPS)
        self._time = 0.0  # of the last call
        self._latest: tuple[float, Array] | None = None  # state, and when it first came
        self._compared = 0.0, problem.start  # the last state that was news, and its own time
        self._sums = np.zeros((2, states, 2))  # of the motion that was seen, and expected
        self._jitter = Jitter(tuning)

    def observe(self, time: float, measured: Array, reference: Array, delay: float = 0.0) -> Array:
        """Take a state that is `delay` seconds old, and return the present one.

        A state that is repeated within the period is taken to be the same measurement.
        """
        period, taken, measured = self._tuning.period, time - delay, measured.copy()
        if self._latest is None:
            self._latest, self._compared = (time, measured), (taken, measured)
        came, before = self._latest
        changed = not np.array_equal(measured, before)
        if changed:
            # A hold makes one long gap, and slow measurements make nothing else.
            self._gaps.append(time - came if came < self._time else 0.0)
            self.period = min(self._gaps) if min(self._gaps) <= self._longest_period else 0.0
            if len(self._gaps) == 1 and self.period > period:  # so it has not stood after all
                self._compared, self.offset = (taken, measured), self.trusted_offset
                self.held = self.stalled = np.zeros_like(self.held)
            self._latest, came = (time, measured), time
        slow = period > self._tuning.interval
        standing = time - came >= _OVERDUE * period * slow
        # The first motion after a stand is news at once.
        sets_off = changed and self.held.any() and self._gaps[-1] > period
        seconds = taken - self._compared[0]
        if (changed or standing) and seconds > _DUE * period * (slow and not sets_off):
            self._compare(taken, measured, reference)
        self._time = time
        if self.held.any():
            self.dead_time.forget(taken)
        elif changed:
            self.dead_time.add(taken, measured)
        state = measured - self._jitter.error
        way = self.way(state, taken if standing else came - delay, time)
        return way[-1][1] if way else state

    def way(self, state: Array, since: float, until: float) -> Way:
        """Return where the commands so far lead from a state. A robot that is held stays."""
        way = self._reckoning.way(state, since, until)
        if not self.held.any():
            return way
        held = self._tuning.rows_of(self.held)
        return [(time, np.where(held, state, later)) for time, later in way]

    def expect(self, time: float, inputs: Array, drift: Array) -> None:
        """Take note of a command, and of all the drift that it reckons with."""
        oldest = min(self.dead_time.oldest(time), self._compared[0])
        self._reckoning.add(Command(time, inputs, drift - self.offset, self.offset), oldest)

    def rebase(self, change: Array) -> None:
        """Give up the part of the offset that a new plan reckons with."""
        self.offset, self.trusted_offset = self.offset - change, self.trusted_offset - change

    def _compare(self, time: float, state: Array, reference: Array) -> None:
        tuning, (since, before) = self._tuning, self._compared
        self._compared, seconds = (time, state), time - since
        way = self._reckoning.way(before, since, time)
        if not way:
            return
        moved, expected = state - before, way[-1][1] - before
        surprise = moved - expected
        # The caller may have reckoned between slow measurements, and each one sets that right.
        reckoned = 2 * tuning.speed * (tuning.period - tuning.interval)
        usual = tuning.tolerance / 2 + reckoned + _MOST_DRIFT * tuning.speed * seconds
        jumped = np.maximum(tuning.distances(surprise), tuning.magnitudes(surprise) / 4) > usual
        stalled = tuning.distances(moved) < _STALLED * tuning.distances(expected)
        self.pushed = bool((jumped & ~(stalled & self.held)).any())
        surprise = self._jitter.smoothed(surprise, ~(jumped | stalled | self.held))

        was_held = self.held
        drift = self._reckoning.drifts(np.array([since, time]))[0][0] + self.trusted_offset
        moving = self._watch(state, moved, expected, seconds * drift, reference)
        self.stalled = self.held | stalled
        # A hold may have begun or ended within this measurement.
        sound = tuning.rows_of(moving & ~stalled & ~was_held)
        self.trusted_offset = np.where(sound, self.offset, self.trusted_offset)
        rate = min(tuning.observing * tuning.gain, 1 / seconds)
        most = _MOST_DRIFT * tuning.speed * tuning.sizes
        # Wheels that slip as they start would else leave a large offset for long.
        surprise = np.minimum(np.maximum(surprise, -most * seconds), most * seconds)
        offset = self.offset + rate * surprise * ~tuning.rows_of(jumped)
        offset = np.minimum(np.maximum(offset, -most), most)
        self.offset = np.where(tuning.rows_of(self.held | was_held), self.trusted_offset, offset)

    def _watch(
        self, state: Array, moved: Array, expected: Array, drifted: Array, reference: Array
    ) -> Array:
        """A robot is held if it stays or only drifts, though it is off its plan and should move.

        Return which robots move.
        """
        tuning, jitter = self._tuning, _JITTERS * self._jitter.size
        enough = np.maximum(_MOVED * tuning.tolerance, jitter)[:, None]
        # Since each robot last moved: over the ground, and through what drifts.
        for sums, motion in zip(self._sums, (moved, expected), strict=True):
            sums += np.column_stack([motion, motion - drifted])
        gone, due = (tuning.magnitudes(sums) for sums in self._sums)
        moving = np.logical_and(*(gone > enough).T)
        if self.held.any():  # the first motion that answers a command shows that a hold is over
            misfit = tuning.magnitudes(moved - expected) + jitter
            least = np.minimum(tuning.magnitudes(expected), tuning.magnitudes(expected - drifted))
            moving |= self.held & (misfit < _STALLED * least)
        self._sums[:, tuning.rows_of(moving)] = 0.0
        stuck = ((gone <= enough) & (_STALLED * due > enough)).any(axis=1)
        if stuck.any():
            stuck &= tuning.distances(reference - state) > tuning.tolerance
        self.held = ~moving & (self.held | stuck)
        return moving
