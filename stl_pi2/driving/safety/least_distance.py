"""The smallest change that meets linear constraints.

    minimise |y|² + |s|²  subject to  soft·y + s ≥ soft bounds,  hard·y ≥ hard bounds.

This is least distance programming, whose dual is a non-negative least squares problem (Lawson
and Hanson).
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from stl_pi2.arrays import Array


def solve_least_distance(
    soft: Array, soft_bounds: Array, hard: Array, hard_bounds: Array
) -> Array | None:
    """Return y, or None if the hard constraints contradict each other."""
    count, size = soft.shape
    rows = np.block([[soft, np.eye(count)], [hard, np.zeros((len(hard), count))]])
    lengths = np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
    system = (np.column_stack([rows, np.append(soft_bounds, hard_bounds)]) / lengths[:, None]).T
    unit = system[-1].max()  # so that the answer is neither huge nor tiny
    if unit <= 0:
        return np.zeros(size)
    system[-1] /= unit
    wanted = np.eye(len(system))[-1]
    try:
        residual = system @ nnls(system, wanted, maxiter=10 * len(rows))[0] - wanted
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return None
    return unit * residual[:size] / -residual[-1] if -residual[-1] > 1e-13 else None
