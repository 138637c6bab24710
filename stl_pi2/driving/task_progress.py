"""How far a task has come: the loop's states at the task's own samples, folded into a monitor."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.estimation.smith_predictor import Path
from stl_pi2.driving.plan import Plan
from stl_pi2.logic.calls import calls_in
from stl_pi2.logic.formula import And, Formula, clauses, predicates
from stl_pi2.logic.progression import FALSE, flattened
from stl_pi2.logic.readings import has_readings
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.task_monitor import TaskMonitor
from stl_pi2.logic.timeline import Grid
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.safety import SafetyClause, safety_clauses

ROUNDING = 1e-9  # of a robustness
_BATCH = 64  # samples that may wait for the monitor, which is cheaper for many at once


class Sample(NamedTuple):
    time: float
    state: Array
    inputs: Array


class Sampler:
    """Interpolates states with any spacing onto a problem's samples, the first at `origin`."""

    def __init__(self, problem: Problem, origin: float = 0.0) -> None:
        self.count = 0  # of the samples so far
        self._problem = problem
        self._origin = origin
        self._slack = 1e-6 * problem.dt
        self._last = Sample(-math.inf, problem.start, problem.start_inputs)

    def time_of(self, sample: int) -> float:
        return self._origin + sample * self._problem.dt

    def record(self, time: float, state: Array, inputs: Array) -> list[Sample]:
        """Take a state, and the inputs that are likely from then on. Return the samples passed."""
        last = self._last
        samples = []
        while self.count <= self._problem.steps and self.time_of(self.count) <= time + self._slack:
            moment = self.time_of(self.count)
            if time - moment > self._slack and last.time > -math.inf:
                between = state + (time - moment) / (time - last.time) * (last.state - state)
                samples.append(Sample(moment, between, last.inputs))
            else:
                samples.append(Sample(moment, state, inputs))
            self.count += 1
        self._last = Sample(time, state, last.inputs)
        return samples

    @property
    def inputs(self) -> Array:
        """Those that were last commanded."""
        return self._last.inputs

    def commanded(self, inputs: Array) -> bool:
        """Take the inputs that were really given. Say whether they are the last sample's."""
        self._last = self._last._replace(inputs=inputs)
        is_a_step = 0 < self.count <= self._problem.steps
        return is_a_step and self._last.time < self.time_of(self.count - 1) + self._slack


@dataclass(frozen=True, eq=False)
class Ending:
    """The task with one future: the predicates' values at the samples to come."""

    monitor: TaskMonitor
    future: Array

    @cached_property
    def robustness(self) -> float:
        return self.monitor.robustness(self.future)

    @property
    def weakest_clause(self) -> str:
        return self.monitor.weakest_clause(self.future)


