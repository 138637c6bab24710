"""Finds the first plan for an agenda, or the reason why there is none."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from stl_pi2.driving.jobs.agenda import Agenda
from stl_pi2.driving.jobs.obligation import Obligation
from stl_pi2.driving.jobs.promptness import plan_promptly
from stl_pi2.driving.motion_models.generic import with_lqr_gains
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.supervision.request import Request
from stl_pi2.driving.tuning import fine_step
from stl_pi2.logic.calls import without_new_calls
from stl_pi2.logic.formula import Always, And, Truth, clauses, look_ahead
from stl_pi2.logic.printing import Function
from stl_pi2.logic.progression import flattened
from stl_pi2.logic.readings import closed, has_readings
from stl_pi2.planning.planner import why_not
from stl_pi2.scenario.maps.mistakes import task_fault
from stl_pi2.scenario.safety import term_of
from stl_pi2.scenario.scales import scales_of


@dataclass(frozen=True, eq=False)
class Proposal:
    """With no `plan`, `fault` says why, and `culprit` what is known to be in the way."""

    plan: Plan | None = None
    fault: str = ""
    culprit: Obligation | None = None


def propose(agenda: Agenda, onward: Request) -> Proposal:
    """`onward` is a request from the agenda's start, for any task."""
    for owner in agenda.owed:
        if fault := _plain_fault(agenda, owner):
            return Proposal(fault=fault, culprit=owner)
    task = agenda.task()
    if task.monitor.high < task.floor:
        return Proposal(fault=f"'{task.monitor.weakest_clause()}' cannot hold from here")
    request = dataclasses.replace(onward, task=task, dt=fine_step(task.problem))
    found = plan_promptly(request, horizon=agenda.site.horizon)
    if found is None or found.robustness < task.floor:
        return Proposal(fault="no plan was found that does it in time and within the rules")
    return Proposal(with_lqr_gains(request.tuning, found.plan, task.problem, agenda.start))


def _plain_fault(agenda: Agenda, owner: Obligation) -> str | None:
    """Return what rules an obligation out, if that shows with no search."""
    site = agenda.site
    formula = without_new_calls(agenda.owed[owner], owner.progress.calls)
    rules = closed(agenda.invariants, site.min_robustness)
    steps = round((look_ahead(formula) + site.horizon) / site.dt)
    alone = agenda.problem(closed(formula, site.min_robustness), steps)
    if alone.task == Truth(False) and has_readings(formula):
        return "it cannot hold while the signals and surroundings stay as they are"
    if site.map is not None and (fault := task_fault(alone)):
        return fault
    if poses := agenda.goals.get(owner):
        for rule in clauses(rules):
            if isinstance(rule, Always) and (term := term_of(rule.operand)).variables <= {*poses}:
                values = Function([term], list(poses))(np.array(list(poses.values())))
                if values.max() < site.min_robustness:
                    return f"at the goal, '{rule}' would not hold with its margin"
        (robot,) = (robot for robot in alone.robots if robot.name in owner.robots)
        if scales_of(alone).units.length >= robot.reach(site.horizon):
            return f"the goal is too far for the horizon of {site.horizon:g} s"
        return None
    return why_not(agenda.problem(flattened(And, [alone.task, rules]), steps))
