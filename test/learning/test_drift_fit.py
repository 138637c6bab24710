"""The drift and the response, fitted to observations whose truth is known."""

import numpy as np
import pytest

import stl_pi2
from stl_pi2.arrays import resample
from stl_pi2.guide.stepping import stepping_of
from stl_pi2.learning.identification.actuator import ActuatorModel
from stl_pi2.learning.identification.actuator_fit import fit_actuators
from stl_pi2.learning.identification.drift_fit import fit_drift
from stl_pi2.logic.printing import Function
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.scenario.scales import scales_of
from stl_pi2.simulation.engine import NumpyEngine


def fleet(count, plant):
    robots = {
        f"r{i}": {"model": "double_integrator", "start": [i, 0], "max_acceleration": 1}
        for i in range(count)
    }
    text = "{horizon: 10, dt: 0.1, task: eventually r0.y >= 3}"
    return parse_scenario(text, overrides={"robots": robots, "plant": plant})


def samples(scenario, count, seed, noise=0.0):
    """Return states, true drift with noise, inputs and times."""
    problem, scales = scenario.problem, scales_of(scenario.problem)
    random = np.random.default_rng(seed)
    states, inputs = (
        centre[:, None] + size[:, None] * random.uniform(-1, 1, (len(size), count))
        for centre, size in ((problem.start, scales.states), (scales.trim, scales.inputs))
    )
    times = random.choice(problem.grid.times[::5], size=(1, count))
    true = Function(scenario.plant.drift, problem.state_names, problem.input_names)
    rates = true(states, inputs, time=times[0]) + noise * random.standard_normal(states.shape)
    return states, rates, inputs, times


def fitted(scenario):
    """Fit what single steps of the plant show."""
    problem, stepping = scenario.problem, stepping_of(scenario.problem)
    before, _, inputs, times = samples(scenario, 1500, 0)
    after = NumpyEngine(problem, scenario.plant).step(before, inputs, problem.dt, 0.0, times[0])
    rates = stepping.unexplained_rates(before, after, inputs, times[0], problem.dt)
    return fit_drift(problem, np.vstack([stepping.middles(before, after), rates, inputs, times]), 0)


@pytest.mark.parametrize(
    ("name", "drift"),
    [
        ("quadrotor", None),
        ("cart_pole", {"cart": {"spin": "-3*sin(cart.angle)", "v": "-0.2*cart.force"}}),
        ("parking", {"car": {"theta": "0.1*car.v*tan(car.steer)", "v": "-0.1*car.v*abs(car.v)"}}),
    ],
)
@pytest.mark.parametrize(("stepping", "share"), [("euler", 0), ("accurate", 1e-5)])
def test_mechanical_drift_is_recovered_exactly_with_its_slopes(name, drift, stepping, share):
    overrides = {"stepping": stepping} | ({"plant.drift": drift} if drift else {})
    scenario = stl_pi2.load_scenario(name, overrides)
    fit, (states, rates, inputs, _) = fitted(scenario), samples(scenario, 20, 1)
    assert fit.rates(states, inputs) == pytest.approx(rates, abs=1e-5, rel=share)
    both, slopes = np.vstack([states, inputs]), fit.jacobian(states, inputs)
    for column, nudge in enumerate(1e-6 * np.eye(len(both))[..., None]):
        more, less = (fit.rates(*np.split(both + s * nudge, [len(states)])) for s in (1, -1))
        assert pytest.approx((more - less) / 2e-6, abs=1e-5) == slopes[..., column].T


def test_a_gust_is_not_taken_for_a_drift_of_the_states():
    scenario = fleet(1, {"drift": {"r0": {"vx": "sin(2*t) - 0.3*r0.vx*abs(r0.vx)"}}})
    states = samples(scenario, 20, 1)[0]
    drag = -0.3 * states[2] * np.abs(states[2])
    assert np.ptp(fitted(scenario).rates(states)[2] - drag) < 1e-5


def test_robots_are_joined_only_where_they_act_on_each_other():
    own = {f"r{i}": {"vx": f"-0.2*r{i}.vx*abs(r{i}.vx)", "vy": -1} for i in range(12)}
    scenario = fleet(12, {"drift": own, "consensus": {"gain": 0.1, "edges": [["r2", "r7"]]}})
    groups = fitted(scenario).coupled_groups(scenario.problem)
    assert [group for group in groups if len(group) > 1] == [[2, 7]]


def test_noise_alone_gives_no_drift():
    scenario = fleet(3, {"drift": {"r1": {"vy": "-0.5*r1.vy"}}})
    table = np.vstack(samples(scenario, 3000, 0, noise=0.1 / np.sqrt(3)))  # means of 3 steps
    fit = fit_drift(scenario.problem, table, 0.1)
    assert fit.matrix[7, 7] == pytest.approx(-0.5, abs=0.02)
    assert np.flatnonzero(fit.matrix.any(axis=1)).tolist() == [7] and not fit.nonlinear


def test_a_delay_is_told_from_a_lag_and_from_drag():
    scenario = fleet(1, {"drift": {"r0": {"vx": "-0.4*r0.vx"}}})
    problem, engine = scenario.problem, NumpyEngine(scenario.problem, scenario.plant)
    true = ActuatorModel(np.array([0.3, 0.0]), np.array([0.0, 0.4]), np.array([0.8, 1.0]))
    knots = np.random.default_rng(0).normal(size=(2, 4, 30))
    commands = 0.3 * resample(knots, problem.steps).transpose(2, 0, 1)
    states = [np.tile(problem.start[:, None], 4)]
    for inputs in true.delivered(problem, commands):
        states.append(engine.step(states[-1], inputs, problem.dt, 0.0))
    found = fit_actuators(problem, np.array(states), commands, excited=True)
    for name in ("delays", "lags", "gains"):
        assert getattr(found, name) == pytest.approx(getattr(true, name), abs=0.05)
