"""`margin(p, m)` reaches the task's least robustness just where p reaches m."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stl_pi2
from stl_pi2.errors import InputError
from stl_pi2.logic.parser import Vocabulary, parse_formula
from stl_pi2.logic.positive_form import positive_form
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.timeline import Grid

GRID = Grid(1.0, 6)
KNOWN = Vocabulary(["x", "y", "margin"], min_robustness=0.25)
BODIES = ["x >= 0", "not x >= 0", "always (x >= 0 -> eventually[0,2] y <= 1)", "x < 1 until y > 0"]


def robustness(formula, values):
    return float(Signals.of(formula, values, GRID).robustness(formula))


@given(st.sampled_from(BODIES), st.sampled_from([0.05, 0.25, 0.8]), st.integers(0, 1000))
def test_the_threshold_moves_and_the_sign_stays(body, margin, seed):
    values = dict(zip("xy", np.random.default_rng(seed).normal(size=(2, 6)), strict=True))
    plain = robustness(parse_formula(body, KNOWN), values)
    formula = parse_formula(f"margin({body}, {margin})", KNOWN)
    own = robustness(formula, values)
    assert (own >= 0.25) == (plain >= margin)
    assert (own > 0) == (plain > 0)
    for form in (formula, positive_form(formula, GRID), ~positive_form(~formula, GRID)):
        assert robustness(parse_formula(str(form), KNOWN), values) == pytest.approx(own)


def test_an_inner_margin_stands():
    nested = parse_formula("margin(margin(x >= 0, 0.5) and y >= 0, 1)", KNOWN)
    assert nested == parse_formula("margin(x >= 0, 0.5) and margin(y >= 0, 1)", KNOWN)


def test_the_word_is_still_a_name():
    values = {"margin": np.full(6, 3.0)}
    assert robustness(parse_formula("margin(margin(t) >= 1, 1.25)", KNOWN), values) == 0.4


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("margin(x >= 0, 0)", "must be positive"),
        ("margin(x >= 0, y)", "must be a number"),
        ("margin(x >= 0)", "a condition and a number"),
        ("margin(x, 1)", "expected a condition"),
    ],
)
def test_mistakes(text, words):
    with pytest.raises(InputError, match=words):
        parse_formula(text, KNOWN)


def test_the_monitor_asks_for_the_margin():
    assert stl_pi2.Monitor("margin(x >= 1, 0.5)").update(0, {"x": 1.25}).satisfied is False


def test_a_plan_keeps_each_clause_by_its_own_margin():
    task = "eventually margin(robot.x >= 4, 0.5) and eventually margin(robot.y >= 1, 0.01)"
    changes = {"task": task, "min_robustness": 0.1, "funnels": {}, "cost": {"energy": 1}}
    run = stl_pi2.learn(stl_pi2.load_scenario("simple", changes))
    assert run.satisfied
    assert run.verdict.states.max(axis=0) == pytest.approx([4.5, 1.01], abs=0.005)
