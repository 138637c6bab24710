"""The times at which a robot had best reach its stops."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from stl_pi2.planning.routing.itineraries import Leg
from stl_pi2.scenario.robots import Robot

JITTER = 0.25  # the spread of a pace or a priority, as a logarithm, where guesses are to differ


def has_inertia(robot: Robot, horizon: float) -> bool:
    """Driven by its acceleration, a robot gets four times as far in twice the time, not twice."""
    return robot.reach(horizon) > 3 * robot.reach(horizon / 2)


def even_arrivals(legs: Sequence[Leg], lengths: Sequence[float], finish: float) -> list[float]:
    """Return the arrivals that minimise Σ length² / duration, within their windows.

    The speed is then constant, but for a change wherever a window binds: the graph of time
    against distance is a taut string. No arrival is after `finish`, if its window allows that.
    """
    stays = list(itertools.accumulate(leg.stay for leg in legs))
    shortest = sum(lengths) / max(finish - stays[-1], 1) or 1.0  # any leg takes a step
    along = [0.0, *itertools.accumulate(max(length, shortest) for length in lengths)]
    windows = [(0.0, 0.0)] + [
        (leg.earliest - stayed, max(min(leg.latest, finish), leg.earliest) - stayed)
        for leg, stayed in zip(legs, stays, strict=True)
    ]
    moving = [latest for _, latest in windows]
    spans = [(0, len(legs))]
    while spans:
        first, last = spans.pop()
        slope = (moving[last] - moving[first]) / (along[last] - along[first])
        pinned = None
        worst = 0.0
        for stop in range(first + 1, last):
            wished = moving[first] + slope * (along[stop] - along[first])
            moving[stop] = min(max(wished, windows[stop][0]), windows[stop][1])
            if abs(moving[stop] - wished) > worst:
                pinned = stop
                worst = abs(moving[stop] - wished)
        if pinned is not None:
            spans += [(first, pinned), (pinned, last)]
    rising = itertools.accumulate(moving[1:], max)
    return [time + stayed for time, stayed in zip(rising, stays, strict=True)]
