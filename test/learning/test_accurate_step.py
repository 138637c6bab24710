"""A verdict on an own model is true of the equation that the user wrote."""

import numpy as np
import pytest
from true_solutions import true_robustness, true_states

import stl_pi2
from stl_pi2.errors import InputError
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.simulation.engine import NumpyEngine

# From rest, |push| <= 0.2 cannot take |q| past 0.122 in 6 s.
SPRING = """
horizon: 6
dt: 0.02
models:
  spring: {states: [q, v], inputs: {push: 0.2}, rates: [v, push - 39.5*q - 0.05*v]}
robots: {m: {model: spring, start: [0, 0]}}
task: eventually m.q >= 0.3
min_robustness: 0.01
learning: {searches: 1}
"""
QUATERNION = """
horizon: 3
dt: 0.05
models:
  sat:
    states: [qw, qx, qy, qz, p, q, r]
    inputs: {a: 3, b: 3, c: 3}
    rates: [-(qx*p+qy*q+qz*r)/2, (qw*p+qy*r-qz*q)/2, (qw*q+qz*p-qx*r)/2, (qw*r+qx*q-qy*p)/2,
            a - 0.3*q*r, b + 0.5*p*r, c - 0.2*p*q]
robots: {s: {model: sat, start: [1, 0, 0, 0, 0, 0, 0]}}
task: always[2.8,3] (abs(s.qz) >= 0.995 and abs(s.r) <= 0.1)
min_robustness: 0.002
"""
ZERO_OVER_ZERO = """
horizon: 4
dt: 0.05
models:
  att:
    states: [a, b]
    inputs: {p: 1, q: 1}
    where: {n: sqrt(p^2 + q^2), k: sin(n/2)/n}
    rates: [2*k*p, 2*k*q]
robots: {s: {model: att, start: [0, 0]}}
task: eventually (s.a >= 1 and s.b >= 0.5)
min_robustness: 0.02
"""
EMPTY_TANKS = """
horizon: 60
dt: 0.2
models:
  tanks:
    states: [h1, h2]
    inputs: {pump: [0, 0.3]}
    rates: [pump - 0.2*sqrt(h1), 0.2*sqrt(h1) - 0.15*sqrt(h2)]
robots: {k: {model: tanks, start: [0, 0]}}
task: always[50,60] abs(k.h2 - 1) <= 0.1
min_robustness: 0.02
"""
LINE = """
horizon: 2
dt: 0.1
models:
  line: {states: [q, w], inputs: {u: 2}, rates: [u, 0]}
robots: {m: {model: line, start: [0, 0]}}
task: eventually m.q >= 1
min_robustness: 0.01
learning: {searches: 1}
"""


def learnt(text, overrides=None, **options):
    return stl_pi2.learn(parse_scenario(text, overrides=overrides), **options)


@pytest.mark.parametrize(
    "overrides",
    [{}, {"models.spring.rates": ["v", "push"], "plant.drift.m": {"v": "-39.5*m.q - 0.05*m.v"}}],
    ids=["in_the_model", "in_the_drift"],
)
def test_a_spring_gains_no_energy_from_the_step(overrides):
    run = learnt(SPRING, overrides)
    assert not run.satisfied and 0.08 < run.verdict.states[:, 0].max() <= 0.122


def test_a_model_in_discrete_time_keeps_eulers_step(tmp_path):
    learnt(SPRING, {"stepping": "euler"}, out=tmp_path)
    run = stl_pi2.load_run(tmp_path)
    q, v = run.verdict.states.T
    assert run.satisfied and np.diff(q) == pytest.approx(0.02 * v[:-1])
    assert stl_pi2.replay(run, episodes=1).success_rate == 1


def test_an_unknown_stepping_is_refused():
    with pytest.raises(InputError, match="stepping: unknown value 'eular'.*euler"):
        parse_scenario(SPRING + "stepping: eular")


def test_a_quaternion_turns_and_does_not_grow():
    run = learnt(QUATERNION)
    assert run.satisfied and true_robustness(run) >= 0.002
    assert np.linalg.norm(run.verdict.states[:, :4], axis=1) == pytest.approx(1, abs=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", [ZERO_OVER_ZERO, EMPTY_TANKS], ids=["0/0", "root_of_0"])
def test_a_model_that_is_singular_at_rest_is_met_without_a_warning(text):
    run = learnt(text)
    assert run.satisfied and true_robustness(run) >= 0.02


def test_a_rate_that_has_no_value_is_named():
    run = learnt(LINE, {"models.line.rates": ["u", "sqrt(1.02 - t)"]})
    assert not run.satisfied
    assert "The rate of m.w is not a finite number on the step from t = 1 s" in str(run)


def test_a_fast_lag_gets_the_substeps_that_it_needs():
    overrides = {"models.line.rates": ["w", "(u - w)/0.025"], "task": "always[1.5,2] m.q >= 1"}
    run = learnt(LINE, overrides)
    assert run.satisfied
    assert run.verdict.states == pytest.approx(
        true_states(run.scenario, run.verdict.inputs), abs=1e-4
    )


def test_a_step_that_is_too_coarse_for_a_stiff_model_is_named():
    run = learnt(LINE, {"models.line.rates": ["u", "(q - w)/0.0005"]})
    assert not run.satisfied and "dt = 0.1 s is too coarse for the model" in str(run)


@pytest.mark.parametrize("height", [0.1, 3])
def test_a_pulse_between_the_stages_of_a_step_does_not_pass(tmp_path, height):
    """The larger one is plain in one step. The smaller one only uses up the margin."""
    pulse = f"-{height}*exp(-((t - 0.525)/0.008)^2)"
    overrides = {"plant.drift.m": {"q": pulse}}
    learnt(LINE, overrides | {"learning.tracking_gain": 0.01}, out=tmp_path)
    run = stl_pi2.load_run(tmp_path)
    assert run.robustness >= 0.01 > true_robustness(run)
    assert not run.satisfied and "too coarse" in str(run)


def test_built_in_robots_keep_eulers_step_beside_an_own_model():
    rover = {"model": "unicycle", "start": [0, 0, 0], "max_speed": 1, "max_turn_rate": 2}
    overrides = {"robots.rover": rover, "models.line.rates": ["u - q", 0]}
    scenario = parse_scenario(LINE, overrides=overrides)
    engine = NumpyEngine(scenario.problem, scenario.plant)
    after = engine.step(scenario.problem.start, np.array([1.0, 1.0, 2.0]), 0.1, 0.0)
    assert after == pytest.approx([1 - np.exp(-0.1), 0, 0.1, 0, 0.2], abs=1e-6)


def test_the_driver_takes_an_oscillation_for_no_disturbance():
    run = learnt(SPRING, {"task": "eventually m.q >= 0.05", "dt": 0.05})
    driver = stl_pi2.Driver(run)
    engine = NumpyEngine(run.scenario.problem, run.scenario.plant)
    states, inputs = [run.scenario.problem.start], []
    for time in run.scenario.problem.grid.times[:-1]:
        inputs.append(driver(time, states[-1]))
        states.append(engine.step(states[-1], inputs[-1], 0.05, 0.0, time))
    assert true_states(run.scenario, inputs)[:, 0].max() >= 0.06 and not driver.events
