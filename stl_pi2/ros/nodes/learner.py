"""Runs the learning loop against the simulator node, or on robots, and publishes its progress."""

from __future__ import annotations

import contextlib
import functools
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from std_msgs.msg import Float64MultiArray
from tqdm import tqdm

from stl_pi2.errors import RunFault
from stl_pi2.job import Job, run_job, run_on_robot
from stl_pi2.learning.learner import Progress
from stl_pi2.results.driven import DrivenEpisode
from stl_pi2.results.folder import RunFolder, default_folder
from stl_pi2.results.run import CHECKPOINT, DRIVEN
from stl_pi2.ros import messages
from stl_pi2.ros.advice import respelt
from stl_pi2.ros.display.publisher import Display
from stl_pi2.ros.driving.saving import save_episode
from stl_pi2.ros.endpoint import Endpoint, Interrupted
from stl_pi2.ros.remote import PROGRESS, RemoteAdapter, RemoteRobots, RemoteSimulator
from stl_pi2.stopping import CutShort, watched_by

_WATCHING_PAUSE = {"auto": 1.5, "paper": 0.2}  # s after each iteration


@contextlib.contextmanager
def _concluding(endpoint: Endpoint) -> Iterator[None]:
    """Let Ctrl-C or SIGTERM cut learning short, which leaves a whole run."""

    def watcher(doing: str) -> None:
        if endpoint.told_to_end:
            raise CutShort("Ctrl-C or SIGTERM")

    with endpoint.concluding(), watched_by(watcher):
        yield


@contextlib.contextmanager
def _naming_the_checkpoint(out: Path, on_robots: bool) -> Iterator[None]:
    """Say how to go on with learning that ends before its verdict."""
    try:
        yield
    except (Interrupted, RunFault):
        if (out / CHECKPOINT).exists():
            first = "put the robots at the start, and " if on_robots else ""
            advice = f"The last checkpoint is in {out}; {first}continue with --out {out} --resume"
            print(respelt(advice), file=sys.stderr, flush=True)
        raise


def main(endpoint: Endpoint) -> int:
    scenario, start = endpoint.load()
    parameter = endpoint.parameter
    resume, overwrite, watch = (
        parameter(n, False).flag() for n in ("resume", "overwrite", "watch")
    )
    out = Path(parameter("out", "").text() or default_folder(scenario.name, resume))
    method, seed = parameter("method", "auto").text(), parameter("seed", 0).integer()
    episodes = parameter("episodes", 30).integer()
    job = Job(
        scenario,
        method=method,
        seed=seed,
        out=out,
        resume=resume,
        overwrite=overwrite,
        time_limit=parameter("time_limit", 0.0).number(least=0) or None,
        stop_when_met=parameter("stop_when_met", False).flag(),
        began=parameter("began", 0.0).number() or time.monotonic(),
    )
    display, robots = (
        Display(endpoint, scenario.problem, scene=True, live=False),
        RemoteRobots(endpoint),
    )
    display.show_setting(f"{scenario.name}: learning")
    publisher = endpoint.node.create_publisher(Float64MultiArray, PROGRESS, 100)
    adapter = RemoteAdapter(endpoint)
    if watch:
        display.await_viewer()
    bar = tqdm(desc=scenario.name, unit=" iterations", disable=True if start else None)

    def publish(progress: Progress) -> None:
        numbers = [progress.iteration, progress.episodes, progress.cost, progress.robustness]
        publisher.publish(Float64MultiArray(data=messages.doubles(np.array(numbers))))
        scores = f"cost {progress.cost:.4g}, robustness {progress.robustness:.3g}"
        if display.watched:
            title = f"iteration {progress.iteration}: {scores}"
            display.show(title, progress.policy, progress.trajectory, progress.samples)
        bar.set_postfix_str(scores, refresh=False)
        bar.update(progress.iteration - bar.n)
        if start:
            print(f"robot episode {progress.episodes}: {scores}", file=sys.stderr, flush=True)
        endpoint.pause(_WATCHING_PAUSE[method] if watch else 0)

    def observer(progress: Progress) -> None:
        endpoint.interruptible(lambda: publish(progress), allowed=False)

    with bar, _naming_the_checkpoint(out, on_robots=start is not None):
        if start:  # a verdict after Ctrl-C would set the robots going again
            learn = functools.partial(run_on_robot, job, start, robots, adapter, observer, episodes)
            run = endpoint.interruptible(learn)
        else:
            simulator = RemoteSimulator(endpoint)
            with _concluding(endpoint):
                run = endpoint.interruptible(lambda: run_job(job, simulator, adapter, observer))
    print(respelt(str(run)), flush=True)
    if endpoint.told_to_end:
        raise Interrupted
    scores = f"robustness {run.robustness:.3g}, cost {run.cost:.4g}"
    title = f"learnt, {'met' if run.satisfied else 'NOT met'}: {scores}"
    display.show(title, run.policy, run.verdict.states, met=run.satisfied)
    out_of_time = job.time_limit and run.cut_short.startswith("the time limit")
    met = run.satisfied
    is_driven = not start and not out_of_time
    if is_driven and scenario.problem.surroundings:  # the bare policy would sense nothing
        met, verdict, title = robots.drive_run(out)
        print(f"Driven over cmd_vel, odom and the sensors: {verdict}", flush=True)
        display.show(title, run.policy, run.verdict.states, met=met)
    elif is_driven:
        states, inputs, _ = robots.drive(run.policy, reset=False)  # in lockstep, on the grid
        episode = DrivenEpisode.of(scenario, states, inputs)
        with RunFolder.claim(out / DRIVEN, overwrite=True) as folder:
            save_episode(episode, folder)
        print(f"Driven over cmd_vel and odom: {episode}", flush=True)
        display.show_verdict(episode, run)
    endpoint.stay_if_asked()
    return 0 if met else 1
