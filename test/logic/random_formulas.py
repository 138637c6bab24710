"""Random formulas and signals, and robustness straight from its definition."""

import functools
import math

import numpy as np
from hypothesis import strategies as st

from stl_pi2.logic.formula import (
    Always,
    And,
    Eventually,
    Interval,
    Not,
    Or,
    Predicate,
    Truth,
    Until,
)
from stl_pi2.logic.monitor_forms import Historically, Once, Since
from stl_pi2.logic.parser import parse_formula

NAMES = ("p", "q", "r")
ATOMS = [parse_formula(f"{name} >= 0") for name in NAMES]
_MOSTLY_ATOMS = [*ATOMS * 3, Truth(True), Truth(False)]


@st.composite
def intervals(draw, unit=0.5):
    start = draw(st.sampled_from([0, 0, 1, 2, 3, 4, 7, 30]))
    return Interval(
        start * unit, (start + draw(st.sampled_from([0, 1, 2, 5, 11, math.inf]))) * unit
    )


def formulas(atoms=_MOSTLY_ATOMS, windows=None):
    windows = intervals() if windows is None else windows

    def extend(inner):
        several = st.lists(inner, min_size=2, max_size=3).map(tuple)
        return st.one_of(
            st.builds(Until, inner, inner, windows),
            st.builds(Always, inner, windows),
            st.builds(Eventually, inner, windows),
            st.builds(Not, inner),
            st.builds(And, several),
            st.builds(Or, several),
        )

    return extend(st.recursive(st.sampled_from(atoms), extend, max_leaves=6))


def formulas_with_past(windows):
    """Also with ties, a flag and many windows without end, as only the monitor has them."""
    atoms = [parse_formula(text) for text in ("p >= 0", "q > 0", "r <= 0", "flag", "true")]
    windows = st.one_of(windows, st.just(Interval()))

    def extend(inner):
        several = st.lists(inner, min_size=2, max_size=3).map(tuple)
        return st.one_of(
            *(st.builds(kind, inner, windows) for kind in (Always, Eventually, Once, Historically)),
            *(st.builds(kind, inner, inner, windows) for kind in (Until, Since)),
            *(st.builds(kind, several) for kind in (And, Or)),
            st.builds(Not, inner),
        )

    inner = extend(st.recursive(st.sampled_from(atoms), extend, max_leaves=6))
    return st.one_of(inner, st.builds(Always, inner, windows))  # which asks for every instant


def random_signals(seed, *shape):
    random = np.random.default_rng(seed)
    return {name: random.normal(size=shape) for name in NAMES}


def uneven_times(seed, samples):
    """Quarters are exact in floating point, so the definition needs no tolerance."""
    return 100 + np.cumsum(np.random.default_rng(seed).integers(1, 8, samples)) / 4


def by_definition(formula, signals, times):
    """Return the robustness at every sample, for formulas over ATOMS."""

    def window(interval, now):
        later = range(now, len(times))
        return [k for k in later if interval.start <= times[k] - times[now] <= interval.end]

    @functools.cache
    def rho(node, now):
        match node:
            case Truth(value):
                return math.inf if value else -math.inf
            case Predicate(term):
                return signals[term.name][now]
            case Not(operand):
                return -rho(operand, now)
            case And(parts):
                return min(rho(part, now) for part in parts)
            case Or(parts):
                return max(rho(part, now) for part in parts)
            case Always(operand, interval):
                return min((rho(operand, k) for k in window(interval, now)), default=math.inf)
            case Eventually(operand, interval):
                return max((rho(operand, k) for k in window(interval, now)), default=-math.inf)
            case Until(left, right, interval):
                switches = (
                    min(rho(right, k), *(rho(left, j) for j in range(now, k + 1)))
                    for k in window(interval, now)
                )
                return max(switches, default=-math.inf)

    return [rho(formula, now) for now in range(len(times))]
