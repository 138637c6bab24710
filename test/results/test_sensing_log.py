"""A real drive is judged by what the World held at each moment, not by what it holds at the end."""

import numpy as np
import pytest
from sample_surroundings import scenario_with

from stl_pi2.results.driven import DrivenEpisode
from stl_pi2.results.sensing_log import SensingLog
from stl_pi2.world import World


def driven(tell, overrides=None, period=0.03):
    """The robot goes along x at 0.5 m/s, and is commanded off the scenario's grid."""
    scenario = scenario_with(overrides)
    problem = scenario.problem
    world = World(problem)
    log = SensingLog(world)
    for time in np.arange(0.004, problem.horizon, period).tolist():
        tell(world, time)
        log.record(time, np.array([time / 2, 0.0]))
    states = np.outer(problem.grid.times, [0.5, 0.0])
    return DrivenEpisode.of(scenario, states, np.diff(states, axis=0) / problem.dt, sensed=log)


def test_an_obstacle_that_was_later_seen_through_still_counts():
    def tell(world, time):
        post = np.array([[2.0 < time < 5.0]])
        world.update_grid("clutter", time, (1.95, 0.15, 0), 0.1, post)

    episode = driven(tell)
    weakest = episode.verdict.clauses[0]
    assert not episode.satisfied and episode.summary()["judged_by"] == "sensed"
    assert weakest.clause == "always clear(bot, clutter)"
    assert (weakest.robustness, weakest.time) == pytest.approx((0.2 - 0.05 - 0.2, 4.0))


def test_the_plant_has_no_say_in_what_was_sensed():
    in_the_way = {"plant.obstacles.crate.box.y": "[-1, 1]"}
    assert driven(lambda world, time: None, in_the_way).satisfied


def test_a_touch_between_two_samples_is_kept():
    def tell(world, time):
        world.update_tracks("people", time, {"ann": (1.25, 3 * (time - 2.5))})

    episode = driven(tell, {"dt": 1})
    (breach,) = episode.verdict.breaches
    assert episode.verdict.robustness > 0 and not episode.satisfied
    assert (breach.robustness, breach.time) == pytest.approx((-0.45, 2.5), abs=0.05)


def test_signals_are_recorded_at_each_sample():
    episode = driven(
        lambda world, time: world.update_signal("charge", time, 0.1 if time > 5 else 1)
    )
    header, *rows = (line.split(",") for line in episode.sensed.csv_text().splitlines())
    table = dict(zip(header, np.array(rows, float).T, strict=True))
    assert {*header} == {"t", "alarm", "charge", "bot to clutter", "bot to people"}
    assert table["t"] == pytest.approx(episode.times)
    assert (table["charge"] == np.where(table["t"] > 5.01, 0.1, 1)).all()
    assert episode.verdict.robustness == pytest.approx(-0.1)


def test_the_log_does_not_grow_with_the_sensors_rate():
    def tell(world, time):
        world.update_tracks("people", time, {"ann": (2, 2 + np.sin(50 * time))})

    log = driven(tell, period=0.004).sensed
    times = [snapshot.time for snapshot in log.snapshots]
    assert len(log.series()[0].times) <= 2 * 41
    assert 150 <= len(times) <= 300 and np.diff([0, *times, 8]).max() < 0.06
