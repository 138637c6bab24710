"""Learned policies keep safety clauses on the straight lines between coarse samples."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import stl_pi2
from stl_pi2.scenario.loading import parse_scenario

FENCE = """
horizon: 24
dt: 0.6
robots:
  r: {model: integrator, start: [0, 0], max_speed: 1}
regions:
  fence: {box: {x: [1.5, 1.56], y: [-4, 3]}}
  gate: {circle: {center: [3, 0], radius: 0.2}}
task: eventually always inside(r, gate) and always outside(r, fence)
min_robustness: 0.01
"""

HEAD_ON = """
horizon: 6
dt: 0.4
robots:
  a: {model: integrator, start: [0, 0], max_speed: 2}
  b: {model: integrator, start: [6, 0], max_speed: 2}
task: always[6, 6] (dist(a, [6, 0]) <= 0.1 and dist(b, [0, 0]) <= 0.1) and always dist(a, b) >= 0.3
"""

LIMITS = {
    "integrator": {"max_speed": 2},
    "double_integrator": {"max_acceleration": 2},
    "unicycle": {"max_speed": 2, "max_turn_rate": 1.5},
}


def dense(run):
    """Return the times and states of the final episode, at 400 points on each step."""
    problem = run.scenario.problem
    times = np.linspace(0, problem.horizon, 400 * problem.steps + 1)
    return times, np.array([np.interp(times, problem.grid.times, x) for x in run.verdict.states.T])


def test_a_route_goes_round_a_fence_that_one_step_could_clear():
    run = stl_pi2.learn(parse_scenario(FENCE))
    x, y = dense(run)[1]
    assert run.verdict.satisfied
    assert y[(x >= 1.5) & (x <= 1.56)].min() >= 3
    assert run.verdict.cost == pytest.approx(
        (np.hypot(1.5, 3) + np.hypot(1.44, 3) - 0.13) ** 2 / 24, rel=0.02
    )


def test_judging_the_samples_alone_lets_robots_pass_through_each_other():
    def least_gap(between_samples):
        run = stl_pi2.learn(parse_scenario(HEAD_ON, overrides={"between_samples": between_samples}))
        assert run.verdict.satisfied
        states = dense(run)[1]
        return np.hypot(*(states[:2] - states[2:])).min()

    assert least_gap(False) < 0.2
    assert 0.3 <= least_gap(True) < 0.31


def generated(seed):
    """Return robots that cross a circle, with thin or small obstacles in their way."""
    random = np.random.default_rng(seed)
    robots, regions, goals = {}, {}, []
    count, turned = random.integers(1, 4), random.uniform(0, 2 * np.pi)
    for index in range(count):
        angle, model = turned + index * np.pi * (1 if count == 2 else 0.6), random.choice([*LIMITS])
        x, y = 4 * float(np.cos(angle)), 4 * float(np.sin(angle))
        start = [x, y, float(angle - np.pi)][: 3 if model == "unicycle" else 2]
        robots[f"r{index}"] = {"model": str(model), "start": start, **LIMITS[model]}
        goals.append(f"eventually always dist(r{index}, [{-x:.3f}, {-y:.3f}]) <= 0.3")
    for index in range(random.integers(1, 4)):
        x, y = random.uniform(-1.2, 1.2, 2).tolist()
        thin, long = random.uniform([0.02, 0.4], [0.1, 1.2]).tolist()
        regions[f"o{index}"] = [
            {"box": {"x": [x, x + thin], "y": [y - long, y + long]}},
            {"box": {"x": [x - long, x + long], "y": [y, y + thin]}},
            {"polygon": [[x - long, y - long], [x + long, y + long], [x + long, y + long + thin]]},
            {"circle": {"center": [x, y], "radius": 4 * thin}},
            {"circle": {"center": [f"{x:.3f} + 0.2*(t - 6)", y], "radius": 4 * thin}},
        ][random.integers(5)]
    safe = [f"outside({robot}, {region})" for robot in robots for region in regions]
    safe += [f"dist(r{i}, r{j}) >= 0.4" for i in range(count) for j in range(i)]
    overrides = {
        "horizon": 12,
        "dt": float(random.choice([0.4, 0.6, 1.0])),
        "robots": robots,
        "regions": regions,
        "task": " and ".join([*goals, f"always ({' and '.join(safe)})"]),
        "min_robustness": float(random.choice([0, 0.03])),
    }
    return parse_scenario(FENCE, overrides=overrides)


@pytest.mark.slow
@settings(max_examples=12, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(0, 10**6))
def test_generated_tasks_with_coarse_steps_are_met_and_clear(seed):
    run = stl_pi2.learn(generated(seed))
    problem, (times, states) = run.scenario.problem, dense(run)
    values = problem.predicate_values(states.T, times=times)
    assert run.verdict.satisfied
    assert values[:, len(problem.robots) :].min() >= 0  # all but the goals
