"""The learners on the user's own models, and on plants that the fitted model cannot express."""

import contextlib
import dataclasses
import logging

import numpy as np
import pytest
from true_solutions import true_robustness

import stl_pi2
from benchmarks.ablation import learn_on
from stl_pi2.guide.episodes import Request
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.lqr import lqr_gains
from stl_pi2.planning.routing.collocation import follow
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.simulation.simulator import Simulator

HOPPER = """
horizon: 4
dt: 0.05
models:
  hopper:
    states: [height, v]
    inputs: {thrust: [0, 20]}
    rates: [v, thrust]
robots:
  h: {model: hopper, start: [1, 0]}
plant:
  drift: {h: {v: -9.81}}
task: always[3, 4] abs(h.height - 3) <= 0.2 and always h.height >= 0.5
min_robustness: 0.05
"""


@pytest.fixture(scope="module")
def swung_up():
    return stl_pi2.learn("cart_pole")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ipopt"),
    [("parking", 3.182), ("quadrotor", 3.108), ("rendezvous", 0.5714), ("battery", 3.467)],
)
def test_shipped_systems_are_met_near_their_optimum(name, ipopt):
    run = stl_pi2.learn(name)
    assert run.satisfied and run.cost <= 1.05 * ipopt
    assert true_robustness(run) >= run.scenario.problem.min_robustness


def test_feedback_holds_an_unstable_plan_that_fails_without_it(swung_up):
    assert swung_up.satisfied and swung_up.cost <= 1.05 * 41.51
    scenario, policy = swung_up.scenario, swung_up.policy
    assert true_robustness(swung_up) >= scenario.problem.min_robustness
    shaken = Simulator(scenario.problem, dataclasses.replace(scenario.plant, noise=0.05))
    held, loose = (
        shaken.run(Request(tried, 16, (0,))).robustness
        for tried in (policy, dataclasses.replace(policy, feedback=None))
    )
    assert held.min() > -0.1 and np.median(loose) < -0.5


def test_feedback_on_an_integrator_is_the_gain():
    rates = {"models.hopper": {"states": ["height"], "inputs": {"up": 5}, "rates": ["up"]}}
    problem = parse_scenario(
        HOPPER, overrides=rates | {"robots.h.start": [1], "plant": {}, "horizon": 10}
    ).problem
    gains = lqr_gains(problem, None, np.ones((201, 1)), np.zeros((200, 1)), gain=2.0)
    assert gains[0, 0] == pytest.approx(2.0, rel=0.4)


def test_a_guess_turns_a_car_along_its_path():
    problem = stl_pi2.load_scenario("parking").problem
    angles = 2 * np.sin(np.linspace(0, np.pi / 2, 41)) ** 2
    path = problem.start[:2] + 5 * np.column_stack([np.sin(angles), 1 - np.cos(angles)])
    random = np.random.default_rng(0)
    states = follow(problem, Drift.zero(problem), 0, path[None], 0.3, random)[:, 0]
    assert states[:, 0] == pytest.approx(problem.start)
    assert states[2, 10:] == pytest.approx(angles[10:], abs=0.2)


def test_a_gravity_that_the_model_lacks_is_learnt():
    unknown = stl_pi2.learn(parse_scenario(HOPPER))
    told = {"models.hopper.rates": ["v", "thrust - 9.81"], "plant": {}}
    known = stl_pi2.learn(parse_scenario(HOPPER, overrides=told))
    assert unknown.satisfied and unknown.cost == pytest.approx(known.cost, rel=0.005)


@pytest.mark.slow
def test_noise_on_one_state_is_allowed_for():
    run = stl_pi2.learn(parse_scenario(HOPPER, overrides={"plant.noise": {"h": {"v": 1.0}}}))
    assert run.satisfied and stl_pi2.replay(run, seed=3).success_rate >= 0.95
    assert run.robustness > 0.055


