"""The functions behind `import stl_pi2`."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from stl_pi2.errors import InputError
from stl_pi2.guide.episodes import Request
from stl_pi2.job import Job, Observer, run_job
from stl_pi2.learning.learner import REPLAY_NOISE
from stl_pi2.results.run import Run, load_run
from stl_pi2.results.verdict import Statistics
from stl_pi2.scenario.loading import Scenario, load_scenario
from stl_pi2.simulation.simulator import Simulator

_MOST_EPISODES = 10_000_000


def learn(
    scenario: Scenario | str | PathLike[str],
    *,
    method: str = "auto",
    seed: int = 0,
    engine: str = "auto",
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    observer: Observer | None = None,
) -> Run:
    """Learn a policy on the built-in simulator. `observer` is called after each iteration."""
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    job = Job(scenario, method, seed, None if out is None else Path(out), resume, overwrite)
    return run_job(job, Simulator(scenario.problem, scenario.plant, engine), observer=observer)


def replay(
    run: Run | str | PathLike[str], *, episodes: int = 1000, seed: int = 0, engine: str = "auto"
) -> Statistics:
    """Simulate fresh episodes of a run's policy."""
    if not 1 <= episodes <= _MOST_EPISODES:
        raise InputError(f"episodes must be from 1 to {_MOST_EPISODES:,}, not {episodes}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    if not isinstance(run, Run):
        run = load_run(run)
    problem = run.scenario.problem
    simulator = Simulator(problem, run.scenario.plant, engine)
    batch = simulator.run(Request(run.policy, episodes, (seed, REPLAY_NOISE), judged=True))
    return Statistics.of(batch, problem.min_robustness)
