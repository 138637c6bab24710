"""Calls: signals that put a deadline in force, as in `always (call -> eventually[0,60] there)`.

Nobody knows when the next will come, so a plan answers only those that have come already.
"""

from __future__ import annotations

from collections.abc import Collection

from stl_pi2.logic.formula import (
    Always,
    And,
    Eventually,
    Formula,
    Junction,
    Or,
    Predicate,
    Until,
    clauses,
    is_temporal,
    predicates,
    walk,
)
from stl_pi2.logic.progression import flattened


def calls_in(task: Formula, signals: Collection[Predicate]) -> list[Predicate]:
    """Return those predicates of signals that excuse a positive task from a deadline."""
    found = (call for clause in clauses(task) for call in _excuses(clause, signals))
    return list(dict.fromkeys(found))


def without_new_calls(owed: Formula, calls: Collection[Predicate]) -> Formula:
    """Return a positive formula without the rules that only a further call would bring in."""
    kept = (clause for clause in clauses(owed) if not _excuses(clause, calls))
    return flattened(And, kept) if calls else owed


def _excuses(clause: Formula, signals: Collection[Predicate]) -> list[Predicate]:
    if not (isinstance(clause, Always) and isinstance(clause.operand, Or)):
        return []
    if not any(isinstance(node, Eventually | Until) for node in walk(clause.operand)):
        return []
    options = flattened(Or, clause.operand.parts)
    return [
        signal
        for option in (options.parts if isinstance(options, Junction) else ())
        if not is_temporal(option) and all(part in signals for part in predicates(option))
        for signal in predicates(option)
    ]
