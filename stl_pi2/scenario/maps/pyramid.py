"""The greatest value in each block of an array, for blocks of every power of two."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array

_QUARTERS = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])[:, None]


class Pyramid:
    """`tiers[k]` has an entry for each 2^k × 2^k block. Blocks are (2, count): rows and columns."""

    def __init__(self, values: Array) -> None:
        self.tiers = [values]
        while self.tiers[-1].size > 1:
            self.tiers.append(_halved(_halved(self.tiers[-1]).T).T)

    def at(self, tier: int, blocks: Array) -> Array:
        """Return the blocks' values. One beyond the edge has that of the nearest."""
        values = self.tiers[tier]
        return values[blocks[0].clip(0, len(values) - 1), blocks[1].clip(0, len(values.T) - 1)]

    def quarters(self, tier: int, blocks: Array) -> Array:
        """Return the blocks of the tier below that make these up."""
        parts = (2 * blocks[..., None] + _QUARTERS).reshape(2, -1)
        return parts[:, np.less(parts.T, self.tiers[tier - 1].shape).all(axis=1)]

    def summits(self, tier: int, blocks: Array) -> Array:
        """Return the entries of the array that give the blocks their values."""
        for below in reversed(range(tier)):
            best = self.at(below, 2 * blocks[..., None] + _QUARTERS).argmax(axis=1)
            blocks = 2 * blocks + _QUARTERS[:, 0, best]  # a tie never goes beyond the edge
        return blocks


def _halved(values: Array) -> Array:
    halved, odd = values[::2].copy(order="K"), values[1::2]
    np.maximum(halved[: len(odd)], odd, out=halved[: len(odd)])
    return halved
