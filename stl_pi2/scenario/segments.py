"""The least value of a function on straight segments, by halving them where it could be."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from stl_pi2.arrays import Array


def least_along(
    function: Callable[[Array], Array],
    ends: Array,
    values: Array,
    between: tuple[Array | float, Array | float],
    slope: float,
    finest: float,
) -> Array:
    """Return each segment's least value, if it is `between` two levels.

    Above them it is the upper level, and below them it is any value below the lower one.
    `ends` is (2, segments, axes), and `values` are the function's there. It changes by at most
    `slope` for each unit of length. Pieces shorter than `finest` are judged by their ends.
    """
    too_little, least = between[0], np.minimum(values.min(axis=0), between[1])
    (first, last), (at_first, at_last) = ends, values
    owners, lengths = np.arange(len(least)), np.linalg.norm(last - first, axis=1)
    while True:
        bound = (at_first + at_last - slope * lengths[owners]) / 2
        unsettled = (least >= too_little) & (lengths > finest)
        doubtful = unsettled[owners] & (bound < least[owners] - slope * finest / 8)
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
