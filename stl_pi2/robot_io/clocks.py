"""Our own clock under a simulator, and a robot's clock against ours. All times are seconds."""

from __future__ import annotations

import collections
import itertools
import math
import statistics

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.robot_io.commands import CommandHistory
from stl_pi2.robot_io.frames import displacement

_WINDOW = 15  # messages: a median over them ignores a hiccup, and still follows a drift
_AGREEMENT = 0.02  # s within which two synchronised clocks agree
_LONGEST_DELAY = 1.0  # s; stamps that are later still are from another clock
_LONGEST_UNCHECKED_DELAY = 0.3  # s: the same where no motion can be compared with commands
_HARMLESS_DELAY = 0.05  # s by which a delay may be mistaken, or grow, at no cost
_SLEW = 0.1  # s/s, a little over what chrony uses. A backlog grows faster, and shows as age.
_FOREIGN = 2.0  # s of offset from which a clock may also run at another rate, as a simulator's

_SHARES_OF_DELAY = np.arange(5) / 8  # response times that would refute it
_DEAD_TIMES = np.array([0.0, 0.1, 0.2, 0.3, 0.45])  # s that a base may add to it
_SHORTEST_STRETCH = 0.09  # s over which poses are compared with commands
_MEMORY = 1.0  # s over which misfits and noise fade
_LEAST_MOVE = 0.01  # m or rad above the noise that tell anything
_BETTER = 0.4  # of the delay's misfit: the most that a refutation may leave


class SimulatedClock:
    """The time from /clock, which may tick more seldom than odometry comes.

    The true time is between `time` and `time + step`.
    """

    def __init__(self) -> None:
        self.time = 0.0
        self.step = 0.0
        self.ticks = 0
        self._steps: collections.deque[float] = collections.deque(maxlen=_WINDOW)

    def tick(self, time: float) -> None:
        if self.ticks and time > self.time:
            self._steps.append(time - self.time)
            self.step = min(self._steps)  # a longer one means that ticks were lost
        self.ticks += time != self.time
        self.time = time


