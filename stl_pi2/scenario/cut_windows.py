"""Clauses that are met only because the horizon cuts a window short.

Robustness counts only the samples that there are. So `eventually always[0,3] p` holds if p does at
the last sample alone, though nobody who wrote it meant that.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.formula import Always, And, Formula, Interval, Truth, clauses, with_operands
from stl_pi2.logic.positive_form import positive_form
from stl_pi2.logic.robustness import Signals
from stl_pi2.logic.timeline import Grid
from stl_pi2.scenario.problem import Problem


def met_by_a_cut(problem: Problem, states: Array, inputs: Array) -> list[str]:
    """Return the clauses that one episode meets, but not with every `always` whole."""
    forms = _with_windows(problem)
    if not forms or not np.isfinite(states).all():
        return []
    values = problem.predicate_values(states, inputs).T
    signals = Signals(dict(zip(problem.predicates, values, strict=True)), problem.grid)
    return [
        str(clause)
        for clause, positive, whole in forms
        if signals.robustness(whole) < problem.min_robustness <= signals.robustness(positive)
    ]


@functools.lru_cache(maxsize=8)
def _with_windows(problem: Problem) -> list[tuple[Formula, Formula, Formula]]:
    """Return each clause that has a bounded `always`, in positive form, and also uncut."""
    positive = ((clause, positive_form(clause, problem.grid)) for clause in clauses(problem.task))
    forms = ((clause, form, _uncut(form, problem.grid)) for clause, form in positive)
    return [(clause, form, whole) for clause, form, whole in forms if whole.size > form.size]


def _uncut(formula: Formula, grid: Grid) -> Formula:
    """Each bounded `always` also asks that the last sample of its window exists."""
    formula = with_operands(formula, [_uncut(part, grid) for part in formula.operands])
    if not isinstance(formula, Always) or formula.interval.end == math.inf:
        return formula
    _, last = Grid(grid.step, grid.samples + 1).window(Interval(0.0, formula.interval.end))
    return And((formula, Truth(True).eventually(last * grid.step, last * grid.step)))
