"""What `monitor --live` prints: a line for each event, in words or as JSON, and warnings."""

from __future__ import annotations

import logging
from math import inf
from typing import Any

from stl_pi2.logic.online.judge import Violation
from stl_pi2.monitor.fields import NS
from stl_pi2.monitor.live.rule import HeldRule
from stl_pi2.monitor.trace import clock_text
from stl_pi2.results.formats import json_text


class Output:
    def __init__(self, as_json: bool = False) -> None:
        self._as_json = as_json
        self._warned: set[str] = set()

    def warn(self, text: str) -> None:
        logging.getLogger("stl_pi2").warning("warning: %s", text)

    def warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self.warn(text)

    def began(self, name: str, rule: HeldRule) -> None:
        text = f"watching '{rule.formula}' from t = {_clock(rule.start)} s"
        self._print("start", name, text, time=rule.start / NS, formula=str(rule.formula))

    def breach(self, name: str, rule: HeldRule, breach: Violation) -> str:
        """Return the words, for /diagnostics."""
        time = rule.start + round(breach.time * NS)
        text = f"'{breach.clause}' was broken at t = {_clock(time)} s"
        details = {"time": time / NS, "clause": breach.clause, "robustness": breach.robustness}
        margin = f", with robustness {breach.robustness:.6g} or less"
        self._print("breach", name, text + (margin if breach.robustness > -inf else ""), **details)
        return text

    def verdict(self, name: str, rule: HeldRule, time: int, cut: bool) -> None:
        low, high, satisfied = rule.verdict
        robustness = f"{low:.6g}" if low == high else f"from {low:.6g} to {high:.6g}"
        outcome = "holds" if satisfied else "does NOT hold"
        when = "up to the end" if cut else "whatever follows"
        text = f"it {outcome}, {when} at t = {_clock(time)} s: robustness {robustness}"
        self._print("verdict", name, text, time=time / NS, satisfied=satisfied, low=low, high=high)

    def unjudged(self, name: str, reason: str) -> None:
        self._print("verdict", name, f"it is not judged: {reason}", satisfied=None, reason=reason)

    def _print(self, event: str, name: str, text: str, **details: Any) -> None:
        line = f"{name}: {text}."
        if self._as_json:
            lines = json_text({"event": event, "rule": name, **details}).splitlines()
            line = " ".join(part.strip() for part in lines)
        print(line, flush=True)


def _clock(time: int) -> str:
    return clock_text(time // NS, round(time % NS / NS, 3))
