"""The incremental monitor agrees with the offline robustness, and forgets the past."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from logic.random_formulas import ATOMS, formulas

from stl_pi2.logic.explanation import clause_margins
from stl_pi2.logic.formula import predicates
from stl_pi2.logic.parser import parse_formula
from stl_pi2.logic.positive_form import positive_form
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.task_monitor import TaskMonitor
from stl_pi2.logic.timeline import Grid

STEP = 0.5


class Case:
    def __init__(self, formula, samples, seed=0):
        formula = parse_formula(formula) if isinstance(formula, str) else formula
        self.grid = Grid(STEP, samples)
        self.task = positive_form(formula, self.grid)
        self.predicates = predicates(self.task)
        self.monitor = TaskMonitor(self.task, self.predicates, self.grid)
        self.random = np.random.default_rng(seed)

    def rows(self, count):
        """Each predicate has its own bias, so that long windows go either way."""
        width = len(self.predicates)
        return self.random.normal(self.random.normal(size=width), size=(count, width))

    def signals(self, rows):
        return Signals(dict(zip(self.predicates, rows.T, strict=True)), Grid(STEP, len(rows)))

    def offline(self, rows, formula=None):
        return self.signals(rows).robustness(self.task if formula is None else formula)

    def held(self, *parts):
        rows = np.concatenate(parts)[: self.grid.samples]
        return np.concatenate([rows, np.repeat(rows[-1:], self.grid.samples - len(rows), axis=0)])

    def feed(self, rows):
        """Yield the past after stretches of uneven length."""
        while self.monitor.samples < len(rows):
            for row in rows[self.monitor.samples :][: self.random.integers(1, 12)]:
                self.monitor.update(row)
            yield rows[: self.monitor.samples]


def check_robustness(case):
    monitor, best = case.monitor, np.full((1, len(case.predicates)), np.inf)
    assert monitor.high == case.offline(case.held(best))
    for past in case.feed(case.rows(case.grid.samples)):
        assert monitor.low == case.offline(case.held(past, -best))
        assert monitor.high == case.offline(case.held(past, best))
        future = case.rows(case.random.integers(0, 6))
        whole = case.held(past, future)
        assert monitor.robustness(future) == case.offline(whole)
    assert monitor.low == monitor.high


def check_owed(case):
    for past in case.feed(case.rows(case.grid.samples)):
        whole = np.concatenate([past, case.rows(case.grid.samples - len(past))])
        reached = case.offline(whole)
        for level in (reached, np.nextafter(reached, np.inf)) if np.isfinite(reached) else (0,):
            owed = case.monitor.owed(level, (len(past) - 1) * STEP)
            assert (case.offline(whole[len(past) - 1 :], owed) >= level) == (reached >= level)


@settings(max_examples=120)
@given(formulas(), st.sampled_from([1, 9, 25, 60]), st.integers(0, 99))
def test_bounds_and_foreseen_robustness_are_the_offline_ones(formula, samples, seed):
    check_robustness(Case(formula, samples, seed))


@settings(max_examples=80)
@given(formulas(ATOMS), st.sampled_from([9, 25, 45]), st.integers(0, 99))
def test_a_future_meets_what_is_owed_just_when_the_task_reaches_the_level(formula, samples, seed):
    check_owed(Case(formula, samples, seed))


NESTED = [
    "always (p >= 0 -> eventually[0,6] q >= 0)",
    "always eventually[0,12] p >= 0",
    "always (p >= 0 -> eventually q >= 0)",
    "eventually always p >= 0",
    "eventually (p >= 0 and eventually[1,inf] (q >= 0 and eventually always[0,1] r >= 0))",
    "always[0,4] (p >= 0 or eventually[0,1] (q >= 0 until[1,inf] always r >= 0))",
    "(eventually[0,2] p >= 0) until[3,inf] (q >= 0 and always[1,inf] r >= 0)",
    "always[1,9] p >= 0 and always[2,20] q >= 0 and (eventually[8,9] p >= 1 or eventually r >= 2)",
]
TOO_MANY_UNKNOWNS = f"always ({' or '.join(f'always p{n} >= 0' for n in range(9))})"


@pytest.mark.parametrize("text", [*NESTED, TOO_MANY_UNKNOWNS])
def test_nested_windows_without_end(text):
    for seed in range(3):
        check_robustness(Case(text, 50, seed))
        check_owed(Case(text, 50, seed))


@pytest.mark.parametrize("text", NESTED)
def test_memory_and_what_is_owed_stay_small_however_far_off_the_end_is(text):
    case = Case(text, 10**12)
    sizes = []
    for _ in range(3):
        for row in case.rows(700):
            case.monitor.update(row)
        assert case.monitor.low <= case.monitor.robustness(case.rows(3)) <= case.monitor.high
        now = (case.monitor.samples - 1) * STEP
        assert case.monitor.owed(min(case.monitor.high, 9), now).size < 60
        kept = [(part.rows, part.coefficients) for part in case.monitor._residuals]
        sizes.append(len(pickle.dumps(kept)))
    assert max(sizes) == sizes[0] < 2000


@pytest.mark.parametrize(
    ("task", "left"),
    [
        ("eventually[0,5] x >= 1 and eventually[0,4] y >= 1", "eventually[0.5,2] (y >= 1)"),
        (
            "eventually[0,3] always[0,2] x >= 1",
            "always[0,1] (x >= 1) or eventually[0.5,1] always[0,2] (x >= 1)",
        ),
        (
            "always[0,4] (x >= 1 implies eventually[0,3] y >= 1)",
            "eventually[0.5,2] (y >= 1) and always[0,2] ((x <= 1) or eventually[0,3] (y >= 1))",
        ),
        ("eventually[0,2] y >= 1", "false"),
        ("x <= 1 and always y <= 1", "always (y <= 1)"),
    ],
)
def test_only_what_is_open_is_owed(task, left):
    case = Case(task, 13)
    past = {"x": np.array([0, 0, 2, 2, 2.0]), "y": np.zeros(5)}
    values = Signals.of(case.task, past, Grid(STEP, 5)).values
    for row in np.array([values[predicate] for predicate in case.predicates]).T:
        case.monitor.update(row)
    assert str(case.monitor.owed(0.0, 2.0)) == left


def test_what_is_owed_is_timed_from_now():
    case = Case("eventually[0,5] x >= 1 and always[3,4] x >= 1", 13)
    for _ in range(3):
        case.monitor.update(np.array([-1.0]))
    owed = "eventually[0.25,3.75] (x >= 1) and always[1.75,2.75] (x >= 1)"
    assert str(case.monitor.owed(0.0, 1.25)) == owed


def test_the_weakest_clause_is_the_offline_one():
    case = Case("always (p >= 0 and q >= 0) and always[9,12] eventually[0,1] r >= 0", 30, seed=4)
    named = set()
    for past in case.feed(case.rows(30)):
        for future in (None, *(5 * case.rows(2) for _ in range(9))):
            whole = case.held(past, np.full((1, 3), np.inf) if future is None else future)
            weakest = clause_margins(case.task, case.signals(whole))[0].clause
            assert case.monitor.weakest_clause(future) == weakest
            named.add(weakest)
    assert len(named) == 3


def test_a_copy_goes_its_own_way_and_nan_is_the_worst_value():
    monitor = Case("always p >= 0", 9).monitor
    row = np.array([2.0])
    monitor.update(row)
    row[0] = 1.0  # the caller may reuse its array
    twin = monitor.copy()
    twin.update(np.array([np.nan]))
    assert (monitor.samples, monitor.high) == (1, 2.0)
    assert (twin.samples, twin.high) == (2, -np.inf)
    assert monitor.robustness(np.array([[np.nan]])) == -np.inf
