import dataclasses
import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stl_pi2
from stl_pi2.guide.adaptation import adapt_funnels
from stl_pi2.guide.episodes import Request
from stl_pi2.guide.policy import Policy
from stl_pi2.learning.given_funnels import published_rule
from stl_pi2.learning.learner import Setup
from stl_pi2.learning.paper import PaperLearner
from stl_pi2.simulation.simulator import Simulator


@functools.cache
def start(name):
    scenario = stl_pi2.load_scenario(name, {"horizon": 3})
    source = Simulator(scenario.problem, scenario.plant)
    setup = Setup(scenario.problem, scenario.settings, scenario.funnels, 0, source)
    return setup, PaperLearner(setup).policy


def episode(setup, policy):
    return setup.source.run(Request(policy, 1, (0,), keep=1)).states[..., 0]


def rule_with(setup, **changes):
    settings = dataclasses.replace(setup.settings, **changes)
    return published_rule(dataclasses.replace(setup, settings=settings))


@settings(max_examples=30)
@given(
    st.sampled_from(["simple", "simple_unicycle", "complex"]),
    st.floats(0.1, 1),
    st.sampled_from(["upper", "width"]),
    st.integers(0, 1000),
)
def test_adaptation_leaves_the_nominal_trajectory_unchanged(name, rate, keeps, seed):
    setup, policy = start(name)
    push = np.random.default_rng(seed).normal(0, 0.1, policy.feedforward.shape[1])
    policy = dataclasses.replace(policy, feedforward=policy.feedforward + push)
    before = episode(setup, policy)
    rule = rule_with(setup, adaptation_rate=rate, adaptation_keeps=keeps)
    adapted = adapt_funnels(policy, before, rule)
    assert np.abs(adapted.funnels.lower - policy.funnels.lower).max() > 0.01
    for step in range(0, setup.problem.steps, 7):
        time = step * setup.problem.dt
        assert adapted(time, before[step]) == pytest.approx(policy(time, before[step]), abs=1e-9)
    if keeps == "upper":  # a narrow funnel that moves is stiff enough to amplify rounding
        assert episode(setup, adapted) == pytest.approx(before, abs=1e-6)


@pytest.mark.parametrize("keeps", ["upper", "width"])
def test_a_full_step_puts_the_trajectory_at_the_target(keeps):
    setup, policy = start("simple")
    states = episode(setup, policy)
    rule = rule_with(setup, adaptation_rate=1.0, adaptation_keeps=keeps, adaptation_clips=False)
    old, new = policy.funnels, adapt_funnels(policy, states, rule).funnels
    xi = (new.upper - setup.problem.predicate_values(states)) * new.inverse_width
    assert xi[:, 0] == pytest.approx(0.8)
    if keeps == "upper":
        assert np.array_equal(new.upper, old.upper)
    else:
        assert new.upper - new.lower == pytest.approx(old.upper - old.lower)
    assert np.array_equal(new.lower[:, 1], old.lower[:, 1]), "the obstacle's funnel is fixed"


def test_the_lower_edge_is_clipped_between_its_floor_and_the_required_margin():
    setup, policy = start("simple")
    states = np.linspace([1.0, 3.5], [1.0, 30.0], setup.problem.grid.samples)
    lower = adapt_funnels(policy, states, rule_with(setup, adaptation_rate=1.0)).funnels.lower
    assert (lower[0, 0], lower[-1, 0]) == (0.05, -7.0)


def test_a_policy_is_indexed_by_time_and_stops_at_the_horizon():
    setup, policy = start("simple")
    ramp = np.linspace([0, 0], [0.5, 0], setup.problem.steps)
    law = dataclasses.replace(policy.law, combination="none")
    policy = dataclasses.replace(policy, feedforward=ramp, law=law)
    assert policy(0.3, [3.5, 0.3]) == pytest.approx(ramp[15])
    assert policy(0.319, [3.5, 0.3]) == pytest.approx(ramp[15])
    assert not policy(3.0, [3.5, 0.3]).any()
    for time, state in [(0, [1, np.nan]), (0, [1, 2, 3]), (-1, [1, 2]), (np.nan, [1, 2])]:
        with pytest.raises(stl_pi2.InputError):
            policy(time, state)


def test_a_policy_with_nan_is_refused():
    setup, policy = start("simple")
    arrays = policy.to_arrays() | {"feedforward": policy.feedforward * np.nan}
    with pytest.raises(stl_pi2.InputError, match="feedforward"):
        Policy.from_arrays(setup.problem, arrays)
