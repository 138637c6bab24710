import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stl_pi2.logic.enclosures import Enclosure, enclose
from stl_pi2.logic.parser import parse_term
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import TIME
from stl_pi2.results.verdict import Verdict
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.scenario.safety import clear_between, safety_clauses

TEXT = """
horizon: 4
dt: 1
robots:
  a: {model: integrator, start: [0, 0], max_speed: 9}
  b: {model: integrator, start: [3, 0.1], max_speed: 9}
regions:
  sheet: {box: {x: [2.3, 2.3001], y: [-1, 1]}}
  hook: {polygon: [[1, 1], [3, 1], [3, 3], [2.8, 3], [2.8, 1.2], [1, 1.2]]}
  blade: {polygon: [[2, 2], [2 + cos(t), 2 + sin(t)], [2 - sin(t), 2 + cos(t)]]}
  walker: {circle: {center: [[0, -1, -1], [4, 3, -1]], radius: 1}}
  ball: {circle: {center: [1.5, 4*t - 6], radius: 0.1}}
task: "true"
"""
ALONG = np.arange(5.0)
STATES = np.column_stack([ALONG, 0 * ALONG, 3 - ALONG, 0.1 + 0 * ALONG])


def problem_of(task, **overrides):
    return parse_scenario(TEXT, overrides={"task": task} | overrides).problem


def verdict_of(task, **overrides):
    return Verdict.of(problem_of(task, **overrides), STATES, np.diff(STATES, axis=0))


@pytest.mark.parametrize(
    ("task", "time", "robustness"),
    [
        ("always outside(a, sheet)", 2.3, -5e-5),
        ("not eventually inside(a, sheet)", 2.3, -5e-5),
        ("always[1,2] always[0,1] outside(a, sheet)", 2.3, -5e-5),
        ("outside(a, sheet) until a.x >= 3", 2.3, -5e-5),
        ("outside(a, sheet) until[3,4] a.x >= 1", 2.3, -5e-5),
        ("always dist(a, b) >= 0.3", 1.5, -0.2),
        ("always outside(a, ball)", 1.5, -0.1),
    ],
)
def test_a_breach_is_found_with_its_place(task, time, robustness):
    verdict = verdict_of(task)
    assert verdict.robustness >= 0 and not verdict.satisfied
    (breach,) = verdict.breaches
    assert breach.time == pytest.approx(time, abs=1e-3)
    assert breach.robustness == pytest.approx(robustness, rel=0.01)
    assert breach.places["a"] == pytest.approx([time, 0], abs=1e-3)
    assert "NOT met" in str(verdict) and f"a at ({time:g}, 0)" in str(verdict)
    assert verdict_of(task, between_samples=False).satisfied


@pytest.mark.parametrize(
    "task",
    [
        "always[0,2] outside(a, sheet)",
        "always[3,4] outside(a, sheet)",
        "outside(a, sheet) until a.x >= 2",
        "eventually always outside(a, sheet)",
        "always dist(a, b) >= 0.1",
        "always (outside(a, sheet) or b.y >= 0)",
        "always abs(a.ux - 1) <= 0",
    ],
)
def test_only_the_stretch_of_a_safety_clause_counts(task):
    assert verdict_of(task).satisfied


@given(
    st.sampled_from(
        [
            "clear(a, blade)",
            "outside(a, hook)",
            "dist(a, b) >= 0.5",
            "clear(b, ball)",
            "sin(3*a.x) <= 0.9",
        ]
    ),
    st.integers(0, 10**6),
)
def test_the_check_agrees_with_dense_sampling(condition, seed):
    problem = problem_of(f"always {condition}")
    states = np.random.default_rng(seed).uniform(-1, 4, (5, 4, 6))
    shares = np.linspace(0, 1, 2001)[:, None, None, None]
    dense = np.moveaxis(states[:-1] + shares * np.diff(states, axis=0), 2, 0)
    values = Function([safety_clauses(problem)[0].term], problem.state_names)
    least = values(dense, time=shares[..., 0] + np.arange(4)[:, None])[0].min(axis=(0, 1))
    clear = clear_between(problem, states, np.zeros((4, 4, 6)))
    assert not clear[least < -1e-6].any() and clear[least > 0.01].all()


@pytest.mark.parametrize(
    ("condition", "place", "robustness"),
    [
        ("outside(a, hook)", (0, 1.2), 1),  # level with two corners
        ("outside(a, hook)", (2, 0.99), 0.01),  # along an edge
        ("outside(a, blade)", (2, 0), 2),
        ("outside(a, walker)", (0.5, 0.01), 0.01),  # in step with it
    ],
)
def test_bounds_are_tight_or_the_search_would_halve_without_end(condition, place, robustness):
    (safety,) = safety_clauses(problem_of(f"always {condition}"))
    x, y, time = Enclosure(place[0], 0.01), Enclosure(place[1], 1e-6), Enclosure(1.5, 0.01)
    low, high = enclose(safety.term, {"a.x": x, "a.y": y, TIME.name: time}).ends
    assert 0.9 * robustness < low <= robustness <= high + 1e-12


unary = st.sampled_from(["abs", "sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "atan", "sign"])
unary |= st.sampled_from(["asin", "acos"])
terms = st.recursive(
    st.sampled_from(["x", "y", "(x - 0.7)"]),
    lambda inner: (
        st.builds("{}({})".format, unary, inner)
        | st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds("({})^{}".format, inner, st.sampled_from([2, 3, -1, 1.5, "y"]))
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max", "atan2"]), inner, inner)
    ),
    max_leaves=5,
)


@given(terms, st.integers(0, 1000))
def test_an_enclosure_holds_every_value_on_its_line(text, seed):
    term, random = parse_term(text), np.random.default_rng(seed)
    centres, slopes = random.normal(size=(2, 2, 40)) * [[[1.5]], [[0.4]]]
    lines = {name: Enclosure(centres[i], slopes[i]) for i, name in enumerate("xy")}
    low, high = enclose(term, lines).ends
    points = centres[:, None] + np.linspace(-1, 1, 101)[:, None] * slopes[:, None]
    values = Function([term], "xy")(points)[0]
    with np.errstate(all="ignore"):
        slack = 1e-9 * (1 + np.abs(low) + np.abs(high))
        assert not ((values < low - slack) | (values > high + slack)).any()
