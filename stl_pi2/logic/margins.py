"""`margin(p, m)`: a part of a task that needs the robustness m, and not the task's least, r.

Each predicate ρ in it becomes ρ·r/m, which reaches r just where ρ reaches m, and keeps its sign. If
r is not positive there is nothing to scale, and it becomes ρ − (m − r). That is all in the terms,
which the planner, the Driver and the monitor share.
"""

from __future__ import annotations

from dataclasses import dataclass

from stl_pi2.logic.formula import Formula, Not, Predicate, with_operands
from stl_pi2.logic.monitor_forms import Flag

WORD = "margin"


@dataclass(frozen=True)
class Margined(Predicate):
    """A predicate that has its margin already."""


def with_margin(formula: Formula, margin: float, least: float, negated: bool = False) -> Formula:
    """Parts that have a margin keep theirs. A `margin` below `least` must be positive."""
    if not isinstance(formula, Predicate):
        negated ^= isinstance(formula, Not)
        parts = [with_margin(part, margin, least, negated) for part in formula.operands]
        return with_operands(formula, parts)
    if isinstance(formula, Flag | Margined):
        return formula
    term = -formula.term if negated else formula.term
    term = term * (least / margin) if least > 0 else term - (margin - least)
    text = f"{WORD}({Not(formula) if negated else formula}, {margin!r})"
    predicate = Margined(term, text, formula.strict != negated)
    return Not(predicate) if negated else predicate
