"""The Driver on random tasks, each with 10 holds and 10 pushes.

A hold stops one robot for 5% to 20% of the horizon, and a push moves one by up to a quarter of
the scenario's length. Two judges, which both know the true plant, look at what went wrong:

- A broken safety clause was unavoidable if a search over all robots' inputs from just after the
  push finds none that keep it.
- A missed task could have been met if `learn` meets what is left of it, from the end of the
  disturbance, or from the moment at which the Driver gave up if that came first.

The Driver was tuned on tasks 1000 and up, and this uses tasks 0 to 31.
"""

from __future__ import annotations

import dataclasses
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

import stl_pi2
from benchmarks.measuring import print_header, print_row
from benchmarks.random_tasks import random_task
from stl_pi2.arrays import Array
from stl_pi2.guide.controller import controller_of
from stl_pi2.logic.formula import Truth
from stl_pi2.logic.printing import Function
from stl_pi2.logic.task_monitor import TaskMonitor
from stl_pi2.planning.remainder import restarted
from stl_pi2.replaying import Hold, Push, drive_simulated
from stl_pi2.results.driven import DrivenEpisode
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.safety import safety_clauses
from stl_pi2.scenario.scales import scales_of
from stl_pi2.simulation.engine import NumpyEngine

TASKS, EACH = 32, 10
_CHECKS = 16  # on the line between two samples
_SHOTS, _ROUNDS, _BLOCKS = 600, 10, 4  # of the search for inputs that keep the clauses


@dataclass(frozen=True)
class Result:
    disturbance: Hold | Push
    met: bool
    could_be_met: bool
    unsafe: bool
    avoidable: bool
    replans: int


def disturbances(problem: Problem, seed: int, count: int) -> list[Hold | Push]:
    random, length = np.random.default_rng(seed), scales_of(problem).units.length
    drawn: list[Hold | Push] = []
    for _ in range(count):
        held, pushed = (
            problem.robots[i].name for i in random.integers(len(problem.robots), size=2)
        )
        start, moment = (random.uniform(0.05, 0.75, 2) * problem.steps).round() * problem.dt
        seconds = round(random.uniform(0.05, 0.2) * problem.steps) * problem.dt
        offset = length * random.uniform(0.02, 0.25) * np.exp(2j * np.pi * random.random())
        drawn += [Hold(held, start, seconds), Push(pushed, moment, (offset.real, offset.imag))]
    return drawn


def safety_along(problem: Problem, states: Array, skipped: int = -1) -> Array:
    """Return the least of the safety clauses on each step's line, (steps, *episodes).

    Of the step `skipped`, in which a robot jumps, only the end counts.
    """
    least = np.full(states[1:].shape[:1] + states.shape[2:], np.inf)
    steps = np.arange(len(least)).reshape(-1, *[1] * (states.ndim - 2))
    for clause in safety_clauses(problem):
        counts = (steps >= clause.first) & (steps < clause.last)
        if clause.release is not None:
            whole = np.concatenate([states, states[-1:].repeat(problem.steps, axis=0)])
            signals = problem.signals(clause.release, whole[: problem.steps + 1])
            came = signals.over_time(clause.release)[: len(least)] >= 0
            counts = counts & ~np.logical_or.accumulate(came & (steps >= clause.release_from))
        value = Function([clause.term], problem.state_names)
        for share in np.arange(1, _CHECKS + 1) / _CHECKS:
            between = (states[:-1] + share * np.diff(states, axis=0)).swapaxes(0, 1)
            values = value(between, time=(steps + share) * problem.dt)[0]
            seen = counts & ((steps != skipped) | (share == 1))
            least = np.where(seen, np.minimum(least, values), least)
    return least


