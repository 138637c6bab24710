"""Iterates a learner until it ends or is cut short, and leaves a whole run either way."""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections.abc import Callable

from stl_pi2.blas import one_blas_thread
from stl_pi2.drawing.report import report_html
from stl_pi2.errors import InputError
from stl_pi2.guide.adaptation import Adapter, adapt_funnels
from stl_pi2.guide.episodes import USER_PLANT, EpisodeSource, Request
from stl_pi2.guide.laws import GuideLaw
from stl_pi2.guide.policy import Policy
from stl_pi2.job.deadline import Deadline
from stl_pi2.job.ledger import Ledger
from stl_pi2.job.options import Job, Observer
from stl_pi2.learning.learner import VERDICT_NOISE, Learner, Setup
from stl_pi2.results import formats
from stl_pi2.results.folder import RunFolder
from stl_pi2.results.run import REPORT, RESULT, Record, Run, load_run, observed_by
from stl_pi2.results.step_check import step_fault
from stl_pi2.results.verdict import Verdict, judge
from stl_pi2.stopping import VERIFIED, CutShort, poll, watched_by


def run_job(
    job: Job,
    source: EpisodeSource,
    adapter: Adapter = adapt_funnels,
    observer: Observer | None = None,
) -> Run:
    """Learn on a simulated plant."""
    loop = _Loop(job, source, adapter, observer)
    return loop.run(_auto_learner if job.method == "auto" else _paper_learner)


# Each learner is loaded only if it is used: imports are half of a short run.
def _auto_learner(setup: Setup) -> Learner:
    from stl_pi2.learning.auto import AutoLearner

    return AutoLearner(setup)


def _paper_learner(setup: Setup) -> Learner:
    from stl_pi2.learning.paper import PaperLearner

    return PaperLearner(setup)


def run_on_robot(
    job: Job,
    start: Run,
    robot: EpisodeSource,
    adapter: Adapter = adapt_funnels,
    observer: Observer | None = None,
    episodes: int = 30,
) -> Run:
    """Improve a run's policy on a robot in at most `episodes`, the last of them the verdict."""
    from stl_pi2.learning.transfer import TransferLearner

    if episodes < 2:
        raise InputError(f"learning on a robot takes at least 2 episodes, not {episodes}")

    def learner(setup: Setup) -> Learner:
        budget = dataclasses.replace(setup.settings, iterations=episodes, max_episodes=episodes - 1)
        policy = Policy.from_arrays(setup.problem, start.policy.to_arrays())
        setup = dataclasses.replace(setup, settings=budget)
        return TransferLearner(setup, policy, start.verdict.states)

    return _RobotLoop(job, robot, adapter, observer, start).run(learner)


