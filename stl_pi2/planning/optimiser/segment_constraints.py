"""Conditions that a plan keeps on the straight lines between its knots, and not only at them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import Predicate, predicates
from stl_pi2.logic.term_structure import Curvature, min_pieces
from stl_pi2.logic.terms import Term
from stl_pi2.planning.optimiser.shapes import Shapes
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.safety import safety_clauses


class SegmentConstraint(NamedTuple):
    """A term whose least value on the line from one knot to the next must reach a level."""

    term: Term
    literals: tuple[int, ...]  # one, or those of a condition with `or`
    windows: list[tuple[int, int]]  # the first and last samples of its safety clauses


class SegmentConstraints:
    """A constraint counts on a step if one of its literals is needed at each end.

    On a coarse grid the scenario's samples lie between the knots, so every predicate has one,
    at its own level. On the scenario's grid only safety clauses do, and only at 0.
    """

    def __init__(self, problem: Problem, shapes: Shapes, literal_scales: Array) -> None:
        self._problem = problem
        index = {predicate: i for i, predicate in enumerate(problem.predicates)}
        conditions: dict[tuple[Term, tuple[int, ...]], list[tuple[int, int]]]
        conditions = {(predicate.term, (i,)): [] for predicate, i in index.items()}
        for safety in safety_clauses(problem):
            parts: Sequence[Predicate] = predicates(safety.condition)
            key = safety.term, tuple(index[part] for part in parts)
            if parts:
                conditions.setdefault(key, []).append((safety.first, safety.last))
        inputs = frozenset(problem.input_names)
        self.constraints = [
            SegmentConstraint(piece, literals, windows)
            for (term, literals), windows in conditions.items()
            for piece in min_pieces(term)
            if _may_dip(piece, inputs, shapes)
        ]
        self.units = np.array([literal_scales[list(g.literals)].max() for g in self.constraints])
        self.owners = np.array(
            [constraint.literals[0] for constraint in self.constraints], dtype=int
        )
        self.alone = np.array(
            [-1 if g.literals[1:] else g.literals[0] for g in self.constraints], int
        )
        self._joint = [
            (i, list(g.literals)) for i, g in enumerate(self.constraints) if g.literals[1:]
        ]

    def allowed(self, steps: int) -> Array:
        """Return on which steps each constraint may count, (constraints, knots)."""
        allowed = np.zeros((len(self.constraints), steps + 1), dtype=bool)
        if steps < self._problem.steps:
            allowed[:, :-1] = True
        elif self._problem.between_samples:
            for row, constraint in enumerate(self.constraints):
                for first, last in constraint.windows:
                    allowed[row, first:last] = True
        return allowed

    def levels(self, literal_levels: Array) -> Array:
        """Return each constraint's level on each step, given the literals' levels at knots."""
        levels = literal_levels[self.owners]
        for row, literals in self._joint:
            levels[row] = literal_levels[literals].max(axis=0)
        levels[:, :-1] = np.minimum(levels[:, :-1], levels[:, 1:])
        if levels.shape[1] > self._problem.steps:
            levels -= max(self._problem.min_robustness, 0)
        return levels / self.units[:, None]

    def needed(self, needed: Array) -> Array:
        """From (candidates, literals, knots), return the steps whose ends both need each one."""
        ends = needed[:, self.owners]
        for row, literals in self._joint:
            ends[:, row] = needed[:, literals].any(axis=1)
        ends[..., :-1] &= ends[..., 1:].copy()
        return ends


def _may_dip(term: Term, inputs: frozenset[str], shapes: Shapes) -> bool:
    """Say whether a term can be lower on a step than at its knots. Inputs are held on a step."""
    if term.variables & inputs:
        return not term.variables <= inputs
    return Curvature.CONCAVE not in shapes.member(term).shape.curvature
