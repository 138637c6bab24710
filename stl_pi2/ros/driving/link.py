"""One robot's topics: one that reports, which is dated and watched, and one that commands."""

from __future__ import annotations

import collections
import math
import statistics
import time
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError
from stl_pi2.robot_io.clocks import ClockOffsetEstimator
from stl_pi2.robot_io.commands import CommandHistory
from stl_pi2.ros.driving.timekeeper import Timekeeper
from stl_pi2.ros.driving.transforms import Transforms
from stl_pi2.ros.endpoint import Endpoint
from stl_pi2.scenario.robots import Robot
from stl_pi2.scenario.wiring import RobotWiring, Wiring

LARGEST = 1e100  # of a measured number; squares of more would overflow
_SHORTEST_TIMEOUT, _LONGEST_TIMEOUT = 0.3, 1.0  # s, unless ros.odom_timeout is given
_MISSED = 2.5  # periods without a message: one may be lost, and the next late
_LARGEST_JUMP = 0.5  # s in the stamps; a smaller one is absorbed
_FIRST_MESSAGES = 3  # tell the rate and the clock's offset
_NOTABLE_OFFSET = 0.1  # s


@dataclass(frozen=True)
class Common:
    """What the links of one fleet share."""

    endpoint: Endpoint
    keeper: Timekeeper
    transforms: Transforms
    wiring: Wiring


