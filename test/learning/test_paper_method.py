import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stl_pi2
from stl_pi2.learning.pi2.weights import softmax_weights


def medians(name, seeds, **settings):
    overrides = {f"learning.{key}": value for key, value in settings.items()}
    scenario = stl_pi2.load_scenario(name, overrides)
    runs = [stl_pi2.learn(scenario, method="paper", seed=seed) for seed in range(seeds)]
    return np.median([(run.cost, run.robustness) for run in runs], axis=0)


@given(st.lists(st.floats(-1e6, 1e6) | st.just(np.inf) | st.just(np.nan), min_size=1, max_size=30))
def test_weights_sum_to_one_and_favour_low_costs(costs):
    costs = np.array(costs)
    weights = softmax_weights(costs, 0.5, 3.0)
    assert weights.sum() == pytest.approx(1)
    assert (
        np.diff(weights[np.argsort(np.nan_to_num(costs, nan=np.inf, posinf=np.inf))]) <= 0
    ).all()


def test_the_median_sample_weighs_exp_minus_h_of_the_best():
    weights = softmax_weights(np.array([1.0, 3.0, 1e9]), 0.5, 3.0)
    assert weights[1] / weights[0] == pytest.approx(np.exp(-3))


@pytest.mark.parametrize("name", ["simple", "simple_unicycle"])
def test_the_simple_task_reaches_the_papers_cost_only_with_adaptation(name):
    cost, robustness = medians(name, 5)
    assert cost <= 10.4 and robustness >= 0.02
    assert medians(name, 3, adapt=False)[0] > 1.1 * cost


def test_the_complex_task_needs_the_improved_combination():
    cost, robustness = medians("complex", 3)
    assert cost <= 8.5 and robustness >= -0.02
    simple_cost, simple_robustness = medians("complex", 1, guide="simple")
    assert simple_robustness < robustness - 0.02 or simple_cost > 1.1 * cost


def test_an_input_without_exploration_keeps_its_feedforward():
    settings = {"covariance": [2e-4, 0], "adapt": False, "iterations": 4}
    run = stl_pi2.learn(stl_pi2.load_scenario("simple", {"learning": settings}), method="paper")
    assert run.policy.feedforward[:, 0].any()
    assert np.abs(run.policy.feedforward[:, 1]).max() == 0


def test_the_convergence_stop_ends_the_run_early():
    scenario = stl_pi2.load_scenario("simple", {"learning.tolerance": 0.2})
    assert 1 < len(stl_pi2.learn(scenario, method="paper").history) < 51
