"""Least squares on chosen features, and the choice of a few of them among many."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stl_pi2.arrays import Array

_ROUNDING = 1e-12  # relative, of a Gram matrix
_DEPENDENT = 1e-9  # of a feature's variance: what the chosen ones leave of it is only rounding


class Fit(NamedTuple):
    chosen: list[int]
    weights: Array  # of the chosen features, as they were given
    misfit: float  # the mean square of what is left


class Regression:
    """`features` and `targets` have one column for each case.

    A constant is always free, and with `groups`, one for each group of cases.
    """

    def __init__(self, features: Array, targets: Array, groups: Array | None = None) -> None:
        self.cases = features.shape[1]
        sizes = np.abs(features).max(axis=1, initial=0.0)
        features, targets = _centred(features, groups), _centred(targets, groups)
        spread = np.sqrt(np.einsum("fc,fc->f", features, features) / self.cases)
        self._spread = np.where(spread > _DEPENDENT * sizes, spread, np.inf)
        features /= self._spread[:, None]
        self._gram = features @ features.T / self.cases
        self._links = targets @ features.T / self.cases
        self._variances = (targets**2).mean(axis=1)

    def fit(self, target: int, chosen: Sequence[int], shrink: Array | float = 0.0) -> Fit:
        """Minimise the misfit plus Σ shrink · weight², which is ridge regression."""
        chosen = list(chosen)
        gram, links = self._gram[np.ix_(chosen, chosen)], self._links[target, chosen]
        ridge = shrink / self._spread[chosen] ** 2 + _ROUNDING
        weights = np.linalg.solve(gram + np.diag(ridge), links)
        misfit = self._variances[target] - weights @ (2 * links - gram @ weights)
        return Fit(chosen, weights / self._spread[chosen], max(float(misfit), 0.0))

    def grow(
        self, target: int, chosen: Sequence[int], options: Sequence[int], most: int, enough: float
    ) -> list[Fit]:
        """Add the option that explains most, up to `most` times. Return each fit on the way."""
        every = [*chosen, *options]
        gram, links = self._gram[np.ix_(every, every)], self._links[target, every]
        fits, taken = [self.fit(target, chosen)], list(chosen)
        for turn in range(len(chosen) + most):
            left = gram.diagonal()
            gains = np.where(left > _DEPENDENT, links**2 / np.maximum(left, _DEPENDENT), 0.0)
            best = turn
            if turn >= len(chosen):
                if fits[-1].misfit <= enough or not gains.any():
                    break
                best = int(np.argmax(gains > gains.max() * (1 - 1e-6)))  # the first of equals
                taken.append(every[best])
                fits.append(self.fit(target, taken))
            if left[best] > _DEPENDENT:  # take its share out of the others and of the target
                shares = gram[best] / left[best]
                gram, links = gram - np.outer(shares, gram[best]), links - shares * links[best]
        return fits

    def prune(self, target: int, fit: Fit, allowed: float) -> Fit:
        """Drop features, the least useful first, while the misfit stays below `allowed`."""
        while fit.chosen:
            gram = self._gram[np.ix_(fit.chosen, fit.chosen)] + _ROUNDING * np.eye(len(fit.chosen))
            spread = np.nan_to_num(self._spread[fit.chosen], posinf=0.0)
            losses = (fit.weights * spread) ** 2 / np.linalg.inv(gram).diagonal()
            fewer = self.fit(target, np.delete(fit.chosen, losses.argmin()).tolist())
            if fewer.misfit > allowed:
                break
            fit = fewer
        return fit


def _centred(values: Array, groups: Array | None) -> Array:
    if groups is None:
        return values - values.mean(axis=1, keepdims=True)
    members = groups == np.unique(groups)[:, None]
    return values - (values @ members.T / members.sum(axis=1)) @ members
