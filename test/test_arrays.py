import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from stl_pi2.arrays import median, quantile

TABLES = arrays(
    float, array_shapes(min_dims=2, max_dims=3), elements=st.floats(-1e9, 1e9) | st.just(np.nan)
)


@given(TABLES, st.floats(0, 1), st.integers(-1, 1))
def test_order_statistics_are_numpys(values, share, axis):
    np.testing.assert_array_equal(median(values, axis), np.median(values, axis))
    np.testing.assert_allclose(
        quantile(values, share, axis), np.quantile(values, share, axis), rtol=1e-12, atol=1e-6
    )
