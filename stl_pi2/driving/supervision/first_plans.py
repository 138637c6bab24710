"""Turns a learnt episode into the Driver's first plan: fine enough for a body, and with room."""

from __future__ import annotations

import dataclasses
import functools

from stl_pi2.driving.learnt_run import LearntRun
from stl_pi2.driving.plan import Plan
from stl_pi2.driving.supervision.replanning import replan
from stl_pi2.driving.supervision.request import Request
from stl_pi2.driving.task_progress import TaskProgress
from stl_pi2.driving.tuning import fine_step
from stl_pi2.scenario.safety import breaches


def first_plan(run: LearntRun, allowance: float, fine: bool) -> Plan:
    """Only a simulation with the scenario's own steps can follow a plan that is not `fine`."""
    return _planned(run, allowance, fine and (run.is_of_user_plant or _needs_refining(run)))


@functools.lru_cache(maxsize=2)
def _needs_refining(run: LearntRun) -> bool:
    """Say whether a body, which moves between the samples too, needs another plan."""
    problem = run.problem
    if fine_step(problem) < problem.dt:
        return True
    if problem.between_samples:
        return False
    plan, strict = run.episode, dataclasses.replace(problem, between_samples=True)
    return bool(breaches(strict, plan.states, plan.inputs))


@functools.lru_cache(maxsize=4)  # each episode has its own Driver
def _planned(run: LearntRun, allowance: float, fine: bool) -> Plan:
    problem, episode = run.problem, run.episode
    task = TaskProgress(problem)
    task.record(0.0, episode.states[0], episode.inputs[0])
    # A model of the user's simulator is only rough, and no other plan has been tried on that.
    if run.robustness < task.floor or (run.is_of_user_plant and not fine):
        return episode
    request = Request(
        task=task,
        start=0.0,
        dt=fine_step(problem) if fine else problem.dt,
        state=episode.states[0],
        last_inputs=problem.start_inputs,
        tuning=run.tuning(),
        between_samples=fine or problem.between_samples,
        allowance=allowance,
        plan=episode,
    )
    # Under noise, the learner has measured what a plan needs.
    aim = max(problem.min_robustness, run.robustness) if run.is_noisy else None
    found = replan(request, aim=aim)
    return episode if found is None or found.robustness < task.floor else found.plan
