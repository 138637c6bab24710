"""Watches named rules on messages as they arrive, and says what becomes of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stl_pi2.errors import InputError
from stl_pi2.monitor.fields import CLOCK, NS, FieldError, FieldReader, time_of_clock
from stl_pi2.monitor.live.binding import Topics
from stl_pi2.monitor.live.output import Output
from stl_pi2.monitor.live.rule import HeldRule
from stl_pi2.monitor.live.timing import MessageOrder, Pulse
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.problem import Problem


@dataclass(frozen=True)
class LiveOptions:
    problem: Problem | None = None  # for its regions and named predicates
    by_arrival: bool = False  # --time receive
    end: float | None = None  # s after the start


class RuleStatus(NamedTuple):
    name: str
    level: str  # OK, WARN, ERROR or STALE
    text: str
    values: dict[str, float | str]


@dataclass
class _Watched:
    name: str
    entry: Entry
    rule: HeldRule | None = None
    waits_for: str = "the topics"
    readers: dict[str, dict[str, FieldReader]] = field(default_factory=dict)  # by topic, variable
    breaches: int = 0
    breaches_shown: int = 0  # as of the last status
    last_breach: str = ""
    is_over: bool = False

    @property
    def lack(self) -> str:
        """Words for a signal that has had no value, if there is one."""
        missing = self.rule.missing if self.rule else ()
        for topic, readers in self.readers.items():
            for reader in (reader for name, reader in readers.items() if name in missing):
                return reader.why_no_value if reader.field.key else f"{topic} has given no value"
        return ""

    @property
    def doubt(self) -> str:
        """Why a rule that is over has no verdict."""
        if self.rule is None:
            return f"it still waits for {self.waits_for}"
        return self.rule.first_fault or self.lack or self.rule.doubt or "it ended before it began"


class Watch:
    """The node tells it of topics, messages and the wall clock (ns). `pulses` are what it reads."""

    def __init__(self, rules: Mapping[str, Entry], options: LiveOptions, output: Output) -> None:
        self.pulses: dict[str, Pulse] = {}
        self._watched = [_Watched(name, entry) for name, entry in rules.items()]
        self._options = options
        self._output = output
        self._order = MessageOrder(not options.by_arrival, output.warn_once)
        self._topics: Topics | None = None
        self._is_simulated = False
        self._end: int | None = None
        self._silences: dict[str, str] = {}

    @property
    def now(self) -> int:
        return self._order.now or 0

    @property
    def is_over(self) -> bool:
        return all(watched.is_over for watched in self._watched)

    def discover(self, types: Mapping[str, str], has_clock: bool, wall: int) -> None:
        """Begin each rule whose topics are all there."""
        if has_clock and not self._is_simulated and not self._options.by_arrival:
            self._follow_clock_topic(wall)
        types = {**types, **{topic: pulse.kind for topic, pulse in self.pulses.items()}}
        waiting = [watched for watched in self._watched if watched.rule is None]
        if self._topics is None or (waiting and self._topics.types != types):
            self._topics = Topics(types, self._options.problem)
        elif not any(watched.waits_for == CLOCK for watched in waiting):
            return
        self._tick(wall)
        for watched in waiting:
            self._bind(watched, self._topics, wall)

    def count_publishers(self, topic: str, kinds: Sequence[str]) -> None:
        """Take the type of each publisher of a topic. Only one type can be read."""
        pulse = self.pulses[topic]
        pulse.publishers = kinds.count(pulse.kind)
        for kind in sorted(set(kinds) - {pulse.kind}):
            self._output.warn_once(
                f"{topic} is read as {pulse.kind}, so its publisher of {kind} is not heard"
            )

    def receive(self, topic: str, message: Any, wall: int) -> None:
        """Take a message. Those of all topics must come in the order of their arrival."""
        self.pulses[topic].heard(wall)
        if topic == CLOCK and self._is_simulated:
            self._order.tick(time_of_clock(message), CLOCK)
        listening = [one for one in self._watched if topic in one.readers and not one.is_over]
        if listening:
            time = self._order.time_of(topic, message, self.now if self._is_simulated else wall)
            for watched in listening:
                self._order.put(time, (watched, _read(watched.readers[topic], topic, message)))
                for reader in watched.readers[topic].values():
                    if reader.empty == 1:  # a blind lidar cannot wait for the rule's end
                        self._warn_of(reader)

    def advance(self, wall: int) -> bool:
        """Judge what is due, and say whether a status has changed."""
        before = [self._level(watched) for watched in self._watched]
        self._tick(wall)
        self._judge(at_once=False)
        for topic, pulse in self.pulses.items():
            silence = pulse.silence(wall)
            if silence != self._silences.get(topic, ""):
                self._output.warn(f"{topic} {silence}" if silence else f"{topic} is heard now")
                self._silences[topic] = silence
        return before != [self._level(watched) for watched in self._watched]

    def finish(self) -> list[bool | None]:
        """End every rule here, as a bag would end. Return whether each holds."""
        self._judge(at_once=True)
        for watched in self._watched:
            self._conclude(watched, cut=True)
        return [one.rule.verdict.satisfied if one.rule else None for one in self._watched]

    def statuses(self) -> list[RuleStatus]:
        """A breach is an ERROR in at least one of these, however short it was."""
        statuses = []
        for watched in self._watched:
            values: dict[str, float | str] = {"formula": watched.entry.text()}
            if watched.rule is not None:
                low, high, satisfied = watched.rule.verdict
                verdict = {True: "true", False: "false", None: "open"}[satisfied]
                values |= {"satisfied": verdict, "low": low, "high": high}
                values["breaches"] = str(watched.breaches)
            statuses.append(RuleStatus(watched.name, *self._level(watched), values))
            watched.breaches_shown = watched.breaches
        return statuses

    def _follow_clock_topic(self, wall: int) -> None:
        """The clock can change until a rule begins, so a simulator may start after the monitor."""
        if any(watched.rule for watched in self._watched):
            self._output.warn_once(
                f"{CLOCK} appeared after the rules began by the system's clock; start the monitor "
                f"again to follow it"
            )
            return
        self._is_simulated = True
        self._order = MessageOrder(True, self._output.warn_once)
        self._end = None
        self.pulses[CLOCK] = Pulse("rosgraph_msgs/msg/Clock", wall)

    def _tick(self, wall: int) -> None:
        if not self._is_simulated:
            self._order.tick(wall, "the system's clock")
        if self._end is None and self._options.end is not None and self._order.now is not None:
            self._end = self._order.now + round(self._options.end * NS)

    def _bind(self, watched: _Watched, topics: Topics, wall: int) -> None:
        binding = topics.bind(watched.entry)
        if isinstance(binding, str):
            watched.waits_for = binding
            self._output.warn_once(f"{watched.name} waits for {watched.waits_for}")
        elif self._order.now is None:
            watched.waits_for = CLOCK
        else:
            watched.rule = HeldRule(binding.formula, self._order.now)
            for name, own in binding.fields.items():
                watched.readers.setdefault(own.topic, {})[name] = FieldReader(own)
                self.pulses.setdefault(own.topic, Pulse(topics.types[own.topic], wall))
            for warning in binding.warnings:
                self._output.warn_once(warning)
            self._output.began(watched.name, watched.rule)

    def _judge(self, at_once: bool) -> None:
        if self._order.now is None:
            return
        for time, (watched, values) in self._order.due(self._end, at_once):
            if not watched.is_over:
                watched.rule.take(time, values)
        for watched in self._watched:
            if (rule := watched.rule) is not None and not watched.is_over:
                rule.advance(self._order.settled)
                self._report(watched, rule)
                if not rule.is_watching:
                    self._conclude(watched, cut=False)
            if self._order.settled == self._end:
                self._conclude(watched, cut=True)

    def _report(self, watched: _Watched, rule: HeldRule) -> None:
        if rule.first_fault:
            self._output.warn_once(f"{watched.name}: {rule.first_fault}")
        for breach in rule.breaches:
            watched.last_breach = self._output.breach(watched.name, rule, breach)
            watched.breaches += 1
        rule.breaches.clear()

    def _conclude(self, watched: _Watched, cut: bool) -> None:
        if watched.is_over:
            return
        watched.is_over = True
        rule = watched.rule
        if rule is None:
            self._output.unjudged(watched.name, watched.doubt)
            return
        if cut:
            rule.finish()
            self._report(watched, rule)
        for readers in watched.readers.values():
            for reader in readers.values():
                self._warn_of(reader)
        if rule.verdict.satisfied is None:
            self._output.unjudged(watched.name, watched.doubt)
        else:
            self._output.verdict(watched.name, rule, self._order.settled, cut)

    def _warn_of(self, reader: FieldReader) -> None:
        for doubt in reader.doubts():
            self._output.warn_once(doubt)

    def _level(self, watched: _Watched) -> tuple[str, str]:
        rule = watched.rule
        if rule is None:
            return "STALE", f"waiting for {watched.waits_for}"
        if watched.is_over:
            outcomes = {True: ("OK", "holds"), False: ("ERROR", "does not hold")}
            satisfied = rule.verdict.satisfied
            return (
                ("STALE", f"not judged: {watched.doubt}")
                if satisfied is None
                else outcomes[satisfied]
            )
        if rule.failing or watched.breaches > watched.breaches_shown:
            return "ERROR", watched.last_breach
        for topic in (CLOCK, *watched.readers):
            if self._silences.get(topic):
                return "STALE", f"{topic} {self._silences[topic]}"
        if problem := next(iter(rule.faults.values()), watched.lack):
            return "STALE", problem
        if watched.breaches:
            return "WARN", f"earlier, {watched.last_breach}"
        if rule.verdict.satisfied is False:
            return "ERROR", "does not hold"
        if rule.first_fault:
            return "WARN", f"earlier, {rule.first_fault}"
        return "OK", "not broken so far"


def _read(
    readers: Mapping[str, FieldReader], topic: str, message: Any
) -> dict[str, float | InputError]:
    values: dict[str, float | InputError] = {}
    for name, read in readers.items():
        try:
            if (value := read(message)) is not None:
                values[name] = value
        except FieldError as error:
            values[name] = InputError(f"a message on {topic}: {error}")
    return values
