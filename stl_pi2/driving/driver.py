"""Drives one episode of a run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal, Protocol

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.events import Event, Log
from stl_pi2.driving.plan import Plan
from stl_pi2.errors import InputError
from stl_pi2.guide.controller import controller_of
from stl_pi2.guide.policy import Policy
from stl_pi2.scenario.scales import scales_of

Status = Literal["driving", "waiting", "restrained", "replanning", "paused", "lost", "finished"]


class Learnt(Protocol):
    """What the Driver reads of a `Run`: its policy, and the verdict's episode of that."""

    @property
    def policy(self) -> Policy: ...

    @property
    def verdict(self) -> Any: ...


class Driver:
    """`driver(time, state)` gives the inputs, for rising times. docs/driving.md explains it.

    `period` is the time between fresh measurements, if that is longer than between calls, and
    `delay` the age of the state that a call gets. Both may be set again while driving.
    """

    def __init__(
        self,
        run: Learnt,
        *,
        period: float = 0.0,
        delay: float = 0.0,
        finish_late: bool = False,
        background: bool = False,
    ) -> None:
        self.period, self.delay = period, delay
        self.problem = problem = run.policy.problem
        self.plans = [Plan(0.0, problem.dt, run.verdict.states, run.verdict.inputs)]
        self.status: Status = "driving"
        self.lost = ""  # why the task can no longer be met
        self.finished = False  # the episode is over, and the robots are stopped
        self.progress = 0.0  # the time of the plan that the robots are at
        self._policy, self._log = run.policy, Log()
        self._time, self._paused = 0.0, False
        self(0.0, problem.start)

    @property
    def plan(self) -> Plan:
        return self.plans[-1]

    @property
    def reference(self) -> Array:
        """The state that is wanted now."""
        return self.plan.state_at(self.progress)

    @property
    def events(self) -> list[Event]:
        return list(self._log.events)

    def start_from(self, state: Sequence[float] | Array) -> None:
        """Plan from where the robots stand, before the episode's clock starts."""

    def pause(self) -> None:
        self._paused = True

    def resume(self) -> None:
        self._paused = False

    def close(self) -> None:
        """Give up a replan that is under way in the background."""

    def __call__(self, time: float, state: Sequence[float] | Array) -> Array:
        problem, plan, names = self.problem, self.plan, self.problem.state_names
        now = np.asarray(state, dtype=float)
        if now.shape != (len(names),) or not np.isfinite(now).all():
            raise InputError(f"the state must be {len(names)} finite numbers: {', '.join(names)}")
        if not self._time <= time < math.inf:
            raise InputError(f"the time must be {self._time:g} or later, not {time}")
        before, self._time = self._time, time
        if time >= problem.horizon - 1e-6 * problem.dt:
            self.finished, self.status = True, "finished"
        elif self._paused:
            self.status = "paused"
            self._log.note(Event("paused", before, time))
        if self.finished or self._paused:
            return np.zeros(len(problem.input_names))
        scales = scales_of(problem)
        ahead = min(time, self.progress + 1.5 * (time - before))
        error = np.abs((plan.state_at(ahead) - now)[scales.positions]).max(initial=0.0)
        self.status = "waiting" if error > 0.05 * scales.units.length else "driving"
        if self.status == "waiting":
            self._log.note(Event("waited", before, time))
        else:
            self.progress = ahead
        step, controller = plan.step_at(self.progress), controller_of(problem)
        gain = min(40 / problem.horizon, 0.3 / max(problem.dt, self.period + self.delay))
        gains = np.array([gain]), self._policy.gains[step]
        inputs = plan.inputs[step]
        feedback = controller.tracking(now, self.reference, inputs, *gains, time=time)
        return controller.limited(inputs + feedback)
