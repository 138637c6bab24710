"""The one learning loop: iterate, checkpoint, judge, save. The episode source is its seam."""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from stl_pi2.errors import InputError, suggest
from stl_pi2.guide.adaptation import Adapter, adapt_funnels
from stl_pi2.guide.episodes import EpisodeSource
from stl_pi2.guide.policy import Policy
from stl_pi2.learning.learner import Learner, Progress, Setup
from stl_pi2.learning.paper import PaperLearner
from stl_pi2.results import formats
from stl_pi2.results.folder import RunFolder
from stl_pi2.results.run import RESULT, SCENARIO, Record, Run, load_run
from stl_pi2.results.verdict import Verdict, judge
from stl_pi2.scenario.loading import Scenario


def _auto_learner(setup: Setup) -> Learner:
    from stl_pi2.learning.auto import AutoLearner  # brings in SciPy, which is slow to load

    return AutoLearner(setup)


LEARNERS: dict[str, Callable[[Setup], Learner]] = {"auto": _auto_learner, "paper": PaperLearner}

Observer = Callable[[Progress], None]


@dataclass(frozen=True, eq=False)
class Job:
    """What to learn, and where to put it. Without `out`, nothing is written."""

    scenario: Scenario
    method: str = "auto"
    seed: int = 0
    out: Path | None = None
    resume: bool = False
    overwrite: bool = False

    def __post_init__(self) -> None:
        if self.method not in LEARNERS:
            raise InputError(f"unknown method '{self.method}'{suggest(self.method, LEARNERS)}")
        if not isinstance(self.seed, int) or not 0 <= self.seed < 2**32:
            raise InputError(f"the seed must be a whole number from 0 to 2^32 - 1, not {self.seed}")
        if self.resume and self.overwrite:
            raise InputError("choose either --resume or --overwrite")


def run_job(
    job: Job,
    source: EpisodeSource,
    adapter: Adapter = adapt_funnels,
    observer: Observer | None = None,
) -> Run:
    scenario = job.scenario
    funnels = {i: given for i, given in scenario.funnels.items() if job.method in given.methods}
    setup = Setup(scenario.problem, scenario.settings, funnels, job.seed, source, adapter)
    with contextlib.ExitStack() as stack:
        learner = LEARNERS[job.method](setup)
        # BLAS sums in an order that depends on its thread count, and is no faster at this size.
        stack.enter_context(threadpool_limits(1, "blas"))
        folder = None
        if job.out is not None:
            folder = stack.enter_context(RunFolder.claim(job.out, job.resume, job.overwrite))
        identity = {
            "scenario": scenario.text,
            "method": job.method,
            "seed": job.seed,
            "engine": source.engine,
        }
        saved = folder.load_checkpoint(identity) if folder else None
        if folder and saved and (folder.path / RESULT).exists():
            return load_run(folder.path)
        ledger = saved or {
            "identity": identity,
            "learner": learner.state,
            "history": [],
            "seconds": 0,
        }
        learner.state = ledger["learner"]
        started = time.perf_counter() - ledger["seconds"]
        while not learner.finished:
            progress = learner.step()
            _record(ledger, progress)
            ledger["seconds"] = time.perf_counter() - started
            if folder:
                folder.save_checkpoint(ledger)
                if progress.iteration == 0:
                    folder.write(SCENARIO, scenario.text)
            if observer:
                observer(progress)
        run = _conclude(job, learner, ledger, started)
        if folder:
            _save(run, folder)
        return run


def _record(ledger: dict[str, Any], progress: Progress) -> None:
    ledger["history"].append(
        [getattr(progress, field.name) for field in dataclasses.fields(Record)]
    )
    if progress.iteration == 0:
        ledger["first"] = {
            "policy": progress.policy.to_arrays(),
            "states": progress.trajectory,
            "inputs": progress.inputs,
        }


def _conclude(job: Job, learner: Learner, ledger: dict[str, Any], started: float) -> Run:
    problem, source, first = job.scenario.problem, learner.setup.source, ledger["first"]
    policy = learner.policy
    verdict, episodes = judge(policy, source, job.seed, job.scenario.settings.verification_episodes)
    return Run(
        job.scenario,
        policy,
        verdict,
        Policy.from_arrays(problem, first["policy"]),
        Verdict.of(problem, first["states"], first["inputs"]),
        [Record(*row) for row in ledger["history"]],
        job.method,
        source.engine,
        job.seed,
        learner.state["episodes"] + episodes,
        time.perf_counter() - started,
        job.out,
    )


def _save(run: Run, folder: RunFolder) -> None:
    for name, content in run.files().items():
        folder.write(name, content)
    folder.write(RESULT, formats.json_text(run.summary()))  # last: it marks the run as finished
