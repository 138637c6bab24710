"""Nav2's actions `navigate_to_pose` and `follow_waypoints`. Only this needs nav2_msgs.

Their fields differ between Humble, Jazzy and Kilted, so each is filled where it exists.
"""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped
from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from nav2_msgs import msg as nav2_messages
from nav2_msgs.action import FollowWaypoints, NavigateToPose
from rclpy.action import ActionServer, CancelResponse
from rclpy.duration import Duration
from rclpy.task import Future

from stl_pi2.driving.jobs.job import Job, JobState
from stl_pi2.driving.jobs.progress import Progress
from stl_pi2.driving.jobs.route import Route
from stl_pi2.ros.endpoint import Endpoint
from stl_pi2.ros.serving.desk import Desk
from stl_pi2.ros.serving.poses import goal_of

NAVIGATOR = "bt_navigator"  # the node that BasicNavigator waits for, unless it is told another
_UNKNOWN = {NavigateToPose: 9000, FollowWaypoints: 600}  # error codes; Jazzy names only the second

Locator = Callable[[str], PoseStamped]  # of a robot


def _filled(message: Any, **values: Any) -> Any:
    for name in values.keys() & message.get_fields_and_field_types().keys():
        setattr(message, name, values[name])
    return message


class _Errand(ABC):
    """One goal of an action, from its acceptance to its result."""

    action: Any

    def __init__(self, desk: Desk, robot: str, handle: Any) -> None:
        self.handle = handle
        self.result: Future = Future()
        self._desk = desk
        self.robot = robot
        self.number = desk.dispatcher.count + 1  # of its first job

    @abstractmethod
    def cancel(self) -> None: ...

    @abstractmethod
    def update(self) -> None:
        """Follow the jobs, and conclude if they have."""

    @abstractmethod
    def feedback(self, locate: Locator) -> Any: ...

    def _conclude(self, state: JobState, text: str, **fields: Any) -> None:
        """A goal that was replaced, or cancelled by anybody but its client, is aborted."""
        if state is JobState.SUCCEEDED:
            self.handle.succeed()
        elif self.handle.is_cancel_requested:
            self.handle.canceled()
        else:
            self.handle.abort()
            fields.update(error_code=_UNKNOWN[self.action], error_msg=text)
        self.result.set_result(_filled(self.action.Result(), **fields))


class _Navigation(_Errand):
    action = NavigateToPose

    def __init__(self, desk: Desk, robot: str, handle: Any) -> None:
        super().__init__(desk, robot, handle)
        self._job = desk.take_goal(robot, handle.request.pose)

    def cancel(self) -> None:
        self._desk.dispatcher.cancel(self._job)

    def update(self) -> None:
        if self._job.has_ended:
            self._conclude(self._job.state, self._job.outcome)

    def feedback(self, locate: Locator) -> Any:
        progress = Progress.of(self._job, self._desk.dispatcher.loop)
        return NavigateToPose.Feedback(
            current_pose=locate(self.robot),
            navigation_time=Duration(seconds=progress.elapsed).to_msg(),
            estimated_time_remaining=Duration(seconds=progress.time_left).to_msg(),
            distance_remaining=progress.distance_left,
        )


class _Waypoints(_Errand):
    action = FollowWaypoints

    def __init__(self, desk: Desk, robot: str, handle: Any) -> None:
        super().__init__(desk, robot, handle)
        poses = handle.request.poses
        first = getattr(handle.request, "goal_index", 0)
        loops = getattr(handle.request, "number_of_loops", 0)
        fault = next(filter(None, (desk.fault_of(robot, pose) for pose in poses)), "")
        if first >= len(poses):
            fault = f"there is no waypoint {first} among {len(poses)}"
        if fault:
            self._conclude(JobState.REJECTED, f"rejected: {fault}")
        else:
            goals = [goal_of(robot, pose) for pose in poses]
            self._route = Route(desk.dispatcher, goals, first, loops)

    def cancel(self) -> None:
        self._route.end(JobState.CANCELLED)

    def update(self) -> None:
        route = self._route
        if self._desk.fault:
            route.end(JobState.FAILED)
        route.update()
        if route.outcome:
            text = ": ".join(filter(None, [route.outcome.value, self._desk.fault]))
            missed = [self._missed(index, job) for index, job in route.missed]
            self._conclude(route.outcome, text, missed_waypoints=missed)

    def feedback(self, locate: Locator) -> Any:
        return FollowWaypoints.Feedback(current_waypoint=self._route.index)

    def _missed(self, index: int, job: Job) -> Any:
        pose = self.handle.request.poses[index]
        listed = FollowWaypoints.Result.get_fields_and_field_types()["missed_waypoints"]
        error = {"error_code": _UNKNOWN[self.action], "error_msg": job.outcome}
        if "WaypointStatus" in listed:
            status = nav2_messages.WaypointStatus(waypoint_index=index, waypoint_pose=pose)
            return _filled(status, waypoint_status=status.FAILED, **error)
        if "MissedWaypoint" in listed:
            return _filled(nav2_messages.MissedWaypoint(index=index, goal=pose), **error)
        return index


class Nav2Actions:
    """Every goal is accepted, since a refusal has no field for its cause."""

    def __init__(self, endpoint: Endpoint, desk: Desk, locate: Locator) -> None:
        self._desk = desk
        self._locate = locate
        self._errands: list[_Errand] = []
        desk.on_cancel = self._cancel
        node = endpoint.node
        for prefix, robot in desk.prefixes():
            for name, kind in (("navigate_to_pose", _Navigation), ("follow_waypoints", _Waypoints)):
                ActionServer(
                    node,
                    kind.action,
                    prefix + name,
                    functools.partial(self._execute, kind, robot),
                    cancel_callback=lambda handle: CancelResponse.ACCEPT,
                )
            node.create_service(GetState, f"{prefix}{NAVIGATOR}/get_state", self._on_get_state)
        node.create_service(GetState, "~/get_state", self._on_get_state)

    def update(self) -> None:
        for errand in self._open():
            if errand.handle.is_cancel_requested:  # as in Nav2, what it was to replace ends too
                self._desk.dispatcher.cancel_all(errand.robot, errand.number)
                self._cancel(errand.robot, errand.number)
        for errand in self._open():
            errand.update()

    def _cancel(self, robot: str, up_to: float = math.inf) -> None:
        for errand in self._open():
            if errand.number <= up_to and robot in ("", errand.robot):
                errand.cancel()

    def send_feedback(self) -> None:
        for errand in self._open():
            errand.handle.publish_feedback(errand.feedback(self._locate))

    def _open(self) -> list[_Errand]:
        return [errand for errand in self._errands if not errand.result.done()]

    async def _execute(self, kind: type[_Errand], robot: str, handle: Any) -> Any:
        errand = kind(self._desk, robot, handle)
        self._errands.append(errand)
        try:
            return await errand.result
        finally:
            self._errands.remove(errand)

    def _on_get_state(self, request: Any, response: Any) -> Any:
        response.current_state = State(id=State.PRIMARY_STATE_ACTIVE, label="active")
        if self._desk.fault:
            response.current_state = State(id=State.PRIMARY_STATE_INACTIVE, label="inactive")
        return response
