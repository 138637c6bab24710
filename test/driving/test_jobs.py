"""Jobs under standing rules, in simulated time, each judged by where the robots really went."""

import math

import numpy as np
import pytest
from served_site import PAIR, YARD, Site, slow_planner

from stl_pi2.driving.jobs.goals import Goal
from stl_pi2.driving.jobs.job import JobState
from stl_pi2.driving.jobs.progress import Progress
from stl_pi2.driving.jobs.route import Route
from stl_pi2.scenario.loading import config_folder

POND, DESK = (1.5, 0.1), (0, 3)


def distances(path, place):
    return np.linalg.norm(path[:, :2] - place, axis=1)


def is_at(state, x, y, yaw=None):
    turned = 0 if yaw is None else math.remainder(state[2] - yaw, math.tau)
    return math.dist(state[:2], (x, y)) <= 0.25 and abs(turned) <= 0.25


def stands(site, seconds=1):
    site.run(0.2)
    return not np.ptp(site.run(seconds), axis=0).any()


def test_goals_are_reached_promptly_from_wherever_the_robot_stands_and_within_the_rules():
    site = Site(YARD, start=[-1, 0, 2 * math.tau])
    assert stands(site, 3), "the task's own errand is no standing rule"
    for x, y, yaw in [(3, 0, 1), (3, 0, -2), (0, 0, 3.1), (0, -0.5, None)]:
        way = math.dist(site.state[:2], (x, y))
        job, path = site.do(Goal("bot", x, y, yaw))
        assert job.state is JobState.SUCCEEDED and is_at(site.state, x, y, yaw)
        assert distances(path, POND).min() >= 0.55
        assert len(path) * site.step < 1.5 * way + 3
        assert stands(site) and is_at(site.state, x, y, yaw)
    assert not site.breaches


@pytest.mark.parametrize(
    "robot",
    [
        "{model: double_integrator, start: [0, 0], max_acceleration: 1}",
        "{model: integrator, start: [0, 0, 1], max_speed: 1}",
        "{model: unicycle, start: [0, 0, 0], max_speed: 1, max_turn_rate: 2, max_acceleration: 0.5,"
        " max_turn_acceleration: 2}",
    ],
)
def test_other_bodies_reach_a_goal_and_stay(robot):
    site = Site(YARD, {"robots.bot": robot})
    job, path = site.do(Goal("bot", 3, 0, 0))
    assert job.state is JobState.SUCCEEDED and distances(path, POND).min() >= 0.54
    assert distances(site.run(3), (3, 0)).max() <= 0.25


def test_a_noisy_pose_does_not_keep_a_robot_turning_at_its_goal():
    site = Site(YARD, noise=0.01)
    for x, y, yaw in [(-2, 0, 1), (-2, 2, -1)]:
        job, path = site.do(Goal("bot", x, y, yaw))
        assert job.state is JobState.SUCCEEDED and is_at(site.state, x, y, yaw)
        assert len(path) * site.step < 8


def test_a_large_margin_does_not_change_the_goal_s_tolerance():
    site = Site(YARD, {"min_robustness": 0.28}, start=[0.9, 0.1, 0])  # it lacks the margin here
    job, _ = site.do(Goal("bot", -1, 0, 1))
    assert job.state is JobState.SUCCEEDED and is_at(site.state, -1, 0, 1)


def test_a_formula_s_clock_starts_when_it_is_sent():
    site = Site(YARD, step=0.08)
    site.run(7.04)
    job, path = site.do("eventually[5,6] always[0,2] inside(bot, desk)")
    inside = distances(path, DESK) <= 0.3
    assert job.state is JobState.SUCCEEDED
    assert inside[round(6 / site.step) : round(7 / site.step)].all()
    assert 7 - 0.1 <= len(path) * site.step < 10.5


def test_what_has_no_deadline_is_done_promptly_and_in_order():
    job, path = Site(YARD).do("eventually (bot.x <= -2 and eventually always inside(bot, desk))")
    assert job.state is JobState.SUCCEEDED and len(path) < 200
    assert path[:, 0].min() <= -2 and distances(path, DESK)[-1] <= 0.3


