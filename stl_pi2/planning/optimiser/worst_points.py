"""Finds where a term is least on each of some steps, and its gradient there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.optimiser.penalties import DOUBT, OPPOSED, POINTS, ZOOMS, Group, Penalties


class WorstPoints(NamedTuple):
    """The least value of a term on each of some steps."""

    values: Array  # (steps,); only roughly where it is above its level
    shares: Array  # how far along its step each point is
    gradient: Array  # (moving operands, steps)
    crossing: Array


class Steps(NamedTuple):
    """Straight lines in the operands of one group of penalties."""

    members: Array  # of a group, one for each step
    starts: Array  # (operands, steps)
    changes: Array
    falls: Array  # the most that h can change


class Wanted(NamedTuple):
    """What decides how exactly each least value has to be known."""

    levels: Array
    reach: Array  # above a level, within which the gradient matters too
    weights: Array


def finite_or_zero(gradient: Array) -> Array:
    """Return derivatives with 0 for those that are not numbers, or too large to square."""
    return np.where(np.abs(gradient) < 1e50, gradient, 0.0)


def _scales(penalties: Penalties, group: Group) -> Array:
    return penalties.variables.scales[group.addresses[: group.shape.moving] // 2]


def lower_bounds(
    penalties: Penalties, group: Group, values: Array, starts: Array, changes: Array
) -> tuple[Array, Array]:
    """Return the least that h can be on each step, and the most that it can fall there.

    `values` is h at the starts, (members, trajectories, knots), and the others have operands first.
    """
    moves = changes[: group.shape.moving] / _scales(penalties, group)[..., None, None]
    falls = penalties.lipschitz[group.rows, None, None] * np.sqrt((moves**2).sum(axis=0))
    ends = group.shape.value_function(starts + changes)[0]
    return (values + ends * penalties.factors[group.rows, None, None] - falls) / 2, falls


def worst_points(penalties: Penalties, group: Group, steps: Steps, wanted: Wanted) -> WorstPoints:
    """Minimise a term along each step by repeated grid search, pruned by its Lipschitz bound."""
    shape = group.shape
    (members, start, change, fall) = steps
    factors = penalties.factors[group.rows[members]]
    scales = _scales(penalties, group)[:, members]

    def along(some: Array, shares: Array) -> Array:
        return start.take(some, 1)[..., None] + change.take(some, 1)[..., None] * shares

    values = np.zeros(len(fall))
    shares = np.zeros(len(fall))
    spacings = np.ones(len(fall))
    enough = wanted.levels + wanted.reach
    near = np.arange(len(fall))
    for _ in range(ZOOMS):
        low, high = _around(shares[near], spacings[near])
        spacings[near] = (high - low) / (POINTS - 1)
        points = low[:, None] + spacings[near, None] * np.arange(POINTS)
        found = shape.value_function(along(near, points))[0] * factors[near, None]
        best = np.arange(len(near)), found.argmin(axis=1)
        values[near] = found[best]
        shares[near] = points[best]
        doubt = _doubt(found, best[1])
        settled = values[near] - fall[near] * spacings[near] / 2 >= enough[near]
        settled |= doubt * wanted.weights[near] < DOUBT
        near = near[~(settled | (values[near] - doubt > wanted.levels[near]))]
        if not len(near):
            break
    near = np.flatnonzero(~(values >= enough))

    # At a kink, the least value's gradient is the mix of both sides that is level along the step.
    sides = finite_or_zero(
        shape.gradient_function(along(near, np.column_stack(_around(shares[near], spacings[near]))))
    )
    before, after = (sides * change[: shape.changing, near, None]).sum(axis=0).T
    mix = np.where(before >= 0, 1.0, np.where(after <= 0, 0.0, after / (after - before)))
    sides = sides[: shape.moving]
    gradient = np.zeros(scales.shape)
    crossing = np.zeros(len(fall), dtype=bool)
    gradient[:, near] = mix * sides[..., 0] + (1 - mix) * sides[..., 1]
    gentler = ((sides * scales[:, near, None]) ** 2).sum(axis=0).min(axis=1)
    crossing[near] = ((gradient * scales)[:, near] ** 2).sum(axis=0) < OPPOSED**2 * gentler
    return WorstPoints(values, shares, gradient, crossing)


def _around(shares: Array, spacings: Array) -> tuple[Array, Array]:
    return np.maximum(shares - spacings, 0), np.minimum(shares + spacings, 1)


def _doubt(values: Array, best: Array) -> Array:
    """Return how far below the least of each row's values a convex function can dip."""
    middle = best.clip(1, POINTS - 2)
    before, at, after = (values[np.arange(len(best)), middle + side] for side in (-1, 0, 1))
    return np.where(middle == best, np.maximum(before, after) - at, np.abs(before - 2 * at + after))
