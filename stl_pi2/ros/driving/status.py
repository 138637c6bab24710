"""What the guide controller publishes about an episode: `robustness` and /diagnostics."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from std_msgs.msg import Float64MultiArray

from stl_pi2.arrays import Array
from stl_pi2.driving.driver import Driver
from stl_pi2.guide.policy import Policy
from stl_pi2.ros import messages
from stl_pi2.ros.endpoint import Endpoint

_LAST_EVENTS = 10  # in each message; the driven folder has all


class Status:
    """The first status is about the predicates. A second, NAME/driver, is about the Driver."""

    def __init__(self, endpoint: Endpoint, now: Callable[[], float]) -> None:
        node = endpoint.node
        self._name, self._now = node.get_fully_qualified_name(), now
        self._robustness = node.create_publisher(Float64MultiArray, "robustness", 10)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def watch(
        self, policy: Policy, driver: Driver | None, seconds: float, progress: float, values: Array
    ) -> None:
        """Publish the predicates' values. `progress` is the time at which the funnels are read."""
        problem, funnels = policy.problem, policy.funnels
        self._robustness.publish(Float64MultiArray(data=messages.doubles(values)))
        step, labels = min(int(progress / problem.dt), problem.steps), problem.predicate_labels
        below = np.flatnonzero(funnels.active[step] & (values < funnels.lower[step]))
        named = {"time (s)": seconds} | dict(zip(labels, values, strict=True))
        if len(below):
            self.report("WARN", f"{labels[below[0]]} is below its funnel", driver, named)
        else:
            self.report("OK", "driving", driver, named)

    def report(
        self, level: str, text: str, driver: Driver | None, values: dict[str, Any] | None = None
    ) -> None:
        statuses = [messages.status(self._name, level, text, values or {})]
        if driver is not None:
            statuses.append(self._of_driver(driver))
        self._diagnostics.publish(messages.diagnostics(statuses, self._now()))

    def _of_driver(self, driver: Driver) -> Any:
        level, text = (
            "OK" if driver.status in ("driving", "finished") else "WARN",
            str(driver.status),
        )
        if driver.lost:
            level, text = "ERROR", f"lost: {driver.lost}"
        values: dict[str, float | str] = {"progress (s)": driver.progress}
        for number, event in list(enumerate(driver.events, start=1))[-_LAST_EVENTS:]:
            values[f"event {number}"] = str(event)
        return messages.status(f"{self._name}/driver", level, text, values)
