"""Assembles the merit, its gradient and its Hessian, and solves for a step. See assembly.c too."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from stl_pi2.arrays import Array
from stl_pi2.planning.optimiser.penalties import Evaluation, Group, Kind, Subproblem
from stl_pi2.planning.optimiser.worst_points import (
    Steps,
    Wanted,
    finite_or_zero,
    lower_bounds,
    worst_points,
)

_WIDEST_BAND = 24  # rows; a larger trajectory is solved as a sparse system


class _Cases(NamedTuple):
    """Places where one group's penalties count. The last axis of each field runs over them."""

    trajectories: Array
    rows: Array
    knots: Array
    excess: Array  # negative for the slack of an inequality
    weights: Array
    in_wall: Array
    addresses: Array  # (operands, cases)
    operands: Array
    shares: Array  # for THROUGHOUT, how far along the step its worst point is
    gradient: Array  # and the term's gradient there


class NumpyAssembler:
    """`states` is (rows, trajectories, knots), and `which` names each one's candidate.

    `curves` is (curves, trajectories or 1, knots).
    """

    def __init__(self, subproblem: Subproblem) -> None:
        self._subproblem = subproblem

    def evaluate(self, states: Array, curves: Array, which: Array, recorded: int) -> Evaluation:
        """The excess is kept for the rows from `recorded` on."""
        (_, count, knots) = states.shape
        rows = self._subproblem.penalties.count
        merit = np.zeros(count)
        worst = np.zeros((count, rows))
        crossings = np.zeros((count, rows))
        excess = np.zeros((count, rows - recorded, knots))
        for group, at in self._cases(states, curves, which, np.zeros(count)):
            amounts = at.excess if group.kind is Kind.REWARD else at.excess**2 / 2
            merit += np.bincount(at.trajectories, at.weights * amounts, count)
            np.fmax.at(worst, (at.trajectories, at.rows), np.abs(at.excess))
            np.add.at(crossings, (at.trajectories[at.in_wall], at.rows[at.in_wall]), 1)
            kept = at.rows >= recorded
            places = at.trajectories[kept], at.rows[kept] - recorded, at.knots[kept]
            excess[places] = at.excess[kept]
        return Evaluation(np.where(np.isfinite(merit), merit, np.inf), worst, crossings, excess)

    def step(
        self, states: Array, curves: Array, which: Array, damping: Array, reach: Array
    ) -> tuple[Array, Array]:
        """Return the step d of gauss_newton.py, and its decrement -gᵀd."""
        size, count, knots = states.shape
        merit_gradient, (rows, columns, entries) = self.system(states, curves, which, reach)
        metric = self._subproblem.penalties.metric / (knots - 1)
        diagonal = np.broadcast_to(damping[:, None, None] * metric, (count, knots - 1, size))
        solution = _solve(rows, columns, entries, diagonal.ravel(), -merit_gradient, size)
        step = np.zeros(states.shape)
        step[..., 1:] = solution.reshape(count, knots - 1, size).transpose(2, 0, 1)
        return step, -(merit_gradient * solution).reshape(count, -1).sum(axis=1)

    def system(
        self, states: Array, curves: Array, which: Array, reach: Array
    ) -> tuple[Array, list[Array]]:
        """Return the gradient, and the rows, columns and entries of the Hessian's lower triangle.

        The unknowns are in the order (trajectories, knots but the first, rows).
        """
        size, count, knots = states.shape
        # The first entry takes the start's share.
        merit_gradient = np.zeros(1 + count * (knots - 1) * size)
        triplets = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))]
        for group, at in self._cases(states, curves, which, reach):
            factors = self._subproblem.penalties.factors[at.rows]
            addresses = at.addresses[: group.shape.moving]
            if group.kind is Kind.THROUGHOUT:
                later = np.where(addresses % 2, 1.0, at.shares)
                gradient = np.concatenate([at.gradient * (1 - later), at.gradient * later])
                addresses = np.concatenate([addresses, addresses | 1])
            else:
                gradient = finite_or_zero(group.shape.gradient_function(at.operands))[
                    : len(addresses)
                ]
            read = np.minimum(at.knots + addresses % 2, knots - 1)
            unknowns = (at.trajectories * (knots - 1) + read - 1) * size + addresses // 2
            unknowns[read == 0] = -1
            pull, stiffness = _penalty_derivatives(group.kind, at, reach[at.trajectories])
            pull = pull * factors
            stiffness = stiffness * factors**2
            merit_gradient -= np.bincount(
                unknowns.ravel() + 1, (pull * gradient).ravel(), len(merit_gradient)
            )
            triplets.append(
                _lower(unknowns[:, None], unknowns, stiffness * gradient[:, None] * gradient)
            )
            if group.hessian:
                first, second = unknowns[np.array([element[:2] for element in group.hessian]).T]
                hessian = -pull * finite_or_zero(group.hessian_function(at.operands))
                mixed = [i != j for i, j, _ in group.hessian]
                triplets.append(_lower(first, second, hessian))
                triplets.append(_lower(second[mixed], first[mixed], hessian[mixed]))
        return merit_gradient[1:], [np.concatenate(part) for part in zip(*triplets, strict=True)]

    def _cases(
        self, states: Array, curves: Array, which: Array, reach: Array
    ) -> Iterator[tuple[Group, _Cases]]:
        """Yield all places but those where an inequality's slack is beyond the reach."""
        subproblem = self._subproblem
        table = self._by_address(states, curves)
        for group in subproblem.penalties.groups:
            own = (which, group.rows[:, None])
            inequality = group.kind <= Kind.THROUGHOUT
            on = subproblem.on[own]  # (members, trajectories, knots), as are the values
            shifts = np.zeros(on.shape) if subproblem.shifts is None else subproblem.shifts[own]
            wanted = subproblem.levels[group.rows, None] + shifts
            operands = table[group.addresses]
            values = group.shape.value_function(operands)[0]
            values *= subproblem.penalties.factors[group.rows, None, None]
            if group.kind is Kind.THROUGHOUT:
                later = np.where(group.addresses < 0, group.addresses, group.addresses | 1)
                changes = table[later] - operands
                values, falls = lower_bounds(subproblem.penalties, group, values, operands, changes)
            if inequality:
                on = on & ~(values >= wanted + reach[:, None])
            members, trajectories, knots = np.nonzero(on)
            if not len(knots):
                continue
            rows = group.rows[members]
            candidates = which[trajectories]
            values = values[on]
            wanted = wanted[on]
            weights = subproblem.weights[candidates, rows]
            operands = _picked(operands, on)
            shares = gradient = crossing = np.zeros(len(rows), dtype=bool)
            if group.kind is Kind.THROUGHOUT:
                steps = Steps(members, operands, _picked(changes, on), falls[on])
                aims = Wanted(wanted, reach[trajectories], weights)
                values, shares, gradient, crossing = worst_points(
                    subproblem.penalties, group, steps, aims
                )
            excess = np.where(np.isnan(values) & inequality, 1.0, wanted - values)
            depth = excess - shifts[on]
            middle = subproblem.cache.depths[candidates, rows]
            in_wall = inequality & ((crossing & (depth > 0)) | (depth > middle / 2))
            places = trajectories, rows, knots, excess, weights, in_wall
            cases = _Cases(*places, group.addresses.take(members, 1), operands, shares, gradient)
            if group.kind is Kind.THROUGHOUT:
                cases = _Cases(*(part.compress(excess > -aims.reach, -1) for part in cases))
            yield group, cases

    def _by_address(self, states: Array, curves: Array) -> Array:
        """Return each operand's values, (addresses, trajectories, knots); numbers from the end."""
        rows = len(states) + len(curves)
        numbers = self._subproblem.numbers
        table = np.empty((2 * rows + len(numbers), *states.shape[1:]))
        here = table[: 2 * rows : 2]
        then = table[1 : 2 * rows : 2]
        here[: len(states)] = states
        here[len(states) :] = curves
        then[..., :-1] = here[..., 1:]
        then[..., -1] = here[..., -1]
        table[2 * rows :] = numbers[::-1, None, None]
        return table


