"""The Driver on bodies that are not quite what the scenario says."""

import dataclasses

import numpy as np
import pytest
from driving_cases import kinds, learnt
from lagging_bodies import Flaws, drive_body

from stl_pi2 import Driver
from stl_pi2.driving.guarded import GuardedPolicy
from stl_pi2.logic.terms import ZERO
from stl_pi2.simulation.engine import NumpyEngine

FLAWS = {
    "lag": Flaws(lag=0.1),
    "wind": Flaws(wind=(0.06,)),
    "weak": Flaws(gain=(0.85,)),
    "3 Hz": Flaws(period=1 / 3, delay=0.1, lag=0.05),
    "jitter": Flaws(jitter=0.002),
}


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("name", ["unicycle", "double_integrator", "limited"])
def test_a_flaw_does_not_cost_the_margin(name, flaw):
    run, flaws = learnt(name), dataclasses.replace(FLAWS[flaw], command_rate=20)
    driver = Driver(run, period=flaws.period, delay=flaws.delay)
    episode, breaches = drive_body(run, driver, flaws, substeps=2)
    assert episode.satisfied and not breaches


def test_slow_odometry_is_noticed_untold():
    run = learnt("unicycle")
    episode, breaches = drive_body(run, Driver(run), Flaws(period=0.2))
    assert episode.satisfied and not breaches and episode.verdict.cost < 1.2 * run.cost


def test_a_world_without_the_planned_drift_is_noticed():
    run = learnt("integrator")
    still = dataclasses.replace(run.scenario.plant, drift=(ZERO, ZERO))
    episode, _ = drive_body(run, Driver(run), plant=still)
    errors = episode.states - episode.plans[-1].states_at(episode.times)
    assert episode.satisfied and np.abs(errors[20:]).max() < 2e-3


def test_the_speed_does_not_saw_within_a_step():
    run = learnt("integrator")
    driver, state, commands = Driver(run), run.scenario.problem.start, []
    engine = NumpyEngine(run.scenario.problem, run.scenario.plant)
    for now in np.arange(0, 3, 0.02):
        commands.append(driver(now, state))
        state = engine.step(state, commands[-1], 0.02, 0.0, now)
    speeds = np.linalg.norm(commands[50:], axis=1)
    assert np.abs(np.diff(speeds)).max() < 0.005 * speeds.mean()


def test_a_coarse_plan_is_refined_for_a_body():
    run = learnt("coarse")
    episode, breaches = drive_body(run, Driver(run), Flaws(lag=0.05))
    assert episode.satisfied and not breaches and episode.plans[0].dt == pytest.approx(0.1)


def test_a_coarse_task_is_met_on_its_own_samples_after_a_push():
    def push(time, before, after):
        after[1] -= 1.0 * (2.33 <= time < 2.34)

    run = learnt("coarse")
    episode, breaches = drive_body(run, Driver(run), disturb=push)
    assert episode.satisfied and not breaches and len(episode.plans) > 1


@pytest.mark.parametrize("name", ["integrator", "unicycle", "double_integrator"])
def test_a_guarded_policy_does_not_chase_its_reference_through_a_wall(name):
    run = learnt(name)
    problem = run.scenario.problem
    engine, nearest = NumpyEngine(problem, run.scenario.plant), {}
    for feedback in (run.policy, GuardedPolicy(run.policy)):
        state, least = problem.start.copy(), np.inf
        for step in range(problem.steps):
            if step == 70:
                state[:2] = 0.4, -1.0
            after = engine.step(state, feedback(step * problem.dt, state), problem.dt, 0.0)
            line = np.linspace(state, after, 10)
            state, least = after, min(least, problem.predicate_values(line)[:, 1].min())
        nearest[feedback is run.policy] = least
    assert nearest[True] < 0 <= nearest[False]


def test_a_hold_is_not_taken_for_drift_between_slow_measurements():
    def hold(time, before, after):
        if 2 <= time < 4:
            after[:] = before

    run, flaws = learnt("unicycle"), Flaws(command_rate=20, period=0.2, delay=0.05, lag=0.1)
    driver = Driver(run, period=flaws.period, delay=flaws.delay, lag=flaws.lag)
    episode, breaches = drive_body(run, driver, flaws, disturb=hold, substeps=2)
    assert episode.verdict.robustness > 0 and not breaches and "waited" in kinds(episode)


def test_a_robot_that_meets_an_obstacle_beside_its_plan_does_not_stay_there():
    """With a low gain, it counts as near its plan, and has time enough to wait for ever."""

    def slip(time, before, after):
        if time < 0.5:
            after[2] = before[2]

    run = learnt("round_trip")
    episode, breaches = drive_body(run, Driver(run, lag=0.45), disturb=slip, substeps=1)
    assert not breaches and episode.verdict.robustness > 0
    assert sum(e.end - e.start for e in episode.events if e.kind == "restrained") < 1.0
