"""A recording in a bag: any field of any topic, and with a scenario, its robots."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError
from stl_pi2.logic.monitor_forms import split_text_test
from stl_pi2.monitor.bags.clock import BagClock, clock_messages, has_a_clock_of_its_own
from stl_pi2.monitor.bags.messages import Messages
from stl_pi2.monitor.bags.robots import BagRobot, robot_in, state_stamps, wired_topics
from stl_pi2.monitor.bags.storage import Bag, Listener
from stl_pi2.monitor.fields import NS, Field, FieldReader
from stl_pi2.monitor.held import HeldRecording
from stl_pi2.monitor.names import letters
from stl_pi2.monitor.topic_names import TopicNames
from stl_pi2.monitor.trace import Series, TraceOptions, clock_text
from stl_pi2.scenario.loading import Scenario


@dataclass(frozen=True, eq=False)
class BagSignals:
    """The `episode` is the stretch on which a scenario's task is scored."""

    whole: HeldRecording
    episode: HeldRecording
    warnings: list[str]


class _Fields:
    """The variables that come with the same messages: those of one topic, or of one joint."""

    def __init__(self, bag: Bag, fields: dict[str, Field]) -> None:
        self.names = list(fields)
        self.readers = [FieldReader(field) for field in fields.values()]
        self.messages = Messages(bag, self.readers[0].field.topic, self.names, self._read)

    def _read(self, message: Any) -> list[float | None] | None:
        values = [read(message) for read in self.readers]
        return None if None in values else values


