"""The verdict where robustness is 0, flags and modes, and the operators about the past."""

import math
import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stl_pi2.logic.explanation import decider
from stl_pi2.logic.parser import parse_formula
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.timeline import timeline_of
from stl_pi2.monitor.monitoring import score_trace

RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
RELATIONS |= {"==": operator.eq, "!=": operator.ne}
CONNECTIVES = {"and": operator.and_, "or": operator.or_, "implies": operator.le}
CONNECTIVES |= {"iff": operator.eq, "xor": operator.ne}


def trees(leaves, unary, binary, connectives, ends):
    """Formulas as tuples, so that the reference shares nothing with the code under test."""
    windows = st.tuples(st.integers(0, 3), st.sampled_from(ends)).map(lambda w: (w[0], sum(w)))

    def extend(inner):
        return st.one_of(
            st.tuples(st.sampled_from(unary), windows, inner),
            st.tuples(st.sampled_from(binary), windows, inner, inner),
            st.tuples(st.sampled_from(connectives), st.none(), inner, inner),
            st.tuples(st.just("not"), st.none(), inner),
        )

    return extend(st.recursive(leaves, extend, max_leaves=5))


def comparisons(relations):
    return st.tuples(st.sampled_from(relations), st.sampled_from("xy"), st.integers(0, 2))


def written(tree):
    if tree[0] == "flag":
        return "flag"
    if tree[0] in RELATIONS:
        return f"({tree[1]} {tree[0]} {tree[2]})"
    word = tree[0] + ("" if tree[1] is None else f"[{tree[1][0]},{tree[1][1]}]")
    *left, right = map(written, tree[2:])
    return f"({' '.join([*left, word, right])})"


def holds(tree, rows, now):
    word = tree[0]
    if word == "flag":
        return bool(rows[now]["flag"])
    if word in RELATIONS:
        return RELATIONS[word](rows[now][tree[1]], tree[2])
    if word == "not":
        return not holds(tree[2], rows, now)
    if word in CONNECTIVES:
        return CONNECTIVES[word](holds(tree[2], rows, now), holds(tree[3], rows, now))
    sign = -1 if word in ("once", "historically", "since") else 1
    start, end = tree[1]
    window = [k for k, row in enumerate(rows) if start <= sign * (row["t"] - rows[now]["t"]) <= end]
    if word in ("until", "since"):
        return any(
            holds(tree[3], rows, k) and all(holds(tree[2], rows, j) for j in meanwhile)
            for k in window
            for meanwhile in [range(now, k + 1) if word == "until" else range(k + 1, now + 1)]
        )
    return (all if word in ("always", "historically") else any)(
        holds(tree[2], rows, k) for k in window
    )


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