def test_a_job_that_only_keeps_something_up_lasts_for_the_horizon():
    job, path = Site(YARD, {"horizon": 4}).do("always bot.x <= 1")
    assert job.state is JobState.SUCCEEDED and len(path) * 0.1 == pytest.approx(4, abs=0.4)


def test_a_new_goal_replaces_the_old_and_a_cancel_stops_the_robot():
    site = Site(YARD)
    first = site.dispatcher.submit(Goal("bot", -6, 0))
    site.run(3)
    progress = Progress.of(first, site.dispatcher.loop)
    assert progress.distance_left == pytest.approx(site.state[0] + 6, abs=0.25)
    assert progress.distance_left <= progress.time_left < 2 * progress.distance_left
    second, path = site.do(Goal("bot", -1, 2))
    assert (first.state, second.state) == (JobState.REPLACED, JobState.SUCCEEDED)
    assert path[:, 0].min() > -3.5 and is_at(site.state, -1, 2)

    third = site.dispatcher.submit(Goal("bot", 5, 2))
    site.run(3)
    site.dispatcher.cancel(third)
    assert third.state is JobState.CANCELLED and 0 < site.state[0] < 3 and stands(site)


BAD_ORDERS = [
    ("eventually inside(bot, dsk)", "did you mean 'desk'"),
    ("eventually[0,5] (", "the formula ends too early"),
    ("", "formula"),
    ("eventually t >= 3", "names no robot"),
    ("eventually[0,1e308] bot.x >= 1", "past the limit"),
    ("bot.x >= 5", "'bot.x >= 5'"),
    ("eventually (call and bot.x <= 0)", "signals"),
    ("always bot.x >= 5", "'always (bot.x >= 5)'"),
    ("eventually[0,1] inside(bot, desk)", "needs about"),
    (Goal("bot", *POND), "outside(bot, pond)"),
    (Goal("bot", math.nan, 0), "not finite"),
    (Goal("bot", 1e6, 0), "horizon"),
    (Goal("rover", 0, 0), "no robot 'rover'"),
]


def test_a_job_that_is_rejected_says_why_and_costs_the_present_one_nothing():
    site = Site(YARD)
    present = site.dispatcher.submit(Goal("bot", -3, 0))
    site.run(1)
    plan = site.dispatcher.loop.governor.plan
    for order, cause in BAD_ORDERS:
        job, _ = site.do(order)
        assert job.state is JobState.REJECTED and cause in job.reason, job
    assert site.dispatcher.loop.governor.plan is plan
    site.finish(present)
    assert present.state is JobState.SUCCEEDED and is_at(site.state, -3, 0)


def test_on_a_map_a_goal_in_a_wall_is_rejected_and_one_behind_it_is_reached():
    path = config_folder() / "two_rooms.yaml"
    site = Site(path.read_text(), {"map": str(path.parent / "maps/rooms.yaml"), "horizon": 90})
    floor = site.scenario.problem.map
    wall = next(x for x in np.arange(0, 4, 0.05) if floor.clearance(np.array([x, 0.0])) < 0)
    assert "wall" in site.do(Goal("turtlebot", wall, 0))[0].reason
    assert "outside the map" in site.do(Goal("turtlebot", 40, 0))[0].reason
    job, path = site.do(Goal("turtlebot", 3.8, 0.5, 0))
    assert job.state is JobState.SUCCEEDED and is_at(site.state, 3.8, 0.5, 0)
    assert floor.clearance(path[:, :2]).min() >= 0.11 + 0.04


def test_a_hold_delays_a_goal_and_fails_a_deadline():
    site = Site(YARD)
    for order, state in [
        (Goal("bot", -3, 0), JobState.SUCCEEDED),
        ("eventually[0,6] bot.y <= -3", JobState.FAILED),
    ]:
        job = site.dispatcher.submit(order)
        site.run(1.5)
        site.held = True
        site.run(6)
        site.held = False
        site.finish(job)
        assert job.state is state and stands(site)
        assert site.state[0] < -2.5 and site.state[1] > -3
    assert "in time" in job.reason


