"""Waypoints for one robot. As in Nav2, each is a job, and one that is missed is passed over."""

from __future__ import annotations

import math
from collections.abc import Sequence

from stl_pi2.driving.jobs.dispatcher import Dispatcher
from stl_pi2.driving.jobs.goals import Goal
from stl_pi2.driving.jobs.job import Job, JobState


class Route:
    """From the goal `first` to the last, and then `loops` times through all of them.

    `outcome` is None until it has ended. `missed` has the job of each waypoint that was.
    """

    job: Job
    index: int  # of that job's waypoint

    def __init__(
        self, dispatcher: Dispatcher, goals: Sequence[Goal], first: int = 0, loops: int = 0
    ) -> None:
        self.outcome: JobState | None = None
        self.missed: list[tuple[int, Job]] = []
        self._dispatcher = dispatcher
        self._goals = goals
        self._barred_since = math.inf
        self._to_come = (step % len(goals) for step in range(first, (loops + 1) * len(goals)))
        self._set_off()

    def end(self, outcome: JobState) -> None:
        self._dispatcher.cancel(self.job)
        self.outcome = self.outcome or outcome

    def update(self) -> None:
        """Go on to the next waypoint, unless another job has claimed the robot.

        While a rule is broken, all of them would be rejected. So it waits, for the horizon at most.
        """
        if self.outcome or not self.job.has_ended:
            return
        dispatcher = self._dispatcher
        robot = self._goals[self.index].robot
        rivals = [job.state for job in dispatcher.jobs if robot in job.robots]
        if self.job.state in (JobState.CANCELLED, JobState.REPLACED):
            self.outcome = self.job.state
        elif JobState.ACTIVE in rivals:
            self.outcome = JobState.REPLACED
        elif dispatcher.rules.broken(frozenset([robot])) is not None:
            self._barred_since = min(self._barred_since, dispatcher.loop.time)
            if dispatcher.loop.time > self._barred_since + dispatcher.world.problem.horizon:
                self.outcome = JobState.FAILED
        elif not rivals:
            self._barred_since = math.inf
            if self.job.state is not JobState.SUCCEEDED:
                self.missed.append((self.index, self.job))
            self._set_off()

    def _set_off(self) -> None:
        index = next(self._to_come, None)
        if index is None:
            self.outcome = JobState.SUCCEEDED
        else:
            self.index = index
            self.job = self._dispatcher.submit(self._goals[index])
