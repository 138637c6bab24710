import numpy as np
import pytest

from stl_pi2.planning import kernel
from stl_pi2.planning.routing.banded import solve_banded


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(("size", "width"), [(1, 1), (5, 8), (40, 3), (40, 11)])
def test_a_band_is_solved_as_its_dense_matrix(size, width, compiled, monkeypatch):
    if not compiled:
        monkeypatch.setattr(kernel, "library", lambda: None)
    random = np.random.default_rng(0)
    band, right = random.uniform(-1, 1, (size, width)), random.normal(size=size)
    band[:, 0] = 2 * width
    upper = sum(np.diag(band[: size - k, k], k) for k in range(min(width, size)))
    assert solve_banded(band, right) == pytest.approx(
        np.linalg.solve(upper + np.triu(upper, 1).T, right)
    )
    band[-1, 0] = -1
    assert solve_banded(band, right) is None
