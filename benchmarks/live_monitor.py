"""`stl_pi2.Monitor` against rtamt's online monitor, and its growth with the window and the past.

reelay and SENTIL, which are compiled, are timed too where they are installed.
"""

from __future__ import annotations

import contextlib
import importlib
import itertools
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import psutil
import rtamt

from benchmarks.measuring import one_core, print_header, print_row
from stl_pi2 import Monitor

# What must hold at each sample: ours and SENTIL's, rtamt's if that differs, and reelay's, which
# has only the past. rtamt's `until` leaves out the instant of the right side, and its `pastify`
# delays a condition beside a window twice, so those rules are put into the past here.
_RULES = {
    "response": (
        "(p >= 1) implies (eventually[0,W] (q >= 1))",
        "(once[W,W] (p >= 1)) implies (once[0,W] (q >= 1))",
        None,
    ),
    "hold": (
        "(p >= 1) implies (always[0,W] (q >= -3))",
        "(once[W,W] (p >= 1)) implies (historically[0,W] (q >= -3))",
        None,
    ),
    "recurrence": ("eventually[0,W] (q >= 1)", None, None),
    "until": (
        "(p >= -3) until[0,W] (q >= 1)",
        "(p >= -3) until[0,W] ((p >= -3) and (q >= 1))",
        None,
    ),
    "precedence": (
        "(p >= 1) implies (once[0,W] (q >= 1))",
        None,
        "{p >= 1} implies once[0:W] {q >= 1}",
    ),
}
_WINDOW = 100  # samples
_WINDOWS = (10, 100, 10_000, 100_000)
_SAMPLES = 4_000
_TURN = 250  # samples
_LONG_RUN = 10_000_000

Sample = tuple[int, dict[str, float]]
Feed = Callable[[Iterable[Sample]], list[Any]]


def _noise(count: int) -> list[Sample]:
    values = np.random.default_rng(0).normal(size=(count, 2)).tolist()
    return [(index, {"p": p, "q": q}) for index, (p, q) in enumerate(values)]


def _ours(rule: str) -> Feed:
    monitor = Monitor(f"always ({rule})")
    return lambda samples: [monitor.update(now, values).high for now, values in samples]


def _rtamt(rule: str) -> Feed:
    """It has no `always` without end, so it gives the rule's value at each sample, delayed."""
    monitor = rtamt.StlDiscreteTimeSpecification()
    for name in "pq":
        monitor.declare_var(name, "float")
    monitor.spec = rule
    monitor.parse()
    monitor.pastify()
    return lambda samples: [monitor.update(now, values.items()) for now, values in samples]


def _sentil(rule: str) -> Feed:
    monitor = importlib.import_module("sentil").OnlineMonitor(rule)
    return lambda samples: [monitor.update(now, values).value for now, values in samples]


def _reelay(rule: str) -> Feed:
    reelay = importlib.import_module("reelay")
    monitor = reelay.discrete_timed_monitor(rule, semantics="robustness", condense=False)
    return lambda samples: [monitor.update(values)["value"] for _, values in samples]


def _microseconds(
    feeds: dict[str, Feed], samples: list[Sample], average: Callable[..., Any] = np.median
) -> dict[str, float]:
    """Take turns, and return each one's time for a sample: all then meet the same load."""
    durations: dict[str, list[float]] = {name: [] for name in feeds}
    for start in range(0, len(samples), _TURN):
        for name, feed in feeds.items():
            started = time.process_time()
            feed(samples[start : start + _TURN])
            durations[name].append(time.process_time() - started)
    return {name: 1e6 * float(average(own)) / _TURN for name, own in durations.items()}


def _check_equal(rule: str, their_rule: str, samples: list[Sample]) -> None:
    """Over all but the last window, the least of rtamt's values is the robustness."""
    delay = 0 if "once" in rule else _WINDOW
    ours = _ours(rule)(samples)[-1]
    theirs = min(_rtamt(their_rule)(samples)[delay:])
    assert ours == theirs, (rule, ours, theirs)


def against_peers() -> None:
    print_header(
        f"CPU microseconds for a sample of white noise, with windows of {_WINDOW} samples. "
        f"Our value is checked to be rtamt's.",
        *("Rule", "stl_pi2", "rtamt", "rtamt / stl_pi2", "SENTIL", "reelay"),
    )
    samples = _noise(_SAMPLES)
    for name, texts in _RULES.items():
        rule, for_rtamt, for_reelay = (text and text.replace("W", str(_WINDOW)) for text in texts)
        assert rule
        _check_equal(rule, for_rtamt or rule, samples[:600])
        feeds = {"ours": _ours(rule), "rtamt": _rtamt(for_rtamt or rule)}
        with contextlib.suppress(ImportError):
            feeds["sentil"] = _sentil(rule)
        with contextlib.suppress(ImportError):
            feeds |= {"reelay": _reelay(for_reelay)} if for_reelay else {}
        taken = _microseconds(feeds, samples)
        taken["ratio"] = taken["rtamt"] / taken["ours"]
        columns = ("ours", "rtamt", "ratio", "sentil", "reelay")
        print_row(name, *(f"{taken[key]:.1f}" if key in taken else "" for key in columns))


def by_window() -> None:
    print_header(
        "CPU microseconds for a sample, in the mean over the longest window, once it has filled.",
        *("Rule", *(f"{window:,} samples" for window in _WINDOWS)),
    )
    longest = max(_WINDOWS)
    samples = _noise(2 * longest)
    for name, (rule, _, _) in _RULES.items():
        feeds = {str(window): _ours(rule.replace("W", str(window))) for window in _WINDOWS}
        for window, feed in zip(_WINDOWS, feeds.values(), strict=True):
            feed(samples[longest - window : longest])
        taken = _microseconds(feeds, samples[longest:], np.mean)
        print_row(name, *(f"{duration:.1f}" for duration in taken.values()))


def long_run() -> None:
    print_header("One monitor of the rule 'response'.", "Samples", "Resident MB", "µs a sample")
    monitor = Monitor(f"always ({_RULES['response'][0]})".replace("W", str(_WINDOW)))
    values = itertools.cycle([values for _, values in _noise(10_007)])
    marks = (0, _LONG_RUN // 100, _LONG_RUN // 10, _LONG_RUN // 2, _LONG_RUN)
    for first, end in itertools.pairwise(marks):
        started = time.process_time()
        for now in range(first, end):
            monitor.update(now, next(values))
        pace = 1e6 * (time.process_time() - started) / (end - first)
        print_row(f"{end:,}", f"{psutil.Process().memory_info().rss / 1e6:.1f}", f"{pace:.1f}")


def main() -> None:
    with one_core():
        against_peers()
        long_run()
        by_window()
