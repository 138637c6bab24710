"""The one loop under its other laws, and a safety filter that fails closed."""

import dataclasses

import numpy as np
import pytest
from driving_cases import is_safe, kinds, learnt

import stl_pi2
from stl_pi2.driving.control_loop import Timing
from stl_pi2.driving.policy_episode import PolicyEpisode
from stl_pi2.driving.supervision.states import TRANSITIONS, State, Trigger
from stl_pi2.guide.laws import GuideLaw
from stl_pi2.guide.policy import Policy
from stl_pi2.replaying import Hold, Push, drive_simulated
from stl_pi2.scenario.loading import parse_scenario


def heading_east(task, speed):
    """Return an episode of a policy that ignores its task."""
    robots = "{bot: {model: integrator, start: [0, 0], max_speed: 1}}"
    text = f"{{horizon: 7, dt: 0.05, task: '{task}', min_robustness: 0.1, robots: {robots}}}"
    scenario = parse_scenario(text)
    idle = Policy.idle(scenario.problem, GuideLaw.of(scenario.settings))
    return PolicyEpisode(dataclasses.replace(idle, feedforward=idle.feedforward + [speed, 0]))


def eastings(episode, start=0.0, lag=0.0, timing=Timing()):  # noqa: B008
    path, velocity = [np.array([start, 0.0])], 0.0
    for time in np.arange(0, 6, 0.05):
        velocity += (episode(time, path[-1], timing) - velocity) * 0.05 / (0.05 + lag)
        path.append(path[-1] + 0.05 * velocity)
    return np.array(path)[:, 0]


def test_a_place_where_a_safety_clause_has_no_value_is_not_entered():
    assert 0.9 < eastings(heading_east("always sqrt(1 - bot.x) >= -1", 0.8)).max() <= 1


def test_a_robot_stops_where_no_command_can_be_judged():
    assert (eastings(heading_east("always sqrt(1 - bot.x) >= -1", 0.8), start=2.0) == 2).all()


def test_no_value_is_no_hindrance_while_the_clause_is_not_in_force():
    assert eastings(heading_east("always[0,0.5] sqrt(1 - bot.x) >= -1", 0.8))[-1] > 4


@pytest.mark.parametrize("timing", [Timing(lag=0.3), Timing()], ids=["told", "untold"])
def test_a_learners_episode_allows_for_a_lag(timing):
    episode = heading_east("always bot.x <= 2", 0.8)
    assert 1.8 < eastings(episode, lag=0.3, timing=timing).max() <= 2


@pytest.fixture(scope="module")
def paper_run():
    return stl_pi2.learn("simple", method="paper")


@pytest.mark.slow
def test_by_funnels_an_undisturbed_episode_is_the_policys_own(paper_run):
    episode = drive_simulated(paper_run, tracking="funnels")
    assert episode.states == pytest.approx(paper_run.verdict.states, abs=5e-3)


@pytest.mark.slow
def test_by_funnels_it_is_the_guide_that_brings_a_pushed_robot_to_its_goal(paper_run):
    push = [Push("robot", 1.0, (0.3, -0.3))]
    law = dataclasses.replace(paper_run.policy.law, strength=0.0)
    unguided = dataclasses.replace(paper_run, policy=dataclasses.replace(paper_run.policy, law=law))
    guided, astray = (drive_simulated(r, push, tracking="funnels") for r in (paper_run, unguided))
    assert guided.verdict.robustness > 0 > astray.verdict.robustness
    assert is_safe(guided) and len(guided.plans) == 1


@pytest.mark.parametrize("name", ["integrator", "unicycle", "double_integrator"])
def test_by_funnels_a_hold_is_waited_for_and_the_wall_is_kept(name):
    episode = drive_simulated(learnt(name), [Hold("bot", 2.0, 1.0)], tracking="funnels")
    assert episode.verdict.robustness > 0 and is_safe(episode) and "waited" in kinds(episode)


def test_by_funnels_a_lost_task_may_still_be_finished_late():
    run, hold = learnt("integrator"), [Hold("bot", 2.0, 7.0)]
    episode = drive_simulated(run, hold, tracking="funnels", finish_late=True)
    assert "lost" in kinds(episode) and np.hypot(*(episode.states - [3, 0]).T).min() < 0.3


def test_each_state_of_the_supervisor_but_the_two_ends_can_be_lost():
    assert set(TRANSITIONS) == set(State)
    ends = {state for state, ways in TRANSITIONS.items() if Trigger.LOST not in ways}
    assert ends == {State.BEST_EFFORT, State.ABORTED}
