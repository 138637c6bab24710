"""The times at which a robot had best reach its stops."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Sequence

from stl_pi2.arrays import Array
from stl_pi2.planning.routing.itineraries import Leg
from stl_pi2.scenario.robots import Robot

_STOPPING = 0.25  # of a mean leg: the way that a robot with inertia loses to a stop, on each side


def has_inertia(robot: Robot, horizon: float) -> bool:
    """Driven by its acceleration, a robot gets four times as far in twice the time, not twice."""
    return robot.reach(horizon) > 3 * robot.reach(horizon / 2)


def with_inertia(legs: Sequence[Leg], points: Array) -> list[float]:
    """Return each leg's length, with more for starting from rest and for turns at its ends."""
    moves = [(points[leg.target] - points[leg.source]).tolist() for leg in legs]
    stops = [1.0]
    for before, after, leg in zip(moves, moves[1:], legs[1:], strict=False):
        sizes = math.hypot(*before) * math.hypot(*after)
        cosine = sum(map(operator.mul, before, after)) / sizes if sizes and not leg.stay else -1.0
        stops.append(math.sqrt(max(1 - cosine, 0.0) / 2))  # the change of velocity, at most 1
    lost = _STOPPING * sum(leg.distance for leg in legs) / max(len(legs), 1)
    ends = zip(legs, stops, [*stops[1:], 0.0], strict=False)
    return [leg.distance + lost * (leaving + arriving) for leg, leaving, arriving in ends]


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
        pinned, worst = None, 0.0
        for stop in range(first + 1, last):
            wished = moving[first] + slope * (along[stop] - along[first])
            moving[stop] = min(max(wished, windows[stop][0]), windows[stop][1])
            if abs(moving[stop] - wished) > worst:
                pinned, worst = stop, abs(moving[stop] - wished)
        if pinned is not None:
            spans += [(first, pinned), (pinned, last)]
    rising = itertools.accumulate(moving[1:], max)
    return [time + stayed for time, stayed in zip(rising, stays, strict=True)]
