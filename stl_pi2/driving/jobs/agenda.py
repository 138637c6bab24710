"""Joins the jobs and the standing rules into the one task that a Supervisor sees through."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

from stl_pi2.arrays import Array
from stl_pi2.driving.jobs.job import Job
from stl_pi2.driving.jobs.obligation import (
    ENDLESS,
    Obligation,
    counted_from,
    robots_named,
)
from stl_pi2.driving.jobs.rules import StandingRules
from stl_pi2.driving.task_progress import TaskProgress
from stl_pi2.logic.formula import And, Formula, Predicate, with_operands
from stl_pi2.logic.progression import flattened
from stl_pi2.logic.terms import Term, constant, substitute
from stl_pi2.planning.remainder import restarted
from stl_pi2.scenario.problem import Cost, Problem


@dataclass(frozen=True, eq=False)
class Agenda:
    """What is owed from the sample `start` on, with the robots in `state` after `inputs`.

    Only the `movers` are planned for. To them the others are obstacles that stay where they are,
    so no plan has a reason to move those. It shares nothing that changes with the control loop.
    """

    site: Problem
    start: float
    state: Array
    inputs: Array
    movers: frozenset[str]
    invariants: Formula
    owed: Mapping[Obligation, Formula]
    goals: Mapping[Obligation, dict[str, Array]]  # the poses of each

    @classmethod
    def of(
        cls,
        site: Problem,
        rules: StandingRules,
        jobs: list[Job],
        movers: frozenset[str],
        start: float,
        state: Array,
        inputs: Array,
    ) -> Agenda:
        parked = {
            name: constant(value)
            for robot, own_states, own_inputs in zip(
                site.robots, site.state_slices, site.input_slices, strict=True
            )
            if robot.name not in movers
            for name, value in zip(
                robot.state_names + robot.input_names,
                [*state[own_states].tolist(), *inputs[own_inputs].tolist()],
                strict=True,
            )
        }
        kept = zip(rules.invariants, rules.robots, strict=True)
        invariants = flattened(And, [rule for rule, robots in kept if robots & movers])
        owed = {job.obligation: job.owed(start, state) for job in jobs}
        for duty in (duty.obligation for duty in rules.duties):
            if duty.robots & movers and duty.progress.origin <= start:
                owed[duty] = _with_values(duty.owed(start, state), parked)
        invariants = _with_values(counted_from(site, invariants, start), parked)
        goals = {job.obligation: job.poses for job in jobs if job.poses}
        return cls(site, start, state, inputs, movers, invariants, owed, goals)

    def problem(self, task: Formula, steps: int) -> Problem:
        """Return the site with a task from the start on. Its own cost was for its own task."""
        site = restarted(self.site, self.start, self.state, self.inputs)
        return dataclasses.replace(
            site,
            task=task,
            steps=steps,
            cost=Cost(energy=1.0),
            surroundings=dataclasses.replace(site.surroundings, task=None),
        )

    def task(self) -> TaskProgress:
        """Return the whole task, which has no end."""
        whole = flattened(And, [*self.owed.values(), self.invariants])
        task = TaskProgress(self.problem(whole, ENDLESS), self.start)
        task.record(self.start, self.state, self.inputs)
        return task


def robots_of(site: Problem, jobs: list[Job], rules: list[Formula]) -> frozenset[str]:
    """Return the robots that these jobs and rules are about."""
    return robots_named(site, And(tuple(rules))).union(*(job.robots for job in jobs))


def _with_values(formula: Formula, values: Mapping[str, Term]) -> Formula:
    if not values:
        return formula
    if isinstance(formula, Predicate):
        return dataclasses.replace(formula, term=substitute(formula.term, values))
    return with_operands(formula, [_with_values(part, values) for part in formula.operands])
