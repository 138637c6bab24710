"""A recording in a bag: any field of any topic, and with a scenario, its robots."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError
from stl_pi2.logic.monitor_forms import split_text_test
from stl_pi2.monitor.bags.clock import BagClock
from stl_pi2.monitor.bags.robots import BagRobot, robot_in
from stl_pi2.monitor.bags.storage import NS, Bag, Listener, Messages, field_getter
from stl_pi2.monitor.names import Names
from stl_pi2.monitor.trace import (
    DROPOUT,
    Series,
    Trace,
    TraceOptions,
    clock_text,
    merged,
    usual_step,
)
from stl_pi2.monitor.trace_numbers import text_flags
from stl_pi2.scenario.loading import Scenario

_INDEX = re.compile(r"\[[0-9]+\]")
_DISCOVERY = 2.0  # s; a recorder may need this long to find a topic that was there all along


class _FieldNames(Names):
    """An array has one label, with the index 0, and a name may have any."""

    def _forms(self, label: str) -> set[str]:
        return {label}  # an array's name alone must not pass for its first element

    def matches(self, name: str) -> list[int]:
        return super().matches(_INDEX.sub("[0]", name))

    def in_full(self, name: str) -> list[int]:
        return super().in_full(_INDEX.sub("[0]", name))


class _Fields:
    """Listens to one topic for the variables in `paths`, which gives each one's field."""

    def __init__(self, bag: Bag, topic: str, paths: dict[str, str]) -> None:
        tests = {name for name in paths if split_text_test(name)[1] is not None}
        self._numbers = {name: path for name, path in paths.items() if name not in tests}
        self._texts: dict[str, list[str]] = {paths[name]: [] for name in tests}
        self._getters = {path: field_getter(path) for path in self._texts}
        self._tests = {name: paths[name] for name in sorted(tests)}
        self.messages = Messages(bag, topic, list(self._numbers.values()))

    def __call__(self, received: int, message: Any) -> None:
        self.messages(received, message)
        for path, texts in self._texts.items():
            try:
                texts.append(self._getters[path](message))
            except IndexError:
                raise self.messages.error(-1, f"it has no {path}: the array is shorter") from None

    def variables(self, warnings: list[str]) -> dict[str, Array]:
        self.messages.refuse_nan()
        found = dict(zip(self._numbers, self.messages.values, strict=True))
        for name, path in self._tests.items():
            signal, text = split_text_test(name)
            found[name] = text_flags(signal, self._texts[path], text or "", warnings)
        return found


