"""Runs of every kind that a report has to show, made without learning."""

import dataclasses
import functools

import numpy as np

from stl_pi2.guide.funnels import Funnels
from stl_pi2.guide.laws import GuideLaw
from stl_pi2.guide.policy import Policy
from stl_pi2.results.run import Record, Run
from stl_pi2.results.verdict import Statistics, Verdict
from stl_pi2.scenario.loading import parse_scenario

TEXT = """
horizon: 4
dt: 0.1
robots:
  drone: {model: integrator, start: [0, 0], max_speed: 2}
  rover: {model: unicycle, start: [0, 1, 0], max_speed: 1, max_turn_rate: 5}
  puck: {model: double_integrator, start: [0, 2], max_acceleration: 0.5}
regions:
  goal: {circle: {center: [4, 0], radius: 0.5}}
  wall: {box: {x: [1, 3], y: [-2, -1]}}
predicates: {home: 'inside(drone, goal)'}
task: eventually home and always (outside(drone, wall) and not rover.y < 0.25)
min_robustness: 0.1
"""


def run_of(overrides=None, spoil=lambda states: None):
    """All robots move along x at 1 m/s; before learning, they stood still."""
    scenario = parse_scenario(TEXT, "sample.yaml", overrides)
    problem = scenario.problem
    still = np.tile(problem.start, (problem.grid.samples, 1))
    states = still.copy()
    states[:, [own.start for own in problem.state_slices]] += problem.grid.times[:, None]
    values = problem.predicate_values(states)
    inputs = np.tile(problem.input_limits * 0.5, (problem.steps, 1))
    spoil(states)
    funnels = Funnels(values - 0.5, values + 0.5)
    policy = Policy(problem, GuideLaw.of(scenario.settings), funnels, inputs, still)
    first, verdict = Verdict.of(problem, still, 0 * inputs), Verdict.of(problem, states, inputs)
    history = [
        Record(k, 1 + 100 * k, v.cost, v.robustness, "") for k, v in enumerate((first, verdict))
    ]
    return Run(scenario, policy, verdict, policy, first, history, "auto", "numpy", 0, 103, 1.5)


def _diverge(states):
    states[10:, 0] = [10.0**k for k in range(2, 308, 15)] + [np.inf] + [np.nan] * 9


def _noisy(rate, **changes):
    run, statistics = run_of(), Statistics(1000, rate, (rate - 0.02, rate + 0.01), 7.5, -0.2)
    verdict = dataclasses.replace(run.verdict, statistics=statistics)
    return dataclasses.replace(run, verdict=verdict, **changes)


def _crowd():
    robots = {f"r{i}": {"model": "integrator", "start": [0, i], "max_speed": 1} for i in range(10)}
    parts = [f"always dist(r{i}, r{j}) >= 0.5" for i in range(10) for j in range(i)]
    parts += [f"F r{i}.x >= {k + 2} " for i in range(10) for k in range(3)]
    return run_of({"robots": robots, "predicates": {}, "task": " and ".join(parts), "dt": 0.0004})


_KINDS = {
    "met": run_of,
    "failed": lambda: run_of({"min_robustness": 0.6}),
    "diverged": lambda: run_of(spoil=_diverge),
    "nothing finite": lambda: run_of(spoil=lambda states: states.fill(np.nan)),
    "no predicates": lambda: run_of({"task": "true", "regions": {}, "predicates": {}}),
    "infinite": lambda: run_of({"task": "always[9,9] home and eventually[9,9] home"}),
    "one step": lambda: dataclasses.replace(run_of({"dt": 4}), history=[]),
    "far away": lambda: run_of(
        {"robots.drone.start": [1e18, 1e-20], "regions.goal.circle.radius": 1e-9}
    ),
    "noisy": lambda: _noisy(0.9),
    "on robots": lambda: _noisy(0.98, robot_episodes=20),
    "crowd": _crowd,
}
KINDS = list(_KINDS)


@functools.cache
def sample_run(kind):
    return _KINDS[kind]()
