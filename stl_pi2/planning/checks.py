"""The points of a trajectory at which predicates are checked: its knots, and maybe some between."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array


class Checks:
    """Each step has `count` checks on the straight line from its knot. The last knot has one."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._shares = np.arange(count) / count

    def of(self, values: Array) -> Array:
        """Interpolate the last axis from knots to checks."""
        if self._count == 1:
            return values
        return _joined(values[..., :-1, None] + np.diff(values)[..., None] * self._shares, values)

    def needed(self, needed: Array) -> Array:
        """A literal is needed between two knots if it is needed at both."""
        if self._count == 1:
            return needed
        return _joined(
            needed[..., :-1, None] & (needed[..., 1:, None] | (self._shares == 0)), needed
        )

    def onto_knots(self, gradient: Array, hessian: Array) -> tuple[Array, Array, Array | float]:
        """Apply the chain rule to derivatives of shape (candidates, checks, ...).

        Return the gradient, and the Hessian's diagonal and upper blocks.
        """
        if self._count == 1:
            return gradient, hessian, 0.0
        earlier, later = 1 - self._shares, self._shares
        return (
            self._shared_out(gradient, earlier, later),
            self._shared_out(hessian, earlier**2, later**2),
            self._step_sums(hessian, earlier * later),
        )

    def _shared_out(self, values: Array, earlier: Array, later: Array) -> Array:
        shared = np.concatenate([self._step_sums(values, earlier), values[:, -1:]], axis=1)
        shared[:, 1:] += self._step_sums(values, later)
        return shared

    def _step_sums(self, values: Array, weights: Array) -> Array:
        by_step = values[:, :-1].reshape(len(values), -1, self._count, values[0, 0].size)
        return (weights @ by_step).reshape(len(values), -1, *values.shape[2:])


def _joined(by_step: Array, at_knots: Array) -> Array:
    return np.concatenate([by_step.reshape(*by_step.shape[:-2], -1), at_knots[..., -1:]], axis=-1)
