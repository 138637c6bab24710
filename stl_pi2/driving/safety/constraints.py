"""The safety clauses as constraints h(x, u, t) ≥ level: which are in force, and at what level."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.plan import Plan
from stl_pi2.logic.formula import Formula, is_temporal
from stl_pi2.logic.printing import Function
from stl_pi2.logic.readings import FAR, foreseen_term, readings_in, resolved_term, source_of
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.term_structure import min_pieces
from stl_pi2.logic.terms import TIME, Term, constant
from stl_pi2.logic.timeline import Grid
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.safety import SafetyClause, safety_clauses, term_of
from stl_pi2.scenario.scales import Scales

TOLERANCE = 5e-5  # of a row's range: half of what the planner leaves
_PLAN_CHECKS = 4  # in each step of a plan, for its least robustness
_ENFORCED_RESERVE = 0.25  # of a plan's; tracking errors may use the rest before the filter acts
_MOST_RESERVE = 2e-3  # of a row's range
_UNPLANNED_MARGIN = 0.2  # of the task's


@dataclass(eq=False)
class _Until:
    """A clause that is in force until its `release` comes, from the time `counts_from` on."""

    rows: Array
    release: Formula
    counts_from: float
    value: Function | None  # of the release, unless only the future can tell


class SafetyConstraints:
    """A clause that is the least of several smooth pieces, such as a box's sides, has a row each.

    Values are in units of each row's range. Times are the episode's, in which the problem's
    begins at `origin`. `lasting` constraints outlive the problem's horizon.

    Until `fit_to` is called, only a fifth of the task's margin is enforced: a learner has to see
    an episode fall short of it, and the way home may have had no more on its way out.
    """

    def __init__(
        self, problem: Problem, scales: Scales, origin: float = 0.0, lasting: bool = False
    ) -> None:
        self._problem = problem
        self._origin = origin
        self.between_samples = problem.between_samples
        self._clauses = safety_clauses(problem)
        pieces = [
            (i, piece) for i, own in enumerate(self._clauses) for piece in min_pieces(own.term)
        ]
        self._clause_of_row = np.array([index for index, _ in pieces], dtype=int)
        terms = [term for _, term in pieces]

        ranges = scales.range_of([resolved_term(term, lambda _: constant(FAR)) for term in terms])
        scaled = [term * (1 / size) for term, size in zip(terms, ranges, strict=True)]
        variables = problem.state_names, problem.input_names
        self._all_rows = Function(scaled, *variables)
        self._ranges = ranges
        regions = [_regions_read(term) for term in terms]
        self.are_live = np.array([bool(own) for own in regions], dtype=bool)
        tracked = problem.surroundings.tracked.keys()
        self.are_tracked = np.array([bool(own & tracked) for own in regions], dtype=bool)
        self._foreseen_rows = self._all_rows
        if problem.has_readings:
            self._foreseen_rows = Function([foreseen_term(term) for term in scaled], *variables)
        self._one_row = functools.cache(lambda row: Function([scaled[row]], *variables))
        self.are_timed = self._all_rows.timed
        names = [{*robot.state_names, *robot.input_names} for robot in problem.robots]
        reads = [[bool(term.variables & own) for own in names] for term in terms]
        self.robots = np.array(reads, dtype=bool).reshape(len(terms), len(names))
        inputs = set(problem.input_names)
        self.on_states = np.array([not term.variables & inputs for term in terms], dtype=bool)

        self.margin = problem.min_robustness
        self.margins = problem.min_robustness / ranges
        self.floors = np.minimum(self.margins, 0.0)  # below which a clause is broken
        self.levels = self.floors + _UNPLANNED_MARGIN * (self.margins - self.floors)

        self._slack = 1e-6 * problem.dt
        samples = [(self._clauses[i].first, self._clauses[i].last) for i in self._clause_of_row]
        opens, closes = origin + problem.dt * np.reshape(samples, (-1, 2)).T[..., None]
        self._opens = opens - self._slack
        self._closes = closes + (math.inf if lasting else self._slack)
        self._planned_ends = np.full((len(terms), 1), math.inf)  # of untils, in the plan's time
        self._untils = [
            _Until(
                rows=self._clause_of_row == index,
                release=own.release,
                counts_from=origin + own.release_from * problem.dt - self._slack,
                value=None
                if is_temporal(own.release)
                else Function([term_of(own.release)], *variables),
            )
            for index, own in enumerate(self._clauses)
            if own.release is not None
        ]

    def __len__(self) -> int:
        return len(self._clause_of_row)

    def clause_of(self, row: int) -> str:
        return str(self._clauses[self._clause_of_row[row]].clause)

    def values(
        self, states: Array, inputs: Array, times: Array | float, rows: Array | None = None
    ) -> Array:
        """Evaluate all rows or some, for variables on the first axis."""
        times = times - self._origin
        if rows is None:
            return self._all_rows(states, inputs, time=times)
        values = [self._one_row(row)(states, inputs, time=times)[0] for row in rows.tolist()]
        return np.reshape(values, (len(rows), *states.shape[1:]))

    def spare(self, states: Array, inputs: Array, times: Array, rows: Array) -> Array:
        """Return by how much some rows exceed their levels, each in its own unit."""
        excess = self.values(states, inputs, times, rows).T - self.levels[rows]
        return (excess * self._ranges[rows]).T

    def active(self, times: Array, plan_times: Array, lead: float = 0.0) -> Array:
        """Say for the present and some coming times where each row counts, (rows, times).

        An `until` is taken to end where the plan ends it, unless that moment has passed without
        it. Inputs count as they are sent, `lead` seconds before they take effect.
        """
        if lead:
            times = times - lead * ~self.on_states[:, None]
        active = (times >= self._opens) & (times <= self._closes)
        if self._untils:
            active &= (plan_times <= self._planned_ends) | (plan_times[0] > self._planned_ends)
        return active

    def in_force(self, time: float) -> list[SafetyClause]:
        rows = (time >= self._opens[:, 0]) & (time <= self._closes[:, 0])
        return [self._clauses[index] for index in np.unique(self._clause_of_row[rows])]

    def broken_by(self, state: Array, inputs: Array, time: float, plan_time: float) -> str:
        """Return a clause that a state breaks, or in which it has no value; else nothing."""
        broken = ~(self.values(state, inputs, time) >= self.floors - 1e-9) & self.on_states
        if broken.any():
            broken &= self.active(np.array([time]), np.array([plan_time]))[:, 0]
        return self.clause_of(int(broken.argmax())) if broken.any() else ""

    def release(self, time: float, state: Array, inputs: Array, plan_time: float) -> None:
        """Take one of the task's samples, and end each `until` whose right side has come."""
        for until in self._untils.copy():
            if until.value is None:
                came = plan_time >= self._planned_ends[until.rows].min()
            else:
                value = until.value(state, inputs, time=time - self._origin)[0]
                came = time >= until.counts_from and value >= self._problem.min_robustness
            if came:
                self._closes[until.rows] = -math.inf
                self._untils.remove(until)

    def fit_to(self, plan: Plan) -> None:
        """Enforce the task's margin and a little more, but no more than a safe plan keeps."""
        for until in self._untils:
            self._planned_ends[until.rows] = self._planned_release(until, plan)
        count = _PLAN_CHECKS if self.between_samples else 1
        times = plan.start + plan.dt * np.arange(count * len(plan.inputs) + 1) / count
        along = plan.states_at(times).T, plan.inputs_at(times).T
        values = self._foreseen_rows(*along, time=times - self._origin)
        counts = self.active(times, times) & (times <= self._planned_ends)
        least = np.where(counts, values, math.inf).min(axis=1)
        reserves = np.clip(_ENFORCED_RESERVE * (least - self.margins), 0, _MOST_RESERVE)
        kept = np.maximum(np.minimum(self.margins + reserves, least - TOLERANCE), self.floors)
        self.levels = np.where(least >= self.floors, kept, self.margins + _MOST_RESERVE)

    def _planned_release(self, until: _Until, plan: Plan) -> float:
        problem = self._problem
        first, last = (round((t - self._origin) / problem.dt) for t in (plan.start, plan.end))
        own_times = problem.dt * np.arange(first, last + 1)
        times = self._origin + own_times
        along = [*plan.states_at(times).T, *plan.inputs_at(times).T, own_times]
        named = dict(
            zip([*problem.state_names, *problem.input_names, TIME.name], along, strict=True)
        )
        signals = Signals.of(until.release, named, Grid(problem.dt, len(times)))
        came = signals.over_time(until.release) >= problem.min_robustness
        came &= times >= until.counts_from
        return times[came.argmax()] + self._slack if came.any() else math.inf


def _regions_read(term: Term) -> set[str]:
    return {source_of(node).label for node in readings_in([term]) if node.variables - {TIME.name}}
