"""Feedback that brings robots back to their start: retrace the episode, then park."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.bodies import bodies_of
from stl_pi2.driving.clauses import Clauses
from stl_pi2.driving.guard import Guard
from stl_pi2.driving.history import History
from stl_pi2.driving.known_drift import KnownDrift
from stl_pi2.driving.observer import Observer
from stl_pi2.driving.outlook import Moment
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.progress import Progress
from stl_pi2.driving.tuning import Answer, Tuning
from stl_pi2.guide.controller import controller_of
from stl_pi2.logic.formula import And, Formula, Truth
from stl_pi2.logic.printing import Function
from stl_pi2.robot_io.frames import wrap_angle
from stl_pi2.robot_io.mobile_base import MobileBase
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.safety import safety_clauses

_PARKED = 0.01  # of the scenario's length
_PATIENCE = 20.0  # time constants of the feedback, after which that has doubled
_ALIGNED = 0.05  # rad
_RECENT = 5  # steps of the way out that tell the drift where the way back begins
_GUARDED = 0.2  # of the task's margin: the way out may have had no more


class Homing:
    """The robots wait for one that is held, and keep clear of obstacles and of each other.

    The episode's steps may be finer than the problem's. `period` and `lag` are as the Driver's.
    """

    def __init__(
        self, problem: Problem, bases: Sequence[MobileBase], states: Array, inputs: Array
    ) -> None:
        self.period = self.lag = 0.0
        self._problem, self._bases, self._controller = problem, bases, controller_of(problem)
        way_out = Plan(0.0, problem.horizon / len(inputs), states, inputs)
        plan = _way_back(problem, bases, way_out)
        self._tuning = tuning = Tuning(problem, plan, 0.0, KnownDrift.of(problem, {}))
        self._bodies, self._observer = bodies_of(tuning), Observer(tuning)
        self._progress = Progress(tuning, self._bodies, plan, 0.0)
        self._progress.drift[-2:] = 0.0  # the step to the start is left to the feedback
        self._observer.offset = way_out.drift(problem)[-_RECENT:].mean(axis=0)
        task = _obstacles(problem, bases, states)
        clauses = Clauses(History(dataclasses.replace(problem, task=task, between_samples=True)))
        clauses.levels = clauses.floors + _GUARDED * (clauses.levels - clauses.floors)
        self._guard = Guard(tuning, self._bodies, clauses)
        self._time, self._command = -plan.dt, np.zeros(len(problem.input_names))
        self._parking = 0.0  # s since the way ended
        self._arrived = False

    def __call__(self, time: float, state: Array) -> Array | None:
        """Return the inputs, or None once all are parked."""
        elapsed, self._time = time - self._time, time
        tuning, progress, observer = self._tuning, self._progress, self._observer
        tuning.fit(elapsed, self.period, 0.0, Answer(lag=self.lag))
        progress.advance(math.inf, elapsed)
        state = state.copy()
        for body in self._bodies:
            body.align(state, progress.reference)
        state = observer.observe(time, state, progress.reference)
        error = progress.reference - state
        progress.set_pace(progress.time, error, tuning.distances(error), np.array(False))
        target = progress.target()
        inputs = np.concatenate([b.follow(target, state, observer.offset, 0) for b in self._bodies])
        if progress.time >= progress.plan.end:
            self._parking += elapsed
            self._arrived = self._arrived or self._is_near(error)
        if self._arrived and self._turn_on_the_spot(error, inputs):
            return None
        self._command = self._safe(state, self._limited(inputs, elapsed), elapsed)
        observer.expect(time, self._command, observer.offset)
        return self._command

    def _is_near(self, error: Array) -> bool:
        # A current or noise may never let a robot meet the first tolerance.
        patience = 1 + self._parking * self._tuning.gain / _PATIENCE
        return bool(self._tuning.distances(error).max() < patience * _PARKED)

    def _turn_on_the_spot(self, error: Array, inputs: Array) -> bool:
        """Replace the inputs of robots with a heading, and say whether all of them are aligned."""
        problem, turns = self._problem, [0.0]
        for base, x, u in zip(self._bases, problem.state_slices, problem.input_slices, strict=True):
            if base.heading is not None:
                turns.append(wrap_angle(error[x][base.heading]))
                inputs[u] = 0.0, self._tuning.gain * turns[-1]
        return max(map(abs, turns)) < _ALIGNED

    def _limited(self, inputs: Array, seconds: float) -> Array:
        limited = self._controller.limited(inputs)
        return self._controller.slewed(limited, self._command, np.array([seconds]))

    def _safe(self, state: Array, inputs: Array, elapsed: float) -> Array:
        if not len(self._guard.clauses.owners):
            return inputs
        now = Moment(
            time=0.0,  # these clauses are in force for however long it takes
            state=state,
            drift=self._observer.offset,
            progress=self._progress,
            earlier=self._command,
            elapsed=elapsed,
            stalled=self._observer.stalled,
            stopping=False,
        )
        with np.errstate(all="ignore"):
            return self._limited(self._guard.safe(now, inputs)[0], elapsed)


def _way_back(problem: Problem, bases: Sequence[MobileBase], way_out: Plan) -> Plan:
    """Return the episode backwards, and then a rest at the start. Each velocity turns round."""
    carried = np.concatenate([base.carried for base in bases])
    signs = np.concatenate(
        [[1 if b.carried.any() else -1] * len(b.robot.input_keys) for b in bases]
    )
    home, inputs = problem.start * ~carried, way_out.inputs[::-1] * signs
    states = np.vstack([way_out.states[::-1] * np.where(carried, -1, 1), home, home])
    return Plan(0.0, way_out.dt, states, np.vstack([inputs, np.zeros((2, len(signs)))]))


def _obstacles(problem: Problem, bases: Sequence[MobileBase], states: Array) -> Formula:
    """Return the safety clauses on place alone that last, or that held all the way out.

    The others are about the task's order or its timing, which the way back has to undo.
    """
    posed = np.concatenate([base.posed for base in bases])
    places = set(np.array(problem.state_names)[posed])
    kept: list[Formula] = [Truth(True)]
    for safety in safety_clauses(problem):
        if safety.term.variables <= places:
            lasts = (safety.first, safety.last, safety.release) == (0, problem.steps, None)
            if lasts or Function([safety.term], problem.state_names)(states.T).min() >= 0:
                kept.append(safety.condition.always())
    return And(tuple(kept))
