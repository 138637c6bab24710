import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stl_pi2.robot_io.clocks import ClockOffsetEstimator, SimulatedClock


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


@pytest.mark.parametrize("lag", [0.2, 0.6])
@pytest.mark.parametrize("is_delay", [True, False])
def test_the_first_answer_tells_a_delay_from_a_clock_that_is_behind(lag, is_delay):
    clock, delay, behind = ClockOffsetEstimator(0.5), lag * is_delay, lag * (not is_delay)
    listen(clock, messages(10, 11), lambda t: t - behind, lambda t: delay)
    clock.begin()
    assert clock.answered_within(delay + 0.04) == pytest.approx(behind)
    errors = listen(clock, messages(11, 12), lambda t: t - behind, lambda t: delay)
    assert np.abs(errors).max() < 1e-6 and clock.delay == pytest.approx(delay)


def test_a_long_delay_that_no_answer_confirms_is_an_offset():
    clock = ClockOffsetEstimator(0.5)
    listen(clock, messages(10, 11), lambda t: t - 0.5)
    clock.begin()
    assert listen(clock, messages(11, 13), lambda t: t - 0.5)[-1] == pytest.approx(0.002)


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
    clock = ClockOffsetEstimator(0.5)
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
