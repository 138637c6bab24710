"""A formula's clauses, each with its signals on a recording."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from stl_pi2 import limits
from stl_pi2.errors import InputError
from stl_pi2.logic.formula import Always, And, Formula, clauses, predicates, walk
from stl_pi2.logic.grammar import FormulaError, syntax_tree
from stl_pi2.logic.monitor_forms import Flag
from stl_pi2.logic.parser import Vocabulary, parse_formula
from stl_pi2.logic.robustness import DecidedSignals, Signals
from stl_pi2.logic.terms import TIME, in_order
from stl_pi2.logic.timeline import timeline_of
from stl_pi2.monitor.bags.folders import is_bag
from stl_pi2.monitor.csv_trace import CsvTrace
from stl_pi2.monitor.held import HeldSignals, HeldTimes
from stl_pi2.monitor.late_signals import LateSignals
from stl_pi2.monitor.names import Names, Points
from stl_pi2.monitor.trace import Trace, TraceOptions
from stl_pi2.scenario.loading import Scenario
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.surroundings import Surroundings

if TYPE_CHECKING:
    from stl_pi2.monitor.bags.bag_trace import BagTrace


@dataclass(frozen=True, eq=False)
class Clause:
    formula: Formula
    trace: Trace
    signals: Signals


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`trace` has all the signals, and `episode` the stretch on which a `task` is scored."""

    path: Path
    formula: Formula
    trace: Trace
    clauses: list[Clause]
    problem: Problem | None
    episode: Trace | None


def evaluate(
    text: str, path: Path, scenario: Scenario | None = None, options: TraceOptions | None = None
) -> Evaluation:
    """With `scenario`, the formula may use its robots, regions and named parts, and `task`."""
    options, problem = options or TraceOptions(), None if scenario is None else scenario.problem
    recording = _open(path, options, scenario)
    try:
        if not isinstance(recording, CsvTrace):
            recording.refuse_unreadable(_names_in(text))
        points = points_of(text, recording.names, problem)
        formula = parse_formula(text, vocabulary_of(recording.names, points, problem))
    except FormulaError as error:
        raise InputError(f"formula: {error}") from None
    names = variables_of(formula)
    for name in sorted(names.intersection(problem.vocabulary.variables or ()) if problem else ()):
        if name not in recording.names:
            raise InputError(f"{path}: the formula needs a column named '{name}'")
    if isinstance(recording, CsvTrace):
        evaluation = _on_a_table(formula, recording, problem, options)
    else:
        evaluation = _on_a_bag(formula, recording, problem)
    evaluation.trace.warnings.extend(points.flattened.values())
    evaluation.trace.warnings.extend(filter(None, [left_out(formula, problem)]))
    return evaluation


def _on_a_table(
    formula: Formula, table: CsvTrace, problem: Problem | None, options: TraceOptions
) -> Evaluation:
    """Every row is a sample of every clause."""
    path, names, has_task = table.path, variables_of(formula), _has_task(formula, problem)
    trace = _chosen(table.read(sorted(names - {TIME.name})), path, options)
    if problem is not None and has_task:
        trace = _as_in_the_verdict(trace, problem, options)
    _check_work(path, _work(formula, trace))
    if TIME.name in names:
        trace.variables[TIME.name] = trace.times - trace.times[0]
    awaited = _checked(formula, trace, path)
    signals = DecidedSignals.of(awaited, trace.variables, timeline_of(trace.times, trace.rounding))
    parts = [Clause(clause, trace, signals) for clause in clauses(awaited)]
    return Evaluation(path, formula, trace, parts, problem, trace if has_task else None)


def _on_a_bag(formula: Formula, bag: BagTrace, problem: Problem | None) -> Evaluation:
    """Each clause has only its own topics' samples, so that no other clause can change it."""
    path, names = bag.path, variables_of(formula)
    split = list(_with_episodes(formula, problem))
    episodic = [in_episode for _, in_episode in split]
    found = bag.read(sorted(names - {TIME.name}), with_episode=any(episodic))
    parts, work = [], 0
    for clause, in_episode in split:
        own = (found.episode if in_episode else found.whole).trace(variables_of(clause), clause)
        work += _work(clause, own)
        _check_work(path, work)
        awaited = _checked(clause, own, path)
        signals = HeldSignals.of(awaited, own.variables, HeldTimes(own.times))
        parts.append(Clause(awaited, own, signals))
    scored = found.episode if all(episodic) else found.whole
    trace = replace(scored.trace(names), warnings=[*found.warnings, *scored.about_gaps()])
    episode = found.episode.trace(()) if _has_task(formula, problem) else None
    return Evaluation(path, formula, trace, parts, problem, episode)


def _with_episodes(formula: Formula, problem: Problem | None) -> Iterator[tuple[Formula, bool]]:
    """Yield each clause, and whether it counts its time from the start of a scenario's episode."""
    if problem is not None and formula is problem.task:
        yield from ((clause, True) for clause in clauses(formula))
    elif isinstance(formula, And):
        for part in formula.parts:
            yield from _with_episodes(part, problem)
    elif isinstance(formula, Always):
        for clause, in_episode in _with_episodes(formula.operand, problem):
            yield Always(clause, formula.interval), in_episode
    else:
        timed = problem is not None and TIME.name in variables_of(formula)
        yield formula, timed or _has_task(formula, problem)


