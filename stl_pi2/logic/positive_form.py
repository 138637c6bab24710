"""Rewrites a formula without `not`, so that more of any predicate is never worse."""

from __future__ import annotations

import re

from stl_pi2.logic.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Junction,
    Not,
    Or,
    Predicate,
    Truth,
    Until,
    Windowed,
)
from stl_pi2.logic.timeline import Grid

_DUAL: dict[type, type] = {And: Or, Or: And, Always: Eventually, Eventually: Always}
_OPPOSITE = {"inside(": "outside(", "outside(": "inside(", " <= ": " >= ", " >= ": " <= "}
_OPPOSITE |= {" < ": " >= ", " > ": " <= "}
_RELATION = re.compile(r"^inside\(|^outside\(| [<>]=? ")


def positive_form(formula: Formula, grid: Grid, negate: bool = False) -> Formula:
    """Return a formula with the same robustness on `grid` and negation inside predicates."""
    kind = _DUAL.get(type(formula), type(formula)) if negate else type(formula)
    match formula:
        case Truth(value):
            return Truth(value != negate)
        case Predicate():
            return negated(formula) if negate else formula
        case Not(operand):
            return positive_form(operand, grid, not negate)
        case Junction(parts):
            return kind(tuple(positive_form(part, grid, negate) for part in parts))
        case Windowed(operand, interval):
            return kind(positive_form(operand, grid, negate), interval)
        case Until(left, right, interval):
            left, right = positive_form(left, grid, negate), positive_form(right, grid, negate)
            if not negate:
                return Until(left, right, interval)
            # `left` and `right` are the negations here. The right side never comes, or the
            # left side fails before the window, or it fails in the window before the right.
            opens = grid.window(interval)[0] * grid.step
            fails_first = right.until(left.eventually(grid.step, grid.step))
            return Or(
                (
                    Always(right, interval),
                    left.eventually(0, opens),
                    fails_first.eventually(opens, opens),
                )
            )
    raise TypeError(formula)


def positive_size(formula: Formula, negate: bool = False) -> int:
    """Count operators as `positive_form` will make them: a negated `until` doubles its sides."""
    negate ^= isinstance(formula, Not)
    inner = sum(positive_size(operand, negate) for operand in formula.operands)
    return 2 * inner + 6 if negate and isinstance(formula, Until) else inner + 1


def negated(predicate: Predicate) -> Predicate:
    text, count = _RELATION.subn(lambda found: _OPPOSITE[found[0]], predicate.text)
    text = text if count == 1 and not text.startswith("margin(") else f"not ({predicate.text})"
    return Predicate(-predicate.term, text, strict=not predicate.strict)