def test_the_papers_method_names_what_its_guide_cannot_steer(caplog):
    overrides = {"task": "F h.height >= 3 and G h.v <= 2", "learning.iterations": 2}
    with caplog.at_level(logging.WARNING):
        stl_pi2.learn(parse_scenario(HOPPER, overrides=overrides), method="paper")
    assert "beyond the paper's guide" in caplog.text
    assert "h.height >= 3" in caplog.text and "h.v" not in caplog.text


def test_the_papers_guide_steers_an_own_model_in_any_units():
    def guided(unit):
        overrides = {
            "models.hopper": {"states": ["height"], "inputs": {"up": 2}, "rates": [f"{unit}*up"]},
            "robots.h.start": [unit],
            "plant": {},
            "task": f"F h.height >= {3 * unit}",
            "min_robustness": 0.05 * unit,
            "learning.iterations": 0,
        }
        run = stl_pi2.learn(parse_scenario(HOPPER, overrides=overrides), method="paper")
        return run.verdict.states / unit

    assert guided(1)[-1] > 2.8
    assert guided(1000) == pytest.approx(guided(1))


@pytest.mark.slow
def test_the_planner_sends_delayed_commands_early():
    run = learn_on("delay", "planner", seed=0)
    assert run.satisfied and run.cost < 1.9 and run.episodes < 500


@pytest.mark.slow
def test_a_joint_that_sticks_is_pushed_harder_before_it_is_given_up():
    run = learn_on("friction", "planner", seed=5, stop_when_met=True)
    assert run.satisfied and run.cost < 8 and run.episodes < 300


@pytest.mark.slow
def test_pi2_carries_on_from_the_plan_on_joints_that_stick():
    run = learn_on("friction", "both", seed=1, max_episodes=700, routes=4, samples=12)
    planned = [record for record in run.history if record.update != "pi2"][-1]
    assert run.satisfied and run.history[-1].update == "pi2" and run.episodes <= 702
    assert run.cost < 0.99 * planned.cost


@pytest.mark.slow
def test_a_run_that_is_resumed_amid_pi2_is_the_same_run(tmp_path):
    overrides = {"learning": {"using": "pi2", "samples": 4, "iterations": 3}}
    scenario = parse_scenario(HOPPER, overrides=overrides)

    def interrupt(progress):
        if progress.iteration == 2:
            raise KeyboardInterrupt

    with contextlib.suppress(KeyboardInterrupt):
        stl_pi2.learn(scenario, out=tmp_path, observer=interrupt)
    resumed, whole = stl_pi2.learn(scenario, out=tmp_path, resume=True), stl_pi2.learn(scenario)
    assert resumed.history == whole.history and whole.history[-1].update == "pi2"
    assert np.array_equal(resumed.policy.feedforward, whole.policy.feedforward)


@pytest.mark.slow
def test_a_small_charger_far_from_the_route_is_found():
    overrides = {
        "models.rover.where.near_dock": "(1 - tanh(8*((x - 4)^2 + (y - 3)^2 - 0.25)))/2",
        "learning.searches": 1,
    }
    assert stl_pi2.learn(stl_pi2.load_scenario("battery", overrides)).satisfied


@pytest.mark.slow
def test_the_mujoco_example_is_met_though_its_probes_wind_the_rope_right_in():
    pytest.importorskip("mujoco")
    run = learn_on("MuJoCo crane", "both", seed=10, stop_when_met=True, max_episodes=700)
    assert run.satisfied and run.cost < 5  # feedback that oscillates costs over 20


@pytest.mark.parametrize(
    ("rate", "least"),
    [("u*v", 2.0), ("u*abs(u) + v^3/100", 1.0)],  # a steady input is a way to each of these costs
)
def test_an_input_that_has_no_slope_at_rest_is_used(rate, least):
    text = f"""
horizon: 4
dt: 0.1
models: {{m: {{states: [x], inputs: {{u: 2, v: 2}}, rates: [{rate}]}}}}
robots: {{r: {{model: m, start: [0]}}}}
task: eventually r.x <= -1
"""
    run = stl_pi2.learn(parse_scenario(text))
    assert run.satisfied and run.cost == pytest.approx(least, rel=0.02)