def _picked(operands: Array, on: Array) -> Array:
    return operands.reshape(len(operands), -1).compress(on.ravel(), axis=1)


def _penalty_derivatives(kind: Kind, at: _Cases, reach: Array) -> tuple[Array, Array]:
    """Return each penalty's first and second derivative by its excess, as the step takes them."""
    if kind is Kind.REWARD:
        return at.weights, np.zeros(len(reach))
    if kind is Kind.EQUAL:
        return at.weights * at.excess, at.weights
    nearness = np.where(at.excess > 0, 1.0, 1 / (1 + at.weights * (at.excess / reach) ** 2))
    return at.weights * np.maximum(at.excess, 0), at.weights * nearness


def _lower(rows: Array, columns: Array, entries: Array) -> tuple[Array, Array, Array]:
    rows, columns = np.broadcast_arrays(rows, columns)
    kept = (rows >= columns) & (columns >= 0)
    return rows[kept], columns[kept], entries[kept]


def _solve(
    rows: Array, columns: Array, entries: Array, diagonal: Array, right: Array, size: int
) -> Array:
    count = len(right)
    own = np.bincount(rows[rows == columns], entries[rows == columns], count) + diagonal
    # Far from the probes a Hessian can be indefinite; then lean on its diagonal until it is not.
    for boost in (0.0, 1e-9, 1e-5, 1e-2, 10.0):
        extra = diagonal + boost * np.abs(own)
        try:
            if size <= _WIDEST_BAND:
                band = np.bincount((rows - columns) * count + columns, entries, 2 * size * count)
                band[:count] += extra
                solution = linalg.solveh_banded(band.reshape(-1, count)[:count], right, lower=True)
            else:
                lower = sparse.csc_matrix((entries, (rows, columns)), shape=(count, count))
                matrix = lower + sparse.tril(lower, -1).T + sparse.diags(extra)
                solution = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(right)
        except (ValueError, RuntimeError):  # not positive, not finite, or singular
            continue
        if solution @ right >= 0:
            return solution
    return np.zeros(count)
