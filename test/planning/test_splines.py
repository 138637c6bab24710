import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize

from stl_pi2.planning.routing.splines import Spline


def effort(spline, durations):
    return float(
        (3 * np.square(spline.equivalent_lengths(durations)) / np.power(durations, 3)).sum()
    )


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.integers(1, 6), st.booleans())
def test_the_effort_is_that_of_the_cubic_spline_through_the_stops(seed, legs, rests):
    random = np.random.default_rng(seed)
    moves, velocity = random.normal(size=(legs, 3)), random.normal(size=3)
    durations = random.uniform(0.5, 2, legs)
    times, points = np.append(0, durations.cumsum()), np.vstack([np.zeros(3), moves.cumsum(axis=0)])
    cubic = CubicSpline(times, points, bc_type=((1, velocity), (1 if rests else 2, np.zeros(3))))
    a, b = cubic(times[:-1], 2), cubic(times[1:], 2)  # the acceleration is linear on each leg
    expected = durations @ (a * a + a * b + b * b).sum(axis=1) / 3
    spline = Spline(moves, np.arange(legs) == (legs - 1 if rests else -1), velocity)
    assert effort(spline, durations) == pytest.approx(expected)


def test_a_rest_cuts_the_spline_in_two():
    spline = Spline(np.array([[2.0, 0], [3, 0]]), np.array([True, False]), np.zeros(2))
    # From rest to rest takes 12 d²/T³, four times as much as with a free end.
    assert spline.equivalent_lengths([1.0, 5.0]) == pytest.approx([4, 3])


@pytest.mark.parametrize("seed", range(6))
def test_the_best_durations_take_nearly_the_least_effort(seed):
    points = np.random.default_rng(seed).uniform(0, 20, (6, 2))
    spline = Spline(np.diff(points, axis=0), np.zeros(5, dtype=bool), np.zeros(2))
    found = spline.best_durations(30.0)
    least = minimize(lambda x: effort(spline, 30 * np.exp(x) / np.exp(x).sum()), np.zeros(5)).fun
    assert sum(found) == pytest.approx(30) and effort(spline, found) <= 1.03 * least
