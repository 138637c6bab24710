"""The terms that an objective sums, packed by shape, and what it takes to sum them."""

from __future__ import annotations

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array, median
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import Term
from stl_pi2.planning.optimiser.shapes import HessianEntry, Shape, Shapes

STRETCH = 15  # steps that the compiled assembly takes at once, or passes over at once
POINTS = 16  # on a step at once; the search for its worst point zooms in on the least
ZOOMS = 4  # which places that point to 2·10⁻⁴ of the step
DOUBT = 0.01  # it stops sooner once a multiplier, which is of the order of 1, is known this well
# A step crosses a wall if the gradients on the two sides of its worst point cancel to this share.
OPPOSED = 0.1
_LIPSCHITZ_ALLOWANCE = 1.5  # for gradients that the probes missed, as within a cell of a map
# On a heading, for the curvature that Gauss-Newton leaves out. Lifted robots get corrected steps.
_CURVED_DAMPING = 200.0
_LARGEST_SINGLE_BODY = 8  # rows; up to here one dense block is quicker than several small ones


class Kind(enum.IntEnum):
    """How a term h counts at a knot, with the excess e = level + shift - h and the weight w."""

    AT_LEAST = 0  # w/2 max(e, 0)²
    THROUGHOUT = 1  # the same, with the least h on the straight line to the next knot
    EQUAL = 2  # w/2 e²
    REWARD = 3  # w e


class Penalty(NamedTuple):
    """One term of the merit, at every knot."""

    kind: Kind
    term: Term
    unit: float  # h is the term in this unit


@dataclass(frozen=True, eq=False)
class Group:
    """Penalties of one shape and kind."""

    shape: Shape
    kind: Kind
    rows: Array
    addresses: Array  # (operands, rows)

    @property
    def hessian(self) -> list[HessianEntry]:
        """Only curvature that keeps the Hessian positive counts."""
        if self.kind is Kind.REWARD:
            return self.shape.negative_hessian
        return self.shape.concave_hessian if self.kind is Kind.AT_LEAST else []

    @cached_property
    def hessian_function(self) -> Function:
        return Function([element for _, _, element in self.hessian], self.shape.operands)


class Penalties:
    """Each penalty is a row. Those before `screened` may be passed over where they are slack."""

    def __init__(self, shapes: Shapes, penalties: Sequence[Penalty], screened: int = 0) -> None:
        self.variables = variables = shapes.variables
        self.count = len(penalties)
        members = [shapes.member(penalty.term) for penalty in penalties]
        grouped: dict[tuple[Shape, Kind], list[int]] = {}
        for row, (penalty, member) in enumerate(zip(penalties, members, strict=True)):
            grouped.setdefault((member.shape, penalty.kind), []).append(row)
        self.groups = [
            Group(shape, kind, np.array(rows), np.array([members[r].addresses for r in rows]).T)
            for (shape, kind), rows in grouped.items()
        ]
        self.numbers = np.array(shapes.numbers)
        self._number_indices = dict(shapes.number_indices)
        self.factors = 1 / np.array([penalty.unit for penalty in penalties], dtype=float)
        self.lipschitz = np.full(self.count, np.inf)
        for group in self.groups:
            if group.rows[0] < screened and group.kind in (Kind.AT_LEAST, Kind.THROUGHOUT):
                self.lipschitz[group.rows] = self._lipschitz_bound(group, shapes)
        self.lipschitz[screened:] = np.inf
        curved = self._curved_rows()
        lifted = np.append(variables.lifted, False)[variables.owners]
        self.lifted_curves = bool((curved & lifted).any())
        self.metric = np.where(curved & ~lifted, _CURVED_DAMPING, 1.0) / variables.scales**2
        single = variables.size <= _LARGEST_SINGLE_BODY
        # The rows of a body at one knot are one block of the Hessian.
        self.bodies = np.zeros(variables.size, dtype=int) if single else variables.owners

    def _curved_rows(self) -> Array:
        """Return in which variables the dynamics are not linear, such as a heading."""
        curved = np.zeros(self.variables.size, dtype=bool)
        for group in self.groups:
            if group.kind is Kind.EQUAL:
                curved[group.addresses[group.shape.curved_operands] // 2] = True
        return curved

    def numbers_with(self, given: Mapping[Term, float]) -> Array:
        """Return the numbers, with those filled in that the grid and the drift give."""
        numbers = self.numbers.copy()
        for term, value in given.items():
            if term.name in self._number_indices:
                numbers[self._number_indices[term.name]] = value
        return numbers

    def _lipschitz_bound(self, group: Group, shapes: Shapes) -> Array:
        """Return a Lipschitz constant of h, for moves measured in the variables' scales.

        It is known only of terms like distances, which are about as steep everywhere. It is inf
        for others, and for those that read the time or an input.
        """
        shape = group.shape
        addresses = group.addresses
        gradient = shape.gradient_function(shapes.probes(addresses))[: shape.moving]
        scales = self.variables.scales[addresses[: shape.moving] // 2]
        norms = np.sqrt(((gradient * scales[..., None]) ** 2).sum(axis=0))
        steepest = norms.max(axis=1)
        steady = (median(norms, axis=1) > 0.7 * steepest) & np.isfinite(steepest)
        steady &= (addresses < 2 * self.variables.states).all(axis=0)
        return np.where(steady, _LIPSCHITZ_ALLOWANCE * steepest * self.factors[group.rows], np.inf)


class ConstraintCache:
    """What descents find out about the constraints around each of some candidates."""

    def __init__(self, penalties: Penalties, candidates: int, knots: int) -> None:
        # The excess in the middle of each row's thin wall, where one is known.
        self.depths = np.full((candidates, penalties.count), np.inf)
        # How far each stretch of each row is at least above its level, at the reference.
        self.room = np.zeros((candidates, penalties.count, -(-knots // STRETCH)))
        self.reference = np.full((candidates, penalties.variables.size, knots), np.nan)


@dataclass(frozen=True, eq=False)
class Subproblem:
    """The penalties' settings for some candidates, which stay the same during one descent."""

    penalties: Penalties
    numbers: Array
    levels: Array  # (rows, knots)
    on: Array  # (candidates, rows, knots): where each counts
    weights: Array  # (candidates, rows)
    cache: ConstraintCache
    shifts: Array | None = None  # (candidates, rows, knots): multipliers over weights


class Evaluation(NamedTuple):
    """The merit of some trajectories, and how each row of penalties stands."""

    merit: Array  # (trajectories,)
    worst: Array  # (trajectories, rows): the greatest size of the excess
    crossings: Array  # (trajectories, rows): at how many knots or steps it is in a wall
    excess: Array  # (trajectories, rows from the first recorded, knots); 0 where it does not count
