"""The terms of a problem's control law, which NumPy evaluates and the C kernel includes."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

from stl_pi2.logic.terms import ZERO, Term, constant, variable
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

SECONDS = "step:seconds"
_UNGUIDED = constant(1e30)  # above any funnel: the guide cannot steer what depends on its output


class Stage(NamedTuple):
    """The guide outputs that are solved together, and the non-zero entries of their v."""

    inputs: list[int]
    rows: list[int]  # the predicate of each entry, ascending
    columns: list[int]  # its position in `inputs`
    directions: list[Term]  # of the state and the guide outputs of earlier stages


class Equations:
    """input = limited(planned + tracking), where planned = feedforward + strength · guided.

    A body with acceleration limits then applies slewed(input, the input before it).
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        units = scales_of(problem).units
        self.guide_names = [f"guide:{name}" for name in problem.input_names]
        self.reference_names = [f"reference:{name}" for name in problem.state_names]
        self.gain_names = ["tracking:gain"]
        self.earlier_names = [f"earlier:{name}" for name in problem.input_names]
        self.predicates = [
            _UNGUIDED if predicate.term.variables & set(problem.input_names) else predicate.term
            for predicate in problem.predicates
        ]
        self.slewed: list[Term] = []
        self.guided: list[Term] = []
        self.tracking: list[Term] = []
        self.limited: list[Term] = []
        self.rates: list[Term] = []
        gain = variable(self.gain_names[0])
        slices = zip(problem.robots, problem.state_slices, problem.input_slices, strict=True)
        for robot, own_states, own_inputs in slices:
            inputs = _variables(robot.input_names)
            reference = _variables(self.reference_names[own_states])
            self.guided += robot.guide_inputs(_variables(self.guide_names[own_inputs]), units)
            self.tracking += robot.track(reference, inputs, gain, units)
            self.limited += robot.limited(inputs)
            earlier = _variables(self.earlier_names[own_inputs])
            self.slewed += robot.slewed(inputs, earlier, variable(SECONDS))
            self.rates += robot.rates(inputs)
        directions = [self._directions(term) for term in self.predicates]
        self.stages = [self._stage(number, directions) for number in (0, 1)]

    def _directions(self, robustness: Term) -> list[Term]:
        """Return v in units of the fastest robot's speed, as the paper's constants assume."""
        scales = scales_of(self._problem)
        directions = [ZERO] * len(self.guide_names)
        named = {name.partition(".")[0] for name in robustness.variables}
        for robot, own in zip(self._problem.robots, self._problem.input_slices, strict=True):
            if robot.name in named:
                guide = _variables(self.guide_names[own])
                parts = robot.guide_directions(robustness, guide, scales.units)
                directions[own] = [part * (1 / scales.speed) for part in parts]
        return directions

    def _stage(self, number: int, directions: list[list[Term]]) -> Stage:
        stages = [stage for robot in self._problem.robots for stage in robot.guide_stages]
        stage = Stage([index for index, own in enumerate(stages) if own == number], [], [], [])
        for row, direction in enumerate(directions):
            for column, index in enumerate(stage.inputs):
                if direction[index] is not ZERO:
                    stage.rows.append(row)
                    stage.columns.append(column)
                    stage.directions.append(direction[index])
        return stage


def _variables(names: Sequence[str]) -> list[Term]:
    return [variable(name) for name in names]


@functools.lru_cache(maxsize=8)
def equations_of(problem: Problem) -> Equations:
    return Equations(problem)