def avoidable(run: stl_pi2.Run, past: Array, until: int) -> bool:
    """Search by the cross-entropy method for inputs after `past` that are safe until a step."""
    problem, random = run.scenario.problem, np.random.default_rng(0)
    engine, limited = NumpyEngine(problem, run.scenario.plant), controller_of(problem).limited
    first = len(past) - 1
    if safety_along(problem, past, first - 1)[-1] < 0:
        return False
    mean = np.zeros((_BLOCKS, len(problem.input_names), 1))
    spread = mean + 1.5 * problem.input_limits[:, None]
    for _ in range(_ROUNDS):
        shots = mean + spread * random.standard_normal((*mean.shape[:2], _SHOTS))
        states = list(past[..., None].repeat(_SHOTS, axis=2))
        for step in range(first, until):
            inputs = limited(shots[(step - first) * _BLOCKS // (until - first)])
            states.append(engine.step(states[-1], inputs, problem.dt, 0.0, step * problem.dt))
        least = safety_along(problem, np.array(states))[first:].min(axis=0)
        if least.max() >= 0:
            return True
        elite = shots[..., np.argsort(least)[-_SHOTS // 20 :]]
        mean, spread = elite.mean(axis=2, keepdims=True), 1.2 * elite.std(axis=2, keepdims=True)
    return False


def could_be_met(run: stl_pi2.Run, episode: DrivenEpisode, sample: int) -> bool:
    problem, now = run.scenario.problem, sample * run.scenario.problem.dt
    monitor = TaskMonitor(problem.positive_task, problem.predicates, problem.grid)
    for values in problem.predicate_values(episode.states[: sample + 1]):
        monitor.update(values)
    task = monitor.owed(problem.min_robustness, now)
    if isinstance(task, Truth):
        return task.value
    rest = dataclasses.replace(problem, task=task, steps=problem.steps - sample)
    rest = restarted(rest, now, episode.states[sample], problem.start_inputs)
    settings = dataclasses.replace(run.scenario.settings, searches=1, iterations=1)
    scenario = dataclasses.replace(run.scenario, problem=rest, settings=settings)
    return stl_pi2.learn(scenario, engine="numpy", stop_when_met=True).satisfied


def judged(run: stl_pi2.Run, episode: DrivenEpisode, disturbance: Hold | Push) -> Result:
    problem = run.scenario.problem
    if isinstance(disturbance, Push):
        jump = disturbance.step(problem)
        over = jump + 1
    else:
        jump, over = -1, round((disturbance.start + disturbance.seconds) / problem.dt)
    broken = np.flatnonzero(safety_along(problem, episode.states, jump) < 0)
    blamed = bool(len(broken))
    if blamed and jump >= 0 and broken[0] >= jump:
        until = min(broken[0] + problem.steps // 10, problem.steps)
        blamed = avoidable(run, episode.states[: over + 1], until)
    met = episode.verdict.robustness >= problem.min_robustness and not len(broken)
    moment = min([over, *(round(e.start / problem.dt) for e in episode.events if e.kind == "lost")])
    possible = met or (moment < problem.steps and could_be_met(run, episode, moment))
    replans = sum(event.kind == "replanned" for event in episode.events)
    return Result(disturbance, met, possible, bool(len(broken)), blamed, replans)


@dataclass(frozen=True)
class Trial:
    results: list[Result]
    undisturbed_met: bool
    excess: float  # of the undisturbed episode's cost over the run's, as a share of that
    seconds: float  # of processor time, to build a Driver


def try_run(run: stl_pi2.Run, seed: int, count: int = EACH) -> Trial:
    began = time.process_time()
    stl_pi2.Driver(run)
    seconds = time.process_time() - began
    calm = drive_simulated(run)
    results = [
        judged(run, drive_simulated(run, [disturbance]), disturbance)
        for disturbance in disturbances(run.scenario.problem, seed, count)
    ]
    return Trial(results, calm.satisfied, calm.verdict.cost / run.cost - 1, seconds)


def try_task(index: int) -> Trial | None:
    run = stl_pi2.learn(random_task(index).scenario)
    return try_run(run, index) if run.satisfied else None


def report(trials: list[Trial]) -> None:
    print_header(
        f"Holds and pushes on {len(trials)} random tasks",
        *("Disturbance", "Episodes", "Unsafe", "Avoidably", "Could be met", "Met", "Replanned"),
    )
    for kind in (Hold, Push):
        results = [r for trial in trials for r in trial.results if isinstance(r.disturbance, kind)]
        met, possible = sum(r.met for r in results), sum(r.could_be_met for r in results)
        print_row(
            kind.__name__,
            len(results),
            sum(result.unsafe for result in results),
            sum(result.avoidable for result in results),
            possible,
            f"{met} ({met / possible:.1%})",
            sum(result.replans > 0 for result in results),
        )
    excess = [trial.excess for trial in trials]
    print_header("Undisturbed", "Met", "Median above the run's cost", "Worst", "Median s to build")
    print_row(
        f"{sum(trial.undisturbed_met for trial in trials)} of {len(trials)}",
        f"{np.median(excess):.1%}",
        f"{max(excess):.1%}",
        f"{np.median([trial.seconds for trial in trials]):.2f}",
    )


def call_times() -> None:
    print_header("One call on the plan, median", "Scenario", "Policy", "Driver", "Ratio")
    for name in ("complex", "turtlebot"):
        run = stl_pi2.learn(name)
        episode = drive_simulated(run)
        seconds = np.zeros((len(episode.inputs), 2))
        pair = run.policy, stl_pi2.Driver(run)
        for step, moment in enumerate(episode.times[:-1]):
            for column, feedback in enumerate(pair):
                began = time.process_time()
                feedback(moment, episode.states[step])
                seconds[step, column] = time.process_time() - began
        policy, driver = 1e3 * np.median(seconds, axis=0)
        print_row(name, f"{policy:.2f} ms", f"{driver:.2f} ms", f"{driver / policy:.1f}")


def main() -> None:
    call_times()
    with ProcessPoolExecutor() as pool:
        report([trial for trial in pool.map(try_task, range(TASKS)) if trial is not None])
