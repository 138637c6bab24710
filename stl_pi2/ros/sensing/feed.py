"""One topic that tells of the surroundings. It is found, read, dated and watched."""

from __future__ import annotations

import collections
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import Any

from rclpy.qos import QoSProfile

from stl_pi2.monitor.topic_names import installed_class
from stl_pi2.robot_io.placement import Moment, Unusable
from stl_pi2.ros import messages
from stl_pi2.ros.driving.link import Common
from stl_pi2.ros.driving.twist_link import TwistLink

Update = Callable[[float], None]  # tells the World, given the time on the World's clock

NEXT = math.inf  # as an update's time: that of the next command
_LONGEST_LEAD = 0.25  # s by which a stamp may be ahead of a /clock that ticks seldom
_QUEUE = 16  # messages that may wait for their time to come


class Feed(ABC):
    """`key` is where the scenario wires it. `refusal` says why its publisher will never do."""

    kinds: Collection[str] | None = None  # the types that it reads; None for any
    quality: QoSProfile | None = None  # by default, as much as its publishers offer
    depth = 1

    def __init__(self, common: Common, topic: str, key: str) -> None:
        self._node = common.endpoint.node
        self._keeper = common.keeper
        self.topic = self._node.resolve_topic_name(topic)
        self.key = key
        self.refusal = ""
        self.updates: collections.deque[tuple[float, Update]] = collections.deque(maxlen=self.depth)
        self._subscription: Any = None
        self._kind = ""

    @property
    def is_subscribed(self) -> bool:
        return self._subscription is not None

    def survey(self) -> None:
        """Subscribe once there is a publisher, which tells the type."""
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        try:
            if publishers:
                self._subscribe(publishers)
            self.refusal = ""
        except Unusable as error:
            self.refusal = f"{self.topic} cannot be read: {error}; check {self.key}"

    def fault(self, now: float) -> str:
        """Say why the robots cannot drive on what this tells; empty if they can."""
        return self.refusal

    @abstractmethod
    def _receive(self, message: Any) -> None: ...

    def _prepare(self, kind: str) -> None:
        """Get ready for a type of message, or raise `Unusable`."""
        if self.kinds is not None and kind not in self.kinds:
            raise Unusable(f"its type is {kind}, not {' or '.join(self.kinds)}")
        try:
            installed_class(kind)
        except (AttributeError, ImportError):
            raise Unusable(f"its type {kind} is not installed here") from None

    def _subscribe(self, publishers: Sequence[Any]) -> None:
        kind, *others = sorted({publisher.topic_type for publisher in publishers})
        if others:
            raise Unusable(f"it is published as both {kind} and {others[0]}")
        old = self._subscription
        quality = self.quality or messages.quality_for(publishers, self.depth, old)
        if kind == self._kind and quality == old.qos_profile:
            return
        self._prepare(kind)
        self._kind = kind
        if old is not None:
            self._node.destroy_subscription(old)
        self._subscription = self._node.create_subscription(
            installed_class(kind), self.topic, self._receive, quality
        )


class Stream(Feed):
    """Measurements that must keep coming. Only the newest counts.

    One that cannot be used is passed over, and the robots stop once none could be for `timeout`.
    """

    what = ""  # a message, in words
    timeout = 1.0  # s
    advice = ""  # for when it falls silent

    def __init__(self, common: Common, topic: str, key: str, links: Sequence[TwistLink]) -> None:
        super().__init__(common, topic, key)
        self.timeout = common.wiring.sensor_timeout or self.timeout
        self._links = links
        self._queue: collections.deque[tuple[Moment, Any]] = collections.deque(maxlen=_QUEUE)
        self._time = -math.inf  # of the newest that was usable
        self._flaw = ""  # of the newest that was not, since then

    def is_fresh(self, now: float) -> bool:
        """Place the newest message whose time has come, and say whether all is well."""
        due = None
        while self._queue and self._queue[0][0].time <= now + 1e-6:
            due = self._queue.popleft()
        if due is not None:
            moment, message = due
            try:
                self.updates.append((moment.time, self._place(message, moment, now)))
                self._time = moment.time
                self._flaw = ""
            except Unusable as error:
                self._flaw = str(error)
        return 0 <= now + 1e-6 - self._time <= self.timeout

    @property
    def cause(self) -> str:
        """The end of a sentence that says why it is not fresh."""
        if self._flaw:
            return f": {self._flaw}"
        return self.advice if self.is_subscribed else f"; nothing publishes it, so check {self.key}"

    def fault(self, now: float) -> str:
        if self.refusal or self.is_fresh(now):
            return self.refusal
        silence = now - self._time
        return f"no usable {self.what} has come on {self.topic} for {silence:.2f} s{self.cause}"

    @abstractmethod
    def _place(self, message: Any, moment: Moment, now: float) -> Update:
        """Bring a message into the scenario's frame, or raise `Unusable`."""

    def _stamp_of(self, message: Any) -> float:
        return messages.seconds(message.header.stamp)

    def _receive(self, message: Any) -> None:
        """Date a message. Its stamp is from our clock or a robot's, and 0 means now."""
        now = self._keeper.now()
        stamp = self._stamp_of(message)
        offsets = [0.0, *(link.clock.offset for link in self._links)]
        time = min((stamp - offset for offset in offsets), key=lambda t: abs(t - now))
        if not stamp:
            self._queue.append((Moment(now, math.inf), message))
        elif now - time > self.timeout:
            self._flaw = f"its stamps are {now - time:.3g} s behind the odometry's"
        elif time - now > _LONGEST_LEAD and not self._keeper.lockstep:
            self._flaw = f"its stamps are {time - now:.3g} s ahead of the odometry's"
        else:
            if self._queue and time < self._queue[-1][0].time:  # the clock went back
                self._queue.clear()
            self._queue.append((Moment(time, stamp), message))
