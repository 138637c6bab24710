"""Robustness evaluation against rtamt's offline discrete-time monitor."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import rtamt

from benchmarks.measuring import best_seconds, one_core, print_header, print_row
from stl_pi2.arrays import Array
from stl_pi2.logic.parser import parse_formula
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.timeline import Grid

# Ours, and rtamt's if that differs: its `until` leaves out the instant of the right side.
_FORMULAS = {
    "reach and stay": ("(eventually[0,700] always (p >= -2)) and always (q >= -3)", None),
    "response": ("always ((p >= 1) implies eventually[0,100] (q >= 1))", None),
    "until": (
        "always ((p >= -3) until[0,20] (q >= 1))",
        "always ((p >= -3) until[0,20] ((p >= -3) and (q >= 1)))",
    ),
}
_SIZES = ((11, 1), (1001, 1), (1001, 20))  # samples, traces

Scorer = Callable[[], Array]


def _ours(text: str, p: Array, q: Array) -> Scorer:
    formula, grid = parse_formula(text), Grid(1.0, len(p))
    return lambda: Signals.of(formula, {"p": p, "q": q}, grid).robustness(formula)


def _rtamt(text: str, p: Array, q: Array) -> Scorer:
    """Parsing, and the conversion to the lists that it takes, are not timed."""
    monitor = rtamt.StlDiscreteTimeOfflineSpecification()
    for name in "pq":
        monitor.declare_var(name, "float")
    monitor.spec = text
    monitor.parse()
    traces = [
        {"time": list(range(len(p))), "p": own_p, "q": own_q}
        for own_p, own_q in zip(p.T.tolist(), q.T.tolist(), strict=True)
    ]
    return lambda: np.array([monitor.evaluate(trace)[0][1] for trace in traces])


def main() -> None:
    print_header(
        "CPU milliseconds for the robustness at time 0; the values are checked to be equal.",
        *("Formula", "Traces × samples", "stl_pi2", "rtamt", "Ratio"),
    )
    with one_core():
        for name, (text, their_text) in _FORMULAS.items():
            for samples, traces in _SIZES:
                p, q = np.random.default_rng(0).normal(size=(2, samples, traces))
                ours, theirs = _ours(text, p, q), _rtamt(their_text or text, p, q)
                np.testing.assert_allclose(ours(), theirs(), rtol=0, atol=1e-12)
                own, other = 1e3 * best_seconds(ours, 20), 1e3 * best_seconds(theirs, 3)
                size = f"{traces} × {samples:,}"
                print_row(name, size, f"{own:.2f}", f"{other:.2f}", f"{other / own:.1f}")
