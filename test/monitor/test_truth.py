"""The verdict where robustness is 0, flags and modes, and the operators about the past."""

import math

import numpy as np
import pytest
from formula_trees import CONNECTIVES, RELATIONS, comparisons, holds, trees, written
from hypothesis import given, settings
from hypothesis import strategies as st

from stl_pi2.logic.explanation import decider
from stl_pi2.logic.parser import parse_formula
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.timeline import timeline_of
from stl_pi2.monitor.monitoring import score_trace


@settings(max_examples=250)
@given(
    trees(
        comparisons(list(RELATIONS)) | st.just(("flag",)),
        ["always", "eventually", "once", "historically"],
        ["until", "since"],
        list(CONNECTIVES),
        [0, 1, 2, 4, math.inf],
    ),
    st.integers(0, 10**6),
)
def test_the_verdict_is_the_boolean_meaning(tmp_path_factory, tree, seed):
    random = np.random.default_rng(seed)
    count = random.integers(1, 9)
    table = random.integers(0, [1 + seed % 2, 3, 3, 2], size=(count, 4))
    table[:, 0] = np.cumsum(1 + table[:, 0])
    rows = [dict(zip(("t", "x", "y", "flag"), row, strict=True)) for row in table.tolist()]
    path = tmp_path_factory.getbasetemp() / "integers.csv"
    np.savetxt(path, table, "%d", ",", header="t,x,y,flag", comments="")
    now = random.integers(count)
    wait = rows[now]["t"] - rows[0]["t"]
    score = score_trace(f"eventually[{wait},{wait}] {written(tree)}", path)
    assert score.satisfied == holds(tree, rows, now)
    assert score.robustness == 0 or (score.robustness > 0) == score.satisfied
    assert score_trace(str(score.evaluation.formula), path).satisfied == score.satisfied


@settings(max_examples=60)
@given(
    trees(comparisons(["<=", ">="]), ["once", "historically"], ["since"], ["and", "or"], [0, 1, 4]),
    st.integers(0, 10**6),
    st.booleans(),
)
def test_past_operators_agree_with_rtamt(tree, seed, unbounded):
    rtamt = pytest.importorskip("rtamt")
    text = written(tree)
    text = text.replace("[0,1]", "").replace("[1,2]", "") if unbounded else text
    x, y = 1 + np.random.default_rng(seed).normal(size=(2, 12))
    peer = rtamt.StlDiscreteTimeSpecification()
    peer.declare_var("x", "float")
    peer.declare_var("y", "float")
    peer.spec = text
    peer.parse()
    theirs = [value for _, value in peer.evaluate({"time": list(range(12)), "x": [*x], "y": [*y]})]
    formula = parse_formula(text)
    signals = Signals.of(formula, {"x": x, "y": y}, timeline_of(np.arange(12.0)))
    assert signals.over_time(formula).tolist() == theirs
    for now, value in enumerate(theirs):
        found = decider(formula, signals, now)
        assert abs(value) == (abs(signals.values[found[0]][found[1]]) if found else math.inf)


def test_a_strict_comparison_and_its_negation_do_not_both_hold(saved, monitor):
    path = saved("t,landed\n0,False\n0.5,False\n")
    for formula in ("eventually landed > 0", "eventually landed", "eventually landed == true"):
        assert (monitor(formula, path)[0], monitor(f"not {formula}", path)[0]) == (1, 0)
    assert monitor("eventually landed >= 0", path)[0] == 0


def test_a_tie_that_fails_is_placed_where_it_fails(saved, monitor):
    path = saved("t,stop,speed\n0,1,0.25\n1,1,3\n2,0,3\n")
    status, out, _ = monitor("always (stop >= 1 implies speed <= 0.25)", path)
    assert status == 1 and "robustness 0 and fails, set by stop >= 1 at t = 1 s (line 3)" in out
    assert score_trace("always (stop implies speed <= 0.25)", path).robustness == -2.75


def test_modes_are_compared_as_numbers_or_as_text(saved, monitor):
    path = saved("t,mode,gear,v\n0,idle,0,0\n1,auto,2,1\n2,dock,1,0.25\n")
    assert score_trace('always (mode == "dock" -> v < 0.5 and gear == 1)', path).satisfied
    assert not score_trace("always (mode != 'idle' -> gear != 2)", path).satisfied
    assert """never "Dock"; did you mean 'dock'""" in monitor('always mode != "Dock"', path)[2]
    assert "trace.csv:3: 'gear' stands as a condition" in monitor("always gear", path)[2]
    assert 'write text as "idle"' in monitor("always mode == idle", path)[2]
    assert 'compare text as in NAME == "idle"' in monitor("always mode > 0", path)[2]


def test_an_until_that_can_never_be_positive_is_warned_of(saved):
    path = saved("t,s\n0,0\n1,2\n2,2\n")
    score = score_trace("s < 1 until[0,2] s >= 1", path)
    assert score.robustness == -1 and "can never be positive" in score.warnings[0]
    advised = score_trace("(s < 1 or s >= 1) until[0,2] s >= 1", path)
    assert advised.robustness == 1 and not advised.warnings


def test_a_past_operator_at_the_first_sample_is_warned_of(saved):
    path = saved("t,x\n0,1\n1,-1\n")
    assert "has no past" in score_trace("historically x > 0", path).warnings[0]
    assert not score_trace("always historically x > 0", path).warnings


def test_columns_keep_names_that_are_now_words(saved):
    path = saved("t,once,since,ev,xor,in,all,pi\n0,1,2,3,4,5,6,7\n")
    formula = "always (once + since - ev > xor - in * all -pi)"
    assert score_trace(formula, path).robustness == 33
