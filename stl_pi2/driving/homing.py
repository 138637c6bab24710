"""The way home between a learner's episodes: retrace the last one in the control loop, and park."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.control_loop import ControlLoop, Timing
from stl_pi2.driving.estimation.state_estimator import Estimate
from stl_pi2.driving.motion_models import MotionModel, Setpoint
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.safety.constraints import SafetyConstraints
from stl_pi2.driving.tracking.laws import PlanTracking
from stl_pi2.driving.tuning import Tuning
from stl_pi2.logic.formula import And, Formula, Truth
from stl_pi2.logic.printing import Function
from stl_pi2.logic.readings import resolved_term
from stl_pi2.logic.terms import TIME, variable
from stl_pi2.robot_io.mobile_base import MobileBase
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.safety import safety_clauses
from stl_pi2.world import World

_PARKED = 0.01  # lengths
_PATIENCE = 20.0  # time constants of the feedback, after which that has doubled
_ALIGNED = 0.05  # rad
_RECENT = 5  # steps of the way out that tell the drift where the way back begins


class Homing:
    """The robots wait for one that is held, and keep clear of obstacles and of each other.

    The episode's steps may be finer than the problem's.
    """

    def __init__(
        self,
        problem: Problem,
        bases: Sequence[MobileBase],
        states: Array,
        inputs: Array,
        world: World | None = None,
    ) -> None:
        way_out = Plan(0.0, problem.horizon / len(inputs), states, inputs)
        way_back = _reverse(problem, bases, way_out)
        tuning = Tuning(problem, way_back)
        self.loop = ControlLoop(tuning, world=world)
        live = self.loop.world.bind(problem)
        task = _obstacles(live, bases, states)
        obstacles = dataclasses.replace(live, task=task, between_samples=True)
        drift = way_back.drift(problem)
        drift[-2:] = 0.0  # the step to the start is left to the feedback
        self._law = _Parking(problem, bases)
        self.loop.enforce(SafetyConstraints(obstacles, tuning.scales, lasting=True))
        self.loop.follow(way_back, self._law, drift=drift, top_pace=1.0)
        self.loop.estimator.disturbance.estimate = way_out.drift(problem)[-_RECENT:].mean(axis=0)
        self._parking_for = 0.0  # s since the way ended

    def __call__(
        self,
        time: float,
        state: Array,
        timing: Timing = Timing(),  # noqa: B008
    ) -> Array | None:
        """Return the inputs, or None once all are parked."""
        loop, tuning = self.loop, self.loop.tuning
        with np.errstate(all="ignore"):
            estimate = loop.estimate(time, state, timing)
            error = loop.governor.reference - estimate.state
            if loop.governor.time >= loop.governor.plan.end:
                self._parking_for += time - loop.time
                # A current or noise may never let a robot meet the first tolerance.
                near = _PARKED * (1 + self._parking_for * tuning.gain / _PATIENCE)
                self._law.has_arrived |= bool(tuning.metric.distances(error).max() < near)
            if self._law.has_arrived and (np.abs(self._law.turns(estimate.state)) < _ALIGNED).all():
                return None
            return loop.command(estimate).inputs


class _Parking(PlanTracking):
    """Once all have arrived, robots with a heading turn on the spot to the one that they had."""

    def __init__(self, problem: Problem, bases: Sequence[MobileBase]) -> None:
        self.has_arrived = False
        self._heading_of = {
            index: problem.state_slices[index].start + base.heading
            for index, base in enumerate(bases)
            if base.heading is not None
        }
        self._start = problem.start

    def turns(self, state: Array) -> Array:
        """Return the angle, in rad, that each of them has yet to turn."""
        angles = (self._start - state)[list(self._heading_of.values())]
        return (angles + np.pi) % (2 * np.pi) - np.pi

    def __call__(
        self, models: list[MotionModel], setpoint: Setpoint, estimate: Estimate, drift: Array
    ) -> Array:
        inputs = super().__call__(models, setpoint, estimate, drift)
        turns = zip(self._heading_of, self.turns(estimate.state), strict=True)
        for index, turn in turns if self.has_arrived else ():
            inputs[models[index].inputs] = 0.0, models[index].tuning.gain * turn
        return inputs


def _reverse(problem: Problem, bases: Sequence[MobileBase], way_out: Plan) -> Plan:
    """Return the episode backwards, and then a rest at the start. Each velocity turns round."""
    carried = np.concatenate([base.carried for base in bases])
    signs = np.concatenate(
        [[1 if base.carried.any() else -1] * len(base.robot.input_keys) for base in bases]
    )
    home = problem.start * ~carried
    states = np.vstack([way_out.states[::-1] * np.where(carried, -1, 1), home, home])
    inputs = np.vstack([way_out.inputs[::-1] * signs, np.zeros((2, len(signs)))])
    for index, robot in enumerate(problem.robots):
        if robot.reverse_limit < robot.input_limits[0]:  # it turns round, and goes forwards
            states[:, problem.state_slices[index]][:, robot.heading_index] += np.pi
            inputs[:, problem.input_slices[index].start] *= -1
    return Plan(0.0, way_out.dt, states, inputs)


def _obstacles(problem: Problem, bases: Sequence[MobileBase], states: Array) -> Formula:
    """Return the safety clauses on place alone that last, or that held all the way out.

    The others are about the task's order or its timing, which the way back has to undo. What is
    sensed or tracked counts as it is now, though its readings name the time.
    """
    posed = np.concatenate([base.posed for base in bases])
    places = set(np.array(problem.state_names)[posed])
    kept: list[Formula] = [Truth(True)]
    for safety in safety_clauses(problem):
        is_timed = TIME.name in resolved_term(safety.term, lambda _: variable("read")).variables
        if not is_timed and safety.term.variables - {TIME.name} <= places:
            lasts = (safety.first, safety.last, safety.release) == (0, problem.steps, None)
            if lasts or Function([safety.term], problem.state_names)(states.T, time=0.0).min() >= 0:
                kept.append(safety.condition.always())
    return And(tuple(kept))
