"""Records each job, and writes its folder while the robots are driven on."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from stl_pi2.arrays import Array
from stl_pi2.driving.jobs.dispatcher import Dispatcher
from stl_pi2.driving.jobs.job import Job
from stl_pi2.driving.supervision.worker import fast_switching
from stl_pi2.results.folder import RunFolder
from stl_pi2.results.job_record import JobRecord
from stl_pi2.ros.driving.saving import save_episode
from stl_pi2.scenario.loading import Scenario


@dataclass(frozen=True)
class Filed:
    """A job that has ended, with its record's verdict. With no `folder`, `verdict` says why."""

    job: Job
    folder: Path | None
    satisfied: bool
    verdict: str


class Records:
    """Job N's folder is `job-N` in `folder`."""

    def __init__(self, scenario: Scenario, dispatcher: Dispatcher, folder: Path) -> None:
        self._scenario = scenario
        self._dispatcher = dispatcher
        self._folder = folder.resolve()
        self._open: dict[Job, JobRecord] = {}
        self._writer = ThreadPoolExecutor(1, "records")
        self._writing: list[Future[Filed]] = []

    def add(self, time: float, state: Array, news: list[Job]) -> None:
        """Take a cycle of the Dispatcher, and the jobs that it had news of."""
        inputs = self._dispatcher.loop.last_command
        for job in news:
            if job not in self._open:
                self._open[job] = JobRecord(self._scenario, self._dispatcher.world, job)
            if job.has_ended:
                record = self._open.pop(job)
                record.close(time, state, inputs)
                self._writing.append(self._writer.submit(self._write, record))
        for record in self._open.values():
            record.add(time, state, inputs)

    def filed(self, wait: bool = False) -> list[Filed]:
        """Return the jobs whose folders have been written since the last call."""
        done = [future for future in self._writing if wait or future.done()]
        self._writing = [future for future in self._writing if future not in done]
        return [future.result() for future in done]

    def _write(self, record: JobRecord) -> Filed:
        path = self._folder / f"job-{record.job.number}"
        try:
            with fast_switching(), RunFolder.claim(path) as folder:
                episode = record.episode()
                save_episode(episode, folder)
        except Exception as error:  # a full disk is no reason to stop the robots
            return Filed(record.job, None, False, f"There is no record: {error}")
        return Filed(
            record.job, path, episode.satisfied, "" if episode.stopped else str(episode.verdict)
        )
