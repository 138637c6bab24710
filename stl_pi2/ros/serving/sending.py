"""Sends one job to a server, and follows it to its outcome."""

from __future__ import annotations

import contextlib
import math
import sys
import time
from collections.abc import Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import String
from std_srvs.srv import Trigger

from stl_pi2.errors import InputError, RunFault, suggest
from stl_pi2.ros.endpoint import Endpoint
from stl_pi2.ros.serving.poses import goal_of, pose_of

_DEPTH = 100
_PROGRESS_PERIOD = 2.0  # s between lines


class Sender:
    """Its job is the first new one in the server's reports that has the order which it sent."""

    def __init__(self, endpoint: Endpoint, namespace: str) -> None:
        self._endpoint = endpoint
        self._prefix = f"{namespace.rstrip('/')}/" if namespace else ""
        self._server: dict[str, str] = {}
        self._job: dict[str, str] = {}
        self._order: str | None = None
        self._earlier = 0  # jobs
        self._next_line = 0.0
        self._topic = endpoint.node.resolve_topic_name(f"{self._prefix}jobs")
        endpoint.node.create_subscription(DiagnosticArray, self._topic, self._on_report, _DEPTH)
        hint = "; is `stl-pi2 serve` running, and has it found its robots?"
        endpoint.wait_for(f"a server on {self._topic}", lambda: self._server, hint)

    def send_task(self, formula: str) -> dict[str, str]:
        """Return the values of the job's last report, with its `name` and `state`."""
        return self._see_through("task", String(data=formula), formula)

    def send_goal(self, robot: str, numbers: Sequence[float]) -> dict[str, str]:
        pose: PoseStamped = pose_of(numbers[0], numbers[1], (*numbers[2:], None)[0])
        order = str(goal_of(robot or self._robots()[0], pose))
        return self._see_through(f"{self._prefix_of(robot)}goal_pose", pose, order)

    def cancel(self, robot: str) -> str:
        name = f"{self._prefix}{self._prefix_of(robot)}cancel"
        client: Any = self._endpoint.node.create_client(Trigger, name)
        return str(self._endpoint.call(client, Trigger.Request()).message)

    def _robots(self) -> list[str]:
        return self._server["robots"].split()

    def _prefix_of(self, robot: str) -> str:
        if robot and robot not in self._robots():
            raise InputError(f"the server has no robot '{robot}'{suggest(robot, self._robots())}")
        return f"{robot}/" if robot else ""

    def _see_through(self, topic: str, message: Any, order: str) -> dict[str, str]:
        """Ctrl-C cancels the job, and a second one ends the wait for that."""
        endpoint, node = self._endpoint, self._endpoint.node
        publisher = node.create_publisher(type(message), self._prefix + topic, 1)
        endpoint.wait_for(f"the server on {publisher.topic_name}", publisher.get_subscription_count)
        self._order = order
        self._earlier = int(self._server["jobs"])
        with endpoint.concluding():
            publisher.publish(message)
            endpoint.wait_for("the server to take the job", lambda: self._job)
            self._wait_unless(lambda: endpoint.told_to_end)
            if "record" not in self._job:
                with contextlib.suppress(IndexError):
                    self.cancel(self._job["robots"].split()[0])
                self._wait_unless(lambda: False)
        return self._job

    def _wait_unless(self, interrupted: Any) -> None:
        def is_gone() -> bool:
            return not self._endpoint.node.count_publishers(self._topic)

        self._endpoint.pause(math.inf, lambda: "record" in self._job or interrupted() or is_gone())
        if is_gone() and not self._endpoint.pause(1.0, lambda: "record" in self._job):
            raise RunFault(f"the server went away during {self._job['name']}")

    def _on_report(self, report: DiagnosticArray) -> None:
        self._server, *jobs = (
            {"name": status.name, "state": status.message}
            | {pair.key: pair.value for pair in status.values}
            for status in report.status
        )
        for job in jobs:
            is_new = job["order"] == self._order and int(job["name"].split()[1]) > self._earlier
            if job["name"] == self._job.get("name") or (is_new and not self._job):
                self._job = job
                self._show_progress()

    def _show_progress(self) -> None:
        job = self._job
        if job["state"] == "active" and time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + _PROGRESS_PERIOD
            way, seconds = float(job["distance left (m)"]), float(job["time left (s)"])
            print(f"{job['name']}: {way:.1f} m and {seconds:.0f} s to go", file=sys.stderr)
