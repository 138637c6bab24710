import numpy as np
import pytest

import stl_pi2
from benchmarks.default_method import closed_form
from benchmarks.mazes import maze
from benchmarks.random_tasks import random_task
from stl_pi2.job import Job, run_job
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.simulation.simulator import Simulator

WORLD = """
horizon: 12
dt: 0.1
robots:
  r: {model: integrator, start: [0, 0], max_speed: 1.5}
regions:
  a: {circle: {center: [2, 0], radius: 0.3}}
  b: {box: {x: [1.6, 2.4], y: [1.6, 2.4]}}
  wall: {box: {x: [0.8, 1.2], y: [-3, 0.6]}}
task: eventually inside(r, a)
min_robustness: 0.05
"""


def learn(overrides=None, **options):
    return stl_pi2.learn(parse_scenario(WORLD, overrides=overrides), **options)


@pytest.mark.parametrize(
    ("name", "overrides", "most"),
    [
        ("simple", {"cost.settling_time.weight": 0.1}, 1.03 * closed_form(0.1)),
        ("simple", {"cost.settling_time.weight": 0.6}, 1.03 * closed_form(0.6)),
        ("simple_unicycle", {}, 9.95),
        ("complex", {}, 7.72),
        ("either_or", {}, 0.8),
        ("narrow_passage", {}, 0.2),
        ("door_puzzle", {}, 0.03),
    ],
)
def test_shipped_tasks_are_met_near_their_optimum(name, overrides, most):
    run = stl_pi2.learn(stl_pi2.load_scenario(name, overrides))
    assert run.satisfied and run.cost <= most and run.episodes <= 5000


@pytest.mark.parametrize("index", [1000, 1001, 1008])
def test_routes_go_round_thin_walls(index):
    assert stl_pi2.learn(maze(index)).satisfied


def test_a_task_that_costs_far_more_than_its_size_suggests():
    puck = {"model": "double_integrator", "start": [0, 0], "max_acceleration": 2}
    task = "F[1.5,1.7] dist(r, [1, 0]) <= 0.1 and F[3,3.2] dist(r, [1, 1]) <= 0.1"
    assert learn({"horizon": 100, "robots.r": puck, "task": task}).satisfied


def test_a_fence_of_formulas_that_is_almost_open():
    posts = " and ".join(f"dist(r, [1, {0.3 * k:.1f}]) >= 0.15" for k in range(-5, 7))
    task = f"eventually dist(r, [2, 0]) <= 0.2 and always ({posts})"
    assert learn({"dt": 0.05, "regions": {}, "min_robustness": 0.02, "task": task}).satisfied


def test_a_pair_carries_its_midpoint_round_a_corner():
    second = {"model": "integrator", "start": [-1, 0], "max_speed": 1.5}
    walls = {
        "regions.wall.box": {"x": [0.8, 1.2], "y": [-2, 2]},
        "regions.roof": {"box": {"x": [-1.5, 1.2], "y": [1.4, 2]}},
        "regions.sill": {"box": {"x": [-1.5, 1.2], "y": [-2, -1.4]}},
    }
    clear = [f"outside({robot}, {wall})" for robot in "rs" for wall in ("wall", "roof", "sill")]
    task = f"F inside((r + s)/2, a) and G (dist(r, s) <= 1.1 and {' and '.join(clear)})"
    assert learn(walls | {"robots.s": second, "task": task}).satisfied


@pytest.mark.parametrize("index", [2000, 2001, 2004, 2005, 2008, 2012])
def test_random_tasks_are_met_for_less_than_their_witness_costs(index):
    task = random_task(index)
    run = stl_pi2.learn(task.scenario)
    assert run.satisfied
    assert run.cost < task.scenario.problem.score(task.states, task.inputs)[0]


@pytest.mark.parametrize(
    "task",
    [
        "eventually (inside(r, b) and eventually inside(r, a)) and always outside(r, wall)",
        "always[0,6] (eventually[0,5] inside(r, a) and eventually[0,5] inside(r, b))",
        "eventually[0,5] inside(r, a) and always (inside(r, a) -> eventually[0,3] inside(r, b))",
        "not (outside(r, b) until inside(r, a)) and eventually inside(r, a)",
        "eventually[3.1,3.1] (r.x - 1)^2 + (r.y + 1)^2 <= 0.1",
        "eventually always abs(r.x - r.y - 1) <= 0.1 or false",
        "true",
    ],
)
def test_forms_of_task(task):
    assert learn({"task": task}).satisfied


def test_the_drift_is_learnt_from_episodes_and_used():
    helped = learn({"plant.drift.r": [0.1, 0]})
    assert helped.satisfied
    assert helped.cost == pytest.approx((1.75 - 1.2) ** 2 / 12, rel=0.02)


def test_the_learner_follows_the_episodes_and_not_the_file():
    described = parse_scenario(WORLD)
    real = parse_scenario(WORLD, overrides={"plant.drift.r": ["-0.2", "0.2*sin(r.x)"]})
    run = run_job(Job(described), Simulator(described.problem, real.plant))
    assert run.satisfied and run.cost > 3 * stl_pi2.learn(described).cost


