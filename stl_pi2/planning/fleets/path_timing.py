"""Path-velocity decomposition: the best timing along a fixed way that is taken at times.

Dynamic programming over (moment, point of the way) minimises

    Σ over steps of  distance² + a price if the step is late, too fast, or meets something.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array, along
from stl_pi2.planning.routing.itineraries import Leg, points_at

# Prices are relative to the energy of the whole way at an even pace.
CLASH = 50.0  # for each step: more than a sprint and a wait cost
_LATE = 2 * CLASH
_TOO_FAST = 200.0  # for a step at twice the limit
_POINTS_PER_MOMENT = 2.5  # fewer would leave too few speeds to choose from
_FASTEST = 10  # times the even pace


class Track(NamedTuple):
    """Points along a way. A stay is a run of equal points, of which a step passes only one."""

    points: Array  # (points, axes)
    travelled: Array
    stayed: Array  # how many points of stays lie behind
    opens: Array  # the first moment at which the robot may be there
    closes: Array  # and the last
    done: int  # from this point on, all stops have been made


def track_of(
    legs: Sequence[Leg], ways: Sequence[Array], stops: int, moments: int, knots: int
) -> Track:
    """Lay points along the ways of some legs. The first `stops` of them have to be gone."""
    lengths = [along(way)[-1] for way in ways]
    per_knot = moments / knots
    spacing = sum(lengths) / (_POINTS_PER_MOMENT * moments) or 1.0
    points = [ways[0][:1]]
    stays = [False]
    opens = [0.0]
    closes = []
    done = 0
    earliest = 0.0
    for index, (leg, way, length) in enumerate(zip(legs, ways, lengths, strict=True)):
        staying = math.ceil(leg.stay * per_knot)
        moving = max(math.ceil(length / spacing), 1)
        distances = np.append(np.zeros(staying), np.linspace(0, length, moving + 1)[1:])
        points.append(points_at(way, distances))
        stays += [True] * staying + [False] * moving
        opens += [earliest * per_knot] * len(distances)
        closes += [leg.latest * per_knot if index < stops else np.inf] * len(distances)
        earliest = max(earliest, leg.earliest)
        if index < stops:
            done = len(opens) - 1
    whole = np.concatenate(points)
    return Track(
        points=whole,
        travelled=along(whole),
        stayed=np.cumsum(stays),
        opens=np.array(opens),
        closes=np.minimum.accumulate(np.array([*closes, np.inf])[::-1])[::-1],
        done=done,
    )


def best_timing(
    track: Track, taken: Array, tolls: Array, longest: Array, energy_price: float
) -> tuple[float, Array]:
    """Return the least cost, and the robot's point at each moment.

    `taken` (steps, points) says where it would meet something, `tolls` (points,) is the price of
    a step spent there, and `longest` (points,) how long a step to there can be. `energy_price` is
    that of a squared distance.
    """
    steps, count = taken.shape
    here = np.arange(count)
    sources = np.maximum(here - np.arange(int(_FASTEST * _POINTS_PER_MOMENT))[:, None], 0)
    distance = track.travelled - track.travelled[sources]
    moving = np.where(track.stayed - track.stayed[sources] > 1, np.inf, energy_price * distance**2)
    moving += _TOO_FAST * np.maximum(distance / longest - 1, 0) ** 2
    # A step meets what is at any point that it sweeps.
    last_taken = np.maximum.accumulate(np.where(taken, here, -1), axis=1)
    moments = np.arange(1, steps + 1)[:, None]
    waiting = tolls + _LATE * ((moments < track.opens) | (moments >= track.closes))
    waiting[-1, : track.done] += _LATE * (track.done - here[: track.done])
    cost = np.where(here == 0, 0.0, np.inf)
    came_from = np.empty((steps, count), dtype=int)
    for step in range(steps):
        options = cost[sources] + moving + CLASH * (sources <= last_taken[step])
        best = options.argmin(axis=0)
        cost = options[best, here] + waiting[step]
        came_from[step] = sources[best, here]
    visited = [int(cost.argmin())]
    for row in came_from[::-1]:
        visited.append(int(row[visited[-1]]))
    return float(cost.min()), np.array(visited[::-1])
