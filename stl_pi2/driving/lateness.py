"""Finishes a task whose deadlines can no longer be met."""

from __future__ import annotations

import dataclasses

import numpy as np

from stl_pi2.driving.history import History
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.replanning import Outcome, Situation, floor_of, replan
from stl_pi2.planning.remainder import postponed, remaining_task, restarted

_EXTRA_TIMES = (0.1, 0.4, 1.5)  # of the horizon: the first in which the rest can be done


def late_plan(
    situation: Situation, plan: Plan, reached: float, reserve: float
) -> tuple[History, Outcome] | None:
    """Plan what was left at the old plan's time `reached`, as if the task's clock had stopped then.

    Regions that move keep to the real clock. Return the history of that new task, and its plan.
    """
    history, now, tuning = situation.history, situation.guess, situation.tuning
    problem = history.problem
    done = history.along(plan, history.until(plan.start).count).until(reached)
    level = min(problem.min_robustness, done.robustness())
    task = remaining_task(problem, done.values(), level, reached - history.origin)
    for share in _EXTRA_TIMES:
        extra = round(share * tuning.problem.horizon / now.dt)
        steps = round((history.end - reached) / now.dt) + extra
        rest = restarted(
            dataclasses.replace(problem, dt=now.dt, between_samples=situation.between_samples),
            postponed(task, extra * now.dt),
            now=now.start - history.origin,
            state=now.states[0],
            inputs=situation.inputs,
            steps=steps,
        )
        late = History(rest, now.start)
        late.record(now.start, now.states[0], situation.inputs)
        if late.robustness() < floor_of(rest):
            return None  # no time makes up for standing where the task forbids
        ahead = np.arange(steps + 1)
        along = reached + now.dt * np.maximum(ahead - extra, 0)
        left = np.maximum(1 - ahead / max(extra, 1), 0)[:, None]
        states = plan.states_at(along) + left * (now.states[0] - plan.state_at(reached))
        planned = plan.steps_at(along[:-1])
        residual = tuning.residual(plan)[planned]
        guess = Plan(now.start, now.dt, states, plan.inputs[planned])
        residual += situation.residual[0] - residual[0]
        outcome = replan(
            dataclasses.replace(situation, history=late, guess=guess, residual=residual), reserve
        )
        if outcome is not None and outcome.robustness >= floor_of(rest):
            return late, outcome
    return None