class Link(ABC):
    """`count` numbers the sound messages, and `time` dates the newest on our clock."""

    what = "odometry"

    def __init__(
        self, common: Common, robot: Robot, own: RobotWiring, commands: CommandHistory | None = None
    ) -> None:
        endpoint, keeper, shared = common.endpoint, common.keeper, common.wiring
        self.robot, self.wiring, self.name = robot, own, robot.name
        self._endpoint, self._keeper, self._shared = endpoint, keeper, shared
        self.source, self.target = map(
            endpoint.node.resolve_topic_name,
            (own.odom or own.pose or own.state, own.cmd_vel or own.inputs),
        )
        self.clock = ClockOffsetEstimator(max(_LARGEST_JUMP, shared.odom_timeout or 0.0), commands)
        self.time, self.count = 0.0, 0
        self.gap = 0.0  # the longest between two messages, since the fleet last reset it
        self._began = 0.0
        self.subscription: Any = None
        self._publisher: Any = None
        self._flaw = ""  # of a message since the robot last reported afresh
        self._arrived = -math.inf  # on the wall clock, which runs on when a simulator hangs
        self._gaps: collections.deque[float] = collections.deque(maxlen=5)
        self._said: set[str] = set()

    @abstractmethod
    def connect(self) -> None:
        """Wait until the robot listens, and subscribe to it."""

    @abstractmethod
    def measured(self) -> Array:
        """Return the state at `time`."""

    @abstractmethod
    def state_at(self, now: float) -> Array:
        """Return the state, carried forward to now."""

    @abstractmethod
    def command_for(self, inputs: Array, now: float, seconds: float) -> Array:
        """Return the command for inputs that act for about `seconds` from the last `state_at`."""

    @abstractmethod
    def send(self, command: Array | None, now: float) -> None:
        """Publish a command. None stops the robot."""

    def begin(self) -> None:
        self.clock.begin()
        self._began = self._keeper.now()

    def warn_if_drifting(self) -> None:
        """For a scenario with a map, whose walls stay where they are while odometry drifts."""
        return

    def on_the_way(self) -> list[tuple[float, Array]]:
        """Return times and states between the last two messages, where a line would not do."""
        return []

    def measured_at(self, time: float) -> Array:
        """Return the state at a recent time, as far as the last reports tell it."""
        return self.measured()

    def expect_lag(self, seconds: float) -> None:  # noqa: B027
        """Take the actuators' lag, for carrying a report to the present."""

    def heading_error(self) -> float:
        return 0.0

    def speed(self) -> float:
        """Return the size of the twist, in m/s and rad/s, where there is one."""
        return 0.0

    def await_report(self) -> None:
        """Wait for sound messages from one publisher, newer than this call."""
        wanted = 1 if self._keeper.lockstep else max(self.count + 1, _FIRST_MESSAGES)
        self._flaw = flaw = ""

        def reported() -> bool:
            nonlocal wanted, flaw
            if self._flaw:
                wanted, flaw, self._flaw = self.count + 1, self._flaw, ""
            self._check_source()
            return self.count >= wanted

        def hint() -> str:
            return f"; {flaw}" if flaw else self._stale_hint()

        self._endpoint.wait_for(f"{self.what} on {self.source}", reported, hint)

    @property
    def timeout(self) -> float:
        if self._shared.odom_timeout:
            return self._shared.odom_timeout
        period = max(self.clock.period, statistics.median(self._gaps or [0.0]))
        return min(max(_MISSED * period, _SHORTEST_TIMEOUT), _LONGEST_TIMEOUT)

    def fault(self, now: float) -> str:
        """Say why the robot cannot be driven on what it reports; empty if it can."""
        if self._flaw:
            return self._flaw
        if self.clock.jump:
            return f"the stamps on {self.source} jumped by {self.clock.jump:+.3g} s"
        if self._keeper.lockstep:  # time stands still between commands, so no report grows old
            return ""
        age = max(time.monotonic() - self._arrived, now - self.time - self.clock.delay)
        if age > (self._shared.odom_timeout or _SHORTEST_TIMEOUT) and age > self.timeout:
            cause = self._stale_hint()
            if age > _LONGEST_TIMEOUT + self.timeout:  # it did not grow old while we watched
                cause = "; the clock jumped, or this node was held up"
            return f"the {self.what} on {self.source} is stale: none for {age:.2f} s{cause}"
        return ""

    def rivals(self) -> str:
        """Name the publishers if there are several, since their reports would be mixed."""
        node = self._endpoint.node
        if node.count_publishers(self.source) < 2:
            return ""
        names = sorted(
            f"{info.node_namespace.rstrip('/')}/{info.node_name}"
            for info in node.get_publishers_info_by_topic(self.source)
        )
        if len(names) < 2 or any("_UNKNOWN_" in name for name in names):
            return ""  # discovery has yet to tell their names
        return f"{self.source} has several publishers, {' and '.join(names)}; leave only one"

    def _note_flaw(self, flaw: str, subject: str = "") -> None:
        self._flaw = f"the {subject or f'{self.what} on {self.source}'} {flaw}"

    def _stale_hint(self) -> str:
        return "; its stamps do not advance" if self.clock.repeating else ""

    def _check_source(self) -> None:
        if self.subscription is not None:
            self._published_as(self.source, [self.subscription.msg_type.__name__])
        if reason := self.rivals():
            raise InputError(f"refusing to start: {reason}")

    def _published_as(self, topic: str, kinds: Collection[str]) -> Any:
        """Return what the graph knows of a publisher on the topic, or None if there is none."""
        publishers = self._endpoint.node.get_publishers_info_by_topic(topic)
        for info in publishers:
            if info.topic_type.rpartition("/")[2] not in kinds:
                advice = f"check ros.robots.{self.name}"
                if "/Pose" in info.topic_type and "Odometry" in kinds:
                    advice = f"name a pose topic as ros.robots.{self.name}.pose"
                wanted = " or ".join(kinds)
                raise InputError(f"{topic} has the type {info.topic_type}, not {wanted}; {advice}")
        return next(iter(publishers), None)

    def _subscribed_as(self) -> set[str]:
        """Wait for subscribers to our commands, and return their types."""

        def kinds() -> set[str]:
            self._check_source()
            subscribers = self._endpoint.node.get_subscriptions_info_by_topic(self.target)
            return {info.topic_type.rpartition("/")[2] for info in subscribers}

        hint = "; check the robot's topics"
        self._endpoint.wait_for(f"a subscriber on {self.target}", kinds, hint)
        return kinds()

    def _advertise(self, kind: Any) -> None:
        self._publisher = self._endpoint.node.create_publisher(kind, self.target, 10)
        connected = self._publisher.get_subscription_count
        self._endpoint.wait_for(f"a connection on {self.target}", connected)

    def _accept(self, stamp: float) -> bool:
        """Date a sound message, and say whether it is new."""
        if not self._keeper.running():
            return False
        dated: float | None = stamp
        offset = self.clock.offset
        if not self._keeper.lockstep:
            dated = self.clock.date(stamp, *self._keeper.arrival())
        elif self.count and stamp <= self.time:
            dated = None
        if dated is None:
            return False
        arrived = time.monotonic()
        if self.count:
            self._gaps.append(arrived - self._arrived)
        self.gap = max(self.gap, dated - self.time + self.clock.offset - offset)
        self.time, self._arrived, self.count = dated, arrived, self.count + 1
        self._keeper.measured_at(dated)
        if self.count > _FIRST_MESSAGES and not self.clock.jump:
            self._mention_the_clock()
        return True

    def _mention_the_clock(self) -> None:
        offset = self.clock.offset
        if abs(offset) > _NOTABLE_OFFSET and "clock" not in self._said:
            self._warn_once(
                "clock",
                f"the stamps on {self.source} are from another clock, {abs(offset):.3g} s "
                f"{'ahead of' if offset > 0 else 'behind'} ours, which is allowed for; for a "
                f"simulator, set ros.use_sim_time",
            )

    def _warn_once(self, subject: str, text: str) -> None:
        if subject not in self._said:
            self._said.add(subject)
            self._endpoint.log.warning(text)
