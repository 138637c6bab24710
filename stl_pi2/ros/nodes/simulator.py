"""Owns the plant: batches of episodes for the learner, and robots with their sensors."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import functools
import math
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from stl_pi2.arrays import Array
from stl_pi2.blas import one_blas_thread
from stl_pi2.guide.episodes import Request
from stl_pi2.guide.policy import Policy
from stl_pi2.ros import messages
from stl_pi2.ros.calls import Server
from stl_pi2.ros.endpoint import Endpoint, Interrupted, take_waiting
from stl_pi2.ros.remote import EPISODES, PROGRESS
from stl_pi2.ros.simulated_robots import ArrayBody, Flaws, SimulatedRobots, odometry_topic
from stl_pi2.scenario.loading import Scenario
from stl_pi2.simulation.simulator import Simulator

_REPEAT = 0.1  # s; in lockstep, odometry is sent again while no command comes


class _Port:
    """One robot's topics. `age` is that of its command, in simulated seconds."""

    def __init__(self, node: Any, body: ArrayBody) -> None:
        self._body, wiring = body, body.wiring
        self.command: Array | None = None
        self.age = math.inf
        if wiring.mapping:
            kind, topic = TwistStamped if wiring.stamped else Twist, wiring.cmd_vel
            self._reports = node.create_publisher(Odometry, odometry_topic(body.robot, wiring), 10)
        else:
            kind, topic = Float64MultiArray, wiring.inputs
            self._reports = node.create_publisher(Float64MultiArray, wiring.state, 10)
        self._poses = node.create_publisher(PoseStamped, wiring.pose, 10) if wiring.pose else None
        self.subscription = node.create_subscription(kind, topic, self._on_command, 10)

    def _on_command(self, message: Any) -> None:
        command = (
            messages.twist_of(message) if self._body.wiring.mapping else np.array(message.data)
        )
        self.command, self.age = command if len(command) == len(self._body.idle) else None, 0.0

    def messages(self, stamp: float, report: tuple[Array, ...]) -> list[tuple[Any, Any]]:
        """Return the messages for a report, each after its publisher."""
        name, wiring = self._body.robot.name, self._body.wiring
        if not wiring.mapping:
            data = messages.doubles(np.append(report[0], stamp))
            return [(self._reports, Float64MultiArray(data=data))]
        (pose, twist), frame = report, messages.odometry_frame(name, wiring)
        odometry = messages.odometry(name, stamp, pose, twist, frame)
        sent = [(self._reports, odometry)]
        if self._poses is not None:
            sent.append((self._poses, PoseStamped(header=odometry.header, pose=odometry.pose.pose)))
        return sent


class Robots:
    """In lockstep, time moves one dt when every robot has a new command. In real time it runs."""

    def __init__(self, endpoint: Endpoint, scenario: Scenario) -> None:
        node, parameter = endpoint.node, endpoint.parameter
        self._lockstep = not parameter("real_time", False).flag()
        factor = parameter("real_time_factor", 0.0).number(least=0)
        rate = parameter("rate", 50.0).number(above=0)
        self._seconds = scenario.problem.dt if self._lockstep else 1 / rate
        self._period = self._seconds / (factor or (math.inf if self._lockstep else 1.0))
        self._timeout = parameter("command_timeout", 0.5).number(least=0) or math.inf
        self._wall_stamps = not self._lockstep and not parameter("publish_clock", True).flag()
        bounds = {"current_x": {}, "current_y": {}, "slip": {"most": 1.0}}
        self._flaws = Flaws(
            *(
                parameter(field.name, 0.0).number(**bounds.get(field.name, {"least": 0.0}))
                for field in dataclasses.fields(Flaws)
            )
        )
        seed = parameter("seed", 0).integer(least=0)
        self._plant = SimulatedRobots(scenario, self._flaws, np.random.default_rng(seed))
        self._sensors = None
        if scenario.problem.surroundings:
            from stl_pi2.ros.simulated_sensors import SensorPorts  # it loads the drawing

            self._sensors = SensorPorts(node, scenario, (seed, 1))
        self._now, self._due, self._sent = 10**9, time.monotonic(), 0.0
        self._ports = [_Port(node, body) for body in self._plant.bodies]
        self._in_flight: collections.deque[tuple[int, Any, Any]] = collections.deque()
        self._clock = None if self._wall_stamps else node.create_publisher(Clock, "/clock", 1)
        node.create_service(Trigger, "reset", self._on_reset)

    def _waiting(self) -> bool:
        return self._lockstep and any(port.age for port in self._ports)

    def _on_reset(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._plant.reset()
        for port in self._ports:
            port.command, port.age = None, math.inf
        self._tick()  # never back: RViz clears itself when the clock does
        response.success = True
        return response

    def update(self) -> float:
        """Step if it is time to, and return the seconds until this should be called again."""
        for port in self._ports:
            if port.age:
                take_waiting(port.subscription)
        now = time.monotonic()
        if self._waiting():
            if now - self._sent > _REPEAT:
                self._publish(is_repeat=True)
            return _REPEAT
        if now >= self._due:
            commands = [port.command if port.age <= self._timeout else None for port in self._ports]
            self._plant.advance(commands, self._seconds)
            for port in self._ports:
                port.age += self._seconds
            self._due = max(self._due + self._period, now - self._period)
            self._tick()
        return _REPEAT if self._waiting() else self._due - time.monotonic()

    def _tick(self) -> None:
        self._now += math.ceil(self._seconds * 1e9 - 1e-3)  # up, so no step is indexed early
        self._publish()

    def _publish(self, is_repeat: bool = False) -> None:
        self._sent = time.monotonic()
        if self._clock is not None:
            self._clock.publish(Clock(clock=messages.stamp(self._now / 1e9)))
        stamp = time.time() if self._wall_stamps else self._now / 1e9
        if self._sensors is not None:  # before the odometry, which is what calls for a command
            self._sensors.publish(self._plant, stamp, is_repeat)
        arrives = self._now + (0 if self._lockstep else round(self._flaws.odometry_delay * 1e9))
        for port, report in zip(self._ports, self._plant.reports(), strict=True):
            if report is not None:
                self._in_flight += [(arrives, *sent) for sent in port.messages(stamp, report)]
        while self._in_flight and self._in_flight[0][0] <= self._now:
            _, publisher, message = self._in_flight.popleft()
            publisher.publish(message)


def main(endpoint: Endpoint) -> int:
    scenario = endpoint.load()[0]
    engine = endpoint.parameter("engine", "auto").text()
    batches = functools.cache(lambda: Simulator(scenario.problem, scenario.plant, engine))

    def run(request: Any) -> Any:
        if request is None:
            return batches().engine
        policy = Policy.from_arrays(scenario.problem, request["policy"])
        return vars(batches().run(Request(**request | {"policy": policy})))

    server = Server(
        endpoint, EPISODES, lambda request: endpoint.interruptible(lambda: run(request))
    )
    robots = Robots(endpoint, scenario)
    progress = endpoint.node.resolve_topic_name(PROGRESS)

    def is_needed() -> bool:
        """A learner that was told to end too still wants the verdict on its best policy."""
        return server.was_called and endpoint.node.count_publishers(progress) > 0

    with contextlib.suppress(Interrupted), one_blas_thread(), endpoint.concluding():
        while not endpoint.told_to_end or is_needed():
            endpoint.spin(robots.update())
            server.serve()
    return 0
