"""Finds where a term is least on each of some steps, and its slopes there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.penalties import Group, Penalties

POINTS = 16  # on a step at once; the search zooms in on the least of them
ZOOMS = 4  # which places the worst point to 2·10⁻⁴ of the step
DOUBT = 0.01  # it stops sooner once a multiplier, which is of the order of 1, is known this well
# A step crosses a wall if the slopes on the two sides of its worst point cancel to this share.
OPPOSED = 0.1


class WorstPoints(NamedTuple):
    values: Array  # (steps,); only a lower bound where it is above what is wanted
    shares: Array  # how far along its step each point is
    slopes: Array  # (moving operands, steps)
    crossing: Array


class Wanted(NamedTuple):
    levels: Array
    reach: Array  # above a level, within which the slopes matter too
    weights: Array


def tame(slopes: Array) -> Array:
    """Return slopes without those that are not numbers, or too large to square."""
    return np.where(np.abs(slopes) < 1e50, slopes, 0.0)


def worst_points(
    penalties: Penalties, group: Group, members: Array, start: Array, end: Array, wanted: Wanted
) -> WorstPoints:
    """On each step, the operands of one of the group's `members` go from `start` to `end`.

    A step on which the term cannot fall to within reach of its level is not searched.
    """
    shape, rows, change = group.shape, group.rows[members], end - start
    factors = penalties.factors[rows]
    scales = penalties.variables.scales[group.addresses[: shape.moving, members] // 2]
    length = np.sqrt(((change[: shape.moving] / scales) ** 2).sum(axis=0))
    fall = penalties.steepness[rows] * length

    def along(steps: Array, shares: Array) -> Array:
        return start[:, steps, None] + change[:, steps, None] * shares

    ends = shape.value_function(start)[0] + shape.value_function(end)[0]
    values, shares = (ends * factors - fall) / 2, np.zeros(len(rows))
    enough, spacings = wanted.levels + wanted.reach, np.ones(len(rows))
    near = np.flatnonzero(~(values >= enough))
    for _ in range(ZOOMS):
        low, high = _around(shares[near], spacings[near])
        spacings[near] = (high - low) / (POINTS - 1)
        points = low[:, None] + spacings[near, None] * np.arange(POINTS)
        found = shape.value_function(along(near, points))[0] * factors[near, None]
        best = np.arange(len(near)), found.argmin(axis=1)
        values[near], shares[near], doubt = found[best], points[best], _doubt(found, best[1])
        settled = values[near] - fall[near] * spacings[near] / 2 >= enough[near]
        settled |= doubt * wanted.weights[near] < DOUBT
        near = near[~(settled | (values[near] - doubt > wanted.levels[near]))]
    near = np.flatnonzero(~(values >= enough))

    # At a kink, the least value's slope is the mix of both sides that is level along the step.
    sides = tame(
        shape.slope_function(along(near, np.column_stack(_around(shares[near], spacings[near]))))
    )
    before, after = (sides * change[: shape.changing, near, None]).sum(axis=0).T
    mix = np.where(before >= 0, 1.0, np.where(after <= 0, 0.0, after / (after - before)))
    sides = sides[: shape.moving]
    slopes, crossing = np.zeros(scales.shape), np.zeros(len(rows), dtype=bool)
    slopes[:, near] = mix * sides[..., 0] + (1 - mix) * sides[..., 1]
    gentler = ((sides * scales[:, near, None]) ** 2).sum(axis=0).min(axis=1)
    crossing[near] = ((slopes * scales)[:, near] ** 2).sum(axis=0) < OPPOSED**2 * gentler
    return WorstPoints(values, shares, slopes, crossing)


def _around(shares: Array, spacings: Array) -> tuple[Array, Array]:
    return np.maximum(shares - spacings, 0), np.minimum(shares + spacings, 1)


def _doubt(values: Array, best: Array) -> Array:
    """Return how far below the least of each row's values a convex function can dip."""
    middle = best.clip(1, POINTS - 2)
    before, at, after = (values[np.arange(len(best)), middle + side] for side in (-1, 0, 1))
    return np.where(middle == best, np.maximum(before, after) - at, np.abs(before - 2 * at + after))
