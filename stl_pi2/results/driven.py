"""One driven episode, and its folder."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.events import Event
from stl_pi2.driving.plan import Plan
from stl_pi2.results import formats
from stl_pi2.results.folder import RunFolder
from stl_pi2.results.run import RESULT, SCENARIO, TRAJECTORY, verdict_summary
from stl_pi2.results.verdict import Verdict
from stl_pi2.scenario.loading import Scenario

if TYPE_CHECKING:  # it loads SciPy, which the learner does without
    from stl_pi2.driving.driver import Driver

_MOST_EVENTS = 10  # that are printed; result.json and the report have all


@dataclass(frozen=True, eq=False)
class DrivenEpisode:
    """Where the robots went, at the scenario's steps. The verdict is of the part in the horizon."""

    scenario: Scenario
    states: Array  # (samples, states): NaN after a stop, and past the horizon if it finished late
    inputs: Array  # (samples - 1, inputs)
    verdict: Verdict
    stopped: str = ""  # why it was cut short
    events: tuple[Event, ...] = ()
    plans: tuple[Plan, ...] = ()  # the first, and then each replan

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        states: Array,
        inputs: Array,
        stopped: str = "",
        driver: Driver | None = None,
    ) -> DrivenEpisode:
        problem = scenario.problem
        verdict = Verdict.of(problem, states[: problem.steps + 1], inputs[: problem.steps])
        if driver is None:
            return cls(scenario, states, inputs, verdict, stopped)
        if driver.lost and not stopped and not np.isfinite(verdict.states).all():
            stopped = f"the task is lost: {driver.lost}"
        return cls(
            scenario, states, inputs, verdict, stopped, tuple(driver.events), tuple(driver.plans)
        )

    @property
    def times(self) -> Array:
        return self.scenario.problem.dt * np.arange(len(self.states))

    @property
    def satisfied(self) -> bool:
        return self.verdict.satisfied and not self.stopped

    def __str__(self) -> str:
        lines = [f"The task is NOT met: {self.stopped}." if self.stopped else str(self.verdict)]
        lines += [f"  {event}" for event in self.events[:_MOST_EVENTS]]
        if len(self.events) > _MOST_EVENTS:
            lines.append(f"  and {len(self.events) - _MOST_EVENTS} more events")
        return "\n".join(lines)

    def summary(self) -> dict[str, Any]:
        """Return the content of result.json."""
        summary = verdict_summary(self.verdict)
        summary.update(episodes=1, scenario=self.scenario.name, driven=True)
        summary["events"] = [dataclasses.asdict(event) for event in self.events]
        if self.stopped:
            summary.update(satisfied=False, stopped=self.stopped, cost=None, robustness=None)
            summary["clauses"] = []
        return summary

    def save(self, folder: RunFolder) -> None:
        scenario = self.scenario
        whole = dataclasses.replace(scenario.problem, steps=len(self.inputs))
        lines = formats.trajectory_text(whole, self.states, self.inputs).splitlines(keepends=True)
        measured = np.isfinite(self.states).all(axis=1).sum()
        for name, content in scenario.attachments.items():
            folder.write(name, content)
        folder.write(SCENARIO, scenario.text)
        folder.write(TRAJECTORY, "".join(lines[: 1 + measured]))
        folder.write(RESULT, formats.json_text(self.summary()))
