import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stl_pi2.robot_io.clocks import ClockOffsetEstimator, SimulatedClock
from stl_pi2.robot_io.commands import CommandHistory
from stl_pi2.robot_io.frames import compose_poses

TICK = 1 / 30


def listen(clock, times, stamp, delay=lambda time: 0.002):
    """Return the error of each message's date."""
    return np.array([clock.date(stamp(time), time + delay(time)) - time for time in times])


def messages(first, last, rate=30):
    return np.arange(first, last, 1 / rate)


@given(st.floats(-900, -1.05) | st.floats(0.03, 1e9), st.sampled_from([3, 30, 200]))
def test_any_offset_is_found_through_jitter(offset, rate):
    clock, random = ClockOffsetEstimator(0.5), np.random.default_rng(0)
    times = messages(1000, 1000 + 40 / rate, rate)
    errors = listen(clock, times, lambda t: t + offset, lambda t: random.uniform(0, 0.004))
    assert np.abs(errors).max() < 0.005
    assert clock.offset == pytest.approx(offset, abs=0.005) and not clock.jump
    assert clock.period == pytest.approx(1 / rate, rel=1e-3)


COMMANDS = {
    "weaving": lambda time: [0.4 + 0.2 * math.sin(2 * time), 0, 0, math.sin(3 * time)],
    "speeding up": lambda time: [0.15 * time, 0, 0, 0],
    "steady": lambda time: [0.3, 0, 0, 0],
    "chattering": lambda time: [0.3, 0, 0, 2 * math.sin(40 * time)],
}


def date_errors(command, delay, behind, every=1, held=0, gain=1, lag=0, noise=0, push=0):
    """Drive a base from 0 s on, and return the times of its messages and their dates' errors."""
    commands, random = CommandHistory(), np.random.default_rng(0)
    clock, late = ClockOffsetEstimator(0.5, commands), round(delay / TICK)
    poses, twist, errors = [np.zeros(4)] * (late + 1), np.zeros(4), []
    for tick in range(-30, 120):
        time = tick * TICK
        if tick == 0:
            clock.begin()
        if tick % every == 0:
            measured = 100 + time - late * TICK
            dated = clock.date(measured - behind, 100 + time)
            dated = clock.observe_motion(dated, poses[-1 - late] + random.normal(0, noise, 4))
            errors.append((time, abs(dated - measured)))
        wanted = np.array(COMMANDS[command](time)) * (tick >= 0)
        commands.add(100 + time, wanted)
        twist = (time >= held) * (twist + TICK / (TICK + lag) * (gain * wanted - twist))
        poses.append(compose_poses(poses[-1], TICK * twist) + [push * (tick == 40), 0, 0, 0])
    return np.transpose(errors)


@pytest.mark.parametrize("command", ["weaving", "steady"])
@pytest.mark.parametrize(("behind", "lag"), [(0.2, 0), (0.15, 0.15), (0.6, 0), (0.6, 0.3)])
def test_the_first_motion_shows_a_clock_that_is_behind(command, behind, lag):
    times, errors = date_errors(command, 0, behind, lag=lag)
    assert errors[0] == pytest.approx(behind) and errors[times > 0.25].max() < 1e-6


@pytest.mark.parametrize("command", ["weaving", "speeding up"])
@pytest.mark.parametrize("every", [1, 10])
@pytest.mark.parametrize(("gain", "lag", "noise"), [(1, 0, 0), (0.95, 0.1, 0.002)])
def test_it_shows_also_after_a_hold_at_the_start(command, every, gain, lag, noise):
    times, errors = date_errors(command, 0, 0.4, every, 1, gain, lag, noise)
    assert errors[times >= 2.5].max() < 1e-6


@pytest.mark.parametrize("held", [0.6, 0.63, 0.66])
def test_a_hold_that_ends_within_a_stretch_is_soon_forgotten(held):
    """Until the clock is found out, the loop counts its commands twice, and they chatter."""
    times, errors = date_errors("chattering", 0, 0.5, held=held)
    assert errors[times >= held + 0.3].max() < 1e-6


@pytest.mark.parametrize("command", ["weaving", "speeding up", "steady"])
@pytest.mark.parametrize(("every", "held", "delay"), [(1, 0, 0.1), (1, 1, 0.4), (10, 1, 0.4)])
@pytest.mark.parametrize(
    "flaws",
    [{}, {"gain": 0.7}, {"gain": 0.9, "lag": 0.3, "noise": 0.003}, {"noise": 0.01}, {"push": 0.3}],
    ids=str,
)
def test_a_true_delay_stands(command, every, held, delay, flaws):
    assert date_errors(command, delay, 0, every, held, **flaws)[1].max() < 1e-6


@pytest.mark.parametrize(("latency", "offset"), [(0.25, 0), (0.5, -0.5)])
def test_with_no_motion_to_check_it_only_a_short_delay_is_believed(latency, offset):
    clock = ClockOffsetEstimator(0.5)
    listen(clock, messages(10, 11), lambda t: t, delay=lambda t: latency)
    assert (clock.offset, clock.delay) == pytest.approx((offset, latency + offset))


@pytest.mark.parametrize(("offset", "rate"), [(0, 0.97), (0, 1.03), (1, 1.03), (-5, 0.7)])
def test_a_clock_that_runs_at_another_rate_is_followed_for_minutes(offset, rate):
    clock = ClockOffsetEstimator(0.5)

    def stamp(time):
        return 10 + offset + rate * (time - 10)

    listen(clock, messages(10, 10.2), stamp)
    clock.begin()
    assert np.abs(listen(clock, messages(10.21, 200), stamp)).max() < 0.08 and not clock.jump


def test_a_backlog_shows_as_age_and_not_as_an_offset():
    clock = ClockOffsetEstimator(0.5)
    listen(clock, messages(10, 11), lambda t: t)
    clock.begin()
    errors = listen(clock, messages(11, 12), lambda t: t, delay=lambda t: t - 11)
    assert errors[-1] < 0.1


@pytest.mark.parametrize("jump", [100, 0.7, -0.7, -5])
def test_a_jump_counts_only_during_an_episode(jump):
    clock = ClockOffsetEstimator(0.5, CommandHistory())
    listen(clock, messages(20, 21), lambda t: t)
    listen(clock, messages(21, 22), lambda t: t + jump)
    assert not clock.jump
    clock.begin()
    listen(clock, messages(22, 23), lambda t: t + 2 * jump)
    assert clock.jump == pytest.approx(jump, abs=0.01)
    assert clock.offset == pytest.approx(2 * jump, abs=0.01), "the stop would carry an old stamp"


def test_repeated_stamps_are_dropped_and_missing_ones_replaced():
    clock = ClockOffsetEstimator(0.5)
    assert [clock.date(5.0, 5.0), clock.date(5.0, 5.1), clock.date(4.9, 5.2)] == [5.0, None, None]
    assert clock.repeating and ClockOffsetEstimator(0.5).date(0.0, 7.0) == 7.0


def test_stamps_between_the_ticks_of_a_slow_clock_are_kept():
    ours, theirs = SimulatedClock(), ClockOffsetEstimator(0.5)
    ours.tick(0.9)
    for time in messages(1.001, 4):
        ours.tick(round(time // 0.1 * 0.1, 1))
        assert theirs.date(time, ours.time, ours.step) == pytest.approx(time)
