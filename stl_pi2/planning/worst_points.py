"""Finds where a term is least on each of some steps, and its slopes there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.penalties import Group, Penalties

POINTS = 16  # on a step at once; the search zooms in on the least of them
ZOOMS = 4  # which places the worst point to 2·10⁻⁴ of the step
# A step crosses a wall if the slopes on the two sides of its worst point cancel to this share.
OPPOSED = 0.1


class WorstPoints(NamedTuple):
    values: Array  # (steps,); only a lower bound where it is above what is wanted
    shares: Array  # how far along its step each point is
    slopes: Array  # (moving operands, steps)
    crossing: Array


def tame(slopes: Array) -> Array:
    """Return slopes without those that are not numbers, or too large to square."""
    return np.where(np.abs(slopes) < 1e50, slopes, 0.0)


def worst_points(
    penalties: Penalties, group: Group, members: Array, start: Array, end: Array, wanted: Array
) -> WorstPoints:
    """On each step, the operands of one of the group's `members` go from `start` to `end`.

    A step on which the term cannot fall to the `wanted` value is not searched.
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
    near = np.flatnonzero(~(values >= wanted))
    low, high = np.zeros(len(near)), np.ones(len(near))
    for _ in range(ZOOMS):
        spacing = (high - low) / (POINTS - 1)
        points = low[:, None] + spacing[:, None] * np.arange(POINTS)
        found = shape.value_function(along(near, points))[0]
        best = np.arange(len(near)), found.argmin(axis=1)
        values[near], shares[near] = found[best] * factors[near], points[best]
        kept = ~(values[near] - fall[near] * spacing / 2 >= wanted[near])
        near, spacing = near[kept], spacing[kept]
        low, high = np.maximum(shares[near] - spacing, 0), np.minimum(shares[near] + spacing, 1)

    # At a kink, the least value's slope is the mix of both sides that is level along the step.
    sides = tame(shape.slope_function(along(near, np.column_stack([low, high]))))
    before, after = (sides * change[: shape.changing, near, None]).sum(axis=0).T
    mix = np.where(before >= 0, 1.0, np.where(after <= 0, 0.0, after / (after - before)))
    sides = sides[: shape.moving]
    slopes, crossing = np.zeros(scales.shape), np.zeros(len(rows), dtype=bool)
    slopes[:, near] = mix * sides[..., 0] + (1 - mix) * sides[..., 1]
    gentler = ((sides * scales[:, near, None]) ** 2).sum(axis=0).min(axis=1)
    crossing[near] = ((slopes * scales)[:, near] ** 2).sum(axis=0) < OPPOSED**2 * gentler
    return WorstPoints(values, shares, slopes, crossing)
