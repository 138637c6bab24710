"""Keeps a job to its time limit, with time left for the verdict and the run folder."""

from __future__ import annotations

import math
import time

from stl_pi2.guide.episodes import Batch, EpisodeSource, Request
from stl_pi2.job.options import Job
from stl_pi2.stopping import CutShort

# Judging one episode and writing the folder, per value of an episode; measured on fleets.
_SECONDS_PER_VALUE = 5e-6
_MOST_RESERVED = 0.5  # of the limit: learning gets the rest, whatever the verdict takes


class Deadline:
    """Stands in front of an episode source, to learn how long the verdict's episodes will take."""

    def __init__(self, job: Job, source: EpisodeSource) -> None:
        self._job = job
        self._source = source
        self.episodes = 0  # finished in this process
        self._largest_batch = 0
        self._seconds_per_episode = 0.0
        self.noisy = bool(job.scenario.plant.noise)
        problem = job.scenario.problem
        width = len(problem.state_names) + len(problem.input_names) + len(problem.predicates)
        self._saving = _SECONDS_PER_VALUE * width * problem.grid.samples

    @property
    def engine(self) -> str:
        return self._source.engine

    def run(self, request: Request) -> Batch:
        started = time.monotonic()
        batch = self._source.run(request)
        self.episodes += request.count
        if request.count >= self._largest_batch:
            self._largest_batch = request.count
            self._seconds_per_episode = (time.monotonic() - started) / request.count
        if request.offsets is None and request.count > 1:
            self.noisy |= bool((batch.cost != batch.cost[0]).any())
        return batch

    def check(self) -> None:
        job = self._job
        limit = math.inf if job.time_limit is None else job.time_limit
        judged = 2 + (job.scenario.settings.verification_episodes if self.noisy else 0)
        reserve = min(self._saving + judged * self._seconds_per_episode, _MOST_RESERVED * limit)
        if time.monotonic() - job.began + reserve >= limit:
            raise CutShort(f"the time limit of {limit:g} s")
