"""A formula's clauses, each with its signals on a recording."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stl_pi2 import limits
from stl_pi2.errors import InputError
from stl_pi2.logic.formula import Formula, clauses, predicates, walk
from stl_pi2.logic.grammar import FormulaError, syntax_tree
from stl_pi2.logic.monitor_forms import Flag
from stl_pi2.logic.parser import Vocabulary, parse_formula
from stl_pi2.logic.robustness import DecidedSignals, Signals
from stl_pi2.logic.terms import TIME, in_order
from stl_pi2.logic.timeline import timeline_of
from stl_pi2.monitor.bags.storage import is_bag
from stl_pi2.monitor.csv_trace import CsvTrace
from stl_pi2.monitor.late_signals import LateSignals
from stl_pi2.monitor.names import Names, Points
from stl_pi2.monitor.trace import Recording, Trace, TraceOptions
from stl_pi2.scenario.loading import Scenario
from stl_pi2.scenario.problem import Problem


@dataclass(frozen=True, eq=False)
class Clause:
    formula: Formula
    trace: Trace
    signals: Signals


@dataclass(frozen=True, eq=False)
class Evaluation:
    path: Path
    formula: Formula
    trace: Trace
    clauses: list[Clause]
    problem: Problem | None
    has_task: bool


def evaluate(
    text: str, path: Path, scenario: Scenario | None = None, options: TraceOptions | None = None
) -> Evaluation:
    """With `scenario`, the formula may use its robots, regions and named parts, and `task`."""
    options, problem = options or TraceOptions(), None if scenario is None else scenario.problem
    recording = _open(path, options, scenario)
    try:
        points = _points(text, recording.names, problem)
        formula = parse_formula(text, _vocabulary(recording.names, points, problem))
    except FormulaError as error:
        raise InputError(f"formula: {error}") from None
    names = variables_of(formula)
    for name in sorted(names.intersection(problem.vocabulary.variables or ()) if problem else ()):
        if name not in recording.names:
            raise InputError(f"{path}: the formula needs a column named '{name}'")
    has_task = problem is not None and any(node is problem.task for node in walk(formula))
    episode = problem is not None and (has_task or TIME.name in names)
    trace = _chosen(recording.read(sorted(names - {TIME.name}), episode), path, options)
    if problem is not None and has_task:
        trace = _as_in_the_verdict(trace, problem, options)
    operations = len(in_order(part.term for part in predicates(formula))) + formula.size
    if len(trace.times) * operations > limits.OPERATION_VALUES:
        raise InputError(
            f"{path}: rows × the formula's operations is past the limit of "
            f"{limits.OPERATION_VALUES:,}; monitor its clauses one at a time"
        )
    if TIME.name in names:
        trace.variables[TIME.name] = trace.times - trace.times[0]
    _check_flags(formula, trace, path)
    trace.warnings.extend(points.flattened.values())
    return Evaluation(path, formula, trace, _clauses(formula, trace, path), problem, has_task)


def variables_of(formula: Formula) -> set[str]:
    return set().union(*(predicate.term.variables for predicate in predicates(formula)))


def _open(path: Path, options: TraceOptions, scenario: Scenario | None) -> Recording:
    if not is_bag(path):
        return CsvTrace(path, options)
    from stl_pi2.monitor.bags.bag_trace import BagTrace  # only a bag needs the robots' wiring

    return BagTrace(path, options, scenario)


def _points(text: str, names: Names, problem: Problem | None) -> Points:
    """A recording's points have their z if there is a height to compare it with."""
    spatial = any(len(point.children) == 3 for point in syntax_tree(text).find_data("point"))
    if problem is None:
        return Points(names, {}, spatial)
    spatial |= any(len(robot.position) == 3 for robot in problem.robots)
    spatial |= any(region.solid(0.0).heights for region in problem.regions.values())
    return Points(names, problem.vocabulary.points, spatial)


def _vocabulary(names: Names, points: Points, problem: Problem | None) -> Vocabulary:
    known = Vocabulary() if problem is None else problem.vocabulary
    parts = dict(known.parts)
    if problem is not None and not names.is_spelt("task") and "task" not in known.points:
        parts.setdefault("task", problem.task)
    known = replace(known, variables=names, points=points, parts=parts, is_array=names.is_array)
    return replace(known, timed=True, recorded=True)


def _chosen(trace: Trace, path: Path, options: TraceOptions) -> Trace:
    if len(trace.times) and (options.start is not None or options.end is not None):
        first, last = trace.times[[0, -1]]
        end = math.inf if options.end is None else first + options.end
        trace = trace.between(first + (options.start or 0), end)
        if not len(trace.times):
            raise InputError(
                f"{path}: no sample is between --start and --end; they count from the first, "
                f"and the last is at {last - first:.6g} s"
            )
    if not len(trace.times):
        raise InputError(f"{path}: the recording ends before the episode starts")
    return trace


def _as_in_the_verdict(trace: Trace, problem: Problem, options: TraceOptions) -> Trace:
    """A verdict ends at the horizon, and has the last step's inputs where the file has zeros."""
    episode = trace.between(trace.times[0], trace.times[0] + problem.horizon + problem.dt / 2)
    late = options.of_a_run and options.end is None and len(episode.times) < len(trace.times)
    if late:
        trace = episode
        trace.warnings.append(f"only the task's {problem.horizon:g} s are scored; --end sets it")
    inputs = [trace.variables[name] for name in problem.input_names if name in trace.variables]
    is_episode = trace.lines is not None and len(trace.times) == problem.grid.samples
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


def _clauses(formula: Formula, trace: Trace, path: Path) -> list[Clause]:
    try:
        formula = LateSignals(trace).awaited(formula)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    signals = DecidedSignals.of(formula, trace.variables, timeline_of(trace.times, trace.rounding))
    return [Clause(clause, trace, signals) for clause in clauses(formula)]