def _has_task(formula: Formula, problem: Problem | None) -> bool:
    return problem is not None and any(node is problem.task for node in walk(formula))


def _work(formula: Formula, trace: Trace) -> int:
    operations = len(in_order(part.term for part in predicates(formula))) + formula.size
    return len(trace.times) * operations


def _check_work(path: Path, work: int) -> None:
    if work > limits.OPERATION_VALUES:
        raise InputError(
            f"{path}: rows × the formula's operations is past the limit of "
            f"{limits.OPERATION_VALUES:,}; monitor its clauses one at a time"
        )


def variables_of(formula: Formula) -> set[str]:
    return set().union(*(predicate.term.variables for predicate in predicates(formula)))


def _names_in(text: str) -> list[str]:
    return [str(node.children[0]) for node in syntax_tree(text).find_data("name")]


def _open(path: Path, options: TraceOptions, scenario: Scenario | None) -> CsvTrace | BagTrace:
    if not is_bag(path):
        if options.msg_paths:
            raise InputError(f"{path}: --msg is for a bag, and this is read as a CSV file")
        return CsvTrace(path, options)
    from stl_pi2.monitor.bags.bag_trace import BagTrace  # only a bag needs the robots' wiring

    return BagTrace(path, options, scenario)


def points_of(text: str, names: Names, problem: Problem | None) -> Points:
    """A recording's points have their z if there is a height to compare it with."""
    spatial = any(len(point.children) == 3 for point in syntax_tree(text).find_data("point"))
    if problem is None:
        return Points(names, {}, spatial)
    spatial |= any(len(robot.position) == 3 for robot in problem.robots)
    spatial |= any(region.solid(0.0).heights for region in problem.regions.values())
    return Points(names, problem.vocabulary.points, spatial)


def vocabulary_of(names: Names, points: Points, problem: Problem | None) -> Vocabulary:
    known = Vocabulary() if problem is None else _recordable(problem).vocabulary
    parts = dict(known.parts)
    if problem is not None and not names.is_spelt("task") and "task" not in known.points:
        parts.setdefault("task", problem.task)
    known = replace(known, variables=names, points=points, parts=parts, is_array=names.is_array)
    return replace(known, timed=True, recorded=True)


def _recordable(problem: Problem) -> Problem:
    """Return the problem without the names that only a Driver's sensors give a value."""
    open_parts = problem.surroundings.parts
    parts = {
        name: part for name, part in problem.parts.items() if open_parts.get(name, part) is part
    }
    return replace(problem, parts=parts, surroundings=Surroundings())


def left_out(formula: Formula, problem: Problem | None) -> str:
    """Say what a formula lacks that names `task`, if the task reads sensors or signals."""
    if problem is None or problem.open_task is problem.task or not _has_task(formula, problem):
        return ""
    names = ", ".join([*problem.surroundings.regions, *problem.surroundings.signals])
    return (
        f"'task' leaves out what it says of {names}, which a recording of the robots does not "
        "show; the verdict of a drive covers that"
    )


def _chosen(trace: Trace, path: Path, options: TraceOptions) -> Trace:
    if options.start is not None or options.end is not None:
        first, last = trace.times[[0, -1]]
        end = math.inf if options.end is None else first + options.end
        trace = trace.between(first + (options.start or 0), end)
        if not len(trace.times):
            raise InputError(
                f"{path}: no sample is between --start and --end; they count from the first, "
                f"and the last is at {last - first:.6g} s"
            )
    return trace


def _as_in_the_verdict(trace: Trace, problem: Problem, options: TraceOptions) -> Trace:
    """A verdict ends at the horizon, and has the last step's inputs where the file has zeros."""
    episode = trace.between(trace.times[0], trace.times[0] + problem.horizon + problem.dt / 2)
    late = options.of_a_run and options.end is None and len(episode.times) < len(trace.times)
    if late:
        trace = episode
        trace.warnings.append(f"only the task's {problem.horizon:g} s are scored; --end sets it")
    inputs = [trace.variables[name] for name in problem.input_names if name in trace.variables]
    is_episode = len(trace.times) == problem.grid.samples
    if problem.task_reads_inputs and is_episode and (late or not any(x[-1] for x in inputs)):
        for values in inputs:
            values[-1] = values[-2]
    return trace


def _check_flags(formula: Formula, trace: Trace, path: Path) -> None:
    for flag in predicates(formula):
        if isinstance(flag, Flag):
            values = trace.variables[next(iter(flag.term.variables))]
            for row in np.flatnonzero((values != 0) & (values != 1) & ~np.isnan(values))[:1]:
                raise InputError(
                    f"{place(path, trace, row)}: '{flag}' stands as a condition, but is "
                    f"{values[row]:g} here, not true or false; compare it, as in '{flag} > 0'"
                )


def place(path: Path, trace: Trace, sample: int) -> str:
    if trace.lines is None:
        return f"{path}: t = {trace.clock(sample)} s"
    return f"{path}:{trace.lines[sample]}"


def _checked(formula: Formula, trace: Trace, path: Path) -> Formula:
    """Return the formula with its late predicates marked, if its signals suit it."""
    _check_flags(formula, trace, path)
    try:
        return LateSignals(trace).awaited(formula)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
