import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stl_pi2
from stl_pi2.guide.controller import controller_of
from stl_pi2.guide.laws import GuideLaw
from stl_pi2.scenario.settings import Settings

LAW = GuideLaw.of(Settings())
seeds = st.integers(0, 2**32 - 1)


def random_funnels(seed, count):
    random = np.random.default_rng(seed)
    xi = random.uniform(0.01, 1.5, count)
    return xi, LAW.gain(xi), random.normal(size=(count, random.integers(1, 7)))


def test_the_gain_is_the_appendix_formula_and_zero_above_the_funnel():
    xi = np.array([-3.0, 0.0, 0.5, 1.0, 50.0])
    assert LAW.gain(xi) == pytest.approx([0, 0, 0.4 + 2.4 / (1 + np.exp(12)), 2.0, 42.4])


@given(seeds, st.integers(1, 9))
def test_the_improved_law_solves_its_least_squares_problem(seed, count):
    xi, gains, directions = random_funnels(seed, count)
    root, size = np.sqrt(xi / xi.sum()), directions.shape[1]
    rows = np.vstack([root[:, None] * directions, np.sqrt(LAW.regulariser) * np.eye(size)])
    expected = np.linalg.lstsq(rows, np.append(root * gains, np.zeros(size)), rcond=None)[0]
    assert LAW.combine(xi, gains, directions) == pytest.approx(expected, abs=1e-9)


@given(seeds, st.sampled_from(["improved", "isotropic", "simple"]))
def test_with_one_funnel_every_form_is_the_gradient_law(seed, combination):
    xi, gains, directions = random_funnels(seed, 1)
    v = directions[0]
    action = dataclasses.replace(LAW, combination=combination).combine(xi, gains, directions)
    assert action == pytest.approx(gains[0] * v / (v @ v + LAW.regulariser))


@given(seeds, st.integers(2, 9))
def test_the_simple_law_is_the_weighted_mean_of_single_laws(seed, count):
    xi, gains, directions = random_funnels(seed, count)
    singles = [LAW.combine(xi[[i]], gains[[i]], directions[[i]]) for i in range(count)]
    action = dataclasses.replace(LAW, combination="simple").combine(xi, gains, directions)
    assert action == pytest.approx(np.average(singles, axis=0, weights=xi))


def test_the_unicycle_law_has_two_stages_with_turn_weights():
    problem = stl_pi2.load_scenario("simple_unicycle").problem
    position, heading, xi = np.array([3.6, 0.9]), 2.0, np.array([0.7, 0.4])
    to_goal, from_obstacle = [1.0, 3.5] - position, position - [2.5, 2.0]
    slopes = np.array([v / np.linalg.norm(v) for v in (to_goal, from_obstacle)])
    gains = LAW.gain(xi)

    def stage(weights, v):
        alpha = weights / weights.sum()
        return alpha @ (gains * v) / (alpha @ v**2 + 0.05)

    v1 = slopes @ [np.cos(heading), np.sin(heading)]
    speed = stage(xi, v1)
    v2 = speed * 5 * slopes @ [-np.sin(heading), np.cos(heading)]
    turn = stage(xi * np.exp(-5 * speed * v1), v2)
    state = np.append(position, heading)[:, None]
    action = controller_of(problem).guide(LAW, state, xi[:, None], 0.0)[:, 0]
    assert action == pytest.approx([speed, 5 * turn])


@pytest.mark.parametrize(("guide", "arrives"), [("improved", True), ("none", False)])
def test_the_guide_alone_brings_a_double_integrator_home(guide, arrives):
    overrides = {
        "dt": 0.1,
        "horizon": 30,
        "task": "eventually always inside(robot, goal)",
        "funnels": {"inside(robot, goal)": {"lower": [[0, -7], [20, 0.1]], "upper": 0.4}},
        "learning": {"iterations": 0, "adapt": False, "guide": guide},
    }
    run = stl_pi2.learn(stl_pi2.load_scenario("reach_avoid", overrides), method="paper")
    assert run.satisfied == arrives
