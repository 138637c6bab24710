"""Safety clauses, and their robustness on the straight lines between samples.

A safety clause must hold throughout a stretch of time: it is an `always`, or the left side of an
`until`, at the top of the task, over a condition without temporal operators.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.enclosures import Enclosure, enclose
from stl_pi2.logic.formula import (
    Always,
    And,
    Formula,
    Predicate,
    Truth,
    Until,
    clauses,
    is_temporal,
)
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import Term, constant, fold, in_order, substitute, variable
from stl_pi2.scenario.problem import Problem

_BLOCK = 8  # steps that are first bounded together, since most are far from any danger
_HALVINGS = 20  # of a step: it finds a wall a millionth as thick as the step is long
_MOST_PIECES = 400_000  # under study at once; past this, those with the lowest bounds
_MOST_SAMPLES = 100_000  # of the clauses that are searched together
_ROUNDING = 1e-9
_PRECISION = 1e-3  # relative, of the robustness at a breach


@dataclass(frozen=True, eq=False)
class SafetyClause:
    """`condition` holds from sample `first` to `last`, or until `release` does."""

    clause: Formula  # the part of the positive task that this comes from
    condition: Formula
    term: Term  # the condition's robustness
    first: int
    last: int
    release: Formula | None = None
    release_from: int = 0  # the first sample at which the release counts


@dataclass(frozen=True)
class Breach:
    """The worst moment of a safety clause that is broken between two samples."""

    clause: str
    robustness: float
    time: float
    places: dict[str, list[float]]  # where the clause's robots are then

    def __str__(self) -> str:
        places = [
            f"{name} at ({', '.join(f'{x:.4g}' for x in place)})"
            for name, place in self.places.items()
        ]
        where = f", with {' and '.join(places)}" if places else ""
        return (
            f"'{self.clause}' has robustness {self.robustness:.4g} at t = {self.time:.6g} s{where}"
        )


@functools.lru_cache(maxsize=8)
def safety_clauses(problem: Problem) -> list[SafetyClause]:
    return [found for clause in clauses(problem.positive_task) for found in _found(problem, clause)]


def _found(problem: Problem, clause: Formula) -> Iterator[SafetyClause]:
    if isinstance(clause, Until):
        opens, closes = problem.grid.window(clause.interval)
        for part in clauses(clause.left):
            if not is_temporal(part):
                yield SafetyClause(clause, part, term_of(part), 0, closes, clause.right, opens)
        return
    condition, first, last = clause, 0, 0
    while isinstance(condition, Always):
        opens, closes = problem.grid.window(condition.interval)
        if opens > closes:
            return
        condition, first, last = condition.operand, first + opens, min(last + closes, problem.steps)
    if condition is not clause and first <= last and not is_temporal(condition):
        yield SafetyClause(clause, condition, term_of(condition), first, last)


def term_of(condition: Formula) -> Term:
    """Return the robustness of a formula without negation and temporal operators."""
    if isinstance(condition, Predicate):
        return condition.term
    if isinstance(condition, Truth):
        return constant(math.inf if condition.value else -math.inf)
    return fold("min" if isinstance(condition, And) else "max", map(term_of, condition.operands))


def clear_between(problem: Problem, states: Array, inputs: Array) -> Array:
    """Say for each episode (the last axis) whether it keeps all safety clauses between samples."""
    clear = np.ones(states.shape[2], dtype=bool)
    for _, _, time in _worst_moments(problem, states, inputs):
        clear &= np.isnan(time)
    return clear


def breaches(problem: Problem, states: Array, inputs: Array) -> list[Breach]:
    """Return the safety clauses that one episode breaks between samples, the worst first."""
    found: dict[str, Breach] = {}
    moments = _worst_moments(problem, states[..., None], inputs[..., None])
    for safety, (least,), (time,) in sorted(moments, key=lambda moment: moment[1][0]):
        if not np.isnan(time):
            state = np.array([np.interp(time, problem.grid.times, column) for column in states.T])
            places = {
                robot.name: state[rows].tolist()
                for robot, rows in zip(problem.robots, problem.position_rows, strict=True)
                if len(rows) and safety.term.variables & set(robot.state_names)
            }
            text = str(safety.clause)
            found.setdefault(text, Breach(text, float(least), float(time), places))
    return list(found.values())


def worst_between(
    safety: SafetyClause, variables: dict[str, Array], held: set[str]
) -> tuple[float, float]:
    """Return the least robustness along one recording, and its place in steps; NaN if it is kept.

    The clause holds from sample `first` to `last`. The variables in `held` change only at samples.
    """
    lines = {name: _Lines(values[:, None], name in held) for name, values in variables.items()}
    (least,), (step,) = _search(safety, lines, np.array([safety.last]), -_ROUNDING)
    return float(least), float(step)


def _worst_moments(
    problem: Problem, states: Array, inputs: Array
) -> Iterator[tuple[SafetyClause, Array, Array]]:
    """Yield each clause with each episode's least robustness and its time; NaN if it is kept."""
    if not problem.between_samples:
        return
    variables = problem.variables(states, inputs)
    held = set(problem.input_names)
    floor, episodes = min(0.0, problem.min_robustness) - _ROUNDING, states.shape[2]
    together = max(_MOST_SAMPLES // (len(states) * episodes), 1)
    for form, alike in _by_form(problem).items():
        for first in range(0, len(alike), together):
            # Each clause is searched as further episodes of their common form.
            some, names = zip(*alike[first : first + together], strict=True)
            lines = {
                f"v{i}": _Lines(np.hstack([variables[name] for name in own]), own[0] in held)
                for i, own in enumerate(zip(*names, strict=True))
            }
            ends = np.concatenate([_ends(problem, safety, states, inputs) for safety in some])
            least, step = _search(dataclasses.replace(some[0], term=form[0]), lines, ends, floor)
            shape = len(some), episodes
            yield from zip(
                some, least.reshape(shape), step.reshape(shape) * problem.dt, strict=True
            )


@functools.lru_cache(maxsize=8)
def _by_form(problem: Problem) -> dict[tuple[Term, Hashable], list[tuple[SafetyClause, list[str]]]]:
    """Group the clauses that differ only in their variables, each with the names of those."""
    groups: dict[tuple[Term, Hashable], list[tuple[SafetyClause, list[str]]]] = {}
    inputs = set(problem.input_names)
    for safety in safety_clauses(problem):
        if names := [node.name for node in in_order([safety.term]) if node.op == "variable"]:
            form = substitute(safety.term, {n: variable(f"v{i}") for i, n in enumerate(names)})
            rest = safety.first, tuple(name in inputs for name in names)
            groups.setdefault((form, rest), []).append((safety, names))
    return groups


def _ends(problem: Problem, safety: SafetyClause, states: Array, inputs: Array) -> Array:
    """Return the last sample of a clause in each episode."""
    if safety.release is None:
        return np.full(states.shape[2], safety.last)
    signal = problem.signals(safety.release, states, inputs).over_time(safety.release)
    released = signal[: safety.last + 1] >= problem.min_robustness
    released[: safety.release_from] = False
    return np.where(released.any(axis=0), released.argmax(axis=0), safety.last)


class _Lines:
    """One variable along each step, (steps, episodes). An input is held; all else changes."""

    def __init__(self, values: Array, held: bool) -> None:
        self.start = values[:-1]
        self.change = np.zeros(self.start.shape) if held else np.diff(values, axis=0)
        firsts = np.arange(0, len(self.start), _BLOCK)
        lasts = values[np.minimum(firsts + _BLOCK, len(self.start))]
        self.blocks = Enclosure.between(
            np.minimum(np.minimum.reduceat(self.start, firsts), lasts),
            np.maximum(np.maximum.reduceat(self.start, firsts), lasts),
        )


def _search(
    safety: SafetyClause, lines: dict[str, _Lines], ends: Array, floor: float
) -> tuple[Array, Array]:
    """Halve each step for as long as its bound allows a value below the least so far."""
    least, when = np.full(len(ends), floor), np.full(len(ends), np.nan)
    bound = enclose(safety.term, {name: line.blocks for name, line in lines.items()}).ends[0]
    blocks, episodes = np.nonzero(~(bound >= floor))
    steps = (blocks[:, None] * _BLOCK + np.arange(_BLOCK)).ravel()
    episodes = episodes.repeat(_BLOCK)
    kept = (steps >= safety.first) & (steps < ends[episodes])
    steps, episodes = steps[kept], episodes[kept]
    if not len(steps):
        return least, when
    names = sorted(lines)
    evaluate = Function([safety.term], names)
    shares, half = np.full(len(steps), 0.5), 0.5
    for _ in range(_HALVINGS):
        if not len(steps):
            break
        pieces = {}
        for name, line in lines.items():
            change = line.change[steps, episodes]
            pieces[name] = Enclosure(line.start[steps, episodes] + shares * change, half * change)
        values = evaluate(np.array([pieces[name].centre for name in names]))[0]
        lower = np.flatnonzero(values < least[episodes])
        np.minimum.at(least, episodes[lower], values[lower])
        lower = lower[values[lower] == least[episodes[lower]]]
        when[episodes[lower]] = steps[lower] + shares[lower]
        bound = enclose(safety.term, pieces).ends[0]
        wanted = (least - _PRECISION * (floor - least))[episodes]
        doubtful = np.flatnonzero(~(bound >= wanted) & np.isfinite(values))
        doubtful = doubtful[np.argsort(bound[doubtful], kind="stable")[:_MOST_PIECES]]
        half /= 2
        steps, episodes = steps[doubtful].repeat(2), episodes[doubtful].repeat(2)
        shares = (shares[doubtful, None] + [-half, half]).ravel()
    return least, when