class ClockOffsetEstimator:
    """Dates a robot's messages on our clock, as stamp − offset, by one-way synchronisation.

    Stamps alone give only latency = arrival − stamp = delay − offset. A latency that a delay can
    explain is taken for one, with no offset; any other for an offset, with no delay. Causality
    tells the two apart: the delay is no longer than the time from a command to the news of its
    effect. `observe_motion` estimates that response time from the `commands`, if there are any.
    """

    def __init__(self, largest_jump: float, commands: CommandHistory | None = None) -> None:
        self.offset = 0.0
        self.delay = 0.0
        self.period = 0.0  # between messages
        self.jump = 0.0  # by which the stamps have jumped during this episode
        self.repeating = False  # the last message was dropped for its stamp
        self._largest_jump = largest_jump
        self._commands = commands
        self._longest_delay = _LONGEST_DELAY if commands else _LONGEST_UNCHECKED_DELAY
        self._driving = False
        self._tolerance = _AGREEMENT
        self._latency = 0.0
        self._latencies: collections.deque[float] = collections.deque(maxlen=_WINDOW)
        self._stamps: collections.deque[float] = collections.deque(maxlen=_WINDOW)
        self._stretch_start = (-math.inf, np.zeros(4))  # a time and a pose
        self._noise = 0.0  # the mean move in a stretch with no command
        self._was_held = False  # since the last stretch that was fitted
        self._was_released = False  # in that stretch
        self._misfits = np.zeros(1 + len(_SHARES_OF_DELAY) + len(_DEAD_TIMES))

    def begin(self) -> None:
        """An episode starts: from here on the offset changes slowly, and a jump is noted."""
        self._driving = True
        self.jump = 0.0

    def end(self) -> None:
        self._driving = False

    def date(self, stamp: float, now: float, step: float = 0.0) -> float | None:
        """Return a message's time, or None if it is repeated or overtaken.

        It came between `now` and `now + step`. A stamp of 0 is none.
        """
        if not stamp:
            self._update_period(now)
            return now
        latency = now + step / 2 - stamp
        gap = stamp - self._stamps[-1] if self._latencies else 0.0
        self._tolerance = _AGREEMENT + step / 2
        self.repeating = False
        if self._latencies and max(-gap, self._latency - latency) > self._largest_jump:
            if self._driving:
                self.jump = self._latency - latency
            self._driving = False  # the last commands need the new offset at once
            self._latencies.clear()
            self._stamps.clear()
        elif self._latencies and gap <= 0:
            self.repeating = True
            return None
        self._update_period(stamp)
        self._latencies.append(latency)
        self._latency = statistics.median(self._latencies)
        if self._driving and abs(self.offset) < _FOREIGN:
            self._slew_offset(gap)
        else:
            self._split_latency()
        return min(stamp - self.offset, now + step)

    def observe_motion(self, time: float, pose: Array) -> float:
        """Take the pose in the message that was dated `time`, and return its date in view of it.

        This is time-delay estimation by least squares. For some response times T, the misfit is
        the fading sum of |Δpose − ∫ command(t − T) dt|² over stretches of arrival time t. If a T
        below the delay fits far better than any above it, the base would have obeyed commands
        before they were sent. To predict from such dates would count each command twice.
        """
        began, first = self._stretch_start
        seconds = time - began
        if not self._commands or self.delay < _HARMLESS_DELAY or 0 <= seconds < _SHORTEST_STRETCH:
            return time
        moved = displacement(first, pose)
        if not 0 < seconds < _LONGEST_DELAY or self._fit(self._commands, began, time, moved):
            self._stretch_start = (time, pose)
        sooner, later = _least_misfits(self._misfits)
        if sooner < _BETTER * later:
            stamp = time + self.offset
            self._longest_delay = 0.0
            self._split_latency()
            return stamp - self.offset
        return time

    def _fit(self, commands: CommandHistory, began: float, ended: float, moved: Array) -> bool:
        """Add a stretch to the misfits. Return False if it must go on before it can tell."""
        fading = math.exp((began - ended) / _MEMORY)
        if not commands.integral(began, ended + self.delay).any():
            self._noise = fading * self._noise + (1 - fading) * math.hypot(*moved)
            return True
        least = _LEAST_MOVE + self._noise
        if math.hypot(*moved) < least:  # a base that is held says nothing about its clock
            late, at_once = (
                math.hypot(*commands.integral(began + s, ended + s)) for s in (0, self.delay)
            )
            self._was_held |= _BETTER * max(late, at_once) > least
            return late > least
        tick = self._tolerance - _AGREEMENT  # by which a simulator's clock may overstate the delay
        # Each is delay − T.
        shifts = [self.delay - tick, *self.delay * (1 - _SHARES_OF_DELAY), *-_DEAD_TIMES]
        commanded = np.array([commands.integral(began + s, ended + s) for s in shifts])
        misfits = ((commanded - moved) ** 2).sum(axis=1)
        sooner, later = _least_misfits(misfits)
        if abs(sooner - later) < least:
            return False
        # The stretch in which a hold ended may fit no response time, so it is not remembered.
        self._misfits = fading * self._misfits * (not self._was_released) + misfits
        self._was_released = self._was_held
        self._was_held = False
        return True

    def _update_period(self, stamp: float) -> None:
        if not self._stamps or stamp > self._stamps[-1]:
            self._stamps.append(stamp)
        if len(self._stamps) > 1:
            self.period = statistics.median_low(b - a for a, b in itertools.pairwise(self._stamps))

    def _split_latency(self) -> None:
        is_delay = -self._tolerance <= self._latency <= self._longest_delay + self._tolerance
        self.delay = max(self._latency, 0.0) if is_delay else 0.0
        self.offset = 0.0 if is_delay else -self._latency

    def _slew_offset(self, seconds: float) -> None:
        wanted = self.delay - self._latency
        if not self.offset and -self._tolerance <= self._latency <= self.delay + _HARMLESS_DELAY:
            wanted = 0.0
        most = _SLEW * abs(seconds)
        self.offset += min(max(wanted - self.offset, -most), most)


def _least_misfits(squares: Array) -> tuple[float, float]:
    """Return the least misfit (m or rad) of response times below the delay, and of those above."""
    count = len(squares) - len(_DEAD_TIMES)
    return math.sqrt(squares[:count].min()), math.sqrt(squares[count:].min())
