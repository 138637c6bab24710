import numpy as np
import pytest

import stl_pi2
from stl_pi2.scenario.loading import parse_scenario

TEXT = """
horizon: 4
dt: 0.1
robots:
  bot: {model: integrator, start: [0, 0], max_speed: 1}
regions:
  goal: {circle: {center: [2, 0], radius: 0.2}}
task: eventually inside(bot, goal)
min_robustness: 0.05
learning: {verification_episodes: 40}
"""
CURRENT = np.array([0.0, 0.3])


class River:
    def __init__(self, noise=0.0, fails_in=None, failure=None):
        self.noise, self.fails_in, self.failure, self.episodes = noise, fails_in, failure, 0

    def reset(self, seed):
        self.random, self.state = np.random.default_rng(seed), np.zeros(2)
        self.episodes += 1
        return self.state

    def step(self, inputs):
        if self.episodes == self.fails_in:
            return self.failure()
        inputs += CURRENT  # a plant may do as it likes with its argument, and reuse its result
        self.state += 0.1 * (inputs + self.noise * self.random.standard_normal(2))
        return self.state


@pytest.mark.parametrize("engine", ["compiled", "numpy"])
def test_the_verdict_and_trajectory_come_from_the_plant(engine, tmp_path):
    plant = River()
    run = stl_pi2.learn(parse_scenario(TEXT), plant=plant, engine=engine, out=tmp_path)
    assert run.satisfied and run.engine == "plant" and run.episodes == plant.episodes
    states = [plant.reset(0).copy()]
    for step in range(40):
        states.append(plant.step(run.policy(0.1 * step, states[-1])).copy())
    assert stl_pi2.load_run(tmp_path).verdict.states == pytest.approx(np.array(states))
    assert run.verdict.inputs[:, 1].mean() < -0.2


def test_a_noisy_plant_is_judged_on_many_episodes(caplog):
    run = stl_pi2.learn(parse_scenario(TEXT), plant=River(noise=0.05), stop_when_met=True)
    assert run.satisfied and run.verdict.statistics.episodes == 40
    assert "in one episode" in str(run) and "without noise" not in str(run)
    assert stl_pi2.replay(run, episodes=20, plant=River(noise=0.05)).success_rate >= 0.9
    assert not caplog.text
    stl_pi2.replay(run, episodes=1)
    assert "your own simulator" in caplog.text


@pytest.mark.parametrize(
    ("failure", "cause"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError"),
        (lambda: [0, np.nan], "NaN for bot.y"),
        (lambda: np.zeros(3), r"shape \(3,\), not the 2 numbers bot.x, bot.y"),
        (lambda: None, "a NoneType"),
        (lambda: (np.zeros(2), 0.0, False, {}), "a tuple"),
    ],
)
def test_a_failing_plant_is_named_and_the_checkpoint_resumes(failure, cause, tmp_path):
    scenario = parse_scenario(TEXT, overrides={"learning.iterations": 2, "learning.samples": 5})
    options = {"method": "paper", "out": tmp_path}
    with pytest.raises(stl_pi2.RunFault, match=f"the plant's step.* at t = 0 s.*{cause}"):
        stl_pi2.learn(scenario, plant=River(fails_in=9, failure=failure), **options)
    plant = River()
    resumed = stl_pi2.learn(scenario, plant=plant, resume=True, **options)
    assert resumed.history == stl_pi2.learn(scenario, plant=River(), method="paper").history
    assert plant.episodes == resumed.episodes - 7


@pytest.mark.parametrize("plant", [River, object()])
def test_what_is_no_plant_is_refused(plant):
    with pytest.raises(stl_pi2.InputError, match="reset"):
        stl_pi2.learn("simple", plant=plant)


class Compass:
    """A unicycle that reports its heading within ±π."""

    def reset(self, seed):
        self.pose = np.array([0.0, 0.0, 3.0])
        return self.pose

    def step(self, inputs):
        (speed, turn), heading = inputs, self.pose[2]
        self.pose = self.pose + 0.1 * np.array(
            [speed * np.cos(heading), speed * np.sin(heading), turn]
        )
        self.pose[2] = np.angle(np.exp(1j * self.pose[2]))
        return self.pose


def test_a_heading_that_the_simulator_wraps_costs_nothing():
    scenario = parse_scenario("""
horizon: 5
dt: 0.1
robots: {bot: {model: unicycle, start: [0, 0, 3], max_speed: 1, max_turn_rate: 1}}
task: eventually (bot.x <= -1 and bot.y <= -2)
""")
    run, exact = stl_pi2.learn(scenario, plant=Compass()), stl_pi2.learn(scenario)
    assert run.satisfied and run.cost == pytest.approx(exact.cost, rel=0.01)
    assert run.verdict.states[-1, 2] > np.pi
