"""The safety clauses as they stand during an episode: which are in force, and at what level."""

from __future__ import annotations

import functools
import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.history import History
from stl_pi2.driving.plan import Plan
from stl_pi2.logic.formula import is_temporal
from stl_pi2.logic.printing import Function
from stl_pi2.logic.term_structure import min_pieces
from stl_pi2.scenario.safety import SafetyClause, safety_clauses, term_of
from stl_pi2.scenario.scales import scales_of

_PLAN_CHECKS = 4  # in each step of a plan, for its least robustness
_GUARDED = 0.25  # of a plan's reserve; tracking errors may use the rest before the guard acts
_MOST_GUARDED = 2e-3  # of a clause's range
TOLERANCE = 5e-5  # of a clause's range: half of what the planner leaves


class Clauses:
    """A clause that is the least of several smooth pieces, such as a box's sides, has a row each.

    Values are in units of each row's range, and times in seconds of the episode.
    """

    def __init__(self, history: History) -> None:
        problem, self._history = history.problem, history
        self.all = safety_clauses(problem)
        pieces = [
            (i, piece) for i, safety in enumerate(self.all) for piece in min_pieces(safety.term)
        ]
        self.owners = np.array([owner for owner, _ in pieces], dtype=int)
        terms = [term for _, term in pieces]
        self._ranges = scales_of(problem).range_of(terms)
        scaled = [term * (1 / size) for term, size in zip(terms, self._ranges, strict=True)]
        self._values = Function(scaled, problem.state_names, problem.input_names)
        self._row = functools.cache(
            lambda row: Function([scaled[row]], problem.state_names, problem.input_names)
        )
        self.timed = self._values.timed
        names = [{*robot.state_names, *robot.input_names} for robot in problem.robots]
        self.robots = np.array(
            [[bool(term.variables & own) for own in names] for term in terms], dtype=bool
        ).reshape(len(terms), len(names))
        inputs = set(problem.input_names)
        self.of_states = np.array([not term.variables & inputs for term in terms], dtype=bool)
        slack = 1e-6 * problem.dt
        self._opens = history.times[[self.all[i].first for i in self.owners]][:, None] - slack
        self._closes = history.times[[self.all[i].last for i in self.owners]][:, None] + slack
        self._untils = [i for i, safety in enumerate(self.all) if safety.release is not None]
        self._releases = {
            index: Function([term_of(release)], problem.state_names, problem.input_names)
            for index in self._untils
            if (release := self.all[index].release) is not None and not is_temporal(release)
        }
        self._seen = 0  # samples of the history
        self._planned_ends = np.full((len(terms), 1), math.inf)  # in the plan's time
        self.floors = min(problem.min_robustness, 0.0) / self._ranges
        self.levels = problem.min_robustness / self._ranges

    @property
    def reserves(self) -> Array:
        """How far the levels are above the task's margin."""
        return np.maximum(self.levels - self._history.problem.min_robustness / self._ranges, 0)

    def values(
        self, states: Array, inputs: Array, times: Array | float, rows: Array | None = None
    ) -> Array:
        """Evaluate all rows or some, for variables on the first axis."""
        functions = [self._values] if rows is None else map(self._row, rows.tolist())
        times = times - self._history.origin
        return np.concatenate([function(states, inputs, time=times) for function in functions])

    def in_force(self, times: Array, progress: Array, lead: float = 0.0) -> Array:
        """Say for the present and some coming times where each row counts, (rows, times).

        `progress` is the plan's time at each. An `until` is taken to end where the plan ends it,
        unless that moment has passed without it. Inputs count as they are sent, `lead` s earlier.
        """
        if lead:
            times = times - lead * ~self.of_states[:, None]
        active = (times >= self._opens) & (times <= self._closes)
        if self._untils:
            active &= (progress <= self._planned_ends) | (progress[0] > self._planned_ends)
        return active

    def broken(self, time: float, state: Array, inputs: Array, progress: float) -> str:
        """Return a clause that a state breaks, if there is one."""
        below = (self.values(state, inputs, time) < self.floors - 1e-9) & self.of_states
        if below.any():
            below &= self.in_force(np.array([time]), np.array([progress]))[:, 0]
        return str(self.all[self.owners[below.argmax()]].clause) if below.any() else ""

    def enforced(self, time: float) -> list[SafetyClause]:
        rows = (time >= self._opens[:, 0]) & (time <= self._closes[:, 0])
        return [self.all[index] for index in np.unique(self.owners[rows])]

    def release(self, progress: float) -> None:
        """End each `until` whose right side has come."""
        history, problem = self._history, self._history.problem
        samples, self._seen = range(self._seen, history.count), history.count
        for index in self._untils.copy() if samples else ():
            rows = self.owners == index
            if index in self._releases:
                came = any(
                    self._releases[index](history.states[k], history.inputs[k], time=k * problem.dt)
                    >= problem.min_robustness
                    for k in samples
                    if k >= self.all[index].release_from
                )
            else:  # the past alone cannot tell, so the plan is believed
                came = progress >= self._planned_ends[rows].min()
            if came:
                self._closes[rows] = -math.inf
                self._untils.remove(index)

    def adopt(self, plan: Plan, between_samples: bool) -> None:
        """Guard the task's margin and a little more, but no more than a safe plan keeps."""
        history, problem = self._history, self._history.problem
        if self._untils:
            signals = history.along(plan).signals()
        for index in self._untils:
            safety = self.all[index]
            assert safety.release is not None
            came = signals.over_time(safety.release) >= problem.min_robustness
            came[: safety.release_from] = False
            ends = history.times[came.argmax()] + 1e-6 * problem.dt if came.any() else math.inf
            self._planned_ends[self.owners == index] = ends
        count = _PLAN_CHECKS if between_samples else 1
        times = plan.start + plan.dt * np.arange(count * len(plan.inputs) + 1) / count
        values = self.values(plan.states_at(times).T, plan.inputs[plan.steps_at(times)].T, times)
        active = self.in_force(times, times) & (times <= self._planned_ends)
        least = np.where(active & ~np.isnan(values), values, math.inf).min(axis=1)
        margin = problem.min_robustness / self._ranges
        wanted = margin + np.clip(_GUARDED * (least - margin), 0, _MOST_GUARDED)
        kept = np.maximum(np.minimum(wanted, least - TOLERANCE), self.floors)
        self.levels = np.where(least >= self.floors, kept, margin + _MOST_GUARDED)