class _Loop:
    concludes_when_interrupted = True

    def __init__(
        self, job: Job, source: EpisodeSource, adapter: Adapter, observer: Observer | None
    ) -> None:
        scenario = job.scenario
        self.job = job
        self.problem = scenario.problem
        self._observer = observer
        self.source = Deadline(job, source)
        funnels = {i: given for i, given in scenario.funnels.items() if job.method in given.methods}
        self._setup = Setup(
            self.problem, scenario.settings, funnels, job.seed, self.source, adapter
        )
        identity = {"scenario": scenario.text, "method": job.method, "seed": job.seed}
        self._ledger = Ledger(
            identity | {"engine": source.engine, "stepping": self.problem.stepping}
        )
        self._learner: Learner | None = None
        self._folder: RunFolder | None = None
        self._started = time.perf_counter()
        self._checks = 0

    def run(self, make_learner: Callable[[Setup], Learner]) -> Run:
        job = self.job
        with contextlib.ExitStack() as stack:
            stack.enter_context(one_blas_thread())
            if job.out is not None:
                self._folder = stack.enter_context(
                    RunFolder.claim(job.out, job.resume, job.overwrite)
                )
                if saved := self._folder.load_checkpoint(self._ledger.identity):
                    if (job.out / RESULT).exists() and not (run := load_run(job.out)).cut_short:
                        return run
                    self._ledger = Ledger.restored(saved)
            self._started -= self._ledger.seconds
            if self._ledger.history:
                self.source.episodes = self._ledger.records[-1].episodes
            try:
                with watched_by(self._watch):
                    self._learn(make_learner)
            except CutShort as cut:
                return self._conclude(str(cut) or "a request to stop")
            except KeyboardInterrupt as interrupt:
                if self._folder and self.concludes_when_interrupted:
                    self._conclude(str(interrupt) or "Ctrl-C")
                raise
            return self._conclude()

    def _learn(self, make_learner: Callable[[Setup], Learner]) -> None:
        poll("setting up")
        ledger = self._ledger
        learner = make_learner(self._setup)
        if ledger.learner is not None:
            learner.state = ledger.learner
        self._learner = learner
        while not learner.finished:
            poll()
            progress = learner.step()
            ledger.note(progress)
            ledger.learner = learner.state
            ledger.seconds = time.perf_counter() - self._started
            if self._folder:
                self._folder.save_checkpoint(vars(ledger))
            if self._observer:
                self._observer(progress)
            if progress.robustness >= self.problem.min_robustness and not learner.finished:
                self._stop_if_met()

    def _watch(self, doing: str) -> None:
        self.source.check()
        if doing == VERIFIED:
            self._stop_if_met()

    def _stop_if_met(self) -> None:
        """These episodes pick the policy, so the verdict takes others."""
        if self.job.stop_when_met and self._learner is not None:
            self._checks += 1
            if self.verdict_on(self._learner.policy, self._checks).satisfied:
                raise CutShort("the first policy that met the task")

    def verdict_on(self, policy: Policy, check: int = 0) -> Verdict:
        count = self.job.scenario.settings.verification_episodes
        verdict = judge(policy, self.source, self.job.seed, count, check)
        if self.source.engine == USER_PLANT:
            return verdict
        fault = step_fault(self.job.scenario, policy, verdict, self.source.engine)
        return dataclasses.replace(verdict, step_fault=fault)

    def _policy_so_far(self) -> Policy:
        if self._learner is not None and self._ledger.history:
            return self._learner.policy
        return Policy.idle(self.problem, GuideLaw.of(self.job.scenario.settings))

    def _conclude(self, cut_short: str = "") -> Run:
        ledger = self._ledger
        problem = self.problem
        policy = self._policy_so_far()
        with watched_by(None):
            verdict = self.verdict_on(policy)
            # The paper's method keeps its latest policy, which need not be its best.
            if cut_short and not verdict.satisfied and ledger.cheapest is not None:
                earlier = Policy.from_arrays(problem, ledger.cheapest["policy"])
                if (tried := self.verdict_on(earlier)).satisfied:
                    policy = earlier
                    verdict = tried
        history = ledger.records
        first_policy = policy
        first = verdict
        if ledger.first is not None:
            first_policy = Policy.from_arrays(problem, ledger.first["policy"])
            first = Verdict.of(problem, ledger.first["states"], ledger.first["inputs"])
        if cut_short:
            scores = verdict.cost, verdict.robustness
            history.append(Record(len(history), self.source.episodes, *scores, "cut short"))
        run = Run(
            scenario=self.job.scenario,
            policy=policy,
            verdict=verdict,
            first_policy=first_policy,
            first=first,
            history=history,
            method=self.job.method,
            engine=self.source.engine,
            seed=self.job.seed,
            episodes=self.source.episodes,
            seconds=time.perf_counter() - self._started,
            folder=self.job.out,
            cut_short=cut_short,
            observed=observed_by(ledger.learner),
        )
        return self.saved(run)

    def saved(self, run: Run) -> Run:
        if folder := self._folder:
            if not folder.has_checkpoint:  # cut short in iteration 0, which resuming repeats
                folder.save_checkpoint(vars(Ledger(self._ledger.identity)))
            files = run.files() | {REPORT: report_html(run)}
            folder.withdraw_result()
            for name, content in files.items():
                folder.write(name, content)
            folder.write(RESULT, formats.json_text(run.summary()))  # last: it marks a whole run
        return run


class _RobotLoop(_Loop):
    concludes_when_interrupted = False  # the verdict would set the robot going again

    def __init__(
        self,
        job: Job,
        robot: EpisodeSource,
        adapter: Adapter,
        observer: Observer | None,
        start: Run,
    ) -> None:
        super().__init__(job, robot, adapter, observer)
        self._start = start

    def verdict_on(self, policy: Policy, check: int = 0) -> Verdict:
        fresh = self.source.run(Request(policy, 1, (self.job.seed, VERDICT_NOISE), keep=1))
        verdict = Verdict.of(self.problem, fresh.states[..., 0], fresh.inputs[..., 0])
        return dataclasses.replace(verdict, breaches=verdict.breaches or tuple(fresh.breaches))

    def _policy_so_far(self) -> Policy:
        return self._start.policy if self._learner is None else self._learner.policy

    def saved(self, run: Run) -> Run:
        start = self._start
        driven = run.episodes
        counts = start.episodes + driven, start.robot_episodes + driven
        return super().saved(dataclasses.replace(run, episodes=counts[0], robot_episodes=counts[1]))