class TaskProgress:
    """Times are the episode's, in which the problem's time 0 is `origin`."""

    def __init__(self, problem: Problem, origin: float = 0.0) -> None:
        self.problem = problem
        self.origin = origin
        self.end = origin + problem.horizon
        self.floor = min(problem.min_robustness, 0.0) - ROUNDING  # below this, it does not hold
        self._sampler = Sampler(problem, origin)
        self._settled = TaskMonitor(problem.positive_task, problem.predicates, problem.grid)
        self._waiting: list[Sample] = []  # the newest stays here, since its inputs may yet change
        self._read: list[Array] = []  # the first of their values, where the world may change them
        self._newest: Array | None = None  # of those
        self.is_foreseen = False  # whether samples from here on are only a forecast
        self._monitor: TaskMonitor | None = None
        self._intact: TaskMonitor | None = None  # from before a miss, once those are forgiven
        self._forgiven: list[SafetyClause] = []
        self.overlooked = ""  # a forgiven clause that the sample before the last broke
        own = {*problem.state_names, *problem.input_names}
        self._signals = [
            index
            for index, predicate in enumerate(problem.predicates)
            if has_readings(predicate) and not predicate.term.variables & own
        ]
        self.calls = calls_in(problem.positive_task, {problem.predicates[i] for i in self._signals})
        # The world can bring new deadlines, however well the robots keep to their plan.
        filtered = {safety.clause for safety in safety_clauses(problem)}
        self.may_be_surprised = bool(self._signals) or any(
            has_readings(clause) for clause in set(clauses(problem.positive_task)) - filtered
        )
        self._call_columns = [problem.predicates.index(call) for call in self.calls]

    def forgive(self) -> None:
        """From now on, overlook breaches of lasting safety clauses, and prepare for misses."""
        problem = self.problem
        self._intact = self.monitor
        self._forgiven = [
            safety
            for safety in safety_clauses(problem)
            if safety.first == 0 and (safety.last == problem.steps or safety.release is not None)
        ]

    def forgives(self, clause: str) -> bool:
        return any(str(safety.clause) == clause for safety in self._forgiven)

    @property
    def signals(self) -> list[bool]:
        """Whether each predicate of signals alone held at the last sample."""
        return (self._newest[self._signals] >= 0).tolist() if self._newest is not None else []

    @property
    def callers(self) -> set[int]:
        """The indices of the predicates that called at the last sample."""
        newest = self._newest
        return {index for index in self._call_columns if newest is not None and newest[index] < 0}

    @property
    def is_over(self) -> bool:
        return self._sampler.count > self.problem.steps

    @property
    def last_sample_time(self) -> float:
        return self._sampler.time_of(self._sampler.count - 1)

    @property
    def monitor(self) -> TaskMonitor:
        """With all samples so far. It is not changed by later ones."""
        if self._monitor is None:
            newest = self._settle()
            self._monitor = self._settled.copy()
            for values in newest:
                self._monitor.update(values)
        return self._monitor

    @property
    def attainable(self) -> float:
        """The most of the task's margin that the past still allows."""
        return min(self.problem.min_robustness, self.monitor.high)

    def owed(self, level: float, now: float) -> Formula:
        """Return what must hold from `now` on for the task to reach a level, timed from then."""
        return self.monitor.owed(level, now - self.origin)

    def owed_despite_misses(self, now: float) -> Formula:
        """Return what is owed, as if a lost clause's clock had stopped before the miss."""
        intact = self._intact
        assert intact is not None
        level = min(self.problem.min_robustness, intact.high) - ROUNDING
        before = intact.owed_by_clause(level, (intact.samples - 1) * self.problem.dt)
        owed = self.monitor.owed_by_clause(level, now - self.origin)
        pairs = zip(owed, before, strict=True)
        return flattened(And, (old if new == FALSE else new for new, old in pairs))

    def record(self, time: float, state: Array, inputs: Array) -> list[Sample]:
        """Take a state, and the inputs that are planned from then on. Return the samples passed."""
        self.overlooked = ""
        if samples := self._sampler.record(time, state, inputs):
            self._waiting += samples
            self._monitor = None
            # Inputs that are only planned take no account of people, and must not be judged so.
            self._read_world(len(self._waiting) - self.problem.task_reads_inputs)
            if len(self._waiting) > _BATCH:
                self._settle()
            if self._intact and self.monitor.high >= self.floor:
                self._intact = self.monitor
        return samples

    def commanded(self, inputs: Array) -> None:
        """Take the inputs that were really given at the last recorded time."""
        if self._sampler.commanded(inputs) and self.problem.task_reads_inputs:
            self._waiting[-1] = self._waiting[-1]._replace(inputs=inputs)
            self._monitor = None
        self._read_world(len(self._waiting))

    def followed_by(self, path: Path) -> TaskProgress:
        """Return an independent copy, with some later states that are only foreseen."""
        later = copy.copy(self)
        later._sampler = copy.copy(self._sampler)
        later._settled = self._settled.copy()
        later._monitor = self._monitor and self._monitor.copy()
        later._waiting = list(self._waiting)
        later.is_foreseen = True
        for time, state in path:
            later.record(time, state, self._sampler.inputs)
        return later

    def samples_until(self, time: float) -> Array:
        """Return the times of the samples to come up to a time; at least one, if any is left."""
        problem, first = self.problem, self._sampler.count
        last = max(math.floor((min(time, self.end) - self.origin) / problem.dt + 1e-6), first)
        return self.origin + problem.dt * np.arange(first, min(last, problem.steps) + 1)

    def ending(self, times: Array, states: Array, inputs: Array) -> Ending:
        """Return the task if these samples come next with no new call, and then all goes well."""
        values = self.problem.predicate_values(states, inputs, times - self.origin, foreseen=True)
        values[:, self._call_columns] = math.inf
        values = self._without_breaches(values, only_leading=True)
        return Ending(self.monitor, np.vstack([values, np.full(values.shape[1], math.inf)]))

    def ending_along(self, plan: Plan) -> Ending:
        times = self.samples_until(plan.end)
        return self.ending(times, plan.states_at(times), plan.inputs_at(times))

    def _settle(self) -> Array:
        """Give all but the newest sample to the monitor, and return the newest's values."""
        if not self._waiting:
            return np.zeros(0)
        unread = self._values_of(self._waiting[len(self._read) :], foreseen=True)
        values = self._without_breaches(np.array([*self._read, *unread]))
        for row in values[:-1]:
            self._settled.update(row)
        self._read = self._read[len(self._waiting) - 1 :]
        self._waiting = self._waiting[-1:]
        return values[-1:]

    def _without_breaches(self, values: Array, only_leading: bool = False) -> Array:
        """Raise the forgiven clauses to the margin: everywhere, or until they first reach it."""
        if not self._forgiven:
            return values
        problem, values = self.problem, values.copy()
        columns = dict(zip(problem.predicates, values.T, strict=True))
        signals = Signals(columns, Grid(problem.dt, len(values)))
        for safety in self._forgiven:
            margins = signals.over_time(safety.condition)
            if not only_leading and safety.release is None and (margins[:-1] < self.floor).any():
                self.overlooked = str(safety.clause)
            short = margins < problem.min_robustness
            short = np.logical_and.accumulate(short) if only_leading else short
            for predicate in predicates(safety.condition) if short.any() else ():
                columns[predicate][short] = problem.min_robustness
        return values

    def _read_world(self, count: int) -> None:
        """Judge the first waiting samples now, since the world will have changed later."""
        if self.problem.has_readings and len(self._read) < count:
            unread = self._waiting[len(self._read) : count]
            self._read = [*self._read, *self._values_of(unread, self.is_foreseen)]
            self._newest = self._read[-1]
            self._monitor = None

    def _values_of(self, samples: list[Sample], foreseen: bool) -> Array:
        if not samples:
            return np.zeros(0)
        times, states, inputs = map(np.array, zip(*samples, strict=True))
        return self.problem.predicate_values(states, inputs, times - self.origin, foreseen)
