"""Stays up with a site's standing rules, and drives its robots through one job after another."""

from __future__ import annotations

import contextlib
import gc
import importlib.util
import math
import signal
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.clock import Clock, ClockType

from stl_pi2.arrays import Array
from stl_pi2.blas import one_blas_thread
from stl_pi2.driving.jobs.dispatcher import Dispatcher
from stl_pi2.driving.jobs.goals import Tolerance
from stl_pi2.driving.jobs.job import Job
from stl_pi2.driving.jobs.rules import is_standing_rule, task_clauses
from stl_pi2.driving.jobs.warm_up import warm_up
from stl_pi2.errors import InputError, StlPi2Error
from stl_pi2.ros import messages
from stl_pi2.ros.display.publisher import Display
from stl_pi2.ros.driving.fleet import Fleet
from stl_pi2.ros.endpoint import Endpoint, Interrupted
from stl_pi2.ros.graph import GOAL_TOLERANCES, records_folder
from stl_pi2.ros.serving.desk import Desk
from stl_pi2.ros.serving.picture import SitePicture
from stl_pi2.ros.serving.poses import pose_of
from stl_pi2.ros.serving.records import Records
from stl_pi2.ros.serving.reports import Reports
from stl_pi2.scenario.loading import Scenario

if TYPE_CHECKING:
    from stl_pi2.ros.serving.nav2 import Nav2Actions

_REPORT_PERIOD = 0.2  # s of the wall, since a simulator's clock may stop
_RETRY = 1.0  # s after a fault, before the robots are looked for again
_YOUNG_OBJECTS = 700  # Python's own threshold
_FAREWELL = 0.2  # s in which the clients of actions get their results


class Server:
    """A fault stops the robots and fails their jobs. It serves again once they are back."""

    def __init__(
        self, endpoint: Endpoint, scenario: Scenario, tolerance: Tolerance, out: Path
    ) -> None:
        self._endpoint = endpoint
        self._scenario = scenario
        self._fleet = Fleet(endpoint, scenario, lockstep=False)
        endpoint.end_on(signal.SIGTSTP)  # Ctrl-Z would leave the robots with their last command
        endpoint.interruptible(lambda: warm_up(scenario.problem))
        self._dispatcher = Dispatcher(scenario.problem, tolerance, background=True)
        self._fleet.sense(self._dispatcher.world)
        self._records = Records(scenario, self._dispatcher, out)
        self._reports = Reports(endpoint, self._dispatcher, self._fleet.now)
        self._display = Display(endpoint, scenario.problem, scene=True, live=True, funnels=False)
        self._display.show_setting(scenario.name, starts=False)
        self._picture = SitePicture(self._dispatcher)
        self._state = scenario.problem.start
        self._began = math.inf  # the fleet's time at which the Dispatcher's was 0
        self._desk: Desk | None = None
        self._actions: Nav2Actions | None = None

    def run(self) -> None:
        """Serve until a signal comes, or the stop service is called."""
        try:
            while True:
                try:
                    self._serve()
                except StlPi2Error as error:
                    if self._fleet.stopped or (isinstance(error, InputError) and not self._desk):
                        raise
                    self._endpoint.log.error(f"{error}; the robots are stopped until that is over")
                    self._suspend(str(error))
                    self._endpoint.pause(_RETRY)
        finally:
            self._close()

    def _serve(self) -> None:
        fleet, loop = self._fleet, self._dispatcher.loop
        fleet.connect()
        if self._desk is None:
            self._open()
        assert self._desk is not None
        self._desk.fault = ""
        self._began = min(self._began, fleet.now() - loop.time)  # a clock may have gone back
        self._endpoint.log.info("ready for jobs")
        fleet.drive(self._feedback, watcher=self._watch, began=self._began)

    def _open(self) -> None:
        """Clients wait for these names to appear, so none exists before the robots are there."""
        endpoint = self._endpoint
        self._desk = Desk(endpoint, self._scenario, self._dispatcher)
        if importlib.util.find_spec("nav2_msgs") is None:
            endpoint.log.info("nav2_msgs is not installed, so Nav2's actions are not served")
        else:
            from stl_pi2.ros.serving.nav2 import Nav2Actions

            self._actions = Nav2Actions(endpoint, self._desk, self._pose_of)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        endpoint.node.create_timer(_REPORT_PERIOD, self._report, clock=steady)
        _collect_garbage_briskly()
        self._fleet.connect()  # that took a while

    def _feedback(self, seconds: float, state: Array) -> Array:
        loop = self._dispatcher.loop
        self._state = loop.unwrapped(state)
        return self._dispatcher(seconds, state, self._fleet.timing(loop))

    def _watch(self, seconds: float, state: Array, inputs: Array) -> None:
        self._pass_on_news()

    def _pass_on_news(self) -> None:
        if self._actions:
            self._actions.update()
        news = self._dispatcher.news()
        for item in news:
            self._reports.note(item)
            self._picture.note(item)
        jobs = [item for item in news if isinstance(item, Job)]
        self._records.add(self._dispatcher.loop.time, self._state, jobs)

    def _report(self, wait: bool = False) -> None:
        assert self._desk is not None
        if self._desk.fault:  # no cycle of the loop does it
            self._pass_on_news()
        self._reports.publish(self._desk.fault, self._records.filed(wait))
        if self._actions:
            self._actions.send_feedback()
        self._display.show_moving(lambda: self._picture.shapes(self._state))

    def _suspend(self, reason: str) -> None:
        if self._desk is not None:
            self._desk.fault = reason
            self._dispatcher.abort(reason)

    def _close(self) -> None:
        if self._desk is None:
            return
        self._suspend("the server was stopped")
        self._report(wait=True)
        if self._actions:
            with contextlib.suppress(Interrupted), self._endpoint.concluding():
                self._endpoint.pause(_FAREWELL)

    def _pose_of(self, name: str) -> PoseStamped:
        assert self._desk is not None
        problem = self._scenario.problem
        index = [robot.name for robot in problem.robots].index(name)
        robot, own = problem.robots[index], self._state[problem.state_slices[index]]
        x, y, z = np.append(own[list(robot.position_indices)], np.zeros(3))[:3].tolist()
        pose = pose_of(x, y, 0.0 if robot.heading_index is None else own[robot.heading_index])
        pose.pose.position.z = z
        pose.header.frame_id = self._desk.frames[name]
        pose.header.stamp = messages.stamp(self._fleet.now())
        return pose


def _collect_garbage_briskly() -> None:
    """The commands put collections off, but each plan leaves megabytes in cycles.

    What exists by now is set aside, so that no collection holds up the control loop for long.
    """
    gc.set_threshold(_YOUNG_OBJECTS)
    gc.freeze()
    gc.collect()  # full ones come when the objects have grown by a share of what this one counts


def main(endpoint: Endpoint) -> int:
    scenario = endpoint.load()[0]
    named = endpoint.parameter("out", "").text()
    out = records_folder(scenario, Path(named) if named else None)
    defaults = zip(GOAL_TOLERANCES, Tolerance(), strict=True)
    tolerance = Tolerance(*(endpoint.parameter(*default).number(above=0) for default in defaults))
    for clause in task_clauses(scenario.problem):
        if is_standing_rule(clause):
            endpoint.log.info(f"standing rule: {clause}")
        elif clause.operands:
            endpoint.log.warning(f"not a standing rule, so it is left out: {clause}")
    endpoint.log.info(f"each job's record goes into {out}")
    with contextlib.suppress(Interrupted), one_blas_thread():
        Server(endpoint, scenario, tolerance, out).run()
    return 0
