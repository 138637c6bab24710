import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_formulas import (
    ATOMS,
    NAMES,
    by_definition,
    formulas,
    intervals,
    random_signals,
    uneven_times,
)

from stl_pi2.logic.explanation import clause_margins
from stl_pi2.logic.formula import (
    Always,
    And,
    Eventually,
    Junction,
    Not,
    Until,
    clauses,
    look_ahead,
    walk,
)
from stl_pi2.logic.parser import parse_formula
from stl_pi2.logic.positive_form import positive_form, positive_size
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.timeline import Grid, Timestamps, timeline_of

seeds, lengths = st.integers(0, 2**16), st.integers(1, 24)


def robustness(text, times, **columns):
    formula = parse_formula(text)
    variables = {name: np.array(values, dtype=float) for name, values in columns.items()}
    timeline = timeline_of(np.array(times, dtype=float))
    return Signals.of(formula, variables, timeline).robustness(formula)


def either_timeline(seed, samples):
    return Timestamps(uneven_times(seed, samples)) if seed % 2 else Grid(1.0, samples)


@settings(max_examples=400)
@given(formulas(), seeds, lengths)
def test_robustness_equals_the_definition_on_even_and_uneven_times(formula, seed, samples):
    variables = random_signals(seed, samples)
    for timeline in (Grid(1.0, samples), Timestamps(uneven_times(seed, samples))):
        signals = Signals.of(formula, variables, timeline)
        expected = by_definition(formula, variables, timeline.times)
        for count in {1, (samples + 1) // 2, samples}:
            assert signals.over_time(formula, count).tolist() == expected[:count]


@given(formulas(), seeds, lengths)
def test_a_batch_equals_its_trajectories_one_by_one(formula, seed, samples):
    batch, timeline = random_signals(seed, samples, 3), either_timeline(seed, samples)
    together = Signals.of(formula, batch, timeline).over_time(formula)
    for index in range(3):
        single = {name: values[:, index] for name, values in batch.items()}
        assert together[:, index].tolist() == by_definition(formula, single, timeline.times)


def for_rtamt(node):
    """Its `until` leaves out the switching instant, so ours is its `p until (p and q)`."""
    parts = [f"({for_rtamt(operand)})" for operand in node.operands]
    span = ""
    if hasattr(node, "interval") and str(node.interval):
        span = f"[{node.interval.start:.0f},{min(node.interval.end, 40):.0f}]"
    match node:
        case Until():
            return f"{parts[0]} until{span} ({parts[0]} and {parts[1]})"
        case Always() | Eventually() | Not():
            return f"{type(node).__name__.lower()}{span} {parts[0]}"
        case Junction():
            return (" and " if isinstance(node, And) else " or ").join(parts)
    return str(node)


@settings(max_examples=60)
@given(formulas(ATOMS, intervals(unit=1)), seeds, st.integers(2, 12))
def test_robustness_equals_rtamt(formula, seed, samples):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rtamt = pytest.importorskip("rtamt")
    variables = random_signals(seed, samples)
    oracle = rtamt.StlDiscreteTimeOfflineSpecification()
    for name in NAMES:
        oracle.declare_var(name, "float")
    oracle.spec = for_rtamt(formula)
    oracle.parse()
    data = {name: values.tolist() for name, values in variables.items()}
    expected = [value for _, value in oracle.evaluate({"time": list(range(samples))} | data)]
    assert (
        Signals.of(formula, variables, Grid(1.0, samples)).over_time(formula).tolist() == expected
    )


@settings(max_examples=250)
@given(formulas(), seeds, lengths, st.sampled_from([0.3, 0.5, 1.0]))
def test_positive_form_keeps_robustness_and_has_no_not(formula, seed, samples, step):
    variables, grid = random_signals(seed, samples), Grid(step, samples)
    for original in (formula, ~formula):
        positive = positive_form(original, grid)
        assert not any(isinstance(node, Not) for node in walk(positive))
        assert positive.size <= positive_size(original)
        assert parse_formula(str(positive)) == positive
        before, after = (Signals.of(f, variables, grid).over_time(f) for f in (original, positive))
        assert after.tolist() == before.tolist()


@settings(max_examples=300)
@given(formulas(), seeds, lengths)
def test_explanations_point_at_the_deciding_value(formula, seed, samples):
    variables, timeline = random_signals(seed, samples), either_timeline(seed, samples)
    signals = Signals.of(formula, variables, timeline)
    margins = clause_margins(formula, signals)
    assert len(margins) == len(clauses(formula))
    assert margins[0].robustness == signals.robustness(formula)
    for margin in margins:
        assert (margin.predicate is None) == math.isinf(margin.robustness)
        if margin.predicate is not None:
            sample = (timeline.times - timeline.times[0]).tolist().index(margin.time)
            assert abs(variables[margin.predicate[0]][sample]) == abs(margin.robustness)


@given(formulas(), seeds, lengths)
def test_evaluating_twice_gives_the_same_and_leaves_the_data_alone(formula, seed, samples):
    variables = random_signals(seed, samples)
    signals = Signals.of(formula, variables, either_timeline(seed, samples))
    assert signals.over_time(formula).tolist() == signals.over_time(formula).tolist()
    assert all(np.array_equal(variables[n], v) for n, v in random_signals(seed, samples).items())


@given(st.data(), seeds, lengths, st.sampled_from([1e-9, 1e-3, 0.1, 1 / 3, 7.0, 3600.0]))
def test_rescaling_time_changes_nothing(data, seed, samples, factor):
    formula = data.draw(formulas())

    def rescaled(node):
        inner = [rescaled(operand) for operand in node.operands]
        if hasattr(node, "interval"):
            ends = node.interval.start * factor, node.interval.end * factor
            return type(node)(*inner, type(node.interval)(*ends))
        return (
            type(node)(tuple(inner)) if isinstance(node, Junction) else ~inner[0] if inner else node
        )

    variables, times = random_signals(seed, samples), either_timeline(seed, samples).times
    signals = Signals.of(formula, variables, timeline_of(times * factor))
    assert signals.over_time(rescaled(formula)).tolist() == by_definition(formula, variables, times)


@pytest.mark.parametrize("text", ["always p > 0", "F[1,3] p > 0", "p > 0 U q > 0", "q > 0 U p > 0"])
@pytest.mark.parametrize("times", [[0, 1, 2, 3], [0, 1, 2.5, 3]])
def test_nan_in_a_window_is_never_skipped(text, times):
    assert math.isnan(robustness(text, times, p=[1, 1, math.nan, 1], q=[-1, -1, -1, 1]))


def test_until_checks_its_left_side_from_zero():
    signals = {"p": [-7, 1, 1, 1, 1], "q": [-1, -1, -1, 2, -1]}
    assert robustness("p > 0 until[2,4] q > 0", range(5), **signals) == -7


def test_until_needs_its_left_side_at_the_switching_instant():
    signals = {"p": [1, 1, -5, -5], "q": [-3, -3, 2, -3]}
    assert robustness("p > 0 until[0,2] q > 0", range(4), **signals) == -3


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x > 1", 2),
        ("always x > 1", 2),
        ("eventually[0,5] x > 1", 2),
        ("x > 0 until x > 2", 1),
        ("eventually[1e-9,2] x > 1", -math.inf),
        ("always[1,2] x > 9", math.inf),
    ],
)
def test_a_trace_of_one_sample(text, expected):
    assert robustness(text, [4.0], x=[3]) == expected


@pytest.mark.parametrize("origin", [0, 5, 1.7e9])
def test_a_window_includes_its_ends_despite_rounding(origin):
    times, x = origin + np.arange(6) * 0.1, [0, 1, 2, 3, 4, 5]
    assert robustness("eventually[0,0.3] x > 0", times, x=x) == 3
    assert robustness("always[0.3,0.5] x > 0", times, x=x) == 3
    assert robustness("eventually[0,0.299] x > 0", times, x=x) == 2


def test_look_ahead_adds_nested_windows():
    assert look_ahead(parse_formula("G[0,2] (F[1,3] x > 0 and x > 0 U[4,inf] x > 1)")) == 6
