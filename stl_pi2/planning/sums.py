"""Sums the penalties, and finds a Gauss-Newton step, in NumPy. sums.c is the compiled twin."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.penalties import Group, Kind, Stage, Sums
from stl_pi2.planning.worst_points import Wanted, tame, worst_points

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
    slopes: Array  # and the term's slopes there


class NumpySums:
    """`states` is (rows, trajectories, knots), and `which` names each one's candidate.

    `curves` is (curves, trajectories or 1, knots).
    """

    def __init__(self, stage: Stage) -> None:
        self._stage = stage

    def evaluate(self, states: Array, curves: Array, which: Array, recorded: int) -> Sums:
        """The excess is kept for the rows from `recorded` on."""
        (_, count, knots), rows = states.shape, self._stage.penalties.count
        merit, worst, crossings = np.zeros(count), np.zeros((count, rows)), np.zeros((count, rows))
        excess = np.zeros((count, rows - recorded, knots))
        for group, at in self._cases(states, curves, which, np.zeros(count)):
            amounts = at.excess if group.kind is Kind.REWARD else at.excess**2 / 2
            merit += np.bincount(at.trajectories, at.weights * amounts, count)
            np.fmax.at(worst, (at.trajectories, at.rows), np.abs(at.excess))
            np.add.at(crossings, (at.trajectories[at.in_wall], at.rows[at.in_wall]), 1)
            kept = at.rows >= recorded
            places = at.trajectories[kept], at.rows[kept] - recorded, at.knots[kept]
            excess[places] = at.excess[kept]
        return Sums(np.where(np.isfinite(merit), merit, np.inf), worst, crossings, excess)

    def step(
        self, states: Array, curves: Array, which: Array, damping: Array, reach: Array
    ) -> tuple[Array, Array]:
        """Return the step d of newton.py, and its promise -gᵀd."""
        size, count, knots = states.shape
        gradient, (rows, columns, entries) = self.system(states, curves, which, reach)
        metric = self._stage.penalties.metric / (knots - 1)
        diagonal = np.broadcast_to(damping[:, None, None] * metric, (count, knots - 1, size))
        solution = _solve(rows, columns, entries, diagonal.ravel(), -gradient, size)
        step = np.zeros(states.shape)
        step[..., 1:] = solution.reshape(count, knots - 1, size).transpose(2, 0, 1)
        return step, -(gradient * solution).reshape(count, -1).sum(axis=1)

    def system(
        self, states: Array, curves: Array, which: Array, reach: Array
    ) -> tuple[Array, list[Array]]:
        """Return the gradient, and the rows, columns and entries of the Hessian's lower triangle.

        The unknowns are in the order (trajectories, knots but the first, rows).
        """
        size, count, knots = states.shape
        gradient = np.zeros(1 + count * (knots - 1) * size)  # the first takes the start's share
        triplets = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))]
        for group, at in self._cases(states, curves, which, reach):
            factors = self._stage.penalties.factors[at.rows]
            addresses = at.addresses[: group.shape.moving]
            if group.kind is Kind.THROUGHOUT:
                later = np.where(addresses % 2, 1.0, at.shares)
                slopes = np.concatenate([at.slopes * (1 - later), at.slopes * later])
                addresses = np.concatenate([addresses, addresses | 1])
            else:
                slopes = tame(group.shape.slope_function(at.operands))[: len(addresses)]
            read = np.minimum(at.knots + addresses % 2, knots - 1)
            unknowns = (at.trajectories * (knots - 1) + read - 1) * size + addresses // 2
            unknowns[read == 0] = -1
            pull, stiffness = _responses(group.kind, at, reach[at.trajectories])
            pull, stiffness = pull * factors, stiffness * factors**2
            gradient -= np.bincount(unknowns.ravel() + 1, (pull * slopes).ravel(), len(gradient))
            triplets.append(
                _lower(unknowns[:, None], unknowns, stiffness * slopes[:, None] * slopes)
            )
            if group.bends:
                first, second = unknowns[np.array([bend[:2] for bend in group.bends]).T]
                bends = -pull * tame(group.bend_function(at.operands))
                mixed = [i != j for i, j, _ in group.bends]
                triplets.append(_lower(first, second, bends))
                triplets.append(_lower(second[mixed], first[mixed], bends[mixed]))
        return gradient[1:], [np.concatenate(part) for part in zip(*triplets, strict=True)]

    def _cases(
        self, states: Array, curves: Array, which: Array, reach: Array
    ) -> Iterator[tuple[Group, _Cases]]:
        """Yield all places but those where an inequality's slack is beyond the reach."""
        stage, (_, count, steps) = self._stage, states.shape
        table = np.concatenate([states, np.broadcast_to(curves, (len(curves), count, steps))])
        table = np.concatenate([table, table[..., -1:]], axis=2)
        for group in stage.penalties.groups:
            trajectories, members, knots = np.nonzero(stage.on[which[:, None], group.rows])
            if not len(knots):
                continue
            rows, candidates = group.rows[members], which[trajectories]
            shifts = 0.0 if stage.shifts is None else stage.shifts[candidates, rows, knots]
            addresses, wanted = group.addresses[:, members], stage.levels[rows, knots] + shifts
            weights = stage.weights[candidates, rows]
            operands = self._read(table, addresses, trajectories, knots)
            if group.kind is Kind.THROUGHOUT:
                later = np.where(addresses < 0, addresses, addresses | 1)
                ends = self._read(table, later, trajectories, knots)
                values, shares, slopes, crossing = worst_points(
                    stage.penalties,
                    group,
                    members,
                    operands,
                    ends,
                    Wanted(wanted, reach[trajectories], weights),
                )
            else:
                values = group.shape.value_function(operands)[0] * stage.penalties.factors[rows]
                shares = slopes = crossing = np.zeros(len(rows), dtype=bool)
            excess, counts = wanted - values, np.ones(len(rows), dtype=bool)
            if group.kind <= Kind.THROUGHOUT:
                excess = np.where(np.isnan(excess), 1.0, excess)
                counts = excess > -reach[trajectories]
            depth = excess - shifts
            middle = stage.surroundings.depths[candidates, rows]
            in_wall = (crossing & (depth > 0)) | (depth > middle / 2)
            in_wall &= group.kind <= Kind.THROUGHOUT
            places = trajectories, rows, knots, excess, weights, in_wall
            parts = *places, addresses, operands, shares, slopes
            yield group, _Cases(*(part[..., counts] for part in parts))

    def _read(self, table: Array, addresses: Array, trajectories: Array, knots: Array) -> Array:
        places = np.maximum(addresses, 0)
        values = table[places // 2, trajectories, knots + places % 2]
        values[addresses < 0] = self._stage.numbers[-1 - addresses[addresses < 0]]
        return values


def _responses(kind: Kind, at: _Cases, reach: Array) -> tuple[Array, Array]:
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
    from scipy import linalg, sparse  # slow to load, and not needed with a compiler
    from scipy.sparse.linalg import splu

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
