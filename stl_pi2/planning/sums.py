"""Sums the penalties, and finds a Gauss-Newton step, in NumPy. sums.c is the compiled twin."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning.penalties import Group, Kind, Stage, Sums

POINTS = 16  # on a step at once; the search for its worst point zooms in on the least of them
ZOOMS = 5  # which places that point to 2·10⁻⁵ of the step
# A step crosses a wall if the slopes on the two sides of its worst point cancel to this share.
OPPOSED = 0.1
_WIDEST_BAND = 24  # rows; a larger trajectory is solved as a sparse system


class _Cases(NamedTuple):
    """The places where one group's penalties have an excess."""

    trajectories: Array
    rows: Array
    knots: Array
    excess: Array
    weights: Array
    addresses: Array  # (operands, cases)
    operands: Array
    in_wall: Array
    share: Array | None = None  # for THROUGHOUT: how far along the step the worst point is,
    slopes: Array | None = None  # and the term's slopes there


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
        for group, at in self._cases(states, curves, which):
            amounts = at.excess if group.kind is Kind.REWARD else at.excess**2 / 2
            merit += np.bincount(at.trajectories, at.weights * amounts, count)
            np.fmax.at(worst, (at.trajectories, at.rows), np.abs(at.excess))
            np.add.at(crossings, (at.trajectories[at.in_wall], at.rows[at.in_wall]), 1)
            kept = at.rows >= recorded
            excess[at.trajectories[kept], at.rows[kept] - recorded, at.knots[kept]] = at.excess[
                kept
            ]
        return Sums(np.where(np.isfinite(merit), merit, np.inf), worst, crossings, excess)

    def step(
        self, states: Array, curves: Array, which: Array, damping: Array
    ) -> tuple[Array, Array]:
        """Return -H⁻¹g, and the promise gᵀH⁻¹g. `damping` weighs the mean square of the step."""
        size, count, knots = states.shape
        gradient, (rows, columns, entries) = self.system(states, curves, which)
        metric = 1 / ((knots - 1) * self._stage.penalties.variables.scales**2)
        diagonal = np.broadcast_to(damping[:, None, None] * metric, (count, knots - 1, size))
        solution = _solve(rows, columns, entries, diagonal.ravel(), -gradient, size)
        step = np.zeros(states.shape)
        step[..., 1:] = solution.reshape(count, knots - 1, size).transpose(2, 0, 1)
        return step, -(gradient * solution).reshape(count, -1).sum(axis=1)

    def system(self, states: Array, curves: Array, which: Array) -> tuple[Array, list[Array]]:
        """Return the gradient, and the rows, columns and entries of the Hessian's lower triangle.

        The unknowns are in the order (trajectories, knots but the first, rows).
        """
        size, count, knots = states.shape
        gradient = np.zeros(count * (knots - 1) * size)
        triplets = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))]
        for group, at in self._cases(states, curves, which):
            factors = self._stage.penalties.factors[at.rows]
            addresses = at.addresses[: group.shape.moving]
            if at.slopes is None or at.share is None:
                slopes = _finite(group.shape.slope_function(at.operands))[: len(addresses)]
            else:
                share = np.where(addresses % 2, 1.0, at.share)
                slopes = np.concatenate([at.slopes * (1 - share), at.slopes * share])
                addresses = np.concatenate([addresses, addresses | 1])
            read = np.minimum(at.knots + addresses % 2, knots - 1)
            unknowns = (at.trajectories * (knots - 1) + read - 1) * size + addresses // 2
            unknowns[read == 0] = -1
            rewards = group.kind is Kind.REWARD
            pull = at.weights * factors * (1 if rewards else at.excess)
            gradient -= np.bincount(
                unknowns.ravel() + 1, (pull * slopes).ravel(), len(gradient) + 1
            )[1:]
            if not rewards:
                products = at.weights * factors**2 * slopes[:, None] * slopes
                triplets.append(_lower(unknowns[:, None], unknowns, products))
            if group.bends:
                first, second = np.array([bend[:2] for bend in group.bends]).T
                bends = -pull * _finite(group.bend_function(at.operands))
                triplets.append(_lower(unknowns[first], unknowns[second], bends))
                mixed = first != second
                triplets.append(
                    _lower(unknowns[second[mixed]], unknowns[first[mixed]], bends[mixed])
                )
        return gradient, [np.concatenate(part) for part in zip(*triplets, strict=True)]

    def _cases(self, states: Array, curves: Array, which: Array) -> Iterator[tuple[Group, _Cases]]:
        stage, (_, count, knots) = self._stage, states.shape
        table = np.concatenate([states, np.broadcast_to(curves, (len(curves), count, knots))])
        table = np.concatenate([table, table[..., -1:]], axis=2)
        for group in stage.penalties.groups:
            trajectories, members, at = np.nonzero(stage.on[which[:, None], group.rows])
            if not len(at):
                continue
            rows, candidates = group.rows[members], which[trajectories]
            addresses, levels = group.addresses[:, members], stage.levels[rows, at]
            shifts = 0 * levels if stage.shifts is None else stage.shifts[candidates, rows, at]
            operands = self._read(table, addresses, trajectories, at)
            values = group.shape.value_function(operands)[0] * stage.penalties.factors[rows]
            share = slopes = None
            opposed = np.zeros(len(at), dtype=bool)
            if group.kind is Kind.THROUGHOUT:
                ends = self._read(
                    table, np.where(addresses < 0, addresses, addresses | 1), trajectories, at
                )
                line = _Lines(stage, group, rows, addresses, operands, ends - operands)
                values, share, slopes, opposed = line.worst(values, levels + shifts)
            excess = levels + shifts - values
            counts = np.ones(len(at), dtype=bool)
            if group.kind in (Kind.AT_LEAST, Kind.THROUGHOUT):
                excess = np.where(np.isnan(excess), 1.0, excess)
                counts = excess > 0
            depth = excess - shifts
            in_wall = (opposed & (depth > 0)) | (depth > stage.depths[candidates, rows] / 2)
            weights = stage.weights[candidates, rows]
            parts = (
                trajectories,
                rows,
                at,
                excess,
                weights,
                addresses,
                operands,
                in_wall,
                share,
                slopes,
            )
            yield group, _Cases(*(None if p is None else p[..., counts] for p in parts))  # type: ignore[arg-type]

    def _read(self, table: Array, addresses: Array, trajectories: Array, knots: Array) -> Array:
        places = np.maximum(addresses, 0)
        numbers = np.append(self._stage.numbers, 0.0)[np.maximum(-1 - addresses, -1)]
        return np.where(
            addresses < 0, numbers, table[places // 2, trajectories, knots + places % 2]
        )


class _Lines:
    """A group's term along some steps, on which its operands go from `start` by `change`."""

    def __init__(
        self, stage: Stage, group: Group, rows: Array, addresses: Array, start: Array, change: Array
    ) -> None:
        self._shape, self._start, self._change = group.shape, start, change
        self._factors = stage.penalties.factors[rows]
        self._scales = stage.penalties.variables.scales[addresses[: group.shape.moving] // 2]
        length = np.sqrt(((change[: group.shape.moving] / self._scales) ** 2).sum(axis=0))
        self._fall = stage.penalties.steepness[rows] * length

    def _at(self, cases: Array, shares: Array) -> Array:
        return self._start[:, cases, None] + self._change[:, cases, None] * shares

    def worst(self, first: Array, wanted: Array) -> tuple[Array, Array, Array, Array]:
        """Return each line's least h, where it is, its slopes, and whether it crosses a wall.

        A line that cannot fall from its `first` value to the `wanted` one is not searched.
        """
        shape, count = self._shape, len(first)
        last = shape.value_function(self._start + self._change)[0] * self._factors
        values, share = (first + last - self._fall) / 2, np.zeros(count)
        near = np.flatnonzero(~(values >= wanted))
        low, high = np.zeros(len(near)), np.ones(len(near))
        for _ in range(ZOOMS):
            spacing = (high - low) / (POINTS - 1)
            shares = low[:, None] + spacing[:, None] * np.arange(POINTS)
            found = shape.value_function(self._at(near, shares))[0]
            best = np.arange(len(near)), found.argmin(axis=1)
            values[near], share[near] = found[best] * self._factors[near], shares[best]
            kept = ~(values[near] - self._fall[near] * spacing / 2 >= wanted[near])
            near, spacing = near[kept], spacing[kept]
            low, high = np.maximum(share[near] - spacing, 0), np.minimum(share[near] + spacing, 1)
        slopes, opposed = np.zeros((shape.moving, count)), np.zeros(count, dtype=bool)
        slopes[:, near], opposed[near] = self._slopes(near, np.column_stack([low, high]))
        return values, share, slopes, opposed

    def _slopes(self, cases: Array, around: Array) -> tuple[Array, Array]:
        """At a kink, the least value's slope is the mix of both sides that is level on the line."""
        shape = self._shape
        sides = _finite(shape.slope_function(self._at(cases, around)))
        rises = (sides * self._change[: shape.changing, cases, None]).sum(axis=0)
        sides = sides[: shape.moving]
        falls, climbs = rises.T
        mix = np.where(falls >= 0, 1.0, np.where(climbs <= 0, 0.0, climbs / (climbs - falls)))
        slopes = mix * sides[..., 0] + (1 - mix) * sides[..., 1]
        scales = self._scales[:, cases]
        least = ((sides * scales[..., None]) ** 2).sum(axis=0).min(axis=1)
        return slopes, ((slopes * scales) ** 2).sum(axis=0) < OPPOSED**2 * least


def _finite(values: Array) -> Array:
    return np.where(np.abs(values) < 1e50, values, 0.0)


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
