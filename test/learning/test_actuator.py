"""The actuator model's predictor, against small steps of its differential equation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stl_pi2.learning.identification.actuator import LagResponse, SampledResponse

STEP = 1e-3


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(0, 400), st.sampled_from([0.0, 0.02, 0.3]))
def test_it_predicts_the_mean_input_for_commands_at_any_spacing(seed, delay_steps, lag):
    random = np.random.default_rng(seed)
    sent = np.cumsum(random.integers(1, 150, 20))
    commands, initial = random.normal(size=(20, 1)), np.array([0.5])
    asked = np.cumsum(random.integers(50, 300, 8))
    level, acting = initial[0], []
    for step in range(asked[-1]):
        arrived = commands[sent <= step - delay_steps, 0]
        command = arrived[-1] if len(arrived) else initial[0]
        after = command + (level - command) * (np.exp(-STEP / lag) if lag else 0.0)
        acting.append((level + after) / 2 if lag else after)
        level = after
    expected = [np.mean(acting[a:b]) for a, b in zip(asked, asked[1:], strict=False)]
    response = LagResponse(sent * STEP, commands, initial, np.array([lag]))
    predicted = response.means(asked * STEP, delay_steps * STEP)
    assert predicted[:, 0, 0] == pytest.approx(expected, abs=1e-3)


def test_on_a_problems_steps_it_is_implicit_euler():
    commands, lags = np.random.default_rng(0).normal(size=30), np.array([0.0, 0.25])
    levels = [np.full(2, 0.5)] * 3
    for command in commands[:-3]:
        levels.append(levels[-1] + (command - levels[-1]) * 0.1 / (0.1 + lags))
    delivered = SampledResponse(0.1, commands, 0.5, lags).delayed_by(0.3)
    assert delivered == pytest.approx(np.array(levels), abs=1e-8)
