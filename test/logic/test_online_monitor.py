"""The live monitor's bounds enclose the offline robustness and end at it, in flat memory."""

import gc
import math
import sys
import types

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from logic.random_formulas import NAMES, formulas_with_past, intervals, uneven_times

from stl_pi2 import InputError, Monitor, parse_formula
from stl_pi2.logic.formula import predicates
from stl_pi2.logic.online.judge import Judge
from stl_pi2.logic.online.readings import Readings
from stl_pi2.logic.online.streams import END
from stl_pi2.logic.positive_form import positive_form
from stl_pi2.logic.robustness import DecidedSignals, Signals
from stl_pi2.logic.timeline import Grid, timeline_of


def signals_of(seed, samples):
    """Each has its own bias, so that long windows go either way, and some values are ties."""
    random = np.random.default_rng(seed)
    signals = {name: random.normal(random.normal(), size=samples).round(1) for name in NAMES}
    return signals | {"flag": (random.random(samples) < random.random()).astype(float)}


def samples_of(times, signals):
    for index, time in enumerate(times):
        yield time, {name: values[index] for name, values in signals.items()}


def check_against_offline(formula, times, signals):
    decided = DecidedSignals.of(formula, signals, timeline_of(times)).robustness(formula)
    offline = float(DecidedSignals.plain(decided))
    monitor, low, high = Monitor(formula), -math.inf, math.inf
    for time, values in samples_of(times, signals):
        verdict = monitor.update(time, values)
        assert low <= verdict.low <= offline <= verdict.high <= high
        assert verdict.satisfied in (None, decided > 0)
        low, high = verdict.low, verdict.high
    assert monitor.finish() == (offline, offline, decided > 0)


@settings(max_examples=200)
@given(
    formulas_with_past(intervals()), st.integers(0, 999), st.sampled_from([1, 7, 40]), st.booleans()
)
def test_the_bounds_enclose_the_offline_value_and_end_at_it(formula, seed, samples, even):
    times = np.arange(samples) * 0.5 if even else uneven_times(seed, samples)
    check_against_offline(formula, times, signals_of(seed, samples))


RULES = [
    "always p >= -2",
    "eventually[2,9] p >= 2",
    "p >= -1 until[1,9] q >= 1",
    "always (p >= 1 -> eventually[0,4] q >= 1)",
    "always (p >= 1 -> always[1,6] q >= -1)",
    "always (p >= 1 -> q >= -1 until[1,8] r >= 1)",
    "always (p >= 1 -> eventually[0,5] always[0,2] q >= 0)",
    "always (p >= 1 -> eventually[0,9] q >= 1 and always[0,3] r >= -1)",
    "always (p >= 1 -> always q >= -2)",
    "always (p >= 1 -> q >= -1 until r >= 1)",
    "always (p >= 1 -> eventually q >= 1)",
    "always[0,5] eventually[0,9] p >= 1",
    "eventually (p >= 1 and eventually[0,9] q >= 1)",
    "eventually (p >= 1 and eventually (q >= 1 and eventually r >= 1))",
    "eventually[0,6] always p >= -1",
    "not eventually (p >= 1 and q >= 1) or always[0,5] r >= 0",
]
MANY_WITHOUT_END = f"always ({' or '.join(f'always p >= {n / 9}' for n in range(9))})"


@pytest.mark.parametrize("text", [*RULES, MANY_WITHOUT_END])
def test_usual_rules_agree_with_the_offline_value_at_awkward_times(text):
    for seed, origin in enumerate([0, -3.3, 1.7e9]):
        times = origin + np.arange(120) * 0.1
        check_against_offline(parse_formula(text), times, signals_of(seed, 120))


@pytest.mark.parametrize("text", RULES)
def test_the_verdict_comes_with_the_sample_that_decides_it(text):
    grid = Grid(1.0, 99)
    task = positive_form(parse_formula(text), grid)
    for seed in range(8):
        signals = {name: values + 0.05 for name, values in signals_of(seed, 25).items()}
        known = Signals.of(task, signals, Grid(1.0, 25)).values
        monitor = Monitor(text)
        for count, sample in enumerate(samples_of(range(25), signals), 1):
            rest = np.full((grid.samples - count, 2), [-np.inf, np.inf])
            values = {
                p: np.vstack([known[p][:count, None] + [0, 0], rest]) for p in predicates(task)
            }
            low, high = Signals(values, grid, (2,)).robustness(task)
            certain = True if low > 0 else False if high < 0 else None
            assert monitor.update(*sample).satisfied == certain


@settings(max_examples=200)
@given(formulas_with_past(intervals(unit=1e-9)), st.integers(0, 999), st.sampled_from([1, 5, 20]))
def test_held_time_is_sampled_time_with_a_sample_at_every_nanosecond(formula, seed, runs):
    signals = signals_of(seed, runs)
    lengths = np.random.default_rng(seed).integers(1, 9, runs)
    everywhere = {name: np.repeat(values, lengths) for name, values in signals.items()}
    decided = DecidedSignals.of(formula, everywhere, Grid(1e-9, lengths.sum())).robustness(formula)
    offline = float(DecidedSignals.plain(decided))
    judge = Judge(formula, held=True)
    readings = Readings(judge.instants)
    for last, values in samples_of((np.cumsum(lengths) - 1).tolist(), signals):
        low, high, satisfied = judge.step(last, 0, readings.row(values))
        assert low <= offline <= high and satisfied in (None, decided > 0)
    assert judge.step(END, 0, ()) == (offline, offline, decided > 0)


