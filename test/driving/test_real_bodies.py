"""The Driver on bodies that are not quite what the scenario says."""

import dataclasses
import textwrap

import numpy as np
import pytest
from driving_cases import kinds, learnt
from lagging_bodies import Flaws, drive_body

import stl_pi2
from benchmarks.flawed_plants import Delay
from stl_pi2 import Driver
from stl_pi2.driving.policy_episode import PolicyEpisode
from stl_pi2.guide.laws import GuideLaw
from stl_pi2.guide.policy import Policy
from stl_pi2.logic.terms import ZERO
from stl_pi2.results.driven import DrivenEpisode
from stl_pi2.scenario.loading import parse_scenario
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


@pytest.mark.parametrize(
    ("name", "flaws"),
    [
        ("unicycle", Flaws(command_rate=20, delay=0.3)),
        ("double_integrator", Flaws(command_rate=20, delay=0.15, lag=0.1)),
    ],
)
def test_a_late_answer_is_noticed_untold(name, flaws):
    run = learnt(name)
    episode, breaches = drive_body(run, Driver(run), flaws, substeps=1)
    assert episode.satisfied and not breaches and episode.verdict.cost < 2 * run.cost


def test_neither_a_hold_at_the_start_nor_a_weak_motor_passes_for_a_lag():
    def hold(time, before, after):
        if time < 0.3:
            after[:] = before

    run = learnt("unicycle")
    driver = Driver(run)
    episode, _ = drive_body(run, driver, Flaws(20, gain=(0.8,)), disturb=hold, substeps=1)
    assert episode.satisfied and driver.loop.tuning.actuator.is_ideal


def test_wheels_that_slip_on_the_first_step_are_not_taken_for_a_lasting_lag():
    def slip(time, before, after):
        after[:] = before + (after - before) * min(time / 0.24, 1)

    run = learnt("unicycle")
    driver = Driver(run)
    episode, _ = drive_body(run, driver, Flaws(50), disturb=slip, substeps=1)
    assert episode.satisfied and driver.loop.tuning.actuator.dead_time < 0.05


def test_a_push_passes_for_neither_a_lag_nor_a_wind():
    def push(time, before, after):
        after[:2] += (-0.3, -1.0) * np.array(abs(time - 3) < 0.01)

    run = learnt("double_integrator")
    driver = Driver(run)
    episode, _ = drive_body(run, driver, Flaws(20, jitter=0.001), disturb=push, substeps=1)
    assert episode.satisfied and driver.loop.tuning.actuator.is_ideal


def test_noise_in_the_plant_does_not_pass_for_a_lag():
    run = learnt("noisy")
    engine = NumpyEngine(run.scenario.problem, run.scenario.plant)
    for seed in range(30):
        driver, state, random = Driver(run), np.zeros(2), np.random.default_rng(seed)
        for time in np.arange(0, 1.2, 0.1):
            state = engine.step(state, driver(time, state), 0.1, random.normal(0, 0.15, 2))
        assert driver.loop.tuning.actuator.is_ideal


def test_jitter_does_not_make_the_commands_chatter():
    run = learnt("double_integrator")
    episode, _ = drive_body(run, Driver(run), Flaws(command_rate=20, jitter=0.003), substeps=1)
    assert episode.satisfied and episode.verdict.cost < 1.5 * run.cost


def test_a_robot_that_drifts_while_its_commands_are_cut_counts_as_held():
    def cut(time, before, after):
        if 2 <= time < 4:
            after[:] = before + 0.05 * np.array([0.02 * before[1], -0.03])

    run = learnt("integrator")
    episode, _ = drive_body(run, Driver(run), Flaws(command_rate=20), disturb=cut, substeps=1)
    (waited,) = (event for event in episode.events if event.kind == "waited")
    assert episode.satisfied and waited.end >= 4


@pytest.mark.slow
def test_a_run_is_driven_on_the_simulator_with_a_delay_that_it_was_learnt_on():
    scenario = parse_scenario(textwrap.dedent(Delay.scenario))
    problem, plant = scenario.problem, Delay()
    run = stl_pi2.learn(scenario, plant=plant)
    for cut in (0, 6):  # steps
        driver, states, inputs = Driver(run), [plant.reset(0)], []
        for step in range(problem.steps):
            inputs.append(driver(step * problem.dt, states[-1]))
            states.append(plant.step(inputs[-1] * (not 12 <= step < 12 + cut)))
        episode = DrivenEpisode.of(scenario, np.array(states), np.array(inputs))
        assert episode.satisfied and (cut or episode.verdict.cost == pytest.approx(run.cost))


def test_a_run_from_a_late_simulator_with_a_drift_repeats_its_episode():
    run = learnt("integrator")
    problem, plant = run.scenario.problem, NumpyEngine(run.scenario.problem, run.scenario.plant)

    def episode(feedback):
        states, sent = [problem.start], [np.zeros(2)]
        for time in problem.grid.times[:-1]:
            sent.append(feedback(time, states[-1]))
            states.append(plant.step(states[-1], sent[-2], problem.dt, np.array([0.1, 0])))
        return DrivenEpisode.of(run.scenario, np.array(states), np.array(sent[1:]))

    lenient = dataclasses.replace(problem, min_robustness=0.0)
    seen = episode(lambda time, state: run.policy(time, state) - [0.1, 0]).verdict
    policy = dataclasses.replace(run.policy, problem=lenient)
    late = dataclasses.replace(run, policy=policy, verdict=seen, engine="plant", observed={})
    assert seen.robustness > 0 and episode(Driver(late)).states == pytest.approx(seen.states)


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
    for feedback in (run.policy, PolicyEpisode(run.policy)):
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
    assert episode.satisfied and not breaches and "waited" in kinds(episode)


def test_a_robot_that_meets_an_obstacle_beside_its_plan_does_not_stay_there():
    """With a low gain, it counts as near its plan, and has time enough to wait for ever."""

    def slip(time, before, after):
        if time < 0.5:
            after[2] = before[2]

    run = learnt("round_trip")
    episode, breaches = drive_body(run, Driver(run, lag=0.45), disturb=slip, substeps=1)
    assert not breaches and episode.verdict.robustness > 0
    assert sum(e.end - e.start for e in episode.events if e.kind == "restrained") < 1.0


def test_a_learners_episode_waits_for_a_held_robot_that_lags():
    run = learnt("unicycle")
    problem, guarded = run.scenario.problem, PolicyEpisode(run.policy)
    engine, states = NumpyEngine(problem, run.scenario.plant), [problem.start]
    response = 0.0
    for time in problem.grid.times[:-1]:
        response += (guarded(time, states[-1]) - response) * problem.dt / (problem.dt + 0.2)
        if 1 < time < 5:
            response = 0.0
        else:
            states.append(engine.step(states[-1], response, problem.dt, 0.0))
    assert problem.predicate_values(np.array(states))[:, 1].min() >= 0


def test_steps_too_small_for_the_guard_to_mind_do_not_add_up_to_a_breach():
    scenario = parse_scenario(
        "{horizon: 2, dt: 0.1, task: always bot.x <= 0 and eventually bot.y >= 1, robots: "
        "{bot: {model: integrator, start: [0, 0], max_speed: 1}}}"
    )
    idle = Policy.idle(scenario.problem, GuideLaw.of(scenario.settings))
    creeping = PolicyEpisode(dataclasses.replace(idle, feedforward=idle.feedforward + [1e-4, 0.6]))
    state = np.zeros(2)
    for time in scenario.problem.grid.times[:-1]:
        state = state + 0.1 * creeping(time, state)
        assert state[0] <= 0
    assert state[1] > 1
