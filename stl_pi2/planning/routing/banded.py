"""Banded linear systems. SciPy solves them too, but takes a quarter of a short run to load."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.planning import kernel


def solve_banded(band: Array, right: Array) -> Array | None:
    """Solve A x = `right` for a symmetric A, or return None if it is not positive definite.

    `band[i, k]` is A[i, i + k].
    """
    band = np.array(band, dtype=float, order="C")
    solution = np.array(right, dtype=float).reshape(len(band))
    library = kernel.library()
    if library is None:
        from scipy.linalg.lapack import dpbsv

        _, solution, failed = dpbsv(band.T, solution, lower=1, overwrite_ab=1)
        return None if failed else solution
    solved = library.solve_banded(kernel.address(band), kernel.address(solution), *band.shape)
    return solution if solved else None
