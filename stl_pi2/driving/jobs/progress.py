"""How far a job has yet to go, by the plan that its robots follow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_pi2.driving.control_loop import ControlLoop
from stl_pi2.driving.jobs.job import Job, JobState

_THERE = 0.01  # of the tracking tolerance: a plan with less of its way left has arrived


class Progress(NamedTuple):
    elapsed: float  # s
    time_left: float  # s until its robots have arrived
    distance_left: float  # of the one with the longest way

    @classmethod
    def of(cls, job: Job, loop: ControlLoop) -> Progress:
        elapsed = loop.time - job.origin
        if job.state is not JobState.ACTIVE:
            return cls(elapsed, 0.0, 0.0)
        problem, governor = loop.tuning.problem, loop.governor
        moves = np.diff(governor.plan.states[governor.step :], axis=0)
        lengths = [
            np.linalg.norm(moves[:, rows], axis=1)
            for robot, rows in zip(problem.robots, problem.position_rows, strict=True)
            if robot.name in job.robots
        ]
        left = np.cumsum(np.array(lengths)[:, ::-1], axis=1).max(axis=0)
        under_way = left > _THERE * loop.tuning.tolerance * loop.tuning.length
        return cls(elapsed, float(under_way.sum() * governor.plan.dt), float(left[-1]))
