"""The one rule for time in a bag. Nothing here depends on the formula.

The bag's clock is /clock if that was recorded, and otherwise the recorder's. The bag starts at
its first message on any topic, and ends at its last. A message counts from its stamp if that is
near its arrival on this clock, and otherwise from its arrival. All times are in nanoseconds.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError, suggest
from stl_pi2.monitor.bags.messages import Messages
from stl_pi2.monitor.bags.storage import Bag
from stl_pi2.monitor.fields import CLOCK, NS, time_of_clock
from stl_pi2.monitor.trace import DROPOUT, JITTER, usual_step

LATENCY = 2 * NS  # at most; a stamp that is further from its arrival is of another clock
_JITTER = round(JITTER * NS)
_SURVEYED = 500  # of the first stamped messages, which show whether some have a clock of their own


def clock_messages(bag: Bag, option: str | None) -> Messages | None:
    """Return a listener for the topic that tells the time, given the option --time."""
    if option == "receive":
        return None
    topic = CLOCK if option in (None, "stamp") else f"/{option}".replace("//", "/")
    layout = bag.layouts.get(topic, {})
    if "clock.sec" in layout:
        return Messages(bag, topic, [], stamp=time_of_clock)
    if option in (None, "stamp"):
        return None
    if "header.stamp.sec" in layout:
        return Messages(bag, topic, [])
    stamped = [name for name, own in bag.layouts.items() if "header.stamp.sec" in own]
    raise InputError(
        f"{bag.path}: --time {option} is no topic with stamps"
        f"{suggest(str(option), ['stamp', 'receive', *stamped])}"
    )


def has_a_clock_of_its_own(messages: Messages) -> bool:
    """Say whether a topic's stamps run steadily, but not by the recorder's clock."""
    fresh = _fresh(messages.stamps)
    stamps, received = messages.stamps[fresh], messages.received[fresh]
    if len(stamps) < 2 or np.median(np.abs(stamps - received)) <= LATENCY:
        return False
    steps, waits = np.diff(stamps), np.diff(received)
    pace = np.median(steps) / max(np.median(waits), 1)
    return bool((steps >= -_JITTER).all() and (steps <= LATENCY + 2 * pace * waits).all())


def _topics_with_their_own_clock(bag: Bag) -> list[str]:
    """Return them with the busiest first. A few latched messages show no clock."""
    heard: dict[str, Messages] = {}
    for topic, received, stamp in itertools.islice(bag.stamps(), _SURVEYED):
        if topic not in heard:
            heard[topic] = Messages(bag, topic, [], stamp=int)
        heard[topic](received, stamp)
    busiest = sorted(heard.values(), key=len, reverse=True)
    return [own.topic for own in busiest if len(own) > DROPOUT and has_a_clock_of_its_own(own)]


class BagClock:
    """`source` has the clock's ticks, if it is not the recorder's. `option` is --time.

    `topics` are those that were read: a jump among them is refused, and elsewhere warned of.
    """

    def __init__(
        self, bag: Bag, source: Messages | None, option: str | None, topics: Collection[str]
    ) -> None:
        self.warnings: list[str] = []
        self._bag = bag
        self._source = source
        self._option = option
        self._check_recorder(topics)
        first = min(int(times.min()) for times in bag.arrivals.values())
        last = max(int(times.max()) for times in bag.arrivals.values())
        if source is not None:
            self._heard, self._ticks = self._ticks_of(source)
        elif first == 0 and option != "receive":
            first = self._first_time_known()
        self.start, self.end = self._converted(np.array([first, last])).tolist()
        if source is None and option != "receive":
            self._check_unread_stamps(topics)
        elif source is not None and self._is_simulated:
            self._check_leaps(source.topic)

    def times(self, messages: Messages) -> Array:
        """Return when each message counts from. One from before the start counts from there."""
        arrivals, stamps = self.at_arrival(messages.received), messages.stamps
        self._check_coverage(messages)
        if self._option == "receive" or not stamps.any():
            return arrivals
        patience = LATENCY + (self.end - self.start) * (self._option == "stamp")
        fresh, delays = _fresh(stamps), arrivals - stamps
        believed = fresh & (np.abs(delays) <= patience)
        self._check_stamps(messages, delays, believed, fresh)
        # A message that is timed by its arrival must not overtake the next that has its stamp.
        next_stamp = np.minimum.accumulate(np.where(believed, stamps, self.end)[::-1])[::-1]
        return np.maximum(np.where(believed, stamps, np.minimum(arrivals, next_stamp)), self.start)

    def at_arrival(self, received: Array) -> Array:
        """Return the bag's time at which something was recorded."""
        return np.maximum(self._converted(received), self.start)

    def reading(self, received: int) -> int:
        """Return what a node took the time to be: a simulated clock stands still between ticks."""
        if self._source is None or received < self._heard[0]:
            return int(self.at_arrival(np.array([received]))[0])
        return int(self._ticks[np.searchsorted(self._heard, received, "right") - 1])

    def _converted(self, received: Array) -> Array:
        """Interpolate between ticks. Beyond them, /clock stands, and stamps keep their pace."""
        if self._source is None:
            return received
        heard, ticks = self._heard, self._ticks
        within = received.clip(heard[0], heard[-1])
        before = np.searchsorted(heard, within, "right") - 1
        after = np.minimum(before + 1, len(heard) - 1)
        share = (within - heard[before]) / np.maximum(heard[after] - heard[before], 1)
        since = share * (ticks[after] - ticks[before])
        if not self._is_simulated:
            since += (received - within) * ((ticks[-1] - ticks[0]) / max(heard[-1] - heard[0], 1))
        return ticks[before] + np.rint(since).astype(np.int64)

    @property
    def _is_simulated(self) -> bool:
        return self._source is not None and "clock.sec" in self._bag.layouts[self._source.topic]

    def _ticks_of(self, source: Messages) -> tuple[Array, Array]:
        kept = slice(None) if self._is_simulated else _fresh(source.stamps)
        heard, ticks = source.received[kept], source.stamps[kept]
        remedy = "--time receive scores the bag by the recorder's clock"
        if not len(ticks) or ticks.max() == ticks.min():
            raise InputError(f"{self._bag.path}: the time on {source.topic} stands still; {remedy}")
        if jump := _jump_back(ticks):
            raise InputError(f"{self._bag.path}: the time on {source.topic} {jump}; {remedy}")
        return heard, np.maximum.accumulate(ticks)

    def _check_recorder(self, topics: Collection[str]) -> None:
        """Only a topic's own order shows a jump: a script may write one topic after another."""
        for topic in sorted(self._bag.arrivals, key=lambda topic: topic not in topics):
            if jump := _jump_back(self._bag.arrivals[topic]):
                problem = f"on {topic}, the recorder's clock {jump}, so two stretches overlap"
                if topic in topics and self._option != "receive":
                    raise InputError(
                        f"{self._bag.path}: {problem}; --time receive sorts them by time all the "
                        f"same, and --start or --end then leaves the overlap out"
                    )
                self.warnings.append(problem)
                return

    def _check_unread_stamps(self, topics: Collection[str]) -> None:
        """They may be all that shows a simulation. Those of `topics` are checked in full later."""
        foreign = _topics_with_their_own_clock(self._bag)
        if foreign and not any(topic in topics for topic in foreign):
            self.warnings.append(
                f"the bag is timed by the recorder's clock, and the stamps on {foreign[0]} by "
                f"another{_other_clock_remedy(foreign[0])}"
            )

    def _check_leaps(self, topic: str) -> None:
        """A simulator may send 0 until it has loaded a saved world, and then go on from there."""
        steps = np.diff(self._ticks)
        leap = int(steps.argmax())
        if steps[leap] > max(LATENCY, DROPOUT * usual_step(self._ticks)):
            before, after = (self._ticks[leap : leap + 2] - self.start) / NS
            self.warnings.append(
                f"{topic} leaps ahead by {after - before:.6g} s, {before:.6g} s after the start, "
                f"and windows pass with it; --start {after:.12g} scores only what follows"
            )

    def _first_time_known(self) -> int:
        """With --use-sim-time, the recorder's time is 0 until /clock first comes.

        That is told from a recording that starts at 0 by a leap which is longer than any pause.
        """
        times = np.unique(np.concatenate(list(self._bag.arrivals.values())))
        pauses = np.diff(times)
        if len(pauses) < 2 or pauses[0] <= pauses[1:].max() + _JITTER:
            return 0
        self.warnings.append(
            f"the first messages have the time 0, as before a recorder's first /clock, so the bag "
            f"starts at the next, at {times[1] / NS:.6g} s; --time receive starts it at 0"
        )
        return int(times[1])

    def _check_coverage(self, messages: Messages) -> None:
        if self._source is not None and self._is_simulated:
            received = messages.received
            first = received.min(initial=self._heard[0], where=received > 0)  # 0 is no time yet
            last = received[-1]
            if (beyond := max(self._heard[0] - first, last - self._heard[-1])) > LATENCY:
                self.warnings.append(
                    f"{messages.topic} goes on for {beyond / NS:.3g} s without "
                    f"{self._source.topic}, which is one instant of simulated time; "
                    f"--time receive scores the bag by the recorder's clock"
                )

    def _check_stamps(
        self, messages: Messages, delays: Array, believed: Array, fresh: Array
    ) -> None:
        topic, foreign = messages.topic, fresh & ~believed
        foreign[0] &= delays[0] < 0 or foreign[1:].any()  # a latched message may be of any age
        if foreign.any():
            fault = "are not on the bag's clock"
            if believed[: foreign.argmax()].any():
                fault = f"jump at message {foreign.argmax() + 1:,}, off the bag's clock"
            self.warnings.append(
                f"the stamps on {topic} {fault}, so {foreign.sum():,} of its {len(foreign):,} "
                f"messages are timed by their arrival{self._remedy(messages, delays[foreign])}"
            )
        elif believed.any() and self._option != "stamp":
            delay = float(np.median(delays[believed]))
            if abs(delay) > _JITTER:
                self.warnings.append(
                    f"{topic} is timed by its stamps, which are {abs(delay) / NS:.3g} s "
                    f"{'before' if delay > 0 else 'after'} its arrival; if its clock is off, "
                    f"give --time receive"
                )

    def _remedy(self, messages: Messages, delays: Array) -> str:
        remedy = ""
        if self._option != "stamp" and np.abs(delays).max() <= LATENCY + self.end - self.start:
            remedy += "; if the stamps are right, give --time stamp"
        if has_a_clock_of_its_own(messages):
            remedy += _other_clock_remedy(messages.topic)
        return remedy


def _other_clock_remedy(topic: str) -> str:
    return (
        f"; if theirs is the time that counts, as in a simulation that was recorded without "
        f"/clock, give --time {topic}"
    )


def _fresh(stamps: Array) -> Array:
    """Mark the stamps that tell a time: not 0, and not a header that was merely used again."""
    changed = np.diff(stamps, prepend=0) != 0
    return np.asarray(changed & (stamps > 0))


def _jump_back(times: Array) -> str:
    for index in np.flatnonzero(np.diff(times) < -_JITTER)[:1]:
        before, after = (times[index : index + 2] - times[0]) / NS
        return (
            f"jumps back by {before - after:.6g} s at message {index + 2:,}, "
            f"{before:.6g} s after the first"
        )
    return ""
