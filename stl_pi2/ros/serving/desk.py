"""Takes orders from the topics `goal_pose` and `task`, and from the service `cancel`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.exceptions import InvalidTopicNameException
from rclpy.validate_topic_name import validate_topic_name
from std_msgs.msg import String
from std_srvs.srv import Trigger

from stl_pi2.driving.jobs.dispatcher import Dispatcher
from stl_pi2.driving.jobs.job import Job
from stl_pi2.ros import messages
from stl_pi2.ros.endpoint import Endpoint
from stl_pi2.ros.serving.poses import goal_of
from stl_pi2.scenario.loading import Scenario

DEPTH = 10  # of the queues of orders and of reports


class Desk:
    """During a `fault`, all orders are rejected with it: none may wait for an outage to end."""

    def __init__(self, endpoint: Endpoint, scenario: Scenario, dispatcher: Dispatcher) -> None:
        self.dispatcher = dispatcher
        self.fault = ""
        self.on_cancel: Callable[[str], None] = lambda robot: None  # a route may be between jobs
        wired = zip(scenario.problem.robots, scenario.wiring.robots, strict=True)
        self.frames = {robot.name: own.map_frame or messages.FRAME for robot, own in wired}
        node = endpoint.node
        node.create_subscription(String, "task", self._on_task, DEPTH)
        for prefix, robot in self.prefixes():
            on_goal: Callable[[PoseStamped], Any] = functools.partial(self.take_goal, robot)
            node.create_subscription(PoseStamped, f"{prefix}goal_pose", on_goal, DEPTH)
            on_cancel = functools.partial(self._on_cancel, robot if prefix else "")
            node.create_service(Trigger, f"{prefix}cancel", on_cancel)

    def prefixes(self) -> Iterator[tuple[str, str]]:
        """Yield each prefix of names with its robot. Plain names are the first robot's."""
        yield "", next(iter(self.frames))
        for robot in self.frames:
            try:
                validate_topic_name(f"{robot}/goal_pose")
            except InvalidTopicNameException:
                continue
            yield f"{robot}/", robot

    def fault_of(self, robot: str, pose: PoseStamped) -> str:
        frame, own = pose.header.frame_id.lstrip("/"), self.frames[robot]
        if frame in ("", messages.FRAME, own):
            return self.fault
        return f"the goal is in the frame '{frame}', and must be in '{own}'"

    def take_goal(self, robot: str, pose: PoseStamped) -> Job:
        return self.dispatcher.submit(goal_of(robot, pose), self.fault_of(robot, pose))

    def _on_task(self, message: String) -> None:
        self.dispatcher.submit(message.data, self.fault)

    def _on_cancel(
        self, robot: str, request: Trigger.Request, response: Trigger.Response
    ) -> Trigger.Response:
        jobs = self.dispatcher.cancel_all(robot)
        self.on_cancel(robot)
        response.success = True
        response.message = "; ".join(map(str, jobs)) or "there was no job"
        return response
