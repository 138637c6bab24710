"""A study's tidy tables, in the order of its grid whatever order the runs finished in."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stl_pi2.results.formats import csv_text
from stl_pi2.study import columns
from stl_pi2.study.grid import Case
from stl_pi2.study.loading import Study
from stl_pi2.study.orders import Order, Outcome


@dataclass(frozen=True, eq=False)
class CaseResults:
    """A case with the outcome of each of its seeds."""

    case: Case
    runs: list[tuple[Order, Outcome]]

    @property
    def finished(self) -> list[Outcome]:
        return [outcome for _, outcome in self.runs if "error" not in outcome]

    def values(self, measure: str) -> list[float]:
        return [outcome[measure] for outcome in self.finished if measure in outcome]

    def summary(self) -> dict[str, Any]:
        row: dict[str, Any] = self.case.labels | {
            "runs": len(self.runs),
            "failed": len(self.runs) - len(self.finished),
            "met": sum(self.values("satisfied")),
        }
        for measure in columns.MEASURES:
            if values := self.values(measure):
                with np.errstate(invalid="ignore"):
                    row[f"median_{measure}"] = float(np.median(values))
        return row


def gather(study: Study, outcome_of: Callable[[Order], Outcome]) -> list[CaseResults]:
    return [
        CaseResults(case, [(order, outcome_of(order)) for order in orders])
        for case, orders in study.orders.items()
    ]


def tables(results: Sequence[CaseResults]) -> dict[str, str]:
    """Return the content of each CSV file."""
    axes = list(results[0].case.labels)
    runs = [(result.case.labels, *run) for result in results for run in result.runs]
    run_rows = (
        {"method": order.method, "engine": order.engine, "seed": order.seed}
        | {"status": "failed" if "error" in outcome else "finished"}
        | outcome
        | labels
        for labels, order, outcome in runs
    )
    history_rows = (
        labels | dict(zip(columns.HISTORY, [order.seed, *record], strict=True))
        for labels, order, outcome in runs
        for record in outcome.get("history", ())
    )
    return {
        "results.csv": _table([*axes, *columns.RESULTS], run_rows),
        "history.csv": _table([*axes, *columns.HISTORY], history_rows),
        "summary.csv": _table([*axes, *columns.SUMMARY], (result.summary() for result in results)),
    }


def overview(results: Sequence[CaseResults]) -> str:
    """Return a line for each case, aligned for a terminal."""
    lines = [[*results[0].case.labels, "met", "failed", "median cost", "median robustness"]]
    for result in results:
        row = result.summary()
        medians = (row.get(f"median_{measure}") for measure in ("cost", "robustness"))
        lines.append(
            [*result.case.labels.values(), f"{row['met']}/{row['runs']}", str(row["failed"])]
            + ["-" if value is None else f"{value:.4g}" for value in medians]
        )
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _table(names: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    header = list(dict.fromkeys(names))
    cells = ([_cell(row.get(name, "")) for name in header] for row in rows)
    return csv_text([_cell(name) for name in header], cells)


def _cell(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    value = value.replace("\r", " ")  # the csv module leaves it unquoted, and it would end the row
    risky = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith("\t")
    return f"'{value}" if risky and not _is_number(value) else value


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False