class BagTrace:
    def __init__(self, path: Path, options: TraceOptions, scenario: Scenario | None = None) -> None:
        if options.unit or options.columns or options.time not in (None, "stamp", "receive"):
            raise InputError(
                f"{path}: a bag has its own names and units; of these options it takes only "
                f"--time stamp or --time receive"
            )
        self.path, self._options, self._scenario = path, options, scenario
        bag = self._bag = Bag(path)
        self._fields = [
            (topic, field, is_text)
            for topic in bag.types
            for field, is_text in bag.fields(topic).items()
        ]
        labels = [f"{topic}.{field}" for topic, field, _ in self._fields]
        if scenario is not None:
            labels += scenario.problem.state_names + scenario.problem.input_names
        self.names: Names = _FieldNames(labels)

    def read(self, names: Collection[str], episode: bool = False) -> Trace:
        options = self._options
        finds_episode = episode and options.start is None and options.end is None
        of_robots, by_topic = self._sorted(names)
        robots = self._robots(set(of_robots.values()), finds_episode)
        fields = [_Fields(self._bag, topic, paths) for topic, paths in by_topic.items()]
        if not robots and not fields:
            raise InputError(f"{self.path}: the formula names no topic of the bag")
        listeners: dict[str, list[Listener]] = defaultdict(list)
        for topic, listener in (pair for robot in robots for pair in robot.listeners):
            listeners[topic].append(listener)
        for own in fields:
            listeners[own.messages.topic].append(own)
        self._bag.play(listeners)

        # The first of these that has sound stamps sets the clock.
        heard = [robot.measured for robot in robots]
        heard += sorted((own.messages for own in fields), key=lambda own: -len(own.received))
        heard += [own for robot in robots for own in robot.heard if own is not robot.measured]
        clock = BagClock(heard, by_arrival=options.time == "receive")
        origin = int(clock.times(heard[0]).min() // NS)
        warnings = self.names.abbreviations({split_text_test(name)[0] for name in names})

        def series(messages: Messages, variables: dict[str, Array], smooth: bool = False) -> Series:
            seconds = (clock.times(messages) - origin * NS) / NS
            found = Series(messages.topic, seconds, variables, smooth=smooth)
            if (np.diff(seconds) < 0).any():
                found = found[np.argsort(seconds, kind="stable")]
            return found.without_repeats()

        parts = [series(own.messages, own.variables(warnings)) for own in fields]
        start = self._episode_start(robots, clock, origin) if finds_episode else None
        for robot in robots:
            states = robot.states(clock)
            parts.append(
                series(robot.measured, _named(of_robots, robot.robot.state_names, states), True)
            )
            if robot.input_names and robot.commands is not None:
                inputs = _named(of_robots, robot.robot.input_names, robot.inputs(clock, states))
                parts.append(self._of_the_episode(series(robot.commands, inputs), start))
            warnings += robot.warnings
        if episode:
            parts.append(self._grid(parts, start))
        else:
            opens, closes = (clock.at_arrival(self._bag.span) - origin * NS) / NS
            if options.end is None:
                warnings += _ended_early(parts, closes)
            # A deadline must not count from the very message that it waits for.
            if not robots and opens + _DISCOVERY < min(part.times[0] for part in parts):
                parts.append(Series("", np.array([opens]), {}))
        scored = -np.inf, np.inf
        if start is not None and self._scenario is not None:
            scored = start, start + self._scenario.problem.horizon
            warnings.append(
                f"the episode is taken to run from the first command, at t = "
                f"{clock_text(origin, start)} s, to the horizon; --start and --end set it"
            )
        trace = merged(self.path, parts, origin, scored=scored).between(*scored)
        return replace(trace, warnings=warnings + clock.warnings + trace.warnings)

    def _sorted(self, names: Collection[str]) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
        """Return the robots' variable for each name of one, and by topic each other's field."""
        of_robots, by_topic = {}, defaultdict[str, dict[str, str]](dict)
        for name in names:
            signal, text = split_text_test(name)
            try:
                index = self.names.index(signal)
            except InputError as error:
                raise InputError(f"{self.path}: {error}") from None
            is_field = index < len(self._fields)
            topic, path, is_text = self._fields[index] if is_field else ("", "", False)
            if is_text != (text is not None):
                kind = f'text; compare it as in {signal} == "..."' if is_text else "a number"
                raise InputError(f"{self.path}: '{signal}' is {kind}")
            if is_field:
                by_topic[topic][name] = _with_indices(path, iter(_INDEX.findall(signal)))
            else:
                of_robots[name] = self.names.labels[index]
        return of_robots, by_topic

    def _robots(self, names: set[str], finds_episode: bool) -> list[BagRobot]:
        if self._scenario is None:
            return []
        problem, shared = self._scenario.problem, self._scenario.wiring
        return [
            robot_in(self._bag, robot, wiring, shared, names, finds_episode)
            for robot, wiring in zip(problem.robots, shared.robots, strict=True)
            if names.intersection(robot.state_names + robot.input_names)
        ]

    def _episode_start(self, robots: list[BagRobot], clock: BagClock, origin: int) -> float | None:
        """The controller sends nothing before its episode."""
        commands = [robot.commands for robot in robots if robot.commands is not None]
        if not commands:
            return None
        first = min(clock.first_sent(own) for own in commands)
        measured = max(int(clock.times(robot.measured).min()) for robot in robots)
        return (max(first, measured) - origin * NS) / NS

    def _of_the_episode(self, commands: Series, start: float | None) -> Series:
        """The first command acts from the start, and the zero at the horizon is not an input."""
        if start is None or self._scenario is None:
            return commands
        problem = self._scenario.problem
        commands.times[0] = min(commands.times[0], start)
        kept = commands.times < start + problem.horizon - problem.dt / 2
        return commands[kept] if kept.any() else commands

    def _grid(self, parts: list[Series], start: float | None) -> Series:
        """Return the scenario's own sample times, so that a deadline falls on a sample."""
        assert self._scenario is not None
        if start is None:
            start = min(part.times[0] for part in parts) + (self._options.start or 0)
        times = np.rint((start + self._scenario.problem.grid.times) * NS) / NS
        return Series("", times[times <= max(part.times[-1] for part in parts)], {})


def _ended_early(parts: list[Series], closes: float) -> list[str]:
    last = max(parts, key=lambda part: part.times[-1])
    silence = closes - last.times[-1]
    if len(last.times) <= DROPOUT or silence <= max(_DISCOVERY, DROPOUT * usual_step(last.times)):
        return []
    return [f"'{last.label}' falls silent {silence:.6g} s before the bag ends, which is not scored"]


def _named(of_robots: dict[str, str], labels: list[str], rows: Array) -> dict[str, Array]:
    return {name: rows[labels.index(label)] for name, label in of_robots.items() if label in labels}


def _with_indices(path: str, indices: Iterator[str]) -> str:
    return _INDEX.sub(lambda zero: next(indices, zero[0]), path)
