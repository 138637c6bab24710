"""Runs feedback on all robots together, and leaves them stopped whatever happens."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable

import numpy as np
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger

from stl_pi2.arrays import Array
from stl_pi2.errors import RunFault
from stl_pi2.ros import messages
from stl_pi2.ros.driving.bases import base_for, wrapped
from stl_pi2.ros.driving.link import Link
from stl_pi2.ros.driving.recording import Recording
from stl_pi2.ros.endpoint import Endpoint, take_waiting
from stl_pi2.scenario.loading import Scenario
from stl_pi2.scenario.robots import Unicycle
from stl_pi2.scenario.scales import scales_of

Feedback = Callable[[float, Array], "Array | None"]  # (seconds, state) to inputs; None ends it
Watcher = Callable[[float, Array], None]

_STOPS, _STOP_GAP = 3, 0.02  # s; a subscriber may be best-effort, so zero goes out repeatedly
_START_TOLERANCE = 0.1  # of the scenario's length


class Fleet:
    """In `lockstep` the simulator waits for each command, so lateness is no danger."""

    def __init__(self, endpoint: Endpoint, scenario: Scenario, lockstep: bool) -> None:
        self._endpoint, self.problem, self.wiring = endpoint, scenario.problem, scenario.wiring
        node, wiring = endpoint.node, scenario.wiring
        self._lockstep = lockstep
        self._sim_time = lockstep or wiring.use_sim_time or node.get_parameter("use_sim_time").value
        self._timeout = wiring.wait_timeout if lockstep else wiring.odom_timeout or 0.3
        self._clock: int | None = None
        self.stopped = False
        if self._sim_time and not lockstep:
            node.create_subscription(Clock, "/clock", self._on_clock, qos_profile_sensor_data)
        self.bases = list(map(base_for, self.problem.robots, wiring.robots))
        self.links = [Link(endpoint, base, self.now) for base in self.bases]
        node.create_service(Trigger, "~/stop", self._on_stop)

    def _on_clock(self, message: Clock) -> None:
        self._clock = messages.nanoseconds(message.clock)

    def _on_stop(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.stopped = response.success = True
        self._send_zero()
        return response

    def now(self) -> int:
        if self._lockstep:
            return max(link.time for link in self.links)
        return (self._clock or 0) if self._sim_time else time.time_ns()

    def connect(self) -> None:
        """Wait until the clock runs, and every robot listens and has reported afresh."""
        endpoint = self._endpoint
        if self._sim_time and not self._lockstep:
            hint = "; without a simulator, turn ros.use_sim_time off"
            endpoint.wait_for("/clock", lambda: self._clock is not None, hint)
        for link in self.links:
            link.connect()
        endpoint.pause(0.05)  # what queued up meanwhile is not fresh
        for link in self.links:
            self._await_odometry(link)

    def _await_odometry(self, link: Link) -> None:
        seen, link.finite = 0 if self._lockstep else link.count, True
        self._endpoint.wait_for(f"odometry on {link.odom}", lambda: link.count > seen)
        link.check_stamps()

    def away_from_start(self) -> str:
        """Say which robot is too far from the scenario's start; empty if none is."""
        length = scales_of(self.problem).units.length
        tolerance = self.wiring.start_tolerance or _START_TOLERANCE * length
        for link in self.links:
            robot, (x, y, yaw) = link.base.robot, link.pose
            distance = np.hypot(*(link.base.state(link.pose, link.twist)[:2] - robot.start[:2]))
            turn = abs(wrapped(yaw - link.base.start_pose[2]))
            if distance > tolerance:
                return (
                    f"{link.name} is at ({x:.3g}, {y:.3g}), {distance:.3g} from its start "
                    f"{robot.start[:2]}; ros.start_tolerance is {tolerance:.3g}"
                )
            if isinstance(robot, Unicycle) and turn > self.wiring.heading_tolerance:
                return (
                    f"{link.name} heads {turn:.3g} rad off its start heading; "
                    f"ros.heading_tolerance is {self.wiring.heading_tolerance:.3g}"
                )
        return ""

    def rewind_headings(self) -> None:
        """Count turns from the start heading again."""
        for link in self.links:
            start = link.base.start_pose[2]
            link.pose[2] = start + wrapped(link.pose[2] - start)

    def drive(
        self, feedback: Feedback, recording: Recording | None = None, watcher: Watcher | None = None
    ) -> None:
        """Run feedback to its end. A recording also waits for the odometry of the last instant."""
        try:
            self._loop(feedback, recording, watcher)
        finally:
            for _ in range(_STOPS):
                self._send_zero()
                time.sleep(_STOP_GAP)

    def _send_zero(self) -> None:
        for link in self.links:
            with contextlib.suppress(Exception):  # one robot's fault must not keep others moving
                link.send(np.zeros(3))

    def _loop(
        self, feedback: Feedback, recording: Recording | None, watcher: Watcher | None
    ) -> None:
        links, dt = self.links, self.problem.dt
        for base in self.bases:
            base.begin()
        began, last, over = self.now(), -dt, False
        recorded, answered = [-1] * len(links), [-1] * len(links)
        ticked = time.monotonic(), began
        while not over or (recording and recording.covered < self.problem.horizon - 1e-6 * dt):
            self._check()
            now, counts = self.now(), [link.count for link in links]
            ticked = ticked if now == ticked[1] else (time.monotonic(), now)
            for index, link in enumerate(links):
                if recording and counts[index] != recorded[index]:
                    sample = (link.time - began) * 1e-9, link.base.state(link.pose, link.twist)
                    recording.measured[index].append(sample)
            if now < began or time.monotonic() - ticked[0] > 2 * self._timeout:
                raise RunFault("the clock stopped or went back")
            recorded, seconds = counts, (now - began) * 1e-9
            fresh = all(count != before for count, before in zip(counts, answered, strict=True))
            # Through a dropout, the policy goes on by the clock.
            if not over and (fresh or seconds - last > 1.5 * max(dt, 0.02)):
                poses = [link.pose_at(now) for link in links]
                states = [
                    link.base.state(p, link.twist) for link, p in zip(links, poses, strict=True)
                ]
                inputs = feedback(seconds, state := np.concatenate(states))
                if inputs is None:
                    over = True
                    self._send_zero()
                    continue
                self._command(inputs, poses, seconds - last)
                last, answered = seconds, counts
                if recording:
                    recording.commanded.append((seconds, inputs))
                if watcher:
                    watcher(seconds, state)
            self._endpoint.spin(0.01)
            for link, before in zip(links, answered, strict=True):
                if link.count == before:
                    take_waiting(link.subscription)

    def _check(self) -> None:
        def fault() -> str:
            faults = filter(None, (link.fault(self._timeout) for link in self.links))
            return "stopped by the stop service" if self.stopped else next(faults, "")

        # If this process was held up, fresh odometry is waiting to be read.
        for _ in range(2 * len(self.links) + 4):
            if not fault():
                return
            self._endpoint.spin(0)
        if reason := fault():
            raise RunFault(reason)

    def _command(self, inputs: Array, poses: list[Array], elapsed: float) -> None:
        twists = [
            link.base.twist(inputs[own], pose, link.twist, elapsed)
            for link, own, pose in zip(self.links, self.problem.input_slices, poses, strict=True)
        ]
        if not np.isfinite(twists).all():
            raise RunFault("the policy's command is not finite; is the odometry plausible?")
        for link, twist in zip(self.links, twists, strict=True):
            link.send(twist)
