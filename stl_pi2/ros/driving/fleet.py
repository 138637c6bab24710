"""Runs feedback on all robots together, and leaves them stopped whatever happens."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable

import numpy as np
from std_srvs.srv import Trigger

from stl_pi2.arrays import Array
from stl_pi2.driving.control_loop import ControlLoop, Timing
from stl_pi2.driving.estimation.state_estimator import Report
from stl_pi2.errors import RunFault
from stl_pi2.ros.driving.array_link import ArrayLink
from stl_pi2.ros.driving.link import Common, Link
from stl_pi2.ros.driving.recording import Recording
from stl_pi2.ros.driving.timekeeper import Timekeeper
from stl_pi2.ros.driving.transforms import Transforms
from stl_pi2.ros.driving.twist_link import TwistLink
from stl_pi2.ros.endpoint import Endpoint, take_waiting
from stl_pi2.ros.sensing.sensors import Sensors
from stl_pi2.ros.simulated_robots import odometry_topic, simulated_wiring
from stl_pi2.scenario.loading import Scenario
from stl_pi2.scenario.scales import scales_of
from stl_pi2.world import World

Feedback = Callable[[float, Array], "Array | None"]  # (seconds, state) to inputs; None ends it
Watcher = Callable[[float, Array, Array], None]  # seconds, state and inputs

_STOPS, _STOP_GAP = 3, 0.02  # s; a subscriber may be best-effort, so zero goes out repeatedly
_START_TOLERANCE = 0.1  # of the scenario's length
_STRAGGLING, _GLANCE = 2e-3, 2e-5  # s: how long, and how often, to look for the last robots
_COMMAND_PERIOD = 0.03  # s between commands while odometry is slow or drops out
_FAST_ODOMETRY = 0.04  # s between messages up to which each command waits for one
_OVERDUE = 1.5  # periods after which it waits no longer
_CENSUS_PERIOD = 0.25  # s between looks for a second publisher
_LONGEST_UNSEEN = 1.0  # s of an episode that may be bridged by a straight line
_STOPPED = "stopped by the stop service"


class Fleet:
    def __init__(self, endpoint: Endpoint, scenario: Scenario, lockstep: bool) -> None:
        self._endpoint, self.problem, self.wiring = endpoint, scenario.problem, scenario.wiring
        if lockstep:
            self.wiring = simulated_wiring(scenario)
        self._keeper = Timekeeper(endpoint, self.wiring.use_sim_time, lockstep)
        self.now, self.lockstep = self._keeper.now, lockstep
        self.stopped = False
        self._counted = 0.0
        self._decided_at = 0.0  # the time of the state that the feedback is given
        common = Common(endpoint, self._keeper, Transforms(endpoint, self._keeper), self.wiring)
        self._common = common
        self.world: World | None = None
        self.sensors: Sensors | None = None
        self.links: list[Link] = []
        for robot, own in zip(self.problem.robots, self.wiring.robots, strict=True):
            if own.mapping and lockstep:  # the simulator's odometry is the truth
                topic = odometry_topic(robot, own)
                own = dataclasses.replace(own, odom=topic, pose="", map_frame="", match_to="")
            self.links.append((TwistLink if own.mapping else ArrayLink)(common, robot, own))
        endpoint.node.create_service(Trigger, "~/stop", self._on_stop)
        if not lockstep:  # rclpy's first log line takes a tenth of a second, so not while driving
            stop = endpoint.node.resolve_service_name("~/stop")
            endpoint.log.info(f"connecting to the robots; the service {stop} stops them")

    def _on_stop(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.stopped = response.success = True
        self._send_stop()
        return response

    def sense(self, world: World) -> None:
        """Keep a World up to date from the wired topics, in the seconds that the feedback gets.

        Call it before `connect`. A sensor that fails is then a fault, as odometry's is.
        """
        self.world = world
        self.sensors = Sensors(self._common, self.links, world)

    @property
    def period(self) -> float:
        """The time between two messages of the slowest robot."""
        return max(link.clock.period for link in self.links)

    def timing(self, loop: ControlLoop) -> Timing:
        """Take the lag that a loop has found, and return what it should know of the odometry.

        States are carried to the present here, so their age only makes news more seldom.
        """
        for link in self.links:
            link.expect_lag(loop.tuning.actuator.lag)
        age = max(link.clock.period + link.clock.delay for link in self.links)
        if self.lockstep or age < _FAST_ODOMETRY:
            return Timing(period=age)
        known = min(link.time for link in self.links)
        state = np.concatenate([link.measured_at(known) for link in self.links])
        return Timing(period=age, report=Report(self._decided_at - known, state))

    def connect(self) -> None:
        """Wait until the clock runs, and every robot listens and has reported afresh."""
        self._keeper.connect()
        for link in self.links:
            link.connect()
        self._endpoint.pause(0.05)  # what queued up meanwhile is not fresh
        for link in self.links:
            link.await_report()
            if self.problem.map is not None and not self.lockstep:
                link.warn_if_drifting()
        if self.sensors:
            self.sensors.connect()
        if self.stopped:
            raise RunFault(_STOPPED)

    def state(self) -> Array:
        """Return what the robots last reported."""
        return np.concatenate([link.measured() for link in self.links])

    def away_from_start(self) -> str:
        """Say which robot is too far from the scenario's start; empty if none is."""
        scales = scales_of(self.problem)
        tolerance = self.wiring.start_tolerance or _START_TOLERANCE * scales.units.length
        for link, own in zip(self.links, self.problem.state_slices, strict=True):
            robot, state = link.robot, link.measured()
            rows, error = list(robot.position_indices), state - link.robot.start
            if rows:
                distance = math.hypot(*error[rows])
            else:  # each state counts by its own scale
                rows = list(range(len(state)))
                distance = np.abs(error / scales.states[own]).max() * scales.units.length
            if distance > tolerance:
                place = ", ".join(f"{x:.3g}" for x in state[rows])
                return (
                    f"{link.name} is at ({place}), {distance:.3g} from its start "
                    f"{tuple(robot.start[row] for row in rows)}; "
                    f"ros.start_tolerance is {tolerance:.3g}"
                )
            if link.heading_error() > self.wiring.heading_tolerance:
                return (
                    f"{link.name} heads {link.heading_error():.3g} rad off its start heading; "
                    f"ros.heading_tolerance is {self.wiring.heading_tolerance:.3g}"
                )
        return ""

    def drive(
        self,
        feedback: Feedback,
        recording: Recording | None = None,
        watcher: Watcher | None = None,
        began: float | None = None,
    ) -> None:
        """Run feedback to its end. A recording also waits for the odometry of the last instant.

        Its seconds count from now, or from the time at which an earlier drive `began`.
        """
        try:
            for link in self.links:
                link.begin()
            origin = self.now() if began is None else began
            if self.sensors:
                self.sensors.count_from(origin, runs_on=began is not None)
            self._loop(feedback, recording, watcher, origin)
        finally:
            for _ in range(_STOPS):
                self._send_stop()
                time.sleep(_STOP_GAP)
            for link in self.links:
                link.clock.end()

    def _send_stop(self) -> None:
        for link in self.links:
            with contextlib.suppress(Exception):  # one robot's fault must not keep others moving
                link.send(None, self.now())

    def _loop(
        self, feedback: Feedback, recording: Recording | None, watcher: Watcher | None, began: float
    ) -> None:
        links = self.links
        last: float | None = None  # the seconds of the last command
        ended: float | None = None
        recorded, answered = [-1] * len(links), [-1] * len(links)
        ticked = time.monotonic(), self.now()
        while ended is None or (recording and recording.covered < ended - 1e-6 * self.problem.dt):
            self._check()
            now, counts = self.now(), [link.count for link in links]
            ticked = self._check_clock(now, *ticked)
            seconds = now - began
            fresh = all(count != before for count, before in zip(counts, answered, strict=True))
            if ended is None and (last is None or self._is_due(seconds - last, fresh)):
                state = np.concatenate([link.state_at(now) for link in links])
                self._decided_at = now
                if self.sensors:
                    self.sensors.update_world(now)
                inputs = feedback(seconds, state)
                if inputs is None:
                    ended = seconds
                    self._send_stop()
                else:
                    self._command(inputs, now, self._step(seconds, last))
                if recording:
                    recording.command(seconds, inputs)
                if watcher and inputs is not None:
                    watcher(seconds, state, inputs)
                last, answered = seconds, counts
                if self.lockstep:  # its clock waited for us, however long the feedback took
                    ticked = time.monotonic(), now
            for index, count in enumerate(counts):
                if recording and count != recorded[index]:
                    self._record(recording, index, began)
            recorded = counts
            if ended is None or (recording and recording.covered < ended):
                self._listen(answered)

    def _is_due(self, waited: float, fresh: bool) -> bool:
        if fresh or self.lockstep:
            return fresh and waited > 0
        period = self.period
        return waited >= max(_COMMAND_PERIOD, _OVERDUE * period if period < _FAST_ODOMETRY else 0)

    def _step(self, seconds: float, last: float | None) -> float:
        """Return for how long a command will act: about as long as the one before it did."""
        if self.lockstep:
            return self.problem.dt
        return min(self.period, _COMMAND_PERIOD) if last is None else seconds - last

    def _listen(self, answered: list[int]) -> None:
        """Take a turn of the executor, the odometry of about the same time, and all else."""

        def silent() -> list[Link]:
            pairs = zip(self.links, answered, strict=True)
            return [link for link, before in pairs if link.count == before]

        awaited = len(silent())
        self._endpoint.spin(0.01)
        end = time.monotonic() + _STRAGGLING
        while True:
            for link in silent():
                take_waiting(link.subscription)
            if len(silent()) in (0, awaited) or time.monotonic() > end:
                break
            time.sleep(_GLANCE)
        self._endpoint.catch_up()

    def _record(self, recording: Recording, index: int, began: float) -> None:
        link, samples = self.links[index], recording.measured[index]
        seconds = link.time - began
        unseen = seconds - max(samples[-1][0], 0) if samples and not self.lockstep else 0.0
        unseen = min(unseen, link.gap)  # the rest is a corrected offset
        if unseen > _LONGEST_UNSEEN and unseen > 2 * link.timeout:
            raise RunFault(
                f"{link.name} went unseen for {unseen:.3g} s: the clock jumped, or this node was "
                f"held up"
            )
        for passed, state in link.on_the_way():
            recording.measure(index, passed - began, state)
        recording.measure(index, seconds, link.measured())
        link.gap = 0.0

    def _check_clock(self, now: float, changed: float, before: float) -> tuple[float, float]:
        """Return when the time last changed, on the wall's clock, and to what."""
        if now > before:
            return time.monotonic(), now
        waited = time.monotonic() - changed
        if self.lockstep:
            if waited > self.wiring.wait_timeout:
                raise RunFault(f"the simulator has not answered a command for {waited:.3g} s")
        elif now < before or waited > 2 * max(link.timeout for link in self.links):
            raise RunFault("the clock stopped or went back")
        return changed, before

    def _check(self) -> None:
        def fault() -> str:
            faults = filter(None, (link.fault(self.now()) for link in self.links))
            reason = _STOPPED if self.stopped else next(faults, "")
            return reason or (self.sensors.fault(self.now()) if self.sensors else "")

        if time.monotonic() - self._counted > _CENSUS_PERIOD:
            self._counted = time.monotonic()
            if self.sensors:
                self.sensors.survey()
            for reason in filter(None, (link.rivals() for link in self.links)):
                raise RunFault(reason)
        if fault():
            self._endpoint.catch_up()  # if this process was held up, fresh odometry is waiting
            if reason := fault():
                raise RunFault(reason)

    def _command(self, inputs: Array, now: float, seconds: float) -> None:
        parts = zip(self.links, self.problem.input_slices, strict=True)
        commands = [link.command_for(inputs[own], now, seconds) for link, own in parts]
        if not np.isfinite(np.concatenate(commands)).all():
            raise RunFault("the policy's command is not finite; is the odometry plausible?")
        for link, command in zip(self.links, commands, strict=True):
            link.send(command, now)
