"""The episode so far, at the samples that the task is judged on."""

from __future__ import annotations

import copy
import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.plan import Plan
from stl_pi2.logic.explanation import clause_margins
from stl_pi2.logic.robustness import Signals
from stl_pi2.planning.remainder import signals_with
from stl_pi2.scenario.problem import Problem


class History:
    """The problem's time 0 is `origin` seconds into the episode. `count` samples are known."""

    def __init__(self, problem: Problem, origin: float = 0.0) -> None:
        self.problem, self.origin, self.count = problem, origin, 0
        self.times = origin + problem.grid.times
        self.states = np.zeros((problem.grid.samples, len(problem.start)))
        self.inputs = np.zeros((problem.grid.samples, len(problem.input_names)))
        self._time, self._state = -math.inf, problem.start
        self._inputs, self._slack = problem.start_inputs, 1e-6 * problem.dt

    @property
    def end(self) -> float:
        return self.origin + self.problem.horizon

    def record(self, time: float, state: Array, inputs: Array) -> None:
        """Take the state at a time, and the inputs that are planned from then on."""
        slack = self._slack
        while self.count < len(self.times) and self.times[self.count] <= time + slack:
            early = time - self.times[self.count]
            self.states[self.count], self.inputs[self.count] = state, inputs
            if early > slack and self._time > -math.inf:
                self.states[self.count] += early / (time - self._time) * (self._state - state)
                self.inputs[self.count] = self._inputs
            self.count += 1
        self._time, self._state = time, state

    def followed_by(self, way: list[tuple[float, Array]]) -> History:
        """Return it with some later times and states, which are only foreseen."""
        longer = self.until(self.end) if way else self
        for time, state in way:
            longer.record(time, state, self._inputs)
        return longer

    def commanded(self, inputs: Array) -> None:
        """Take the inputs that were really given at the last recorded time."""
        self._inputs, last = inputs, self.count - 1
        if 0 <= last < self.problem.steps and self._time < self.times[last] + self._slack:
            self.inputs[last] = inputs

    def continued(self, states: Array, inputs: Array, known: int | None = None) -> History:
        """Return a copy in which states and inputs at `times` follow the first `known` samples."""
        known = self.count if known is None else known
        whole = copy.copy(self)
        whole.states = np.concatenate([self.states[:known], states[known:]])
        whole.inputs = np.concatenate([self.inputs[:known], inputs[known:]])
        whole.count = len(self.times)
        return whole

    def along(self, plan: Plan, known: int | None = None) -> History:
        """Return a copy that goes on as planned."""
        inputs = plan.inputs[plan.steps_at(self.times)]
        return self.continued(plan.states_at(self.times), inputs, known)

    def until(self, time: float) -> History:
        """Return a copy that knows the samples up to and including a time."""
        part = copy.copy(self)
        part.states, part.inputs = self.states.copy(), self.inputs.copy()
        part.count = min(int((time - self.origin) / self.problem.dt + 1e-6) + 1, self.count)
        return part

    def values(self) -> Array:
        """Return the predicates' robustness, (known samples, predicates)."""
        return self.problem.predicate_values(self.states[: self.count], self.inputs[: self.count])

    def signals(self, future: float = math.inf) -> Signals:
        """Return the predicates' robustness at all samples: `future` at those to come."""
        return signals_with(self.problem, self.values(), future)

    def robustness(self, future: float = math.inf) -> float:
        """By default, return the most that the task can still reach."""
        value = float(self.signals(future).robustness(self.problem.positive_task))
        return -math.inf if math.isnan(value) else value

    def weakest_clause(self) -> str:
        return clause_margins(self.problem.positive_task, self.signals())[0].clause