def test_a_broken_rule_fails_the_job_and_bars_the_next_until_it_holds_again():
    site = Site(YARD)
    job = site.dispatcher.submit(Goal("bot", 3, 0))
    site.run(1)
    site.state = np.array([*POND, 0.0])
    site.finish(job)
    assert job.state is JobState.FAILED and "outside(bot, pond)" in job.reason
    assert "outside(bot, pond)" in site.do(Goal("bot", 3, 0))[0].reason and len(site.breaches) == 1
    site.state = np.array([3.0, 2.0, 0.0])
    assert stands(site) and site.do(Goal("bot", 3, 0))[0].state is JobState.SUCCEEDED


def test_a_signal_that_limits_an_input_slows_a_job_down_and_does_not_fail_it():
    site = Site(YARD, {"task": "always (call -> abs(bot.v) <= 0.3)"}, start=[0, 0, 3.1])
    job = site.dispatcher.submit(Goal("bot", -3, 0))
    assert np.diff(site.run(2)[:, 0]).min() < -0.4 * site.step
    site.signal("call", True)
    path = site.finish(job)[1:]
    assert job.state is JobState.SUCCEEDED and is_at(site.state, -3, 0) and not site.breaches
    assert np.abs(np.diff(path[:, 0])).max() <= 0.3 * site.step


def press(site):
    site.signal("call", True)
    site.signal("call", False)


def test_a_call_is_answered_in_time_with_no_job_long_after_the_horizon_and_during_a_job():
    site = Site(YARD, {"horizon": 40})
    site.run(45)
    press(site)
    assert distances(site.run(12), DESK).min() <= 0.3 and stands(site)

    job = site.dispatcher.submit(Goal("bot", -9, 3))
    site.run(5)
    press(site)
    assert distances(site.run(12), DESK).min() <= 0.3
    site.finish(job)
    assert job.state is JobState.SUCCEEDED and is_at(site.state, -9, 3) and not site.breaches


def test_a_call_from_too_far_away_is_reported_and_answered_late_and_the_rule_lives_on():
    site = Site(YARD, start=[-15, 3, 0])
    press(site)
    assert distances(site.run(25), DESK).min() <= 0.3
    assert len(site.breaches) == 1 and "inside(bot, desk)" in site.breaches[0].text
    site.do(Goal("bot", -3, 3))
    press(site)
    assert distances(site.run(12), DESK).min() <= 0.3 and len(site.breaches) == 1


def test_a_patrol_goes_on_without_end_and_a_goal_is_fitted_in():
    rules = "always eventually[0,15] bot.x <= -2 and always eventually[0,15] inside(bot, desk)"
    site = Site(YARD, {"task": rules, "horizon": 30})
    site.run(12)
    job, path = site.do(Goal("bot", -1, 1.5))
    assert job.state is JobState.SUCCEEDED and is_at(path[-1], -1, 1.5)
    site.run(35)
    path = np.array(site.states)
    for visits in (path[:, 0] <= -2, distances(path, DESK) <= 0.3):
        assert np.diff(np.flatnonzero([True, *visits, True])).max() * site.step <= 15.01
    assert not site.breaches


def test_a_robot_with_no_job_makes_way_for_a_region_that_moves():
    walker = "{circle: {center: [0.5*t - 8, 0.05], radius: 0.5}}"
    site = Site(YARD, {"regions.pond": walker})
    path = site.run(24)
    times = site.step * (1 + np.arange(len(path)))
    assert np.hypot(path[:, 0] - (0.5 * times - 8), path[:, 1] - 0.05).min() >= 0.5
    assert stands(site) and not site.breaches


def test_a_robot_with_no_job_is_driven_round_and_never_moved():
    site = Site(PAIR)
    job, path = site.do(Goal("a", 4, 0))
    assert job.state is JobState.SUCCEEDED and not np.ptp(path[:, 3:], axis=0).any()
    assert distances(path, (2, 0.1)).min() >= 0.44
    assert "clear(a, b)" in site.do(Goal("a", 2, 0.1))[0].reason


def with_slow_planner(text, seconds, monkeypatch, **options):
    site = Site(text, background=True, **options)
    for user in ("jobs.dispatcher", "supervision.supervisor"):
        monkeypatch.setattr(f"stl_pi2.driving.{user}.Worker", slow_planner(site, seconds))
    return site