def test_other_units_give_the_same_policy():
    metres = learn({"task": "eventually inside(r, a) and always outside(r, wall)"})
    overrides = {
        "task": "eventually inside(r, a) and always outside(r, wall)",
        "horizon": 720,
        "dt": 6,
        "robots.r.max_speed": 2.5,
        "regions.a.circle": {"center": [200, 0], "radius": 30},
        "regions.b.box": {"x": [160, 240], "y": [160, 240]},
        "regions.wall.box": {"x": [80, 120], "y": [-300, 60]},
        "min_robustness": 5,
    }
    centimetres = learn(overrides)
    assert centimetres.satisfied
    assert centimetres.cost * 60 / 100**2 == pytest.approx(metres.cost, rel=0.01)


def test_a_larger_budget_is_never_worse_and_is_kept_to():
    budgets = (60, 100, 200)
    scenarios = [stl_pi2.load_scenario("simple", {"learning.max_episodes": n}) for n in budgets]
    runs = [stl_pi2.learn(scenario) for scenario in scenarios]
    ranks = [(not run.satisfied, run.cost if run.satisfied else -run.robustness) for run in runs]
    assert ranks == sorted(ranks, reverse=True) and runs[-1].satisfied
    assert all(run.history[-1].episodes <= n for run, n in zip(runs, budgets, strict=True))


def test_under_noise_fresh_episodes_succeed_at_a_small_price():
    run = stl_pi2.learn(stl_pi2.load_scenario("simple_unicycle", {"plant.noise": 0.2}))
    fresh = stl_pi2.replay(run, seed=7)
    assert run.satisfied and fresh.success_rate >= 0.95
    assert fresh.mean_cost <= 1.12 * closed_form(1.2)
    low, high = run.summary()["success_interval"]
    assert low < run.summary()["success_rate"] <= high and run.episodes <= 15_000


def test_an_impossible_task_gives_the_best_attempt_and_names_the_clause():
    run = learn({"task": "eventually[0,1] inside(r, a) and always r.y <= 5"})
    assert not run.satisfied
    assert run.robustness == pytest.approx(1.5 - 1.7, abs=0.01)
    assert "Short by 0.25" in str(run) and "inside(r, a) at t = 1 s" in str(run)


def test_a_fixed_funnel_of_the_users_is_kept_and_obeyed():
    funnel = {"lower": [[0, -2], [4, 0]], "upper": 0.3, "adapt": False}
    run = learn({"funnels": {"inside(r, a)": funnel}})
    given = np.interp(run.scenario.problem.grid.times, [0, 4], [-2, 0])
    assert run.satisfied
    assert run.policy.funnels.lower[:, 0] == pytest.approx(given)
    assert (run.scenario.problem.predicate_values(run.verdict.states)[:, 0] >= given).all()


def test_a_derived_funnel_ends_when_its_predicate_is_no_longer_needed():
    run = learn({"task": "eventually[0,4] inside(r, a) and eventually inside(r, b)"})
    on = run.policy.funnels.active
    assert on[:30, 0].all() and not on[41:, 0].any() and on[:, 1].all()


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize(
    "overrides",
    [
        {"plant.drift.r": ["10*r.x^3 + 5", "exp(r.x)"]},
        {"plant.drift.r": ["1/r.x", "0"]},
        {"task": "eventually inside(r, a) and always[1,inf] sqrt(1 - r.x) >= 0"},
    ],
)
def test_a_plant_or_predicate_that_blows_up_gives_no_false_verdict(overrides, method):
    run = learn(overrides | {"learning": {"iterations": 3}}, method=method)
    assert not run.satisfied
    assert all(np.isfinite(array).all() for array in run.policy.to_arrays().values())


def test_a_start_at_a_circles_centre_is_no_obstacle():
    assert learn({"robots.r.start": [2, 0], "task": "eventually[0,2] outside(r, a)"}).satisfied


def test_zero_exploration_on_one_input_works():
    assert learn({"learning.exploration": [0.1, 0]}).satisfied


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_seed_repeats_exactly(method):
    overrides = {"plant.noise": 0.05, "learning.iterations": 3}
    first, again, other = (learn(overrides, method=method, seed=seed) for seed in (0, 0, 1))
    assert first.files() == again.files()
    assert first.verdict.statistics == again.verdict.statistics
    assert first.cost != other.cost


def test_a_unicycle_does_not_spin_once_it_has_arrived():
    text = """
horizon: 6
dt: 0.05
robots: {rover: {model: unicycle, start: [0, 0, 0], max_speed: 0.8, max_turn_rate: 2}}
regions:
  dock: {circle: {center: [2, 1], radius: 0.2}}
  crate: {circle: {center: [1, 0.4], radius: 0.3}}
task: eventually[0,5] always inside(rover, dock) and always outside(rover, crate)
min_robustness: 0.05
"""
    run = stl_pi2.learn(parse_scenario(text))
    assert run.satisfied and np.ptp(run.verdict.states[-20:, 2]) < 0.5


def test_a_task_with_no_predicate_is_met_on_its_samples_alone():
    scenario = stl_pi2.load_scenario(
        "reach_avoid", {"task": "always true", "learning.searches": 2, "cost": {"energy": 1}}
    )
    assert stl_pi2.learn(scenario).satisfied
