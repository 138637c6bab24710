import itertools

import numpy as np
import pytest
import yaml

import stl_pi2
from benchmarks import published_tasks as tasks
from benchmarks.task_sets import turn_taking
from stl_pi2.scenario.loading import parse_scenario

FIRST_SEARCH = {"learning": {"iterations": 1}}


def learn(document, **overrides):
    text = document if isinstance(document, str) else yaml.safe_dump(document, sort_keys=False)
    return stl_pi2.learn(parse_scenario(text, overrides=overrides))


def paths(run):
    return [run.verdict.states[:, rows] for rows in run.scenario.problem.position_rows]


@pytest.mark.slow
def test_robots_with_inertia_queue_for_a_corridor():
    run = learn(tasks.corridor(6), between_samples=False, **FIRST_SEARCH)
    inside = [(np.abs(path) <= [0.8, 2.4]).all(axis=1) for path in paths(run)]
    assert run.satisfied and np.sum(inside, axis=0).max() == 1


@pytest.mark.slow
def test_robots_of_all_kinds_share_one_charger():
    run = learn(turn_taking("charger"), **FIRST_SEARCH)
    docked = np.array([np.linalg.norm(path, axis=1) <= 0.6 for path in paths(run)])
    assert run.satisfied and docked.sum(axis=0).max() == 1 and docked.sum(axis=1).min() >= 25


@pytest.mark.slow
def test_two_robots_pass_by_a_bay_in_a_corridor_that_is_one_robot_wide():
    run = learn(turn_taking("bay"), **FIRST_SEARCH)
    a, b = paths(run)
    assert run.satisfied and 5.6 < a[np.abs(a - b)[:, 0].argmin(), 0] < 6.4


def test_a_robot_waits_for_a_gate_to_slide_open():
    run = learn(turn_taking("gate"), **FIRST_SEARCH)
    assert run.satisfied and paths(run)[0][:70, 0].max() < 2.7


@pytest.mark.slow
def test_a_least_time_route_is_driven_at_full_speed():
    run = learn(tasks.doors1(horizon=20), between_samples=False)
    assert run.satisfied and run.cost <= 20.5


@pytest.mark.slow
def test_a_gap_that_is_closed_by_a_hair_is_not_taken():
    run = learn(tasks.four_keys(), between_samples=False)
    assert run.satisfied and run.cost <= 0.0292 and paths(run)[0][:, 0].min() > 1


@pytest.mark.slow
def test_eight_drones_share_a_small_goal_in_space():
    run = learn(tasks.drones(8, axes=3), **FIRST_SEARCH)
    gaps = [np.linalg.norm(a - b, axis=1).min() for a, b in itertools.combinations(paths(run), 2)]
    assert run.satisfied and min(gaps) >= 0.2


def test_learning_ends_after_one_improvement_without_gain():
    run = stl_pi2.learn("complex")
    assert run.satisfied and len(run.history) == 3


@pytest.mark.parametrize(
    "cost",
    [
        {"energy": 0.01, "settling_time": {"predicate": "done", "weight": 1}},
        {"energy": 0.001, "running": "(puck.x - 5)^2 + puck.y^2"},
    ],
)
def test_a_generous_horizon_does_not_slow_a_robot_that_is_paid_to_hurry(cost):
    document = {
        "dt": 0.1,
        "robots": {"puck": {"model": "double_integrator", "start": [0, 0], "max_acceleration": 2}},
        "regions": {"goal": {"circle": {"center": [5, 0], "radius": 0.2}}},
        "predicates": {"done": "inside(puck, goal)"},
        "task": "eventually done",
        "cost": cost,
    }
    tight, generous = (learn(document, horizon=horizon) for horizon in (6, 50))
    assert generous.satisfied and generous.cost <= 1.05 * tight.cost


@pytest.mark.slow
def test_a_long_tour_in_the_least_time_is_near_the_shortest():
    places = np.random.default_rng(1).uniform(0, 10, (14, 2))  # the shortest tour is 37.5 long
    regions = {
        f"g{i}": {"circle": {"center": p, "radius": 0.3}} for i, p in enumerate(places.tolist())
    }
    run = learn(
        {
            "horizon": 22,
            "dt": 0.1,
            "robots": {"r": {"model": "integrator", "start": [0, 0], "max_speed": 2}},
            "regions": regions | {"home": {"circle": {"center": [0, 0], "radius": 0.3}}},
            "predicates": {"done": "inside(r, home)"},
            "task": " and ".join(f"eventually inside(r, {name})" for name in regions),
            "cost": {"energy": 0, "settling_time": {"predicate": "done", "weight": 1}},
        }
    )
    assert run.satisfied and run.cost < 1.05 * 37.5 / 2


@pytest.mark.slow
def test_two_rovers_share_their_sites_well():
    """Short searches for the order end at 54 to 70."""
    run = learn(tasks.rover(2), between_samples=False, **FIRST_SEARCH)
    assert run.satisfied and run.cost < 50
