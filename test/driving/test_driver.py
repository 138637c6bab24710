"""The Driver in a plain simulation. Every episode is judged by where the robots really went."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from driving_cases import ROBOTS, drive, is_safe, kinds, learnt, speeds

import stl_pi2
from stl_pi2 import Driver, InputError
from stl_pi2.driving.supervision import review
from stl_pi2.replaying import Hold, Push, drive_simulated

RELEASED = Path(__file__).parents[1] / "fixtures" / "run_format_1"


def pausing(driver, start, end):
    def before(now, state):
        if abs(now - start) < 1e-6:
            driver.pause()
        if abs(now - end) < 1e-6:
            driver.resume()

    return before


@pytest.mark.parametrize(
    "name", [*ROBOTS, "errand", "pair", "crossing", "coarse", "balance", "car"]
)
def test_an_undisturbed_episode_has_more_room_and_costs_at_most_a_quarter_more(name):
    run = learnt(name)
    episode = drive_simulated(run)
    assert episode.satisfied and not episode.events
    assert episode.verdict.robustness > run.robustness + 0.01
    assert episode.verdict.cost <= 1.25 * run.cost


@pytest.mark.parametrize("name", ROBOTS)
def test_a_held_robot_goes_round_the_wall_and_is_still_in_time(name):
    episode = drive_simulated(learnt(name), [Hold("bot", 3.0, 2.0)])
    assert episode.satisfied and "waited" in kinds(episode)


def test_robots_wait_for_each_other_and_catch_up_without_a_new_plan():
    episode = drive_simulated(learnt("pair"), [Hold("a", 2.0, 2.0)])
    assert episode.satisfied and len(episode.plans) == 1
    assert episode.events[0].robots == ("a",)
    assert np.ptp(episode.states[30:40, 2]) < 0.02  # b stands too


def test_a_robot_with_a_deadline_stops_waiting():
    episode = drive_simulated(learnt("errands"), [Hold("a", 1.0, 4.0)])
    assert episode.satisfied and {"waited", "replanned"} <= kinds(episode)


def test_a_robot_that_is_left_behind_does_not_strain_against_its_hold():
    episode = drive_simulated(learnt("errands"), [Hold("a", 1.0, 4.0)])
    assert np.linalg.norm(episode.inputs[10:50, :2], axis=1).max() < 0.75  # of its limit of 1


@pytest.mark.parametrize("start", [3.0, 6.0, 8.0, 9.0])
def test_a_coasting_robot_has_room_to_brake_behind_a_held_one(start):
    assert is_safe(drive_simulated(learnt("convoy"), [Hold("a", start, 3.0)]))


@pytest.mark.parametrize("start", [4.0, 6.0, 7.0, 11.0])
def test_a_robot_that_is_too_fast_to_stop_swerves_round_a_held_one(start):
    assert is_safe(drive_simulated(learnt("too_fast"), [Hold("slow", start, 16.0)]))


@pytest.mark.parametrize("name", [*ROBOTS, "car"])
def test_a_push_that_puts_an_obstacle_in_the_way_is_planned_round(name):
    episode = drive_simulated(learnt(name), [Push("bot", 3.0, (-0.3, -1.0))])
    assert episode.satisfied
    assert [event.start for event in episode.events if event.kind == "replanned"][0] == 3.0


def test_a_new_plan_counts_what_is_done():
    episode = drive_simulated(learnt("errand"), [Push("bot", 5.0, (0.0, -1.5))])
    assert episode.satisfied and "replanned" in kinds(episode)
    assert np.hypot(*(episode.states[50:] - [0, 1]).T).min() > 1  # not back to the key


def test_an_until_is_enforced_only_until_its_release():
    run, counts = learnt("errand"), {}
    driver = Driver(run)
    episode = drive(run, driver, lambda now, state: counts.update({now: len(driver.enforced)}))
    assert (counts[1.0], counts[5.0]) == (1, 0)
    assert episode.satisfied and not episode.events  # through the door


@pytest.mark.parametrize("name", ROBOTS)
def test_the_guard_alone_keeps_a_robot_out_of_a_wall(name, monkeypatch):
    """With no new plan, the way back to the old one leads through the wall."""
    monkeypatch.setattr(review.Reviewer, "review", lambda *arguments: None)
    run = learnt(name)
    driver, step = Driver(run), round(7 / 0.1)

    def before(now, state):
        if round(now / 0.1) == step:
            state[:2] = 0.4, -1.0

    episode = drive(run, driver, before)
    assert "restrained" in kinds(episode)
    assert episode.states[step:, 0].max() <= 1.45 - 0.04 or episode.states[-1, 1] > 0.5
    assert episode.states[step:, 0].max() > 1.3  # by the least change, so not from afar


def test_a_task_without_safety_clauses_is_driven_in_space():
    disturbances = [Hold("bot", 1, 2), Push("bot", 5, (0, 0, -1.5))]
    assert drive_simulated(learnt("open"), disturbances).satisfied


def test_a_clause_on_the_inputs_is_enforced_while_catching_up():
    episode = drive_simulated(learnt("slow_zone"), [Hold("bot", 2.0, 1.0)])
    assert episode.satisfied and "restrained" in kinds(episode)


@pytest.mark.slow
def test_noise_is_no_reason_to_miss_the_task():
    episodes = [
        drive_simulated(learnt("noisy"), [Hold("bot", 2, 1)], seed=seed) for seed in range(8)
    ]
    assert all(map(is_safe, episodes)) and sum(episode.satisfied for episode in episodes) >= 7


def test_commands_keep_their_limits():
    episode = drive_simulated(learnt("limited"), [Push("bot", 3.0, (-0.3, -1.0))])
    assert np.linalg.norm(episode.inputs, axis=1).max() <= 1 + 1e-9
    changes = np.diff(episode.inputs, axis=0, prepend=0)
    assert np.linalg.norm(changes, axis=1).max() <= 0.08 + 1e-9


def test_a_moving_region_keeps_to_the_real_clock():
    run = learnt("crossing")
    episode = drive_simulated(run, [Hold("bot", 1.0, 3.5)])
    assert episode.satisfied and "replanned" in kinds(episode)


def test_a_paused_robot_makes_way_for_a_moving_region():
    run = learnt("crossing")
    driver = Driver(run)
    episode = drive(run, driver, pausing(driver, 3.5, 12.0))
    assert is_safe(episode) and "restrained" in kinds(episode)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["unicycle", "double_integrator"])
def test_a_lost_task_is_told_before_its_deadline_and_the_robot_stops(name):
    episode = drive_simulated(learnt(name), [Hold("bot", 2.0, 6.5)])
    (lost,) = (event for event in episode.events if event.kind == "lost")
    assert "eventually[0,9] inside(bot, goal)" in lost.detail and 5 < lost.start < 8
    assert is_safe(episode) and speeds(episode)[-10:].max() < 0.05  # the drift


def test_a_push_into_an_obstacle_is_lost_at_once_and_a_coasting_robot_brakes():
    run = learnt("double_integrator")
    driver, seen = Driver(run), {}

    def before(now, state):
        seen[round(now, 1)] = driver.status, driver.finished
        if round(now, 1) == 6:
            state[:2] = 1.5, 0

    episode = drive(run, driver, before)
    assert "always outside(bot, wall)" in driver.lost
    assert (seen[6.0], seen[6.1], seen[8.0]) == (
        ("driving", False),
        ("lost", False),
        ("lost", True),
    )
    assert np.abs(episode.states[-1, 2:]).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["integrator", "car"])
def test_an_option_finishes_late(name):
    run = learnt(name)
    episode = drive_simulated(run, [Hold("bot", 2.0, 7.0)], finish_late=True)
    assert not episode.satisfied and "lost" in kinds(episode)
    whole = dataclasses.replace(run.scenario.problem, steps=len(episode.inputs))
    reached, clear = whole.predicate_values(episode.states).T
    assert episode.times[-1] > 10 and reached.max() >= 0.05 and clear.min() >= 0.05


def test_finishing_late_does_not_repeat_what_is_done():
    episode = drive_simulated(learnt("errand"), [Hold("bot", 7.0, 4.8)], finish_late=True)
    assert np.hypot(*(episode.states[-1] - [3, 1])) <= 0.15
    assert np.diff(episode.states[70:, 0]).min() >= -1e-3


@pytest.mark.parametrize("name", ["unicycle", "double_integrator", "limited"])
def test_pause_and_resume(name):
    run = learnt(name)
    driver = Driver(run)
    episode = drive(run, driver, pausing(driver, 2.0, 4.0))
    assert episode.satisfied and speeds(episode)[30:40].max() < 0.05
    paused = episode.events[0]
    assert (paused.kind, paused.start, paused.end) == ("paused", 2.0, pytest.approx(4.0))


def test_an_unstable_system_is_balanced_through_a_pause_and_a_push():
    run = learnt("balance")
    driver = Driver(run)
    paused = drive(run, driver, pausing(driver, 1.0, 3.0))
    assert paused.satisfied and abs(paused.states[60, 1]) < 0.1
    assert drive_simulated(run, [Push("bot", 2.0, (-0.5, 0, 0.1))]).satisfied


def test_a_lost_unstable_system_is_kept_upright():
    run = learnt("balance")
    driver = Driver(run)
    episode = drive(run, driver, pausing(driver, 1.0, 99))
    assert "bot.place >= 1.5" in driver.lost
    assert is_safe(episode) and np.abs(episode.states[-1, 1:]).max() < 0.05


@pytest.mark.parametrize("announced", [True, False])
def test_robots_may_start_from_where_they_stand(announced):
    run, start = learnt("unicycle"), [0.5, -1.5, 2.0]
    driver = Driver(run)
    if announced:
        driver.start_from(start)
        assert driver.plan.states[0] == pytest.approx(start)
    episode = drive(run, driver, start=start)
    assert episode.satisfied and kinds(episode) == (set() if announced else {"replanned"})


def test_a_start_in_an_obstacle_is_lost_before_the_first_command():
    driver = Driver(learnt("integrator"))
    driver.start_from([1.5, 0])
    assert "outside(bot, wall)" in driver.lost and driver.status == "lost"


def test_a_second_start_replaces_the_first():
    driver = Driver(learnt("integrator"))
    driver.start_from([1.5, 0])
    driver.start_from([0, -1])
    assert not driver.lost and driver.plan.states[0] == pytest.approx([0, -1])


@pytest.mark.slow
def test_the_first_input_has_a_reserve_too():
    """The robot faces away, so it backs off at once, as fast as a clause allows."""
    task = f"{stl_pi2.load_scenario('two_rooms').problem.task} and always 100*turtlebot.v >= -1"
    facing_away = {"robots.turtlebot.start": [0, 0, np.pi], "task": task}
    episode = drive_simulated(stl_pi2.learn(stl_pi2.load_scenario("two_rooms", facing_away)))
    assert episode.satisfied and 0.0501 < 100 * episode.inputs[0, 0] + 1 < 0.5


def test_a_wrapped_heading_makes_no_difference():
    run = learnt("unicycle")
    plain, turned = Driver(run), Driver(run)
    for now, state in zip(run.scenario.problem.grid.times[:20], run.verdict.states, strict=False):
        assert turned(now, state + [0, 0, 2 * np.pi * (now > 1)]) == pytest.approx(
            plain(now, state)
        )


def test_episodes_repeat_exactly():
    first, second = (drive_simulated(learnt("unicycle"), [Push("bot", 3, (0, -1))]) for _ in "12")
    assert np.array_equal(first.states, second.states)


@pytest.mark.slow
def test_a_robot_with_a_body_is_pushed_about_a_map():
    run = learnt("two_rooms")
    name = run.scenario.problem.robots[0].name
    horizon = run.scenario.problem.horizon
    disturbances = [
        Hold(name, 0.1 * horizon, 0.1 * horizon),
        Push(name, 0.3 * horizon, (-0.3, 0.3)),
    ]
    assert drive_simulated(run, disturbances).satisfied


@pytest.mark.slow
def test_a_run_of_the_papers_method_is_driven():
    run = stl_pi2.learn("simple", method="paper")
    episode = drive_simulated(run, [Hold("robot", 1.0, 2.0)])
    assert episode.satisfied


@pytest.mark.slow
def test_a_released_run_is_driven():
    run = stl_pi2.load_run(RELEASED)
    assert drive_simulated(run).satisfied == run.satisfied


def test_a_run_that_never_met_its_task_says_so_and_is_driven_as_it_is():
    text = learnt("integrator").scenario.text
    scenario = stl_pi2.scenario.loading.parse_scenario(
        text.replace("[0,9]", "[0,2]") + "\nlearning: {iterations: 1}"
    )
    run = stl_pi2.learn(scenario, engine="numpy")
    assert "does not meet 'eventually[0,2] inside(bot, goal)'" in Driver(run).lost
    episode = drive_simulated(run)
    assert not episode.satisfied and episode.states[-1, 0] > 1 and is_safe(episode)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda driver: driver(1.0, [0, np.nan]), "2 finite numbers: bot.x, bot.y"),
        (lambda driver: driver(1.0, [0]), "2 finite numbers"),
        (lambda driver: driver(1.0, "here"), "2 finite numbers"),
        (lambda driver: driver(0.2, [0, 0]), "the time must be 0.5 or later"),
        (lambda driver: driver.start_from([0, 0]), "the episode has begun"),
        (lambda driver: Driver(learnt("integrator"), period=-1), "the period must be"),
        (lambda driver: Driver(learnt("integrator"), tracking="mpc"), "plan or funnels, not 'mpc'"),
        (lambda driver: Driver("runs/simple-1"), "needs a run"),
    ],
)
def test_mistakes_are_named(mistake, message):
    driver = Driver(learnt("integrator"))
    driver(0.5, [0, 0])
    with pytest.raises(InputError, match=message):
        mistake(driver)
