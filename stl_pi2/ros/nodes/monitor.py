"""The node of `monitor --live`: finds the rules' topics, reads them, and publishes /diagnostics."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.callback_groups import CallbackGroup

from stl_pi2.errors import InputError
from stl_pi2.monitor.fields import CLOCK, NS
from stl_pi2.monitor.live.output import Output
from stl_pi2.monitor.live.rule_files import read_rules
from stl_pi2.monitor.live.watch import LiveOptions, Watch
from stl_pi2.monitor.topic_names import installed_class
from stl_pi2.ros import messages
from stl_pi2.ros.endpoint import Endpoint, Interrupted
from stl_pi2.scenario.loading import load_scenario

_DISCOVERY = 1.0  # s for the graph to become known, before the clock and the names are chosen
_TURN = 0.02  # s between readings of the topics
_SURVEY = 0.25  # s between looks at the graph
_DIAGNOSIS = 1.0  # s between messages on /diagnostics, if nothing changes
_DEPTH = 1000  # messages that a topic may queue while this process is held up


def main(endpoint: Endpoint) -> int:
    rules, scenario = (endpoint.parameter(name, "").text() for name in ("rules", "scenario"))
    if not rules:
        raise InputError("monitor: set the parameter rules to a formula or a YAML file")
    options = LiveOptions(load_scenario(scenario).problem if scenario else None)
    return run_watch(endpoint, Watch(read_rules(rules), options, Output()))


def run_watch(endpoint: Endpoint, watch: Watch) -> int:
    """Watch until every rule is over or a signal comes.

    Return 1 if a rule does not hold, 2 if one could not be judged, and otherwise 0.
    """
    node = _MonitorNode(endpoint, watch)
    try:
        with contextlib.suppress(Interrupted):
            endpoint.pause(_DISCOVERY)
            while not watch.is_over:
                node.turn()
                endpoint.pause(_TURN)
        node.read()
    finally:  # a fault loses no verdict
        outcomes = watch.finish()
        node.diagnose()
    return 1 if False in outcomes else 2 if None in outcomes else 0


class _Polled(CallbackGroup):
    """Keeps the executor off the subscriptions: it would not give the times of arrival."""

    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False

    def ending_execution(self, entity: Any) -> None:
        pass


class _MonitorNode:
    def __init__(self, endpoint: Endpoint, watch: Watch) -> None:
        self._node = endpoint.node
        self._watch = watch
        self._group = _Polled()
        self._subscriptions: dict[str, Any] = {}
        self._diagnostics = self._node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._next_survey = 0.0
        self._next_diagnosis = 0.0

    def turn(self) -> None:
        changed = self.read()
        if time.monotonic() >= self._next_survey:
            self._next_survey = time.monotonic() + _SURVEY
            self._survey()
        if changed or time.monotonic() >= self._next_diagnosis:
            self.diagnose()

    def read(self) -> bool:
        """Hand on all that has arrived, and say whether a status has changed."""
        if not self._next_survey:
            return False
        wall = time.time_ns()
        arrived = [one for topic in self._subscriptions for one in self._arrived(topic)]
        for arrival, topic, message in sorted(arrived, key=lambda one: one[0]):
            self._watch.receive(topic, message, arrival)
        return self._watch.advance(wall)

    def diagnose(self) -> None:
        self._next_diagnosis = time.monotonic() + _DIAGNOSIS
        own = self._node.get_fully_qualified_name()
        statuses = [
            messages.status(f"{own}/{name}", level, text, values)
            for name, level, text, values in self._watch.statuses()
        ]
        self._diagnostics.publish(messages.diagnostics(statuses, self._watch.now / NS))

    def _arrived(self, topic: str) -> Iterator[tuple[int, str, Any]]:
        subscription = self._subscriptions[topic]
        for _ in range(_DEPTH):
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, False)
            if taken is None:
                return
            message, info = taken
            yield info["received_timestamp"] or time.time_ns(), topic, message  # not every DDS's

    def _survey(self) -> None:
        node = self._node
        types = {
            topic: self._type_of(topic, kinds) for topic, kinds in node.get_topic_names_and_types()
        }
        has_clock = node.count_publishers(CLOCK) > 0 or node.get_parameter("use_sim_time").value
        self._watch.discover(types, has_clock, time.time_ns())
        for topic, pulse in self._watch.pulses.items():
            publishers = node.get_publishers_info_by_topic(topic)
            self._watch.count_publishers(topic, [one.topic_type for one in publishers])
            if heard := [one for one in publishers if one.topic_type == pulse.kind]:
                self._subscribe(topic, pulse.kind, heard)

    def _type_of(self, topic: str, kinds: Sequence[str]) -> str:
        """A subscriber may expect another type than is sent, as with Twist and TwistStamped."""
        publishers = self._node.get_publishers_info_by_topic(topic) if kinds[1:] else ()
        return min((one.topic_type for one in publishers), default=kinds[0])

    def _subscribe(self, topic: str, kind: str, publishers: Sequence[Any]) -> None:
        old = self._subscriptions.get(topic)
        wanted = messages.quality_for(publishers, _DEPTH, old)
        if old is not None and wanted == old.qos_profile:
            return
        new = self._node.create_subscription(
            installed_class(kind), topic, lambda message: None, wanted, callback_group=self._group
        )
        if old is not None:
            self.read()
            self._node.destroy_subscription(old)
        self._subscriptions[topic] = new
