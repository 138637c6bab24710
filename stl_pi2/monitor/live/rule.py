"""One rule on signals that hold their values, scored as a bag of them would be."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from stl_pi2.errors import InputError
from stl_pi2.logic.formula import Formula, walk
from stl_pi2.logic.monitor_forms import Awaited
from stl_pi2.logic.online.judge import Judge, Verdict, Violation
from stl_pi2.logic.online.readings import Readings
from stl_pi2.logic.online.streams import END, Row
from stl_pi2.logic.terms import TIME
from stl_pi2.monitor.evaluation import variables_of
from stl_pi2.monitor.fields import NS
from stl_pi2.monitor.late_signals import LateSignals
from stl_pi2.monitor.trace import Trace


class HeldRule:
    """Times are nanoseconds on the monitor's clock. Windows count from `start`.

    That is put off until each signal that stands under no temporal operator has a value.
    """

    def __init__(self, formula: Formula, start: int) -> None:
        self.formula = formula
        self.start = start
        self.variables = variables_of(formula) - {TIME.name}
        self.breaches: list[Violation] = []  # for the caller to take; in seconds from the start
        self.faults: dict[str, str] = {}  # by variable, or "" for the formula: what is wrong now
        self.first_fault = ""
        awaited = self._awaited(dict.fromkeys(self.variables, 0.0))
        self._needed_at_once = {
            name
            for part in walk(awaited)
            if isinstance(part, Awaited) and part.before is None
            for name in variables_of(part) & self.variables
        }
        self._judge = Judge(awaited, held=True)
        self._readings = Readings(self._judge.instants, tests_text=False)
        self._values: dict[str, float] = {}
        self._first_times: dict[str, int] = {}
        self._unjudged: set[str] = set()  # the variables whose new value no step has had yet
        self._judged = -1  # ns after the start
        self._row: Row | None = None

    @property
    def failing(self) -> bool:
        return self._judge.failing

    @property
    def is_watching(self) -> bool:
        """Whether a verdict or a further breach can still come."""
        return self._judge.is_watching or bool(self._judge.verdict.satisfied and self.missing)

    @property
    def missing(self) -> set[str]:
        """The variables that have had no value."""
        return self.variables - self._values.keys()

    @property
    def verdict(self) -> Verdict:
        """It does not say that the rule holds while there is a `doubt`."""
        verdict = self._judge.verdict
        if verdict.satisfied and self.doubt:
            return Verdict(-np.inf, np.inf, None)
        return verdict

    @property
    def doubt(self) -> str:
        """Why a bag of these messages would be refused, if it would."""
        begins = {name: max(time - self.start, 0) / NS for name, time in self._first_times.items()}
        try:
            self._awaited(begins)
        except InputError as error:
            return self.first_fault or str(error).partition("; --")[0]
        return self.first_fault

    def take(self, time: int, values: Mapping[str, float | InputError]) -> None:
        """Take new values, which count from a time on. After an error, the old value stays."""
        time = max(time, self.start + self._judged + 1)
        self.advance(time - 1)
        if self._unjudged & values.keys():  # two values for one instant: both count
            self.advance(time)
        for name, value in values.items():
            if isinstance(value, InputError):
                self._fault(name, str(value))
            else:
                self.faults.pop(name, None)
                self._values[name] = value
                self._first_times.setdefault(name, time)
                self._unjudged.add(name)

    def advance(self, time: int) -> None:
        """Judge up to and including a time."""
        if time <= self.start + self._judged:
            return
        if self._needed_at_once <= self._values.keys():
            self._values[TIME.name] = (self._judged + 1) / NS
            try:
                self._row = self._readings.row(self._values)
                self.faults.pop("", None)
            except InputError as error:
                self._fault("", str(error))
        self._unjudged.clear()
        if self._row is None:
            self.start = time + 1
        else:
            self._judged = time - self.start
            self._step(self._judged, self._row)

    def finish(self) -> None:
        """End the signals, which cuts every window."""
        if self._unjudged:
            self.advance(self.start + self._judged + 1)
        if self._row is not None:
            self._step(END, ())

    def _step(self, now: float, row: Row) -> None:
        self._judge.step(now, 0, row)
        self.breaches += self._judge.breaches

    def _fault(self, name: str, problem: str) -> None:
        self.faults[name] = problem
        self.first_fault = self.first_fault or problem

    def _awaited(self, begins: Mapping[str, float]) -> Formula:
        """Mark the late predicates, as on a recording whose variables begin at these seconds."""
        times = np.array([0.0, *sorted(begins.values())])
        variables = {name: np.full(len(times), np.nan) for name in self.variables}
        for name, time in begins.items():
            variables[name][1 + np.searchsorted(times[1:], time) :] = 0.0
        return LateSignals(Trace(times, variables)).awaited(self.formula)
