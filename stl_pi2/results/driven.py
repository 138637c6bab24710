"""One driven episode, and its folder."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.events import Event
from stl_pi2.driving.plan import Plan
from stl_pi2.results import formats
from stl_pi2.results.folder import RunFolder
from stl_pi2.results.run import READINGS, RESULT, SCENARIO, TRAJECTORY, verdict_summary
from stl_pi2.results.sensing_log import SensingLog
from stl_pi2.results.verdict import Verdict
from stl_pi2.scenario.environment import Environment
from stl_pi2.scenario.loading import Scenario
from stl_pi2.scenario.problem import Problem
from stl_pi2.simulation.truth import true_problem

if TYPE_CHECKING:  # it loads SciPy, which the learner does without
    from stl_pi2.driving.driver import Driver

_MOST_EVENTS = 10  # that are printed; result.json and the report have all
_BASES = {
    "truth": "It is judged by the plant's true obstacles, people and signals.",
    "sensed": "It is judged by what was sensed; what no sensor showed is not covered.",
}


class Uncertainty(NamedTuple):
    """Of a robot's position, in metres; 0 where nothing tells."""

    mean: float = 0.0  # of the standard deviation that its localiser states
    largest: float = 0.0
    matched: float = 0.0  # the furthest that matching scans to the map moved it

    def __str__(self) -> str:
        stated = f"{self.mean:.2g} m on average, and up to {self.largest:.2g} m"
        sentences = [
            f"The localiser gave it a standard deviation of {stated}." if self.mean else "",
            f"Scans moved it by up to {self.matched:.2g} m, to fit the map."
            if self.matched
            else "",
        ]
        return " ".join(filter(None, sentences))


@dataclass(frozen=True, eq=False)
class DrivenEpisode:
    """Where the robots went, at the scenario's steps. The verdict is of the part in the horizon.

    It rests on the `truth` about the surroundings if that is known, and else on what was `sensed`.
    """

    scenario: Scenario
    states: Array  # (samples, states): NaN after a stop, and past the horizon if it finished late
    inputs: Array  # (samples - 1, inputs)
    verdict: Verdict
    stopped: str = ""  # why it was cut short
    events: tuple[Event, ...] = ()
    plans: tuple[Plan, ...] = ()  # the first, and then each replan
    sensed: SensingLog | None = None
    truth: Environment | None = None
    judged: Problem | None = None  # the scenario's problem, with its readings filled in by either
    localisation: dict[str, Uncertainty] = dataclasses.field(default_factory=dict)  # by robot

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        states: Array,
        inputs: Array,
        stopped: str = "",
        driver: Driver | None = None,
        *,
        sensed: SensingLog | None = None,
        truth: Environment | None = None,
    ) -> DrivenEpisode:
        problem = scenario.problem
        if sensed is not None:
            sensed.extend_to(problem.dt * (np.isfinite(states).all(axis=1).sum() - 1))
        if truth is not None:
            problem = true_problem(problem, truth)
        elif sensed:
            problem = dataclasses.replace(sensed.problem(), steps=problem.steps)
        verdict = Verdict.of(problem, states[: problem.steps + 1], inputs[: problem.steps])
        episode = cls(scenario, states, inputs, verdict, stopped, (), (), sensed, truth, problem)
        if driver is None:
            return episode
        if driver.lost and not stopped and not np.isfinite(verdict.states).all():
            stopped = f"the task is lost: {driver.lost}"
        events, plans = tuple(driver.events), tuple(driver.plans)
        return dataclasses.replace(episode, stopped=stopped, events=events, plans=plans)

    @property
    def problem(self) -> Problem:
        return self.judged or self.scenario.problem

    @property
    def times(self) -> Array:
        return self.scenario.problem.dt * np.arange(len(self.states))

    @property
    def satisfied(self) -> bool:
        return self.verdict.satisfied and not self.stopped

    @property
    def judged_by(self) -> str:
        """One of `_BASES`, or empty if the task reads nothing of the surroundings."""
        if self.problem is self.scenario.problem:
            return ""
        return "sensed" if self.truth is None else "truth"

    @property
    def basis(self) -> str:
        doubts = [
            f"It takes {robot}'s pose as true. {own}" for robot, own in self.localisation.items()
        ]
        return " ".join([_BASES.get(self.judged_by, ""), *doubts]).strip()

    def __str__(self) -> str:
        lines = [f"The task is NOT met: {self.stopped}." if self.stopped else str(self.verdict)]
        lines += filter(None, [self.basis])
        lines += [f"  {event}" for event in self.events[:_MOST_EVENTS]]
        if len(self.events) > _MOST_EVENTS:
            lines.append(f"  and {len(self.events) - _MOST_EVENTS} more events")
        return "\n".join(lines)

    def summary(self) -> dict[str, Any]:
        """Return the content of result.json."""
        summary = verdict_summary(self.verdict)
        summary.update(episodes=1, scenario=self.scenario.name, driven=True)
        summary["events"] = [dataclasses.asdict(event) for event in self.events]
        if self.judged_by:
            summary["judged_by"] = self.judged_by
        if self.localisation:
            summary["localisation"] = {r: own._asdict() for r, own in self.localisation.items()}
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
        if self.sensed:
            folder.write(READINGS, self.sensed.csv_text())
        folder.write(RESULT, formats.json_text(self.summary()))
