"""Owns the plant: batches of episodes for the learner, and robots on cmd_vel and odom."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import functools
import math
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger

from stl_pi2.blas import one_blas_thread
from stl_pi2.guide.episodes import Request
from stl_pi2.guide.policy import Policy
from stl_pi2.ros import messages
from stl_pi2.ros.calls import Server
from stl_pi2.ros.endpoint import Endpoint, Interrupted, take_waiting
from stl_pi2.ros.remote import EPISODES
from stl_pi2.ros.simulated_robots import Flaws, SimulatedRobots
from stl_pi2.scenario.loading import Scenario
from stl_pi2.simulation.simulator import Simulator

_REPEAT = 0.1  # s; in lockstep, odometry is sent again while no command comes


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
        random = np.random.default_rng(parameter("seed", 0).integer(least=0))
        self._plant = SimulatedRobots(scenario, self._flaws, random)
        self._now, self._due, self._sent = 10**9, time.monotonic(), 0.0
        self._commands = np.zeros((len(self._plant.bases), 3))
        self._ages = np.full(len(self._commands), np.inf)
        self._in_flight: collections.deque[tuple[int, Any, Odometry]] = collections.deque()
        self._clock = None if self._wall_stamps else node.create_publisher(Clock, "/clock", 1)
        self._subscriptions, self._publishers = [], []
        for index, base in enumerate(self._plant.bases):
            kind = TwistStamped if base.wiring.stamped else Twist
            on_command = functools.partial(self._on_command, index)
            self._subscriptions.append(
                node.create_subscription(kind, base.wiring.cmd_vel, on_command, 10)
            )
            self._publishers.append(node.create_publisher(Odometry, base.wiring.odom, 10))
        node.create_service(Trigger, "reset", self._on_reset)

    def _on_command(self, index: int, message: Any) -> None:
        self._commands[index], self._ages[index] = messages.twist_of(message), 0.0

    def _on_reset(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._plant.reset()
        self._ages[:] = np.inf
        self._tick()  # never back: RViz clears itself when the clock does
        response.success = True
        return response

    def update(self) -> float:
        """Step if it is time to, and return the seconds until this should be called again."""
        for index in np.flatnonzero(self._ages):
            take_waiting(self._subscriptions[index])
        now = time.monotonic()
        if self._lockstep and self._ages.any():
            if now - self._sent > _REPEAT:
                self._publish()
            return _REPEAT
        if now >= self._due:
            live = self._ages <= self._timeout
            self._plant.advance(np.where(live[:, None], self._commands, 0.0), self._seconds)
            self._ages += self._seconds
            self._due = max(self._due + self._period, now - self._period)
            self._tick()
        return _REPEAT if self._lockstep and self._ages.any() else self._due - time.monotonic()

    def _tick(self) -> None:
        self._now += math.ceil(self._seconds * 1e9 - 1e-3)  # up, so no step is indexed early
        self._publish()

    def _publish(self) -> None:
        self._sent = time.monotonic()
        if self._clock is not None:
            self._clock.publish(Clock(clock=messages.stamp(self._now)))
        stamp = time.time_ns() if self._wall_stamps else self._now
        arrives = self._now + (0 if self._lockstep else round(self._flaws.odometry_delay * 1e9))
        reports = zip(self._plant.bases, self._publishers, self._plant.odometry(), strict=True)
        for base, publisher, report in reports:
            if report is not None:
                message = messages.odometry(base.robot.name, stamp, *report)
                self._in_flight.append((arrives, publisher, message))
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
    with contextlib.suppress(Interrupted), one_blas_thread():
        while True:
            endpoint.spin(robots.update())
            server.serve()
    return 0
