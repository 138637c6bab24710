"""The one learning loop: iterate, checkpoint, judge, save. The episode source is its seam."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stl_pi2.blas import one_blas_thread
from stl_pi2.drawing.report import report_html
from stl_pi2.errors import InputError, suggest
from stl_pi2.guide.adaptation import Adapter, adapt_funnels
from stl_pi2.guide.episodes import EpisodeSource, Request
from stl_pi2.guide.policy import Policy
from stl_pi2.learning.learner import VERDICT_NOISE, Learner, Progress, Setup
from stl_pi2.learning.paper import PaperLearner
from stl_pi2.results import formats
from stl_pi2.results.folder import RunFolder
from stl_pi2.results.run import REPORT, RESULT, Record, Run, load_run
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
    """Learn on a simulated plant."""
    learner = LEARNERS[job.method](_setup(job, source, adapter))

    def conclude(run: Callable[..., Run]) -> Run:
        count = job.scenario.settings.verification_episodes
        verdict, episodes = judge(learner.policy, source, job.seed, count)
        return run(verdict=verdict, episodes=learner.state["episodes"] + episodes)

    return _loop(job, learner, conclude, observer)


def run_on_robot(
    job: Job,
    start: Run,
    robot: EpisodeSource,
    adapter: Adapter = adapt_funnels,
    observer: Observer | None = None,
    episodes: int = 30,
) -> Run:
    """Improve a run's policy on a robot in at most `episodes`, the last of them the verdict."""
    from stl_pi2.learning.transfer import TransferLearner  # brings in SciPy

    if episodes < 2:
        raise InputError(f"learning on a robot takes at least 2 episodes, not {episodes}")
    setup = _setup(job, robot, adapter)
    settings = dataclasses.replace(setup.settings, iterations=episodes, max_episodes=episodes - 1)
    policy = Policy.from_arrays(setup.problem, start.policy.to_arrays())
    setup = dataclasses.replace(setup, settings=settings)
    learner = TransferLearner(setup, policy, start.verdict.states)

    def conclude(run: Callable[..., Run]) -> Run:
        fresh = robot.run(Request(learner.policy, 1, (job.seed, VERDICT_NOISE), keep=1))
        driven = learner.state["episodes"] + 1
        return run(
            verdict=Verdict.of(setup.problem, fresh.states[..., 0], fresh.inputs[..., 0]),
            episodes=start.episodes + driven,
            robot_episodes=start.robot_episodes + driven,
        )

    return _loop(job, learner, conclude, observer)


def _setup(job: Job, source: EpisodeSource, adapter: Adapter) -> Setup:
    scenario = job.scenario
    funnels = {i: given for i, given in scenario.funnels.items() if job.method in given.methods}
    return Setup(scenario.problem, scenario.settings, funnels, job.seed, source, adapter)


def _loop(
    job: Job,
    learner: Learner,
    conclude: Callable[[Callable[..., Run]], Run],
    observer: Observer | None,
) -> Run:
    """`conclude` gets a constructor of the Run that lacks the verdict and the episode counts."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        folder = None
        if job.out is not None:
            folder = stack.enter_context(RunFolder.claim(job.out, job.resume, job.overwrite))
        identity = {
            "scenario": job.scenario.text,
            "method": job.method,
            "seed": job.seed,
            "engine": learner.setup.source.engine,
        }
        saved = folder.load_checkpoint(identity) if folder else None
        if folder and saved and (folder.path / RESULT).exists():
            return load_run(folder.path)
        fresh = {"identity": identity, "learner": learner.state, "history": [], "seconds": 0}
        ledger: dict[str, Any] = saved or fresh
        learner.state = ledger["learner"]
        started = time.perf_counter() - ledger["seconds"]
        while not learner.finished:
            progress = learner.step()
            _record(ledger, progress)
            ledger["seconds"] = time.perf_counter() - started
            if folder:
                folder.save_checkpoint(ledger)
            if observer:
                observer(progress)
        run = conclude(_partial_run(job, learner, ledger))
        run = dataclasses.replace(run, seconds=time.perf_counter() - started)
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


def _partial_run(job: Job, learner: Learner, ledger: dict[str, Any]) -> Callable[..., Run]:
    problem, first = job.scenario.problem, ledger["first"]
    return functools.partial(
        Run,
        scenario=job.scenario,
        policy=learner.policy,
        first_policy=Policy.from_arrays(problem, first["policy"]),
        first=Verdict.of(problem, first["states"], first["inputs"]),
        history=[Record(*row) for row in ledger["history"]],
        method=job.method,
        engine=learner.setup.source.engine,
        seed=job.seed,
        seconds=ledger["seconds"],
        folder=job.out,
    )


def _save(run: Run, folder: RunFolder) -> None:
    for name, content in run.files().items():
        folder.write(name, content)
    folder.write(REPORT, report_html(run))
    folder.write(RESULT, formats.json_text(run.summary()))  # last: it marks the run as finished
