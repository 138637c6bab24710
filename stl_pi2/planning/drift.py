"""A model of the drift f(x), in the form that the planner differentiates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.scenario.problem import Problem


@dataclass(frozen=True, eq=False)
class Bumps:
    """Gaussians on a grid over one robot's position, that add to its position's rate."""

    rows: Array
    centres: Array  # (2, bumps)
    heights: Array  # (2, bumps, bumps)

    def shapes(self, states: Array) -> tuple[Array, Array]:
        """Return the Gaussians along x and y and their slopes, each (2, cases, bumps)."""
        width = 1.2 * (self.centres[:, 1:2, None] - self.centres[:, :1, None])
        offset = (states[self.rows, :, None] - self.centres[:, None, :]) / width
        shape = np.exp(-0.5 * np.minimum(offset**2, 200))
        return shape, -shape * offset / width


@dataclass(frozen=True, eq=False)
class Drift:
    """Affine in the whole state, which covers coupling, plus bumps where that is not enough."""

    constant: Array
    matrix: Array
    bumps: tuple[Bumps, ...] = ()

    @classmethod
    def none(cls, problem: Problem) -> Drift:
        size = len(problem.start)
        return cls(np.zeros(size), np.zeros((size, size)))

    def rates(self, states: Array) -> Array:
        """Return f for states of shape (states, ...)."""
        flat = states.reshape(len(states), -1)
        rates = self.constant[:, None] + self.matrix @ flat
        for bumps in self.bumps:
            (x, y), _ = bumps.shapes(flat)
            rates[bumps.rows] += np.einsum("acb,cb->ac", x @ bumps.heights, y)
        return rates.reshape(states.shape)

    def slopes(self, states: Array) -> Array:
        """Return ∂f/∂x, broadcastable to (..., states, states)."""
        if not self.bumps:
            return self.matrix
        flat = states.reshape(len(states), -1)
        slopes = np.tile(self.matrix, (flat.shape[1], 1, 1))
        for bumps in self.bumps:
            (x, y), (by_x, by_y) = bumps.shapes(flat)
            for column, (a, b) in zip(bumps.rows, ((by_x, y), (x, by_y)), strict=True):
                slopes[:, bumps.rows, column] += np.einsum("acb,cb->ca", a @ bumps.heights, b)
        return slopes.reshape(*states.shape[1:], *self.matrix.shape)
