"""A node in its own process: one thread, deadlines on all waiting, and orderly signals."""

from __future__ import annotations

import contextlib
import math
import os
import signal
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from stl_pi2.errors import InputError, RunFault
from stl_pi2.results.run import Run, load_run
from stl_pi2.ros.supervisor import ABORT, CONCLUDING, PARENT_VARIABLE, ending_signals
from stl_pi2.scenario.assignments import parse_assignments, rewired
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.loading import Scenario, load_scenario
from stl_pi2.stopping import poll

T = TypeVar("T")
_ECHO = 1.0  # s within which signals count as one: `ros2 launch` may repeat the terminal's
_QUIET_WAIT = 2.0  # s before a wait is mentioned
_FIRST_RETRY = 1.0  # s; a reply can be lost while two nodes discover each other
_DELIVERY = 1.0  # s that an ending node waits for its subscribers


class Interrupted(BaseException):
    """The node was told to end."""


def take_waiting(subscription: Any) -> bool:
    """Run the callback if a message waits, and say so. A turn of the executor takes far longer."""
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    if taken is not None:
        subscription.callback(taken[0])
    return taken is not None


class Endpoint:
    def __init__(self, name: str) -> None:
        try:
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise InputError(f"{name}: {error}") from None
        self.node = rclpy.create_node(name)
        self.log = self.node.get_logger()
        self.wait_timeout = 30.0
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._parent = os.environ.get(PARENT_VARIABLE)
        self._told_at = math.inf  # when it was first told to end
        self._aborted = self._concluding = self._computing = False
        self._signals = ending_signals() | {ABORT}
        for number in self._signals:
            signal.signal(number, self._on_signal)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, self._signals)

    def __enter__(self) -> Endpoint:
        return self

    def __exit__(self, *error: object) -> None:
        for number in self._signals:
            signal.signal(number, signal.SIG_IGN)
        self._deliver()
        self._executor.shutdown()
        self.node.destroy_node()
        rclpy.try_shutdown()

    def _deliver(self) -> None:
        """Let DDS resend what was lost, such as the last zero command: it ends with the node."""
        end = time.monotonic() + _DELIVERY
        for publisher in reversed(list(self.node.publishers)):  # those of cmd_vel are the newest
            with contextlib.suppress(RuntimeError):  # not every middleware can wait
                publisher.wait_for_all_acked(Duration(seconds=max(end - time.monotonic(), 0.0)))

    def _on_signal(self, number: int, frame: object) -> None:
        now = time.monotonic()
        self._told_at = min(self._told_at, now)
        self._aborted |= number == ABORT or now - self._told_at > _ECHO
        if self._computing and self._must_end():
            self._computing = False
            raise Interrupted

    def end_on(self, number: signal.Signals) -> None:
        self._signals.add(number)
        signal.signal(number, self._on_signal)

    @property
    def told_to_end(self) -> bool:
        """By a signal, or by the death of the process that started it."""
        if self._parent and int(self._parent) != os.getppid():
            self._told_at = min(self._told_at, time.monotonic())
        return self._told_at < math.inf

    def _must_end(self) -> bool:
        if not self.told_to_end:
            return False
        overdue = time.monotonic() - self._told_at > CONCLUDING
        return self._aborted or overdue or not self._concluding

    @contextlib.contextmanager
    def concluding(self) -> Iterator[None]:
        """Within this, the work ends itself when `told_to_end`. A second signal does not wait."""
        self._concluding = True
        try:
            yield
        finally:
            self._concluding = False

    def interruptible(self, work: Callable[[], T], allowed: bool = True) -> T:
        """Let a signal end `work` at once. Elsewhere it acts at the next spin, outside rclpy."""
        before, self._computing = self._computing, allowed
        try:
            return work()
        finally:
            self._computing = before

    def spin(self, seconds: float = 0.05) -> None:
        """Run one callback, or wait this long for one."""
        if self._must_end():
            raise Interrupted
        if self._told_at < math.inf:
            poll()  # the node that this one waits for may have ended already
        self._executor.spin_once(timeout_sec=max(seconds, 0.0))

    def catch_up(self) -> None:
        """Read all that waits on every topic.

        The executor takes one message a turn. A loop that computes between turns would fall ever
        further behind a busy topic such as /tf, and act on old news.
        """
        for subscription in list(self.node.subscriptions):
            for _ in range(subscription.qos_profile.depth):
                if not take_waiting(subscription):
                    break

    def pause(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        """Spin for a while, and return whether `until` came true."""
        end = time.monotonic() + seconds
        while not until():
            if time.monotonic() >= end:
                return False
            self.spin(min(0.02, end - time.monotonic()))
        return True

    def stay_if_asked(self) -> None:
        """Keep the markers up until Ctrl-C."""
        if self.parameter("stay", False).flag():
            self.log.info("done; press Ctrl-C to end")
            with contextlib.suppress(Interrupted):
                self.pause(math.inf)

    def wait_for(
        self, what: str, ready: Callable[[], object], hint: str | Callable[[], str] = ""
    ) -> None:
        if self.pause(min(_QUIET_WAIT, self.wait_timeout), ready):
            return
        self.log.info(f"waiting up to {self.wait_timeout:g} s for {what}")
        if not self.pause(self.wait_timeout - _QUIET_WAIT, ready):
            hint = hint if isinstance(hint, str) else hint()
            raise RunFault(f"gave up waiting for {what} after {self.wait_timeout:g} s{hint}")

    def call(self, client: Any, request: Any, deadline: float | None = None) -> Any:
        """Call a service that may safely get the request twice."""
        service = f"the service {self.node.resolve_service_name(client.srv_name)}"
        deadline = deadline or self.wait_timeout
        started, patience = time.monotonic(), _FIRST_RETRY
        futures: list[Any] = []
        try:
            while (left := started + deadline - time.monotonic()) > 0:
                self.wait_for(service, client.service_is_ready, "; is its node running?")
                futures.append(client.call_async(request))
                if self.pause(min(patience, left), lambda: any(f.done() for f in futures)):
                    return next(future for future in futures if future.done()).result()
                patience = min(2 * patience, 8.0)
                if patience == 8.0:
                    self.log.info(f"still waiting for an answer from {service}")
        finally:
            for future in futures:
                if not future.done():
                    client.remove_pending_request(future)
        raise RunFault(f"{service} did not answer within {deadline:g} s")

    def parameter(self, name: str, default: Any) -> Entry:
        """Declare a parameter, to be read as a scenario's value is: `2` will do for 2.0."""
        if not self.node.has_parameter(name):
            described = ParameterDescriptor(dynamic_typing=True, read_only=True)
            self.node.declare_parameter(name, default, described)
        value, origin = self.node.get_parameter(name).value, self.node.get_name()
        if isinstance(value, str | bool | int | float):
            return Entry(str(value), origin, f"parameter {name}")
        items = [Entry(str(item), origin, f"parameter {name}") for item in value or []]
        return Entry(items, origin, f"parameter {name}")

    def load(self) -> tuple[Scenario, Run | None]:
        """Return what the parameters `scenario` or `run`, and `set`, name."""
        source, folder = (self.parameter(name, "").text() for name in ("scenario", "run"))
        if bool(source) == bool(folder):
            raise InputError(f"{self.node.get_name()}: set one of the parameters scenario and run")
        chosen = self.parameter("set", "")
        entries = chosen.content if isinstance(chosen.content, list) else [chosen]
        overrides = parse_assignments(entry.text() for entry in entries if entry.text())
        run = load_run(folder) if folder else None
        scenario = rewired(run.scenario, overrides) if run else load_scenario(source, overrides)
        self.wait_timeout = scenario.wiring.wait_timeout
        return scenario, run
