"""The topic `jobs`: a status for the server, and one for each job that goes on or has ended."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray

from stl_pi2.driving.jobs.dispatcher import Breach, Dispatcher
from stl_pi2.driving.jobs.job import Job, JobState
from stl_pi2.driving.jobs.progress import Progress
from stl_pi2.ros import messages
from stl_pi2.ros.endpoint import Endpoint
from stl_pi2.ros.serving.records import Filed

DEPTH = 100  # messages: an outcome is sent once
_LEVELS = {JobState.FAILED: "ERROR", JobState.REJECTED: "WARN"}
_SHOWN_FOR = 30.0  # s for which a broken rule is in the server's status


class Reports:
    """/diagnostics gets the server's status alone, since its tools remember each name for good."""

    def __init__(
        self, endpoint: Endpoint, dispatcher: Dispatcher, now: Callable[[], float]
    ) -> None:
        self._log = endpoint.log
        self._name = endpoint.node.get_fully_qualified_name()
        self._dispatcher = dispatcher
        self._now = now
        self._jobs = endpoint.node.create_publisher(DiagnosticArray, "jobs", DEPTH)
        self._diagnostics = endpoint.node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._breach: Breach | None = None
        self._breaches = 0

    def note(self, news: Job | Breach) -> None:
        if isinstance(news, Breach):
            self._breach = news
            self._breaches += 1
            self._log.error(news.text)
        elif news.state in _LEVELS:
            self._log.warning(str(news))
        else:
            self._log.info(str(news))

    def publish(self, fault: str, filed: list[Filed]) -> None:
        server = self._of_server(fault)
        statuses = [server, *map(self._of_filed, filed), *map(self._of_job, self._dispatcher.jobs)]
        self._jobs.publish(messages.diagnostics(statuses, self._now()))
        self._diagnostics.publish(messages.diagnostics([server], self._now()))

    def _of_server(self, fault: str) -> Any:
        dispatcher = self._dispatcher
        values = {
            "robots": " ".join(robot.name for robot in dispatcher.world.problem.robots),
            "jobs": str(dispatcher.count),
            "broken rules": str(self._breaches),
        }
        if fault:
            return messages.status(self._name, "ERROR", fault, values)
        if self._breach and dispatcher.loop.time < self._breach.time + _SHOWN_FOR:
            return messages.status(self._name, "ERROR", self._breach.text, values)
        return messages.status(self._name, "OK", "serving", values)

    def _of_job(self, job: Job) -> Any:
        progress = Progress.of(job, self._dispatcher.loop)
        names = "time (s)", "time left (s)", "distance left (m)"
        return _status(job, dict(zip(names, progress, strict=True)))

    def _of_filed(self, filed: Filed) -> Any:
        if filed.folder is None:
            self._log.warning(f"job {filed.job.number}: {filed.verdict}")
        values: dict[str, float | str] = {
            "reason": filed.job.reason,
            "satisfied": str(filed.satisfied).lower(),
            "verdict": filed.verdict,
            "record": str(filed.folder or ""),
        }
        return _status(filed.job, values)


def _status(job: Job, values: dict[str, float | str]) -> Any:
    values = {"order": str(job.order), "robots": " ".join(sorted(job.robots)), **values}
    level = _LEVELS.get(job.state, "OK")
    return messages.status(f"job {job.number}", level, job.state.value, values)
