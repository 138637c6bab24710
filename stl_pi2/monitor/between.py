"""A scenario's check between samples, on a recording's own times."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stl_pi2.logic.formula import walk
from stl_pi2.logic.monitor_forms import Past, Since
from stl_pi2.logic.terms import TIME
from stl_pi2.monitor.evaluation import Clause
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.safety import Breach, safety_clauses, worst_between

_TICK = 1e-6  # s; safety clauses count steps, so they are found on a grid this fine


def breaches_of(clause: Clause, problem: Problem) -> Iterator[Breach]:
    """Yield where robots break the clause on the straight lines between two samples.

    Other signals are not known to move in straight lines, so only the samples count for them.
    """
    trace = clause.trace
    times = trace.times - trace.times[0]
    if not times[-1] or any(isinstance(node, Past | Since) for node in walk(clause.formula)):
        return
    fine = replace(problem, task=clause.formula, dt=_TICK, steps=math.ceil(times[-1] / _TICK))
    known = {*problem.state_names, *problem.input_names, TIME.name}

    def sample_from(tick: int) -> int:
        return int(np.searchsorted(times, (tick - 1) * _TICK))

    for safety in safety_clauses(fine):
        names = safety.term.variables
        if not names <= known or names.isdisjoint(problem.state_names):
            continue
        last = sample_from(safety.last + 2) - 1
        if safety.release is not None:
            # The positive form's predicates may be the negatives of those that were evaluated.
            signals = clause.signals.of(safety.release, trace.variables, clause.signals.timeline)
            released = np.flatnonzero(signals.over_time(safety.release) > 0)
            last = int(released[released >= sample_from(safety.release_from)].min(initial=last))
        own = replace(safety, first=sample_from(safety.first), last=last)
        variables = {name: trace.variables[name] for name in names}
        least, step = worst_between(own, variables, set(problem.input_names))
        if math.isnan(step):
            continue

        def then(values: np.ndarray, step: float = step) -> float:
            return float(np.interp(step % 1, [0, 1], values[int(step) : int(step) + 2]))

        places = {
            robot.name: [then(variables[axis.name]) for axis in robot.position]
            for robot in problem.robots
            if robot.position and all(axis.name in names for axis in robot.position)
        }
        yield Breach(str(safety.clause), least, trace.origin + then(trace.times), places)