def breaches_of(text, **signals):
    """Return when each breach was reported, and the time that it names."""
    monitor, found = Monitor(text), []
    for time, letters in enumerate(zip(*signals.values(), strict=True)):
        monitor.update(time, {name: c == "#" for name, c in zip(signals, letters, strict=True)})
        found += [(time, breach.time) for breach in monitor.breaches]
    monitor.finish()
    return found + [("end", breach.time) for breach in monitor.breaches]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("always not a", [(1, 1), (7, 7), (14, 14)]),
        ("not eventually[3,9] a", [(7, 7)]),
        ("always (a -> eventually[0,2] b)", [(3, 1), (9, 7), ("end", 14)]),
        ("always (a -> always[0,5] not b)", [(5, 1), (11, 7)]),
        ("always (b -> once[0,3] a)", [(11, 11)]),
        ("always (a -> always not b)", [(5, 5), (11, 11)]),
        ("always (a -> eventually b)", [("end", 14)]),
        ("always not a or eventually b", []),
    ],
)
def test_each_breach_is_reported_once_as_it_becomes_certain(text, expected):
    assert breaches_of(text, a=".##....#......#", b=".....#.....#...") == expected


def test_a_breach_names_its_clause_and_margin_once():
    monitor = Monitor("always (speed <= 2 and gap >= 1)")
    assert monitor.update(0, {"speed": 1, "gap": 1.5}) == (-math.inf, 0.5, None)
    assert monitor.update(1, {"gap": 0.75}) == (-math.inf, -0.25, False)
    assert monitor.breaches == (("always (gap >= 1)", 1.0, -0.25),)
    assert monitor.update(2, {"gap": 0.5}).high == -0.5
    assert not monitor.breaches


def bytes_held(root):
    seen, waiting = {}, [root]
    while waiting:
        one = waiting.pop()
        if id(one) not in seen and not callable(one) and not isinstance(one, types.ModuleType):
            seen[id(one)] = one
            waiting += gc.get_referents(one)
    return sum(map(sys.getsizeof, seen.values()))


PAST = ["always historically p >= 0", "always (p >= 0 since q >= 0 or p > 0 since[2,9] r > 0)"]


@pytest.mark.parametrize("text", [*RULES, *PAST, "always once p >= 0", "always eventually p >= 0"])
def test_memory_does_not_grow(text):
    monitor, sizes = Monitor(text), []
    for time in range(2000):  # steady drifts fill a monotonic queue fastest
        monitor.update(time, {"p": 2 + 1 / (time + 1), "q": -1 / (time + 1), "r": -1.0 - time})
        if time in (199, 1999):
            sizes.append(bytes_held(monitor))
    assert sizes[1] < sizes[0] + 4000  # one number a sample would be 57,600


def test_text_the_time_and_values_that_only_numpy_can_compute():
    monitor = Monitor('always (mode == "dock" -> 1 / gap >= t * sin(pi / 2) and ready)')
    assert monitor.update(10, {"mode": "dock", "gap": 0, "ready": np.True_}).high == math.inf
    assert monitor.update(11, {"gap": np.float32(0.25)}).high == 3
    assert monitor.update(12, {"mode": "idle", "gap": 9}).high == 3
    assert Monitor("t >= 1").update(0, {"t": 3}) == (2, 2, True)


@pytest.mark.parametrize(
    ("time", "values", "message"),
    [
        (1, {}, "must rise, but 1 s follows 1 s"),
        (math.nan, {}, "finite number"),
        (2, {"x": math.nan}, "t = 2 s: 'x' is NaN"),
        (2, {"x": "3"}, "'x' must be a number, not '3'"),
        (2, {"x": None}, "'x' must be a number"),
        (2, {"x": -1}, r"'sqrt\(x\) <= 5' is not a number here"),
        (2, {"on": 0.5}, "'on' stands as a condition, but is 0.5"),
        (2, {"mode": 1}, "'mode' is compared with text"),
    ],
)
def test_a_bad_sample_is_refused_and_changes_nothing(time, values, message):
    monitor = Monitor('always (sqrt(x) <= 5 and on and mode == "a")')
    monitor.update(1, {"x": 9, "on": True, "mode": "a"})
    with pytest.raises(InputError, match=message):
        monitor.update(time, values)
    monitor.update(2, {})
    assert monitor.finish() == (2, 2, True)


def test_it_needs_every_signal_at_first_and_takes_none_after_the_end():
    monitor = Monitor("always speed <= 2")
    with pytest.raises(InputError, match="'speed' has no value yet; did you mean 'sped'"):
        monitor.update(0, {"sped": 1})
    with pytest.raises(InputError, match="no sample"):
        monitor.finish()
    monitor.update(0, {"speed": 1})
    assert monitor.finish() == monitor.finish() == (1, 1, True)
    with pytest.raises(InputError, match="has finished"):
        monitor.update(1, {"speed": 1})
