"""Finishes a task whose deadlines can no longer be met."""

from __future__ import annotations

import dataclasses

import numpy as np

from stl_pi2.driving.plan import Plan
from stl_pi2.driving.supervision.replanning import replan
from stl_pi2.driving.supervision.window_planner import Candidate, Request, window_times
from stl_pi2.driving.task_progress import TaskProgress
from stl_pi2.planning.remainder import postponed, restarted
from stl_pi2.scenario.deadlines import task_duration

_EXTENSIONS = (0.1, 0.4, 1.5)  # of the task's duration: the first in which the rest can be done


def plan_late(
    request: Request, before: TaskProgress, plan: Plan, reached: float, reserve: float
) -> Candidate | None:
    """Plan what was left at the old plan's time `reached`, as if the task's clock had stopped then.

    `before` is the task up to that plan's start. The result has a task of its own.
    Regions that move keep to the real clock.
    """
    tuning = request.tuning
    start, dt, state = request.guess.start, request.guess.dt, request.guess.states[0]
    reached = max(reached, plan.start)
    done = before.followed_by([])
    for time in done.samples_until(reached):
        if time <= reached + 1e-6 * dt:
            done.record(time, plan.state_at(time), plan.inputs[plan.step_at(time)])
    owed = done.owed(done.attainable, reached)

    for share in _EXTENSIONS:
        extra_steps = round(share * task_duration(tuning.problem) / dt)
        extra = extra_steps * dt
        rest = dataclasses.replace(
            done.problem,
            task=postponed(owed, extra),
            dt=dt,
            steps=round((done.end - reached) / dt) + extra_steps,
            between_samples=request.between_samples,
        )
        late = TaskProgress(restarted(rest, start - done.origin, state, request.last_inputs), start)
        late.record(start, state, request.last_inputs)
        if late.monitor.high < late.floor:
            return None  # no time makes up for standing where the task forbids

        # The guess spends the extra time on the way back to the old plan.
        times = window_times(late, start, dt, tuning)
        plan_times = reached + np.maximum(times - start - extra, 0)
        left = np.maximum(1 - (times - start) / max(extra, dt), 0)[:, None]
        states = plan.states_at(plan_times) + left * (state - plan.state_at(reached))
        residual = tuning.drift.residual(plan)[plan.steps_at(plan_times[:-1])]
        late_request = dataclasses.replace(
            request,
            task=late,
            guess=Plan(start, dt, states, plan.inputs_at(plan_times[:-1])),
            residual=residual + request.residual[:1].sum(axis=0) - residual[:1],
        )
        candidate = replan(late_request, reserve)
        if candidate is not None and candidate.robustness >= late.floor:
            return candidate
    return None