class BagTrace:
    def __init__(self, path: Path, options: TraceOptions, scenario: Scenario | None = None) -> None:
        if options.unit or options.columns:
            raise InputError(f"{path}: --time-unit and --columns are for CSV files, not for a bag")
        self.path = path
        self._options = options
        self._scenario = scenario
        self._bag = Bag(path, options.msg_paths)
        of_robots = []
        if scenario is not None:
            of_robots = scenario.problem.state_names + scenario.problem.input_names
        self.names = TopicNames(self._bag.layouts, of_robots)

    def refuse_unreadable(self, names: Iterable[str]) -> None:
        """Give the reason if a name is of a topic that cannot be read."""
        unreadable = self._bag.unreadable
        topics = {letters(topic): topic for topic in [*unreadable, *self._bag.layouts]}
        for name in names:
            starts = [letters(name[: cut.start()]) for cut in re.finditer("[/.]|$", name)]
            topic = next((topics[start] for start in reversed(starts) if start in topics), "")
            is_bare = letters(name) == letters(topic) and name[0] != "/"  # it may be a region's
            if topic in unreadable and not is_bare and not self.names.is_in_full(name):
                raise InputError(f"{self.path}: {topic} {unreadable[topic]}")

    def read(self, names: Collection[str], with_episode: bool) -> BagSignals:
        of_robots, fields = self._sorted(names)
        robots = self._robots(set(of_robots.values()))
        if not robots and not fields:
            raise InputError(f"{self.path}: the formula names no topic of the bag")
        listeners = [pair for robot in robots for pair in robot.listeners]
        clock = self._play([*listeners, *((own.messages.topic, own.messages) for own in fields)])
        origin = clock.start // NS
        warnings = self.names.abbreviations({split_text_test(name)[0] for name in names})

        def series(messages: Messages, variables: dict[str, Array], smooth: bool = False) -> Series:
            seconds = (clock.times(messages) - origin * NS) / NS
            found = Series(messages.topic, seconds, variables, smooth=smooth)
            return found[np.argsort(seconds, kind="stable")] if _falls(seconds) else found

        signals, commands = [], []
        for own in fields:
            if not len(own.messages):
                raise InputError(f"{self.path}: {own.readers[0].why_no_value}")
            values = dict(zip(own.names, own.messages.values, strict=True))
            signals.append(series(own.messages, values))
            warnings += [doubt for reader in own.readers for doubt in reader.doubts()]
        for robot in robots:
            states = robot.states(clock)
            values = _named(of_robots, robot.robot.state_names, states)
            signals.append(series(robot.measured, values, smooth=True))
            if robot.commands is not None:
                values = _named(of_robots, robot.robot.input_names, robot.inputs(clock, states))
                commands.append(series(robot.commands, values))
            warnings += robot.warnings

        whole = self._stretch(signals + commands, clock, origin)
        episode = whole
        if with_episode:
            episode = self._episode(whole, commands, clock, warnings)
        return BagSignals(whole, episode, self._bag.warnings + clock.warnings + warnings)

    def _sorted(self, names: Collection[str]) -> tuple[dict[str, str], list[_Fields]]:
        """Return the robots' variable for each name of one, and the other names' fields."""
        of_robots = {}
        together = defaultdict[tuple[str, str, str], dict[str, Field]](dict)
        for name in names:
            try:
                field = self.names.field(name)
            except InputError as error:
                raise InputError(f"{self.path}: {error}") from None
            if field is None:
                of_robots[name] = self.names.labels[self.names.index(name)]
            else:
                together[field.topic, field.key, field.key and field.keys][name] = field
        return of_robots, [_Fields(self._bag, fields) for fields in together.values()]

    def _robots(self, names: set[str]) -> list[BagRobot]:
        if self._scenario is None:
            return []
        problem, shared = self._scenario.problem, self._scenario.wiring
        return [
            robot_in(self._bag, robot, wiring, shared, names)
            for robot, wiring in zip(problem.robots, shared.robots, strict=True)
            if names.intersection(robot.state_names + robot.input_names)
        ]

    def _play(self, listeners: list[tuple[str, Listener]]) -> BagClock:
        """Read the bag. Without /clock, a scenario's first robot may tell a simulated time."""
        option = self._options.time
        source = clock_messages(self._bag, option)
        spare = None
        if source is None and option != "receive" and self._scenario is not None:
            spare = state_stamps(self._bag, self._scenario)
        by_topic: dict[str, list[Listener]] = defaultdict(list)
        for topic, listener in listeners:
            by_topic[topic].append(listener)
        for own in (source, spare):
            if own is not None:
                by_topic[own.topic].append(own)
        self._bag.play(by_topic)
        if spare is not None and has_a_clock_of_its_own(spare):
            source = spare
        return BagClock(self._bag, source, option, by_topic.keys())

    def _stretch(self, series: list[Series], clock: BagClock, origin: int) -> HeldRecording:
        """Return the whole bag, or what --start and --end leave of it."""
        options = self._options
        opens = clock.start - origin * NS
        length = (clock.end - clock.start) / NS
        first = options.start or 0.0
        last = length if options.end is None else min(options.end, length)
        if first > last:
            raise InputError(
                f"{self.path}: nothing is between --start and --end; they count from the bag's "
                f"start, and it ends at {length:.6g} s"
            )
        start, end = ((opens + round(seconds * NS)) / NS for seconds in (first, last))
        limit = math.inf if options.end is None else end
        return HeldRecording(self.path, series, origin, start, end, limit)

    def _episode(
        self, whole: HeldRecording, commands: list[Series], clock: BagClock, warnings: list[str]
    ) -> HeldRecording:
        """It runs from the first command to the horizon: the controller sends none before."""
        assert self._scenario is not None
        problem, episode = self._scenario.problem, whole
        begins = self._first_command()
        if begins is not None and self._options.start is None and self._options.end is None:
            ticks = clock.reading(begins) - whole.origin * NS
            start = ticks / NS
            limit = (ticks + round(problem.horizon * NS)) / NS
            last_input = start + problem.horizon - problem.dt / 2
            series = [part for part in whole.series if part not in commands]
            series += [_as_inputs(part, start, last_input) for part in commands]
            end = min(whole.end, limit)
            episode = replace(whole, series=series, start=start, end=end, limit=limit)
            warnings.append(
                f"the episode is taken to run from the first command, at t = "
                f"{clock_text(whole.origin, start)} s, to the horizon; --start and --end set it"
            )
        # With the scenario's own sample times, a deadline falls on a sample.
        grid = (round(episode.start * NS) + np.rint(problem.grid.times * NS)) / NS
        return replace(episode, grid=grid)

    def _first_command(self) -> int | None:
        """Return when a robot had first been commanded, with all of them heard of."""
        assert self._scenario is not None
        arrivals = self._bag.arrivals
        wired = [wired_topics(self._bag, wiring) for wiring in self._scenario.wiring.robots]

        def firsts(topics: Iterable[str]) -> Iterator[int]:
            return (int(arrivals[topic].min()) for topic in topics if topic in arrivals)

        commanded = min(firsts(own.commands for own in wired), default=None)
        return None if commanded is None else max([commanded, *firsts(own.state for own in wired)])


def _as_inputs(commands: Series, start: float, end: float) -> Series:
    """The first command acts from the start, and the zero at the horizon is not an input."""
    times = np.append(min(commands.times[0], start), commands.times[1:])
    return replace(commands, times=times)[times < end]


def _falls(times: Array) -> bool:
    return bool((np.diff(times) < 0).any())


def _named(of_robots: dict[str, str], labels: list[str], rows: Array) -> dict[str, Array]:
    return {name: rows[labels.index(label)] for name, label in of_robots.items() if label in labels}