def test_plans_that_take_seconds_to_make_lose_no_job(monkeypatch):
    site = with_slow_planner(YARD, 2.5, monkeypatch)
    site.dispatcher.submit(Goal("bot", -9, 0))
    site.run(6)
    job, path = site.do(Goal("bot", 3, 0, 0))
    assert job.state is JobState.SUCCEEDED and is_at(site.state, 3, 0, 0)
    assert distances(path, POND).min() >= 0.55
    job, path = site.do("eventually[0,9] always[0,1] bot.x >= 6")
    assert job.state is JobState.SUCCEEDED and path[round(9 / site.step), 0] >= 6.05


def test_jobs_and_cancels_for_one_robot_do_not_disturb_the_other(monkeypatch):
    site = with_slow_planner(PAIR, 0.6, monkeypatch, start=[0, 0, 3.1, 2, 0.1])
    job = site.dispatcher.submit(Goal("a", -12, 0))
    site.run(2)
    assert site.do(Goal("b", 2, 2))[0].state is JobState.SUCCEEDED
    other = site.dispatcher.submit("eventually[0,9] b.x >= 6")
    site.run(2)
    site.dispatcher.cancel(other)
    assert not np.ptp(site.run(1)[2:, 3:], axis=0).any()
    site.finish(job)
    path = np.array(site.states)
    assert job.state is JobState.SUCCEEDED and np.abs(path[:, 1]).max() < 0.1
    under_way = (path[:-1, 0] < -0.5) & (path[:-1, 0] > -11)
    assert (np.diff(path[:, 0])[under_way] < -0.45 * site.step).all()


def test_two_robots_trade_places_on_jobs_of_their_own():
    site = Site(PAIR)
    jobs = [site.dispatcher.submit(Goal("a", 4, 0))]
    site.run(0.5)
    jobs.append(site.dispatcher.submit(Goal("b", 0, 0)))
    path = site.finish(*jobs)
    assert all(job.state is JobState.SUCCEEDED for job in jobs)
    assert is_at(site.state, 4, 0) and is_at(site.state[3:], 0, 0)
    assert np.linalg.norm(path[:, :2] - path[:, 3:], axis=1).min() >= 0.44


def follow(site, route):
    site.watch = lambda news: route.update()
    while route.outcome is None:
        site.tick()
    return np.array(site.states)


def test_a_route_passes_over_what_it_misses_and_gives_way_to_another_job():
    site = Site(YARD)
    goals = [Goal("bot", -1, 0), Goal("bot", *POND), Goal("bot", 0, -1)]
    route = Route(site.dispatcher, goals, first=2, loops=1)
    path = follow(site, route)
    assert route.outcome is JobState.SUCCEEDED and [index for index, _ in route.missed] == [1]
    at_last, at_first = (distances(path, place) <= 0.25 for place in [(0, -1), (-1, 0)])
    assert 0 < at_last.argmax() < at_first.argmax() and at_last[-1]

    route = Route(site.dispatcher, goals)
    site.run(1)
    site.dispatcher.submit(Goal("bot", 0, -3))
    follow(site, route)
    site.run(10)
    assert route.outcome is JobState.REPLACED and is_at(site.state, 0, -3)


def test_a_route_waits_while_a_rule_is_broken_but_not_for_ever():
    site = Site(YARD, {"task": "always (call -> bot.y >= 1)", "horizon": 8}, start=[0, 0, 3.1])
    for seconds, outcome in [(1, JobState.SUCCEEDED), (9, JobState.FAILED)]:
        route = Route(site.dispatcher, [Goal("bot", -1.5, 0), Goal("bot", -1, 0)])
        site.watch = lambda news, route=route: route.update()
        site.run(0.2)
        site.signal("call", True)
        site.run(seconds)
        site.signal("call", False)
        follow(site, route)
        assert route.outcome is outcome and len(route.missed) <= 1 and is_at(site.state, -1, 0)


def test_what_was_learnt_of_a_robot_s_lag_carries_over_to_the_next_job():
    site = Site(YARD, step=0.05, lag=0.3)
    assert site.do(Goal("bot", 3, 0, 2))[0].state is JobState.SUCCEEDED
    site.run(5)
    site.dispatcher.submit(Goal("bot", 0, 0))
    site.run(0.3)
    assert site.dispatcher.loop.tuning.actuator.dead_time == pytest.approx(0.3, abs=0.12)
