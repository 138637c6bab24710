"""Nothing that the Driver does depends on how much horizon there is after the deadlines."""

import dataclasses
import functools

import numpy as np
import pytest
from driving_cases import ROBOTS, kinds
from hypothesis import example, given, settings
from hypothesis import strategies as st

import stl_pi2
from stl_pi2.logic.parser import parse_formula
from stl_pi2.replaying import Hold, Push, drive_simulated
from stl_pi2.scenario.deadlines import last_deadline
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.scenario.safety import breaches
from stl_pi2.simulation.engine import NumpyEngine

ERRAND = """
dt: 0.1
regions:
  goal: {circle: {center: [3, 0], radius: 0.3}}
  wall: {box: {x: [1.45, 1.55], y: [-2, 0.5]}}
task: eventually[0,12] inside(bot, goal) and always outside(bot, wall)
min_robustness: 0.05
"""
SHORT, LONG = 15, 750


@functools.cache
def errand(horizon, model="integrator", more=""):
    text = f"{ERRAND}horizon: {horizon}\nrobots: {{bot: {ROBOTS[model]}}}\n{more}"
    run = stl_pi2.learn(parse_scenario(text))
    assert run.satisfied
    return run


def first_seconds(run, disturbance):
    """Drive for the short horizon. Return whether the true path meets it, and when it was lost."""
    problem = run.scenario.problem
    engine, driver = NumpyEngine(problem, run.scenario.plant), stl_pi2.Driver(run, background=False)
    short = dataclasses.replace(problem, steps=round(SHORT / problem.dt))
    states, inputs = [problem.start], []
    for step in range(short.steps):
        inputs.append(driver(step * problem.dt, states[-1]))
        states.append(engine.step(states[-1], inputs[-1], problem.dt, 0.0))
        disturbance.disturb(problem, step, *states[-2:])
    path = np.array(states), np.array(inputs)
    met = short.score(*path)[1] >= short.min_robustness and not breaches(short, *path)
    return met, [event.start for event in driver.events if event.kind == "lost"]


TENTHS = st.integers(5, 90).map(lambda tenths: tenths / 10)
OFFSETS = st.tuples(*[st.integers(-12, 12).map(lambda tenths: tenths / 10)] * 2)
DISTURBANCES = st.one_of(
    st.builds(Hold, st.just("bot"), TENTHS, TENTHS | st.just(100.0)),
    st.builds(Push, st.just("bot"), TENTHS, OFFSETS),
)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["integrator", "unicycle", "double_integrator"])
@settings(max_examples=5)
@given(DISTURBANCES)
@example(Hold("bot", 2.0, 100.0))
def test_a_horizon_fifty_times_as_long_changes_neither_outcome_nor_loss(model, disturbance):
    (met, lost), (met_too, lost_too) = (
        first_seconds(errand(horizon, model), disturbance) for horizon in (SHORT, LONG)
    )
    assert met == met_too and lost == pytest.approx(lost_too, abs=1.0)


def test_a_push_does_not_end_an_errand_with_a_long_horizon():
    assert first_seconds(errand(LONG), Push("bot", 3.0, (-0.3, -1.0))) == (True, [])


def test_a_loss_is_told_when_the_way_no_longer_fits_in_the_time():
    met, (lost,) = first_seconds(errand(LONG), Hold("bot", 2.0, 100.0))
    assert not met and lost == pytest.approx(10, abs=0.5)


@pytest.mark.parametrize("model", ["integrator", "double_integrator"])
def test_window_follows_window_in_a_current_that_sets_towards_the_wall(model):
    run = errand(60, model, "plant: {drift: {bot: [-0.1, 0]}}")
    episode = drive_simulated(run, [Push("bot", 3.0, (-0.3, -1.0))])
    assert episode.satisfied and kinds(episode) == {"replanned"}
    assert episode.plans[-1].start > 30 and len(episode.plans) == 1 + len(episode.events)


def test_a_new_plan_allows_for_a_region_that_comes_long_after_the_deadline():
    scenario = parse_scenario(
        """
horizon: 70
dt: 0.2
robots: {bot: {model: integrator, start: [0, 0], max_speed: 0.5}}
regions: {truck: {circle: {center: [4*t - 240, 2], radius: 12}}}
task: eventually[0,8] dist(bot, [0, 2]) <= 0.2 and always outside(bot, truck)
min_robustness: 0.02
"""
    )
    episode = drive_simulated(stl_pi2.learn(scenario), [Push("bot", 1.0, (0.0, -0.8))])
    assert episode.satisfied and "replanned" in kinds(episode)


@pytest.mark.parametrize(
    ("task", "seconds"),
    [
        ("always x >= 0", 0),
        ("eventually[1,5] always x >= 0 and always[2,3] x >= 1", 5),
        ("eventually[0,5] always[0,2] x >= 0", 7),
        ("always[0,4] (x >= 0 or eventually[0,3] x >= 1)", 7),
        ("x >= 0 until[0,6] (always[4,inf] x >= 1)", 10),
        ("eventually x >= 0", np.inf),
        ("always eventually[0,3] x >= 0", np.inf),
    ],
)
def test_the_last_deadline(task, seconds):
    assert last_deadline(parse_formula(task)) == seconds
