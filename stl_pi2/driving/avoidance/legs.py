"""Which stretch of a plan a detour may replace, and what the detour must keep true.

Along a leg, no condition on a robot's place changes its truth, and the robot does not stop. Any
other way between its ends that keeps the true ones true serves the task as well, given the time.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array, along
from stl_pi2.driving.motion_models import MotionModel
from stl_pi2.driving.plan import Plan
from stl_pi2.logic.formula import predicates
from stl_pi2.logic.printing import Function
from stl_pi2.logic.readings import readings_in
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.safety import safety_clauses

_STANDING = 0.02  # of the greatest speed
_HEADINGS = 4  # in which a body with an outline is tried at each place


class Places:
    """The conditions of a task on where one robot is, which nothing else changes."""

    def __init__(self, problem: Problem, model: MotionModel) -> None:
        robot = model.robot
        own = {axis.name for axis in robot.position}
        heading = None if robot.footprint is None else robot.state_names[robot.heading_index or 0]
        chosen = [
            predicate
            for predicate in problem.predicates
            if predicate.term.variables & own
            and predicate.term.variables <= own | {heading}
            and not readings_in([predicate.term])
        ]
        self.margin = problem.min_robustness
        self._robot = robot
        self._functions = [Function([predicate.term], robot.state_names) for predicate in chosen]
        enforced = {part for own in safety_clauses(problem) for part in predicates(own.condition)}
        self.are_enforced = np.array([predicate in enforced for predicate in chosen], dtype=bool)

    def spare(self, condition: int, states: Array) -> Array:
        """Return by how much a condition exceeds the margin, at the robot's own states."""
        return self._functions[condition](states)[0] - self.margin

    def hold(self, states: Array) -> Array:
        """Say which hold, (conditions, samples), for the robot's own states (states, samples)."""
        values = [function(states)[0] for function in self._functions]
        return np.reshape(values, (-1, states.shape[1])) >= min(self.margin, self.margin / 2)

    def room(self, kept: Array, state: Array, x: Array, y: Array) -> Array:
        """Return by how much the least of some conditions exceeds the margin at some places."""
        robot = self._robot
        states = np.empty((len(state), *np.broadcast(x, y).shape))
        states.T[:] = state
        states[robot.position_indices[0]] = x
        states[robot.position_indices[1]] = y
        best = np.full(states.shape[1:], -np.inf)
        for turn in range(1 if robot.footprint is None else _HEADINGS):
            if robot.footprint is not None:
                states[robot.heading_index] = np.pi * turn / _HEADINGS
            least = np.full(best.shape, np.inf)
            for index in kept:
                least = np.fmin(least, self.spare(index, states))
            best = np.maximum(best, least)
        return best


@dataclass(frozen=True, eq=False)
class Course:
    """One robot's way along a plan. The arrays have an entry for each sample."""

    points: Array
    lengths: Array  # m from the plan's start
    holds: Array  # (conditions, samples)
    stands: Array
    leg_ends: Array  # the samples at which one of those has changed, and the last

    @classmethod
    def of(cls, plan: Plan, model: MotionModel, places: Places) -> Course:
        own = plan.states[:, model.states]
        points = own[:, model.robot.position_indices[:2]]
        lengths = along(points)
        holds = places.hold(own.T)
        steps = np.diff(lengths, append=lengths[-1])
        stands = steps <= _STANDING * steps.max()
        changes = 1 + np.flatnonzero(np.diff(np.vstack([holds, stands])).any(axis=0))
        return cls(points, lengths, holds, stands, np.append(changes, len(points) - 1))

    def leg_end(self, sample: int) -> int:
        """A robot that is to stand has no way to go but to its place."""
        if self.stands[sample]:
            return sample + 1
        return int(self.leg_ends[np.searchsorted(self.leg_ends[:-1], sample, "right")])

    def further(self, sample: int, metres: float) -> int:
        """Return the first sample that is so much further on, or else where the robot ends up."""
        wanted = min(self.lengths[sample] + metres, self.lengths[-1] - 1e-3)
        return min(
            max(int(np.searchsorted(self.lengths, wanted)), sample + 1), len(self.lengths) - 1
        )
