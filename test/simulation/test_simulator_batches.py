import numpy as np
import pytest
from simulation.simulation_cases import MIXED, SINGLE, disturbances, random_policy, scenario_of

from stl_pi2.api import learn
from stl_pi2.errors import InputError
from stl_pi2.guide.episodes import Request
from stl_pi2.scenario.settings import GUIDES
from stl_pi2.simulation.simulator import Simulator, make_engine

pytestmark = pytest.mark.parametrize("engine", ["compiled", "numpy"])


def run(scenario, engine, policy, count, seed=(0,), **options):
    simulator = Simulator(scenario.problem, scenario.plant, engine)
    return simulator.run(Request(policy, count, seed, **options))


def test_euler_steps_with_limits_and_drift(engine):
    scenario = scenario_of(SINGLE, plant={"drift": {"robot": ["-robot.x", "0"]}})
    policy = random_policy(scenario, "none")
    policy.feedforward[:] = [3, 4]
    batch = run(scenario, engine, policy, 1, keep=1)
    steps = np.arange(21)
    np.testing.assert_allclose(batch.inputs[..., 0], [[0.6, 0.8]] * 20)
    np.testing.assert_allclose(batch.states[:, 0, 0], 0.6 + 0.4 * 0.95**steps)
    np.testing.assert_allclose(batch.states[:, 1, 0], 1 + 0.04 * steps)
    np.testing.assert_allclose(batch.cost, [1.0])


def test_noise_has_its_size_follows_the_seed_and_can_be_off(engine):
    scenario = scenario_of(SINGLE, plant={"noise": 0.2})
    policy = random_policy(scenario, "none")
    policy.feedforward[:] = 0
    first, again, other = (run(scenario, engine, policy, 300, (s,), keep=300) for s in (0, 0, 1))
    assert np.diff(first.states, axis=0).std() / 0.05 == pytest.approx(0.2, rel=0.03)
    assert len(np.unique(first.states[-1, 0])) == 300
    np.testing.assert_array_equal(first.states, again.states)
    assert not np.array_equal(first.states, other.states)
    assert (run(scenario, engine, policy, 2, keep=2, quiet=True).states == 1).all()


def test_a_batch_of_several_chunks_keeps_its_order_and_its_memory(engine):
    scenario = scenario_of(SINGLE)
    simulator = Simulator(scenario.problem, scenario.plant, engine)
    policy, (offsets, _) = random_policy(scenario), disturbances(scenario.problem, 300)
    whole = simulator.run(Request(policy, 300, (0,), offsets, keep=140))
    assert whole.states.shape == (21, 2, 140) and whole.cost.shape == (300,)
    for episode in (0, 127, 128, 139):
        alone = simulator.run(Request(policy, 1, (0,), offsets[..., [episode]], keep=1))
        np.testing.assert_allclose(alone.states[..., 0], whole.states[..., episode])
        assert alone.cost[0] == pytest.approx(whole.cost[episode])


@pytest.mark.parametrize("guide", GUIDES)
def test_a_robot_at_a_circles_centre(engine, guide):
    scenario = scenario_of(SINGLE, **{"regions.goal.circle.center": [1, 1]})
    policy = random_policy(scenario, guide)
    policy.feedforward[:] = 0
    batch = run(scenario, engine, policy, 5, keep=5)
    assert (batch.inputs == 0).all()
    np.testing.assert_allclose(batch.robustness, 0.2)


@pytest.mark.parametrize("guide", GUIDES)
@pytest.mark.parametrize("tracking_gain", [0.0, 50.0])
def test_huge_states_give_inputs_within_limits(engine, guide, tracking_gain):
    scenario = scenario_of(MIXED)
    problem = scenario.problem
    _, noise = disturbances(problem, 40)
    noise[2] *= np.geomspace(1e10, 1e308, 40)
    policy = random_policy(scenario, guide, tracking_gain)
    out = make_engine(problem, scenario.plant, engine).roll_out(policy, 40, None, noise)
    assert np.isfinite(out.states[3]).all() and np.abs(out.states[3]).max() > 1e305
    assert (np.abs(out.inputs) <= problem.input_limits[:, None] * (1 + 1e-12)).all()


@pytest.mark.parametrize("drift", ["exp(robot.x^3)", "sqrt(0.5 - robot.x)"])
def test_a_diverging_plant_never_meets_its_task(engine, drift):
    """The task holds at the start, and an infinite x would only make it more robust."""
    scenario = scenario_of(
        SINGLE,
        task="eventually robot.x >= 0",
        plant={"drift": {"robot": [drift, "0"]}},
        learning={"iterations": 2, "samples": 10},
    )
    batch = run(scenario, engine, random_policy(scenario), 3, keep=3)
    assert np.isfinite(batch.inputs).all()
    assert (batch.cost == np.inf).all() and (batch.robustness == -np.inf).all()
    result = learn(scenario, method="paper", engine=engine)
    assert not result.satisfied and "diverged" in str(result)
    assert np.isfinite(result.policy.feedforward).all()


def test_one_diverging_episode_leaves_the_others_alone(engine):
    scenario = scenario_of(SINGLE, plant={"drift": {"robot": ["0*robot.x", "sqrt(1.6 - robot.x)"]}})
    policy = random_policy(scenario, "none")
    policy.feedforward[:] = 0
    offsets = np.zeros((20, 2, 6))
    offsets[:, 0, 2] = 1
    batch = run(scenario, engine, policy, 6, offsets=offsets)
    assert np.isfinite(batch.robustness).tolist() == [True, True, False, True, True, True]


def test_bad_choices_are_named(engine, monkeypatch):
    scenario = scenario_of(SINGLE)
    with pytest.raises(InputError, match=f"did you mean '{engine}'"):
        Simulator(scenario.problem, scenario.plant, engine[:-1])
    monkeypatch.setenv("STL_PI2_THREADS", "0")
    with pytest.raises(InputError, match="STL_PI2_THREADS"):
        run(scenario, "compiled", random_policy(scenario), 1)
