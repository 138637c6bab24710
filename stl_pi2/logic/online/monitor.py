"""The public `Monitor`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from math import inf
from typing import Any

from stl_pi2.errors import InputError
from stl_pi2.logic.formula import Formula
from stl_pi2.logic.online.judge import Judge, Verdict, Violation
from stl_pi2.logic.online.readings import Readings
from stl_pi2.logic.online.streams import END
from stl_pi2.logic.parser import parse_formula
from stl_pi2.logic.terms import TIME
from stl_pi2.logic.timeline import rounding_slack


class Monitor:
    """Scores a formula on samples as they come, as `stl-pi2 monitor` scores a CSV file of them."""

    def __init__(self, formula: Formula | str) -> None:
        if isinstance(formula, str):
            formula = parse_formula(formula)
        elif not isinstance(formula, Formula):
            raise InputError(f"a Monitor takes a formula or its text, not {formula!r:.60}")
        self._judge = Judge(formula, held=False)
        self._readings = Readings(self._judge.instants)
        self._values: dict[str, Any] = {"pi": math.pi}
        self._clocks: set[str] = set()  # the names for the time since the first sample
        self._first = -inf
        self._latest = -inf
        self._least_step = inf
        self._largest_time = 0.0
        self._slack = 0.0

    @property
    def breaches(self) -> tuple[Violation, ...]:
        """The breaches of `always` clauses that the last call made certain."""
        return self._judge.breaches

    def update(self, time: float, values: Mapping[str, Any]) -> Verdict:
        """Take a sample. Times (s) must rise, and a signal that is left out keeps its last value.

        A sample that is refused, with an `InputError`, leaves the monitor as it was.
        """
        if not self._latest < time < inf:
            raise self._bad_time(time)
        time = float(time)
        is_first = self._first == -inf
        if is_first:
            self._clocks = {"t", TIME.name} & {*self._readings.signals} - {*values}
        values = {**self._values, **values}
        for name in self._clocks:
            values[name] = 0.0 if is_first else time - self._first
        try:
            row = self._readings.row(values)
        except InputError as error:
            raise InputError(f"t = {time:.15g} s: {error}") from None
        if is_first:
            self._first = time
            self._judge.begin(time)
        if is_first or time - self._latest < self._least_step or time > self._largest_time:
            self._measure_slack(time)
        self._values = values
        self._latest = time
        return self._judge.step(time, self._slack, row)

    def finish(self) -> Verdict:
        """End the trace, which cuts every window. `low` and `high` are then the robustness."""
        if self._first == -inf:
            raise InputError("the monitor has had no sample")
        self._latest = END
        return self._judge.step(END, self._slack, ())

    def _measure_slack(self, time: float) -> None:
        self._least_step = min(self._least_step, time - self._latest)
        if abs(time) > self._largest_time:
            self._largest_time = math.ldexp(1.0, math.frexp(time)[1]) * (1 - 2**-53)  # as precise
        step = self._least_step if self._least_step < inf else 0.0
        self._slack = rounding_slack(step, self._largest_time)

    def _bad_time(self, time: float) -> InputError:
        if self._latest == END:
            return InputError("the monitor has finished; make a new one for further samples")
        if not math.isfinite(time):
            return InputError(f"a sample's time must be a finite number, not {time}")
        return InputError(f"the time must rise, but {time:.15g} s follows {self._latest:.15g} s")
