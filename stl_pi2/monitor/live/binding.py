"""Finds a rule's signals among the topics that are there."""

from __future__ import annotations

import difflib
import functools
from collections.abc import Mapping
from typing import NamedTuple

from stl_pi2.errors import InputError
from stl_pi2.logic.formula import Formula
from stl_pi2.logic.grammar import UnknownName
from stl_pi2.logic.monitor_forms import split_text_test
from stl_pi2.logic.parser import parse_formula
from stl_pi2.logic.terms import TIME
from stl_pi2.monitor.evaluation import left_out, points_of, variables_of, vocabulary_of
from stl_pi2.monitor.fields import Field
from stl_pi2.monitor.names import letters
from stl_pi2.monitor.topic_names import Layout, TopicNames, installed_members, layout_of
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.problem import Problem


class Binding(NamedTuple):
    formula: Formula
    fields: dict[str, Field]  # by variable
    warnings: list[str]


class Topics:
    """`types` has each topic's type, such as nav_msgs/msg/Odometry."""

    def __init__(self, types: Mapping[str, str], problem: Problem | None) -> None:
        self.types = types
        self._problem = problem
        layouts = {topic: _layout(kind) for topic, kind in types.items()}
        readable = {topic: own for topic, own in layouts.items() if own is not None}
        of_robots = [] if problem is None else problem.state_names + problem.input_names
        self._names = TopicNames(readable, of_robots)

    def bind(self, rule: Entry) -> Binding | str:
        """Return the rule on these topics, or else words for what it must wait for."""
        try:
            points = points_of(rule.text(), self._names, self._problem)
            formula = parse_formula(rule.text(), vocabulary_of(self._names, points, self._problem))
            if lack := left_out(formula, self._problem):
                raise InputError(f"{lack}. Name the clauses that you want watched")
            variables = sorted(variables_of(formula) - {TIME.name})
            fields = {name: self._field(name) for name in variables}
        except UnknownName as error:
            topic = self._topic_named_by(error.name)
            if topic is None:
                near = difflib.get_close_matches(error.name.partition(".")[0], self.types, n=1)
                hint = f" (did you mean {near[0]}?)" if near else ""
                return f"a topic that has '{error.name}'{hint}"
            if _layout(self.types[topic]) is None:
                raise rule.error(
                    f"{topic} has the type {self.types[topic]}, which is not installed; source "
                    f"the workspace that has it"
                ) from None
            raise rule.error(str(error)) from None
        except InputError as error:
            raise rule.error(str(error)) from None
        if not fields:
            raise rule.error("it names no topic")
        signals = {split_text_test(name)[0] for name in variables}
        warnings = [*points.flattened.values(), *self._names.abbreviations(signals)]
        return Binding(formula, fields, warnings)

    def _field(self, variable: str) -> Field:
        field = self._names.field(variable)
        if field is None:
            raise InputError(
                f"'{variable}' belongs to a robot of the scenario, and those are not read live; "
                f"name a topic's field, such as /odom.pose.pose.position"
            )
        return field

    def _topic_named_by(self, name: str) -> str | None:
        """Return the topic if the name is one, or TOPIC.FIELD: waiting would not help then."""
        parts = name.split(".")
        stems = {letters("".join(parts[:count])) for count in range(1, len(parts) + 1)}
        return next((topic for topic in self.types if letters(topic) in stems), None)


@functools.cache
def _layout(kind: str) -> Layout | None:
    try:
        return layout_of(kind, installed_members)
    except (AttributeError, ImportError, ValueError):  # the last for a type that is not ROS's
        return None
