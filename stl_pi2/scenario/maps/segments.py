"""The least value of a function on straight segments, by halving them where it could be."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from stl_pi2.arrays import Array


def least_along(
    function: Callable[[Array], Array],
    ends: Array,
    values: Array,
    enough: Array | float,
    slope: float,
    finest: float,
) -> Array:
    """Return each segment's least value, or `enough` if that is less.

    `ends` is (2, segments, axes), and `values` are the function's there. It changes by at most
    `slope` for each unit of length. Pieces shorter than `finest` are judged by their ends.
    """
    least = np.minimum(values.min(axis=0), enough)
    (first, last), (at_first, at_last) = ends, values
    owners, lengths = np.arange(len(least)), np.linalg.norm(last - first, axis=1)
    while True:
        bound = (at_first + at_last - slope * lengths[owners]) / 2
        doubtful = (bound < least[owners] - slope * finest / 8) & (lengths[owners] > finest)
        if not doubtful.any():
            return least
        owners, first, last = owners[doubtful], first[doubtful], last[doubtful]
        middle = (first + last) / 2
        at_middle = function(middle)
        np.minimum.at(least, owners, at_middle)
        first, last = np.concatenate([first, middle]), np.concatenate([middle, last])
        at_first = np.concatenate([at_first[doubtful], at_middle])
        at_last = np.concatenate([at_middle, at_last[doubtful]])
        owners, lengths = np.tile(owners, 2), lengths / 2
