"""The mask of singular steps, and what is read from a model's residuals."""

import numpy as np
import pytest

from stl_pi2.guide.controller import controller_of
from stl_pi2.learning.identification.drift_fit import fit_drift
from stl_pi2.learning.identification.observations import no_observations, observe, regular_steps
from stl_pi2.learning.identification.residuals import noise_levels, prediction_error
from stl_pi2.planning.drift import Drift
from stl_pi2.scenario.loading import parse_scenario

WINCH = """
horizon: 4
dt: 0.1
models:
  winch: {states: [rope, angle], inputs: {reel: 1, push: 1}, rates: [reel, push/rope]}
robots:
  w: {model: winch, start: [1, 0]}
task: eventually w.angle >= 1
"""


@pytest.fixture(scope="module")
def problem():
    return parse_scenario(WINCH).problem


def episodes(problem, error, shortest=1.0):
    """Return six episodes with `error(states, inputs)` in the angle's rate.

    At step 10 the first has its rope wound in to `shortest`.
    """
    inputs = np.random.default_rng(0).uniform(0.2, 1, (problem.steps, 2, 6))
    inputs[:, 0] = 0
    inputs[9:11, 0, 0] = np.array([-1, 1]) * (1 - shortest) / problem.dt
    states = [np.tile(problem.start[:, None], 6)]
    for now in inputs:
        rates = controller_of(problem).rates(states[-1], now)
        rates[1] += error(states[-1], now)
        states.append(states[-1] + problem.dt * rates)
    return np.array(states), inputs


def test_a_singular_step_spoils_neither_the_drift_nor_the_prediction_error(problem):
    states, inputs = episodes(problem, lambda x, u: 0.3 - 40 * (x[0] < 0.1), shortest=0.01)
    irregular = ~regular_steps(problem, states, inputs)
    assert irregular[10, 0] and irregular.sum() == irregular[9:11, 0].sum()
    drift = fit_drift(problem, observe(problem, no_observations(problem), states, inputs), 0.0)
    assert drift.constant == pytest.approx([0, 0.3]) and not drift.nonlinear
    assert prediction_error(problem, drift, states, inputs, np.zeros(2)) < 1e-9


def test_episodes_that_diverged_have_no_regular_steps(problem):
    states, inputs = episodes(problem, lambda x, u: 0)
    assert regular_steps(problem, states, inputs).all()
    assert not regular_steps(problem, np.nan * states, inputs).any()


def test_the_prediction_error_is_the_share_that_the_model_misses(problem):
    states, inputs = episodes(problem, lambda x, u: u[1])  # twice the rate of the model
    error = prediction_error(problem, Drift.zero(problem), states, inputs, np.zeros(2))
    assert error == pytest.approx(0.5)


def test_noise_is_measured_and_is_no_prediction_error(problem):
    random = np.random.default_rng(1)
    states, inputs = episodes(problem, lambda x, u: 0.2 * random.standard_normal(6))
    noise = noise_levels(problem, states, inputs)
    assert noise == pytest.approx([0, 0.2], abs=0.03)
    errors = [
        prediction_error(problem, Drift.zero(problem), states, inputs, n)
        for n in (0 * noise, noise)
    ]
    assert errors[0] > 0.5 and errors[1] < 0.08
