"""Spares the first job what is done only once: imports, the planner's kernel and the roadmap."""

from __future__ import annotations

from stl_pi2.driving.jobs.dispatcher import Dispatcher
from stl_pi2.driving.jobs.goals import Goal
from stl_pi2.driving.jobs.job import JobState
from stl_pi2.driving.jobs.rules import is_invariant, task_clauses
from stl_pi2.logic.formula import And
from stl_pi2.logic.progression import flattened
from stl_pi2.scenario.problem import Problem

_OFFSETS = ((0.5, 0.0), (0.0, 0.5), (-0.5, 0.0), (0.0, -0.5))  # m


def warm_up(site: Problem) -> None:
    """Plan a short trip from the scenario's start, and drop it. An own model's may take long."""
    if site.feedback_names:
        return
    robot = site.robots[0]
    x, y = (robot.start[index] for index in robot.position_indices[:2])
    dispatcher = Dispatcher(
        site.with_task(flattened(And, filter(is_invariant, task_clauses(site))))
    )
    for step, (east, north) in enumerate(_OFFSETS):
        job = dispatcher.submit(Goal(robot.name, x + east, y + north, yaw=0.0))
        dispatcher(step * site.dt, site.start)
        if job.state is not JobState.REJECTED:
            return
