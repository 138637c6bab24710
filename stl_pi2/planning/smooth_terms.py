"""Terms with the sparse first and second derivatives that a Newton step needs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from stl_pi2.arrays import Array
from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import ZERO, Term, in_order

_MOST_PIECES = 8
_MOST_CURVED_VARIABLES = 12


def least_of(term: Term) -> list[Term]:
    """Return pieces whose minimum is the term. Newton's method would zigzag on the kinks."""
    return _pieces(term, 12)


def _pieces(term: Term, depth: int) -> list[Term]:
    if not depth or not term.args:
        return [term]
    a, b = term.args[0], term.args[-1]
    pieces = [term]
    if term.op == "min":
        pieces = _pieces(a, depth - 1) + _pieces(b, depth - 1)
    elif term.op in ("add", "sub"):
        rights = _pieces(b if term.op == "add" else -b, depth - 1)
        pieces = [left + right for left in _pieces(a, depth - 1) for right in rights]
    elif term.op == "neg" and a.op in ("max", "abs", "add"):
        first, second = a.args[0], a.args[-1]
        other = second if a.op == "abs" else -second
        halves = _pieces(-first, depth - 1), _pieces(other, depth - 1)
        sums = [left + right for left in halves[0] for right in halves[1]]
        pieces = sums if a.op == "add" else halves[0] + halves[1]
    return pieces if 1 < len(pieces) <= _MOST_PIECES else [term]


class SmoothTerms:
    """Terms h of some variables, for objectives Σ p(h) in which p never rises with h.

    Only a concave h contributes its curvature, so that the Hessian stays positive.
    `probes` are typical values, (variables, cases), at which concavity is tested.
    """

    def __init__(self, terms: Sequence[Term], names: Sequence[str], probes: Array) -> None:
        size = self._size = len(names)
        self.values = Function(terms, names)
        slopes: list[Term] = []
        owners, columns, pairs, bends = [], [], [], []
        for index, term in enumerate(terms):
            own = [column for column, name in enumerate(names) if name in term.variables]
            gradient = [derivative(term, names[column]) for column in own]
            entries = list(enumerate(own, start=len(slopes)))
            pairs += [(e, f, i, j) for e, i in entries for f, j in entries if j <= i]
            slopes += gradient
            owners += [index] * len(own)
            columns += own
            bends += [(index, *bend) for bend in _curvature(gradient, own, names, probes)]
        self._derivatives = Function(slopes + [bend[3] for bend in bends], names)
        self._owners = np.array(owners, dtype=int)
        self._bend_owners = np.array([bend[0] for bend in bends], dtype=int)
        self._pairs = np.array(pairs, dtype=int).reshape(-1, 4)[:, :2].T
        self._into_gradient = _scatter([{column} for column in columns], size)
        places = [pair[2:] for pair in pairs] + [bend[1:3] for bend in bends]
        self._into_hessian = _scatter([{i * size + j, j * size + i} for i, j in places], size**2)

    def newton_terms(self, variables: Array, pull: Array, stiffness: Array) -> tuple[Array, Array]:
        """Given -p′ and p″ for each term, return the gradient and Hessian, variables last."""
        cases, size = variables.shape[1:], self._size
        gradient, hessian = np.zeros((*cases, size)), np.zeros((*cases, size * size))
        # Most constraints are slack at most knots.
        active = pull.any(axis=0) | stiffness.any(axis=0)
        if active.any():
            rows = (part.reshape(len(part), -1) for part in (variables, pull, stiffness))
            sums = self._sums(*(part.compress(active.ravel(), axis=1) for part in rows))
            gradient[active], hessian[active] = (part.T for part in sums)
        return gradient, hessian.reshape(*cases, size, size)

    def _sums(self, variables: Array, pull: Array, stiffness: Array) -> tuple[Array, Array]:
        derivatives = self._derivatives(variables)
        derivatives[~(np.abs(derivatives) < 1e50)] = 0.0
        slopes, bends = derivatives[: len(self._owners)], derivatives[len(self._owners) :]
        gradient = self._into_gradient @ (-pull[self._owners] * slopes)
        products = (stiffness[self._owners] * slopes)[self._pairs[0]] * slopes[self._pairs[1]]
        hessian = self._into_hessian @ np.concatenate([products, -pull[self._bend_owners] * bends])
        return gradient, hessian


def _scatter(targets: Sequence[set[int]], size: int) -> sparse.csr_matrix:
    rows = [row for places in targets for row in sorted(places)]
    columns = [column for column, places in enumerate(targets) for _ in places]
    return sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape=(size, len(targets)))


def _curvature(
    gradient: list[Term], columns: list[int], names: Sequence[str], probes: Array
) -> list[tuple[int, int, Term]]:
    """Return the Hessian's lower triangle if the term is concave at every probe."""
    if not 0 < len(columns) <= _MOST_CURVED_VARIABLES or len(in_order(gradient)) > 2000:
        return []
    rows, across = np.tril_indices(len(columns))
    bends = [derivative(gradient[i], names[columns[j]]) for i, j in zip(rows, across, strict=True)]
    if all(bend is ZERO for bend in bends):
        return []
    hessians = np.zeros((probes.shape[1], len(columns), len(columns)))
    hessians[:, rows, across] = Function(bends, names)(probes).T
    eigenvalues = np.linalg.eigvalsh(hessians[np.isfinite(hessians).all(axis=(1, 2))])
    if (eigenvalues[:, -1] > 1e-9 * np.abs(eigenvalues[:, 0])).any():
        return []
    return [
        (columns[i], columns[j], bend)
        for i, j, bend in zip(rows, across, bends, strict=True)
        if bend is not ZERO
    ]
