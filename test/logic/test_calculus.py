import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.parser import parse_term
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import constant, substitute

NAMES = ["x", "y"]
FORMS = [
    *("({0} + {1})", "({0} - {1})", "({0} * {1})", "(-{0})", "({0} / (1 + {1}^2))"),
    *("{0}^2", "{0}^3", "(1 + {0}^2)^0.5", "(2 + sin({0}))^cos({1})", "sqrt(1 + abs({0}))"),
    *("exp(sin({0}))", "min({0}, {1})", "max({0}, {1}, 0.1)", "dist([{0}, {1}], [0.3, -0.2])"),
    *("asin(0.9*sin({0}))", "acos(0.9*sin({0}))"),
]
texts = st.recursive(
    st.sampled_from(["x", "y", "x", "y", "0", "1", "0.7"]),
    lambda inner: st.builds(
        lambda form, a, b: f"({form.format(a, b)})", st.sampled_from(FORMS), inner, inner
    ),
    max_leaves=8,
)
POINTS = np.random.default_rng(0).uniform(-1, 1, (2, 20))


@settings(max_examples=300)
@given(texts)
def test_gradients_equal_finite_differences(text):
    term = parse_term(text)
    value = Function([term], NAMES)
    slopes = Function([derivative(term, name) for name in NAMES], NAMES)(POINTS)
    for slope, step in zip(slopes, 1e-6 * np.eye(2)[:, :, None], strict=True):
        expected = (value(POINTS + step) - value(POINTS - step))[0] / 2e-6
        np.testing.assert_allclose(slope, expected, rtol=1e-4, atol=1e-5)


@settings(max_examples=200)
@given(texts)
def test_terms_evaluate_as_python_reads_the_same_text(text):
    functions = {"sqrt": np.sqrt, "exp": np.exp, "sin": np.sin, "cos": np.cos}
    functions |= {"asin": np.arcsin, "acos": np.arccos}
    functions["dist"] = lambda p, q: np.hypot(p[0] - q[0], p[1] - q[1])
    x, y = POINTS[:, 0]
    expected = pytest.approx(eval(text.replace("^", "**"), functions | {"x": x, "y": y}))
    assert Function([parse_term(text)], NAMES)(POINTS[:, 0])[0] == expected
    assert substitute(parse_term(text), {"x": constant(x), "y": constant(y)}).value == expected


@pytest.mark.parametrize("text", ["dist([x, y], [0, 0])", "sqrt(x^2 + y^2)", "(x^2 + y^2)^0.5"])
def test_a_distance_has_a_zero_gradient_at_its_centre(text):
    slopes = [derivative(parse_term(text), name) for name in NAMES]
    assert Function(slopes, NAMES)(np.zeros(2)).tolist() == [0, 0]


def test_equal_terms_are_one_object_even_after_pickling():
    term = parse_term("sin(x) + 2*y")
    assert pickle.loads(pickle.dumps(term)) is term is parse_term("(sin(x))+2.0*y")
