"""Sparse linear regression: ridge fits on a support of features, and its stepwise choice.

All work is on the Gram matrix of the standardised features, so a fit's cost does not grow with the
number of cases. `mse` is the mean square of the residual, in the target's unit squared.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array

_JITTER = 1e-12  # on the diagonal of a Gram matrix, against rounding
COLLINEAR = 1e-9  # of a feature's variance: less than this is only rounding


class Fit(NamedTuple):
    support: list[int]  # the features that it uses
    weights: Array  # of those features, as they were given
    mse: float


class Regression:
    """`features` and `targets` have one column for each case.

    An intercept is always free, and with `groups`, one for each group of cases (fixed effects).
    """

    def __init__(self, features: Array, targets: Array, groups: Array | None = None) -> None:
        self.cases = features.shape[1]
        sizes = np.abs(features).max(axis=1, initial=0.0)
        features = _centred(features, groups)
        targets = _centred(targets, groups)
        spread = np.sqrt(np.einsum("fc,fc->f", features, features) / self.cases)
        self._spread = np.where(spread > COLLINEAR * sizes, spread, np.inf)
        features /= self._spread[:, None]
        self._gram = features @ features.T / self.cases
        self._correlations = targets @ features.T / self.cases
        self._variances = (targets**2).mean(axis=1)

    def fit(self, target: int, support: Sequence[int], penalty: Array | float = 0.0) -> Fit:
        """Minimise mse + Σ penalty · weight², which is ridge regression."""
        support = list(support)
        gram = self._gram[np.ix_(support, support)]
        correlations = self._correlations[target, support]
        ridge = penalty / self._spread[support] ** 2 + _JITTER
        weights = np.linalg.solve(gram + np.diag(ridge), correlations)
        mse = self._variances[target] - weights @ (2 * correlations - gram @ weights)
        return Fit(support, weights / self._spread[support], max(float(mse), 0.0))

    def select_forward(
        self,
        target: int,
        support: Sequence[int],
        candidates: Sequence[int],
        most: int,
        enough: float,
    ) -> list[Fit]:
        """Add the candidate that explains most, up to `most` times, until mse ≤ `enough`.

        This is orthogonal least squares. Return each fit on the way.
        """
        every = [*support, *candidates]
        gram = self._gram[np.ix_(every, every)]
        correlations = self._correlations[target, every]
        fits = [self.fit(target, support)]
        taken = list(support)
        for turn in range(len(support) + most):
            left = gram.diagonal()
            gains = np.where(left > COLLINEAR, correlations**2 / np.maximum(left, COLLINEAR), 0.0)
            best = turn
            if turn >= len(support):
                if fits[-1].mse <= enough or not gains.any():
                    break
                best = int(np.argmax(gains > gains.max() * (1 - 1e-6)))  # the first of equals
                taken.append(every[best])
                fits.append(self.fit(target, taken))
            if left[best] > COLLINEAR:  # take its share out of the others and of the target
                shares = gram[best] / left[best]
                gram = gram - np.outer(shares, gram[best])
                correlations = correlations - shares * correlations[best]
        return fits

    def eliminate_backward(self, target: int, fit: Fit, allowed: float) -> Fit:
        """Drop features, the least useful first, while the mse stays below `allowed`."""
        while fit.support:
            gram = self._gram[np.ix_(fit.support, fit.support)] + _JITTER * np.eye(len(fit.support))
            spread = np.nan_to_num(self._spread[fit.support], posinf=0.0)
            losses = (fit.weights * spread) ** 2 / np.linalg.inv(gram).diagonal()
            fewer = self.fit(target, np.delete(fit.support, losses.argmin()).tolist())
            if fewer.mse > allowed:
                break
            fit = fewer
        return fit


def _centred(values: Array, groups: Array | None) -> Array:
    if groups is None:
        return values - values.mean(axis=1, keepdims=True)
    members = groups == np.unique(groups)[:, None]
    return values - (values @ members.T / members.sum(axis=1)) @ members
