"""Our own clock under a simulator, and a robot's clock against ours. All times are seconds."""

from __future__ import annotations

import collections
import itertools
import statistics

_WINDOW = 15  # messages: a median over them ignores a hiccup, and still follows a drift
_AGREEMENT = 0.02  # s within which two synchronised clocks agree
_LONGEST_DELAY = 1.0  # s; stamps that are later still are from another clock
_USUAL_DELAY = 0.3  # s: the longest that is believed without the robot's answer to confirm it
_ANSWER_DUE = 1.5  # s into an episode
_DELAY_SPREAD = 0.05  # s by which a delay may grow before that counts as the clock's drift
_SLEW = 0.1  # s/s, a little over what chrony uses. A backlog grows faster, and shows as age.
_FOREIGN = 2.0  # s of offset from which a clock may also run at another rate, as a simulator's


class SimulatedClock:
    """The time from /clock, which may tick more seldom than odometry comes.

    The true time is between `time` and `time + step`.
    """

    def __init__(self) -> None:
        self.time = self.step = 0.0
        self.ticks = 0
        self._steps: collections.deque[float] = collections.deque(maxlen=_WINDOW)

    def tick(self, time: float) -> None:
        if self.ticks and time > self.time:
            self._steps.append(time - self.time)
            self.step = min(self._steps)  # a longer one means that ticks were lost
        self.ticks += time != self.time
        self.time = time


class ClockOffsetEstimator:
    """Dates a robot's messages on our clock, as stamp - offset.

    What can be measured is lag = arrival - stamp = delay - offset. A lag that a delay can explain
    is taken for one, with no offset. Any other is taken for an offset, with no delay. The time
    that the robot takes to answer a command bounds the delay, and so tells the two apart.
    Until then a delay is the better guess: if it is wrong, the robot's motion soon shows that.
    """

    def __init__(self, largest_jump: float) -> None:
        self.offset = self.delay = 0.0
        self.period = 0.0  # between messages
        self.jump = 0.0  # by which the stamps have jumped during this episode
        self.repeating = False  # the last message was dropped for its stamp
        self._largest_jump = largest_jump
        self._longest = _LONGEST_DELAY  # of the delays that are credible
        self._unanswered: float | None = 0.0  # for how long it has been driven without an answer
        self._driving = False
        self._slack = _AGREEMENT
        self._lag = 0.0
        self._lags: collections.deque[float] = collections.deque(maxlen=_WINDOW)
        self._stamps: collections.deque[float] = collections.deque(maxlen=_WINDOW)

    def begin(self) -> None:
        """An episode starts: from here on the offset changes slowly, and a jump is noted."""
        self._driving, self.jump = True, 0.0

    def end(self) -> None:
        self._driving = False

    def date(self, stamp: float, now: float, step: float = 0.0) -> float | None:
        """Return a message's time, or None if it is repeated or overtaken.

        It came between `now` and `now + step`. A stamp of 0 is none.
        """
        if not stamp:
            self._note(now)
            return now
        lag, self._slack = now + step / 2 - stamp, _AGREEMENT + step / 2
        gap = stamp - self._stamps[-1] if self._lags else 0.0
        self.repeating = False
        if self._lags and (gap < -self._largest_jump or self._lag - lag > self._largest_jump):
            if self._driving:  # no longer: the last commands need the new offset at once
                self.jump, self._driving = self._lag - lag, False
            self._lags.clear()
            self._stamps.clear()
        elif self._lags and gap <= 0:
            self.repeating = True
            return None
        self._note(stamp)
        self._lags.append(lag)
        self._lag = statistics.median(self._lags)
        if self._driving and self._unanswered is not None:
            self._unanswered += gap
            if self._unanswered > _ANSWER_DUE and self.delay > _USUAL_DELAY + self._slack:
                self.answered_within(_USUAL_DELAY)
        if self._driving and abs(self.offset) < _FOREIGN:
            self._follow(gap)
        else:
            self._explain()
        return min(stamp - self.offset, now + step)

    def answered_within(self, seconds: float) -> float:
        """Take the time from a command to the report of its effect. No delay is longer.

        Return by how much later the last message is now to be dated.
        """
        offset = self.offset
        self._longest, self._unanswered = min(seconds, _LONGEST_DELAY), None
        self._explain()
        return offset - self.offset

    def _note(self, stamp: float) -> None:
        if not self._stamps or stamp > self._stamps[-1]:
            self._stamps.append(stamp)
        if len(self._stamps) > 1:
            self.period = statistics.median_low(b - a for a, b in itertools.pairwise(self._stamps))

    def _explain(self) -> None:
        if -self._slack <= self._lag <= self._longest + self._slack:
            self.offset, self.delay = 0.0, max(self._lag, 0.0)
        else:
            self.offset, self.delay = -self._lag, 0.0

    def _follow(self, seconds: float) -> None:
        wanted = self.delay - self._lag
        if not self.offset and -self._slack <= self._lag <= self.delay + _DELAY_SPREAD:
            wanted = 0.0
        most = _SLEW * abs(seconds)
        self.offset += min(max(wanted - self.offset, -most), most)
