import numpy as np
import pytest

import stl_pi2
from stl_pi2.guide.controller import controller_of
from stl_pi2.guide.episodes import Batch, Request
from stl_pi2.job import Job, run_on_robot
from stl_pi2.learning.identification.actuator_fit import fit_actuators


class SluggishRobot:
    """A plant with lag, weak motors and a current, none of which its scenario describes."""

    engine = "robot"

    def __init__(self, lag, factor, current):
        self.lag, self.factor, self.current = lag, factor, current
        self.random = np.random.default_rng(1)
        self.episodes = 0

    def run(self, request):
        assert request.offsets is None and request.count == 1
        self.episodes += 1
        problem = request.policy.problem
        states, commands, held = [problem.start], [], 0.0
        current = np.zeros(len(problem.start))
        current[:2] = self.current
        for step in range(problem.steps):
            commands.append(request.policy(step * problem.dt, states[-1]))
            held = held + (commands[-1] - held) * problem.dt / (problem.dt + self.lag)
            rates = controller_of(problem).rates(states[-1], self.factor * held) + current
            noise = 0.003 * self.random.standard_normal(len(rates))
            states.append(states[-1] + problem.dt * (rates + noise))
        episode = np.array(states)[..., None], np.array(commands)[..., None]
        return Batch(*problem.score(*episode), *episode)


@pytest.fixture(scope="module", params=["turtlebot", "turtlebot_pair"])
def simulated(request):
    return stl_pi2.learn(request.param)


def test_a_few_robot_episodes_restore_the_margin(simulated, tmp_path):
    robot = SluggishRobot(0.25, 0.9, (0.01, -0.02))
    run = run_on_robot(Job(simulated.scenario, out=tmp_path), simulated, robot)
    assert run.history[0].robustness < simulated.scenario.problem.min_robustness
    assert run.satisfied
    assert run.robot_episodes == robot.episodes <= 15
    assert stl_pi2.load_run(tmp_path).robot_episodes == robot.episodes


@pytest.mark.slow
def test_an_own_model_is_carried_to_a_robot_too():
    scenario = stl_pi2.load_scenario("cart_pole", {"learning.searches": 1})
    robot = SluggishRobot(0.02, 0.9, (0, 0))
    run = run_on_robot(Job(scenario), stl_pi2.learn(scenario), robot, episodes=12)
    assert run.history[0].robustness < 0 and run.satisfied


def test_a_hopeless_robot_gets_no_more_than_the_budget(simulated):
    robot = SluggishRobot(0.1, 0.3, (0, 0))
    run = run_on_robot(Job(simulated.scenario), simulated, robot, episodes=3)
    assert not run.satisfied
    assert robot.episodes == 3


def test_lag_and_factor_are_recovered(simulated):
    request = Request(simulated.policy, 1, (0,))
    batch = SluggishRobot(0.3, 0.85, (0.01, 0)).run(request)
    response = fit_actuators(simulated.scenario.problem, batch.states, batch.inputs)
    assert response.lags == pytest.approx(0.3, rel=0.3)
    assert response.gains == pytest.approx(0.85, abs=0.06)
