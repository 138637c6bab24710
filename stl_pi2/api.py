"""The functions behind `import stl_pi2`."""

from __future__ import annotations

import logging
import time
from os import PathLike
from pathlib import Path

from stl_pi2.errors import InputError
from stl_pi2.guide.episodes import USER_PLANT, EpisodeSource, Request
from stl_pi2.job import Job, Observer, run_job
from stl_pi2.learning.learner import REPLAY_NOISE
from stl_pi2.results.folder import as_begun
from stl_pi2.results.run import Run, load_run
from stl_pi2.results.verdict import Statistics
from stl_pi2.scenario.loading import Scenario, load_scenario
from stl_pi2.simulation.external import ExternalSimulator, UserPlant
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
    plant: UserPlant | None = None,
    time_limit: float | None = None,
    stop_when_met: bool = False,
) -> Run:
    """Learn a policy, on the built-in simulator or on `plant`. docs/api.md has the options."""
    began = time.monotonic()
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    if resume and out is not None:
        scenario = as_begun(scenario, Path(out))
    job = Job(
        scenario,
        method=method,
        seed=seed,
        out=None if out is None else Path(out),
        resume=resume,
        overwrite=overwrite,
        time_limit=time_limit,
        stop_when_met=stop_when_met,
        began=began,
    )
    return run_job(job, _source(scenario, plant, engine), observer=observer)


def _source(scenario: Scenario, plant: UserPlant | None, engine: str) -> EpisodeSource:
    if plant is None:
        return Simulator(scenario.problem, scenario.plant, engine)
    return ExternalSimulator(scenario.problem, plant, engine)


def replay(
    run: Run | str | PathLike[str],
    *,
    episodes: int = 1000,
    seed: int = 0,
    engine: str = "auto",
    plant: UserPlant | None = None,
) -> Statistics:
    """Simulate fresh episodes of a run's policy."""
    if not 1 <= episodes <= _MOST_EPISODES:
        raise InputError(f"episodes must be from 1 to {_MOST_EPISODES:,}, not {episodes}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    if not isinstance(run, Run):
        run = load_run(run)
    problem = run.scenario.problem
    if plant is None and run.engine == USER_PLANT:
        logging.getLogger("stl_pi2").warning(
            "this run was learnt on your own simulator, and these episodes are of the scenario's "
            "model; use stl_pi2.replay(run, plant=...)"
        )
    if run.scenario.plant.environment:
        logging.getLogger("stl_pi2").warning(
            "these episodes of the bare policy leave out the plant's obstacles, people and "
            "signals; `stl-pi2 replay --drive` plays them"
        )
    simulator = _source(run.scenario, plant, engine)
    batch = simulator.run(Request(run.policy, episodes, (seed, REPLAY_NOISE), judged=True))
    return Statistics.of(batch, problem.min_robustness)
