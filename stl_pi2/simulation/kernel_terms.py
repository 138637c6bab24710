"""What kernel.c needs to know of a scenario, whether it is interpreted or printed as C."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stl_pi2.guide.equations import SECONDS, equations_of
from stl_pi2.guide.stepping import Stepping
from stl_pi2.logic.terms import Term, tables_in, variable
from stl_pi2.scenario.plant import Plant
from stl_pi2.scenario.problem import Problem


class KernelFunction(NamedTuple):
    """Terms that the kernel evaluates together."""

    name: str
    terms: Sequence[Term]
    groups: Sequence[Sequence[str]]  # the variables in each argument


class SparseStage(NamedTuple):
    """A stage of the guide, with its directions in compressed sparse rows, one for each funnel."""

    first: Sequence[int]  # the first entry of each row, and then the number of entries
    columns: Sequence[int]
    inputs: Sequence[int]  # the input of each column


class KernelTerms:
    """`sizes`, `stages` and `functions` are in the order of the Layout in interpreter.c."""

    def __init__(self, problem: Problem, plant: Plant) -> None:
        terms = equations_of(problem)
        states = problem.state_names
        inputs = problem.input_names
        self.sizes = {
            "STATES": len(states),
            "INPUTS": len(inputs),
            "FUNNELS": len(terms.predicates),
            "GAINS": len(problem.feedback_names),
            "SLEWED": int(np.isfinite(problem.acceleration_limits).any()),
            "ENTRIES": max(len(stage.rows) for stage in terms.stages),
        }
        rows = np.arange(len(terms.predicates) + 1)
        self.stages = [
            SparseStage(np.searchsorted(stage.rows, rows).tolist(), stage.columns, stage.inputs)
            for stage in terms.stages
        ]
        noise = [f"noise:{name}" for name in states]
        parts = zip(terms.rates, plant.drift, map(variable, noise), strict=True)
        stepping = Stepping(problem, plant.drift, plant.refinement)
        rates = stepping.mean_terms([known + drift + random for known, drift, random in parts])
        tracked = [states, terms.reference_names, inputs, terms.gain_names, problem.feedback_names]
        self.functions = [
            *(
                KernelFunction(f"directions{number}", stage.directions, [states, terms.guide_names])
                for number, stage in enumerate(terms.stages)
            ),
            KernelFunction("predicates", terms.predicates, [states]),
            KernelFunction("guided", terms.guided, [states, terms.guide_names]),
            KernelFunction("tracking", terms.tracking, tracked),
            KernelFunction("limited", terms.limited, [inputs]),
            KernelFunction("slewed", terms.slewed, [inputs, terms.earlier_names, [SECONDS]]),
            KernelFunction("rates", rates, [states, inputs, noise]),
        ]
        self.tables = [] if problem.map is None else tables_in([*terms.predicates, *plant.drift])


def kernel_around(scenario: str) -> str:
    """Return the kernel's whole source, given the C that describes its scenario."""
    return "\n".join([c_file("vectors.h"), scenario, c_file("kernel.c")])


def c_file(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")
